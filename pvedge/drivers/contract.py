"""What a driver is. It never repeats an old value, fills a gap or retries on a schedule."""

import abc
import inspect
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

import msgspec

from pvedge.common.clock import Clock
from pvedge.common.units import Kind
from pvedge.drivers.link import Links
from pvedge.drivers.sampling import Sampling

Positive = Annotated[float, msgspec.Meta(gt=0)]
Pause = Annotated[float, msgspec.Meta(ge=0, le=60)]
Timeout = Annotated[float, msgspec.Meta(ge=0.01, le=300)]
Period = Annotated[float, msgspec.Meta(ge=0.1, le=60)]


@dataclass(frozen=True, slots=True, kw_only=True)
class Point:
    """One quantity that a device gives. Values outside `low` to `high` are kept and flagged."""

    unit: str = ""
    kind: Kind = "gauge"
    low: float | None = None
    high: float | None = None
    codes: tuple[tuple[int, str], ...] = ()  # what a state's values mean


@dataclass(slots=True)
class Reading:
    """One poll: each point's value in its unit, or None where the device had no value."""

    values: dict[str, float | None]
    suspect: frozenset[str] = frozenset()  # points that the device itself puts in doubt


class Options(msgspec.Struct, kw_only=True):
    """The keys of a `[devices.NAME]` table. A driver subclasses this to add its own."""

    driver: str
    rated_power_w: Positive | None = None
    keep: list[str] | None = None
    period_s: Period | None = None


@dataclass(frozen=True)
class Context:
    """What the drivers of one site share."""

    directory: Path  # relative paths in options start here
    clock: Clock = field(default_factory=Clock)
    links: Links = field(default_factory=Links)


class Driver(abc.ABC):
    """One device. The constructor does no I/O to it, and sets `points`."""

    options_type: ClassVar[type[Options]] = Options

    def __init__(self, name: str, options: Any, context: Context) -> None:
        self.name = name
        self.points: Mapping[str, Point] = {}  # every point that `read` may give
        self.link: Hashable = name  # devices with equal links are polled in turn
        self.timeout_s = 1.0  # what a poll costs the link when the device is silent
        self.rated_power_w: float | None = options.rated_power_w
        self.largest_power_w: float | None = None  # of its family, for want of its own rating
        self.identity: dict[str, str] = {}  # maker, model, serial and the like, once known
        self.sampling = _sampling_of(options)
        self.remembered: dict[str, Any] = {}  # the service keeps it across restarts

    @abc.abstractmethod
    async def read(self) -> Reading:
        """Poll the device once, or raise DeviceError."""

    def describe_fault(self, reading: Reading) -> str:
        """What its latest reading says of a fault: each state's code, in words where known."""
        said = []
        for name, value in reading.values.items():
            if value and (point := self.points.get(name)) and point.kind == "state":
                code = f"{name} {value:.0f}" + f", {round(value):#x}" * (value > 9)
                words = dict(point.codes).get(round(value))
                said.append(f"{words} ({code})" if words else code)
        return "; ".join(said)

    async def close(self) -> None:  # noqa: B027 - most drivers hold nothing but a shared link
        """Release what the driver holds."""


def _sampling_of(options: Options) -> Sampling:
    """A driver's own key of the same name keeps its own meaning."""
    subclasses = type(options).__mro__[: type(options).__mro__.index(Options)]
    own = {key for each in subclasses for key in inspect.get_annotations(each)}
    return Sampling(
        keep=None if "keep" in own or options.keep is None else tuple(options.keep),
        chosen_period_s=None if "period_s" in own else options.period_s,
    )


class Summary(NamedTuple):
    """A point's statistics over one interval of a logger's table."""

    mean: float
    low: float | None = None
    high: float | None = None
    std: float | None = None


class Notice(NamedTuple):
    """Something that a technician should know of a collection, such as a gap."""

    kind: str
    message: str
    start: float | None = None
    end: float | None = None


@dataclass
class History:
    """A run of stored records. Stored with its `cursor` in one transaction, it is read once."""

    cursor: dict[str, Any]
    interval_s: int = 0
    rows: list[tuple[float, dict[str, Summary]]] = field(default_factory=list)  # by UTC end time
    remaining: int = 0  # about how many records follow
    notices: list[Notice] = field(default_factory=list)
    clock_offset_s: float = 0.0  # the device's clock minus ours


class HistoryDriver(Driver):
    """A device that keeps records of its own."""

    has_live = True
    has_history = True

    async def check_history(self) -> None:
        """Raise DeviceError if the records that it is to collect are not there."""

    @abc.abstractmethod
    async def collect(self, cursor: Mapping[str, Any]) -> History:
        """Fetch the next records after `cursor`, which is empty on first contact."""
