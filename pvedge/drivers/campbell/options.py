"""The keys of a `campbell` device."""

import re
from typing import Annotated

import msgspec

from pvedge.drivers.contract import Options, Timeout
from pvedge.drivers.point_spec import PointSpec

Address = Annotated[int, msgspec.Meta(ge=1, le=4094)]
SPARE_ADDRESS = 4087  # ours while looking around, so that the service keeps its own


class FieldPoint(PointSpec, kw_only=True):
    field: str | None = None  # with neither field given, the point's own name
    history_field: str | None = None  # None: found from `field`; empty: it has none
    ignore_logger_unit: bool = False


class CampbellOptions(Options, kw_only=True):
    url: str
    utc_offset: str | None = None
    live_table: str | None = None
    history_table: str | None = None
    points: dict[str, FieldPoint] = {}
    timeout_s: Timeout = 5.0
    stale_after_s: Annotated[float, msgspec.Meta(ge=3)] = 120.0
    set_clock_beyond_s: Annotated[float, msgspec.Meta(ge=1)] | None = None
    # PakBus
    address: Address = 1
    router: Address | None = None
    our_address: Address = 4088
    security_code: Annotated[int, msgspec.Meta(ge=-32768, le=65535)] = 0
    # The web API
    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    tls_ca_file: str | None = None
    tls_verify: bool = True


def parse_utc_offset(text: str) -> int:
    """Seconds by which the logger's clock is meant to be ahead of UTC."""
    spelled = text.strip().upper().replace("−", "-").removeprefix("UTC")
    if text.strip() and spelled in ("", "Z", "0", "00:00"):
        return 0
    found = re.fullmatch(r"([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", spelled)
    if not found:
        raise ValueError(f'utc_offset "{text}" must look like "-07:00" or "+05:30".')
    return (-60 if found[1] == "-" else 60) * (int(found[2]) * 60 + int(found[3] or 0))


def format_utc_offset(offset_s: int) -> str:
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"
