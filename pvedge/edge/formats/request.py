"""What a user can say about files, where the files do not say it themselves."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from pvedge.common.errors import UsageError, suggest

Stamp = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
ROLES = ("power", "poa", "t_amb", "wind", "t_mod")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """None means that the file's content decides."""

    timezone: tzinfo | None = None
    stamp: Stamp | None = None
    date_order: DateOrder | None = None
    time_column: str | None = None
    year: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    array_id: int | None = None
    time_fields: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)  # by column


@dataclass(frozen=True, kw_only=True)
class FileRequest:
    """Files to analyse. With no `columns` for any role, all roles are guessed."""

    paths: tuple[Path, ...]
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    power_unit: str | None = None
    options: ReadOptions = field(default_factory=ReadOptions)


def parse_zone(text: str) -> tzinfo:
    """Read "America/Denver", "UTC", "-07:00" or "UTC-7"."""
    text = text.strip().replace("−", "-")
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text, re.I):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    names = {name.casefold(): name for name in available_timezones()}
    if text.casefold() not in names:
        raise UsageError(
            f'"{text}" is neither a time zone nor an offset such as -07:00. '
            + suggest(text, names.values())
        )
    return ZoneInfo(names[text.casefold()])
