"""Register maps as data: inline points, built-in profiles and the user's own."""

import functools
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from pvedge.common.errors import UsageError, suggest
from pvedge.common.typed_toml import read_toml, to_struct
from pvedge.drivers.contract import Pause, Timeout
from pvedge.drivers.modbus.registers import (
    MAX_REGISTERS,
    RegisterType,
    Span,
    Table,
    WordOrder,
    register_count,
)
from pvedge.drivers.point_spec import PointSpec

BUILT_IN_DIRECTORY = Path(__file__).parent / "profiles"
Address = Annotated[int, msgspec.Meta(ge=0, le=0xFFFF)]


class StatusCheck(msgspec.Struct, kw_only=True):
    """A status register that must equal `good`, under `mask`, for a value to be trusted."""

    address: Address
    mask: int = 0xFFFF
    good: int = 0
    otherwise: Literal["missing", "suspect"] = "suspect"


class RegisterPoint(PointSpec, kw_only=True):
    address: Address
    type: RegisterType = "uint16"
    table: Table | None = None  # None: the profile's, or else holding
    word_order: WordOrder | None = None
    missing: list[int | float] = []  # raw values that mean "no value"
    decimals_address: Address | None = None  # a register n; the value is divided by 10^n
    checks: list[StatusCheck] = []
    one_of: list[int] = []  # gives 1 if the raw value is listed, else 0
    optional: bool = False  # read only if the device's `fitted` names it

    def __post_init__(self) -> None:
        if self.span.end > 0x10000:
            raise ValueError("the point runs past register 65535.")

    @property
    def span(self) -> Span:
        return Span(self.address, register_count(self.type))

    @property
    def spans(self) -> list[Span]:
        """Every register that the value depends on."""
        helpers = [self.decimals_address, *(check.address for check in self.checks)]
        return [self.span, *(Span(address, 1) for address in helpers if address is not None)]


class Profile(msgspec.Struct, kw_only=True):
    points: dict[str, RegisterPoint]
    description: str = ""
    confirmed: Literal["hardware", "two sources", "one source", "unconfirmed"] = "unconfirmed"
    notes: str = ""
    factory_serial: str = ""
    table: Table = "holding"
    word_order: WordOrder = "high_first"
    max_gap: Annotated[int, msgspec.Meta(ge=0)] = 0  # unused registers that a request may cross
    max_registers: Annotated[int, msgspec.Meta(ge=1, le=MAX_REGISTERS)] | None = None
    timeout_s: Timeout | None = None
    connect_pause_s: Pause | None = None


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_DIRECTORY.glob("*.toml"))


@functools.cache
def _built_in_table(name: str) -> dict[str, Any]:
    return read_toml(BUILT_IN_DIRECTORY / f"{name}.toml")


def load_profile(name: str, directory: Path = Path()) -> Profile:
    """A built-in profile by name, or the user's file by a path that ends in .toml."""
    if name.lower().endswith(".toml"):
        table = read_toml(directory / name)
    elif name in built_in_names():
        table = _built_in_table(name)
    else:
        raise ValueError(
            f'unknown profile "{name}". {suggest(name, built_in_names())} '
            "A profile of your own is a path that ends in .toml."
        )
    try:
        return to_struct(table, Profile, "")
    except UsageError as error:
        raise ValueError(f"in the profile {name}: {error}") from error
