"""A plant as analysis takes it: its systems, and a way to load any of its days."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time, tzinfo
from itertools import pairwise
from typing import Any, NamedTuple, Self

from msgspec import Struct, structs

from pvedge.edge.analysis.align import FINEST_KEPT_S, on_one_interval
from pvedge.edge.analysis.finding import Finding
from pvedge.edge.analysis.measurements import (
    ChannelData,
    Measurements,
    unix_seconds,
    usual_interval_s,
)
from pvedge.edge.analysis.physics.sun import Place
from pvedge.edge.model.progress import Progress, unwatched
from pvedge.edge.model.records import QUARTER_S
from pvedge.edge.model.system import FITTED_ROLES, ROLES, Settings, System

# Days with no records count, unless the gap is so long that it is no outage: the years between an
# imported file and the installation, or since a clock that woke up in 1970.
LONGEST_OUTAGE_DAYS = 366

Periods = Sequence[tuple[float, float]]


class Memory(Struct):
    """What the judgement of one piece of time leaves for the next."""

    findings: list[Finding] = []  # those that the next may continue
    learned: dict[str, list[float]] = {}


class Loaded(NamedTuple):
    """Some systems' channels on one axis, stamped at the ends.

    The many channels that only one check reads, such as strings, come from `more` when it asks.
    """

    systems: Sequence[str]
    data: Measurements
    more: Callable[[Sequence[str], Measurements], dict[str, ChannelData]]


@dataclass(frozen=True, kw_only=True)
class Plant:
    """Days are local, and given as ordinals. Times are seconds since 1970."""

    systems: Mapping[str, System]
    days: Sequence[int]  # those with records, and the outages between them
    load: Callable[[int, int], Iterable[Loaded]]  # from one day to another, both included
    channels: Collection[str]  # all that can be loaded
    zone: tzinfo | None = None
    place: Place | None = None
    until_s: float  # nothing is missing yet after it
    is_stored: bool = False  # episodes are then about systems, where a file's are about columns
    is_for_ratings_only: bool = False  # its episodes and losses are then not whole
    exclusions: Mapping[str, Periods] = field(default_factory=dict)
    resets: Mapping[str, Sequence[date]] = field(default_factory=dict)  # of what is healthy
    # What an earlier judgement left for the piece that starts on a day, if that still holds.
    recall: Callable[[int], Memory | None] = lambda day: None
    progress: Progress = unwatched  # of a walk through its pieces
    judged: dict[int, Any] | None = None  # the pieces, by their first days, if they are kept
    given: Measurements | None = None  # the rows as they came, if they are all in memory

    @classmethod
    def of(
        cls,
        data: Measurements,
        systems: Mapping[str, System],
        place: Place | None = None,
        averaged_s: float = 0,
    ) -> Self:
        """From data that is all in memory: files, or a notebook's frame."""
        eras = [era for system in systems.values() for era in system.eras()]
        core = {name for era in eras for name in core_channels(era)}
        counters = {name for era in eras for name in era.expected.counters.values()}
        rows = on_one_interval(data, core, counters, averaged_s)

        def load(first: int, last: int) -> list[Loaded]:
            part = rows[rows.rows_between(date.fromordinal(first), date.fromordinal(last))]
            return [Loaded(list(systems), part, lambda _, axis: axis.channels)]

        return cls(
            systems=systems,
            days=days_of(rows),
            load=load,
            channels=rows.channels.keys(),
            zone=rows.time.tz,
            place=place if rows.time.tz else None,
            until_s=rows.time[-1].timestamp() if len(rows.day) else 0.0,
            given=data,
        )

    def remembering(self) -> Self:
        """For several questions about data that is all in memory: each piece is judged once."""
        return replace(self, judged={})

    def as_stored(self) -> Self:
        """With fine rows merged into quarter hours, as the store keeps them for daily ratings."""
        if self.given is None or usual_interval_s(unix_seconds(self.given.time)) >= FINEST_KEPT_S:
            return self
        return self.of(self.given, self.systems, self.place, QUARTER_S)

    def rows_as_given(self, name: str, first: date | None, last: date | None) -> Measurements:
        """A system's rows on those days, before any judgement."""
        if self.given is not None:
            return self.given[self.given.rows_between(first, last)]
        days = self.days_between(first, last) or [2, 1]
        return next(each.data for each in self.load(days[0], days[-1]) if name in each.systems)

    def days_between(self, first: date | None, last: date | None) -> list[int]:
        """Its days from one to another, both included."""
        low, high = (first or date.min).toordinal(), (last or date.max).toordinal()
        return [day for day in self.days if low <= day <= high]

    def changed(self, change: Callable[[System], System], names: Collection[str]) -> Self:
        """With other settings for some systems. They must name no other channels."""
        systems = {n: change(each) if n in names else each for n, each in self.systems.items()}
        return replace(self, systems=systems)


class _AnySystem(System, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        Settings.__post_init__(self)


def any_system(settings: Settings) -> System:
    """A system that may lack power or light: what it does have can still be checked."""
    return settings if isinstance(settings, System) else _AnySystem(**structs.asdict(settings))


def core_channels(settings: Settings) -> list[str]:
    """Those whose intervals set the axis. All others are resampled to it."""
    roles = (*FITTED_ROLES, "poa_rear", *(() if settings.poa else ("ghi",)))
    return [name for role in roles for name in settings.sensors(role)]


def side_channels(settings: Settings) -> list[str]:
    """The other channels that a system reads for every row."""
    roles = (*ROLES, *settings.expected.channels())
    core = core_channels(settings)
    return [name for role in roles for name in settings.sensors(role) if name not in core]


def days_of(data: Measurements) -> list[int]:
    """The days that have rows, and those of the outages between them."""
    # A file that begins at midnight has one record that ends the day before.
    stray = len(data.day) > 1 and data.day[0] < data.day[1] and data.time[0].time() == time()
    return sorted(with_outages(set(data.day[int(stray) :].tolist())))


def with_outages(days: set[int]) -> set[int]:
    """Days as ordinals, with the gaps between them filled."""
    gaps = (range(before + 1, after) for before, after in pairwise(sorted(days)))
    return days.union(*(gap for gap in gaps if len(gap) <= LONGEST_OUTAGE_DAYS))
