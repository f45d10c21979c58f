"""What a logger holds, in the same terms whichever protocol fetched it.

A logger's clock has no zone. "Logger time" is its reading as seconds since 1970.
"""

import abc
import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from pvedge.drivers.errors import DeviceError

Value = float | str | None  # None stands for every kind of bad value
HOUSEKEEPING_TABLES = ("status", "datatableinfo", "settings")
SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S = 60, 3600
_UNIX_EPOCH = datetime(1970, 1, 1)


class MalformedError(ValueError):
    """Bytes that do not follow the protocol."""


class Column(NamedTuple):
    """One value of a record. Each element of an array is a column, such as `Temp(2)`."""

    name: str
    unit: str = ""
    processing: str = ""
    type_name: str = ""
    is_number: bool = True


@dataclass(frozen=True)
class Table:
    name: str
    signature: int
    columns: tuple[Column, ...]
    interval_s: float = 0.0  # zero where the logger does not say
    size: int | None = None  # in records


class Record(NamedTuple):
    number: int
    logger_time: float  # the end of its interval
    values: Sequence[Value]


class Page(NamedTuple):
    """Records, oldest first, and the table's layout at the time."""

    table: Table
    records: list[Record]
    more: bool


class Identity(NamedTuple):
    """What a protocol does not tell is None."""

    serial: str
    os_version: str
    program: str
    program_signature: int | None = None
    program_state: str | None = None
    compile_result: str | None = None
    model: str | None = None
    station: str | None = None


class ClockReading(NamedTuple):
    logger_time: float
    round_trip_s: float


class Logger(abc.ABC):
    """A logger at the far end of a link. Every call may raise DeviceError."""

    name: str  # for messages
    link: object
    timeout_s: float
    _advice_if_malformed: str

    @abc.abstractmethod
    async def identify(self) -> Identity: ...

    @abc.abstractmethod
    async def tables(self) -> list[Table]: ...

    @abc.abstractmethod
    async def newest(self, table_name: str, count: int = 1) -> Page:
        """The first page of the last `count` records."""

    @abc.abstractmethod
    async def since(self, table_name: str, number: int | None) -> Page:
        """A page from record `number`; from the oldest, if that is None or is not held."""

    @abc.abstractmethod
    async def read_clock(self) -> ClockReading: ...

    @abc.abstractmethod
    async def step_clock(self, step_s: float, new_logger_time: float) -> None:
        """Send the change once only. After NoReplyError it may or may not have been made."""

    @abc.abstractmethod
    async def close(self) -> None: ...

    @contextlib.contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except MalformedError as error:
            problem = f"{self.name} sent a reply that cannot be used: {error}."
            raise DeviceError(f"{problem} {self._advice_if_malformed}") from error


def is_history_interval(interval_s: float) -> bool:
    return SHORTEST_INTERVAL_S <= interval_s <= LONGEST_INTERVAL_S and not interval_s % 60


def as_datetime(logger_time: float) -> datetime:
    return _UNIX_EPOCH + timedelta(seconds=logger_time)


def as_logger_time(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - _UNIX_EPOCH).total_seconds()
