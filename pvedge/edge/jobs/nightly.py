"""The nightly job: work out which days need rating, and rate them."""

import functools
import hashlib
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby
from typing import Any

import msgspec

from pvedge.edge.analysis.rate import SHAPE_DAYS, rate_days, shape_start, with_outages
from pvedge.edge.config.site import Site
from pvedge.edge.jobs.site_data import calibrations_of, load_system
from pvedge.edge.model.system import ROLES, Settings
from pvedge.edge.store.store import Store

_DAYS_PER_LOAD = 60

# From each day on, as an ordinal, a digest of the settings and calibrations then in force.
Timeline = list[tuple[int, str]]


@dataclass
class Ledger:
    """What the job knows of one system. It is saved with each batch, so a killed job loses none."""

    revision: int  # of the store's changes, up to which they are counted in `due`
    known: set[int]  # the days that have, or are to have, ratings
    due: set[int]  # with today, which waits until it is over
    timeline: Timeline

    @classmethod
    def read(cls, store: Store, name: str) -> "Ledger":
        saved = store.state.get(f"ratings/{name}")
        if saved is None:
            return cls(0, set(), set(), [(1, "")])
        known, due = (
            {day for first, last in saved[key] for day in range(first, last + 1)}
            for key in ("known", "due")
        )
        return cls(saved["revision"], known, due, [tuple(era) for era in saved["timeline"]])

    def save(self, store: Store, name: str) -> None:
        ranges = {"known": runs_of(self.known), "due": runs_of(self.due)}
        store.state.set(f"ratings/{name}", vars(self) | ranges)

    def note(self, touched: set[int], timeline: Timeline, today: int) -> None:
        """Add the new days, the changed ones, and the later ones whose windows hold a changed."""
        recorded = self.known | touched
        known = recorded | (with_outages(recorded | {today}) - {today})
        changed = set(touched)
        if timeline != self.timeline:
            changed |= {day for day in known if _on(timeline, day) != _on(self.timeline, day)}
        reached = {
            day for first, last in runs_of(changed) for day in range(first, last + SHAPE_DAYS)
        }
        self.due |= (known - self.known) | (reached & known)
        self.known, self.timeline = known, timeline


def rate_due_days(
    site: Site,
    store: Store,
    now: float,
    progress: Callable[[float, float], None] | None = None,
) -> int:
    """Rate each finished day that is new, or whose data or settings have changed.

    Returns how many days were rated, summed over the systems; `progress` is told that count and its
    total. Repeated, it rates none and writes nothing.
    """
    today = datetime.fromtimestamp(now, site.zone).toordinal()
    revision = store.revision()  # before any data is read, so that a later write is not missed

    @functools.cache
    def days_changed_since(seen: int) -> set[int]:
        quarters = (quarter for _, quarter in store.changed_since(seen))
        return {datetime.fromtimestamp(end - 1, site.zone).toordinal() for end in quarters}

    def brought_up_to_date(name: str) -> Ledger:
        ledger = Ledger.read(store, name)
        ledger.note(days_changed_since(ledger.revision), timeline_of(site, name), today)
        ledger.revision = revision
        return ledger

    total = sum(day < today for name in site.systems for day in brought_up_to_date(name).due)
    done = 0
    for name, system in site.systems.items():
        ledger = brought_up_to_date(name)
        for days in _batches(day for day in ledger.due if day < today):
            data = load_system(site, store, name, shape_start(days[0]), days[-1])
            ratings = list(rate_days(data, system, name=name, days=days, windows=True))
            ledger.due -= {day.toordinal() for day in days}
            with store.transaction():
                store.ratings.put(rating.to_dict() for rating in ratings)
                ledger.save(store, name)
            done += len(days)
            if progress:
                progress(done, total)
        ledger.save(store, name)
    return done


def timeline_of(site: Site, name: str) -> Timeline:
    system, defaults = site.systems[name], Settings().for_rating()
    dated = [*system.changes, *site.calibrations]
    timeline = []
    for day in sorted({date.min, *(entry.from_day for entry in dated)}):
        settings = system.on(day)
        # Defaults are left out, so that a release with a new setting does not rate the past again.
        given = {k: v for k, v in settings.for_rating().items() if v != defaults[k]}
        corrections: dict[str, Any] = {
            channel: (calibration.factor, calibration.offset)
            for role in ROLES
            for channel in getattr(settings, role)
            for calibration in calibrations_of(channel, site.calibrations)
            if calibration.from_day <= day
        }
        text = msgspec.json.encode([str(site.zone), given, corrections], order="sorted")
        timeline.append((day.toordinal(), hashlib.sha256(text).hexdigest()[:16]))
    return timeline


def _on(timeline: Timeline, day: int) -> str:
    return timeline[bisect_right(timeline, day, key=lambda era: era[0]) - 1][1]


def runs_of(days: Iterable[int]) -> list[tuple[int, int]]:
    """The first and the last of each run of consecutive days."""
    groups = groupby(enumerate(sorted(days)), key=lambda pair: pair[1] - pair[0])
    runs = ([day for _, day in group] for _, group in groups)
    return [(run[0], run[-1]) for run in runs]


def _batches(days: Iterable[int]) -> Iterator[list[date]]:
    """The newest first: after a long import, those are the ones that people are waiting for."""
    for first, last in reversed(runs_of(days)):
        for end in range(last, first - 1, -_DAYS_PER_LOAD):
            start = max(end - _DAYS_PER_LOAD + 1, first)
            yield [date.fromordinal(day) for day in range(start, end + 1)]
