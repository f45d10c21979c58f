"""Which days a nightly step has still to work out, as data and settings change."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby
from typing import Any

import msgspec

from pvedge.edge.analysis.rate import SHAPE_DAYS, with_outages
from pvedge.edge.config.site import Site
from pvedge.edge.model.system import ROLES, Calibration, Settings
from pvedge.edge.store.store import Store

# From each day on, as an ordinal, a digest of the settings and calibrations then in force.
Timeline = list[tuple[int, str]]


@dataclass
class Ledger:
    """What the job knows of one system. It is saved with each batch, so a killed job loses none."""

    revision: int  # of the store's changes, up to which they are counted in `due`
    known: set[int]  # the days that have, or are to have, ratings
    due: set[int]  # with today, which waits until it is over
    timeline: Timeline
    again: set[int] = field(default_factory=set)  # see `ask_again`

    @classmethod
    def read(cls, store: Store, name: str) -> "Ledger":
        return cls.of(store.state.get(f"ratings/{name}", {}))

    @classmethod
    def of(cls, saved: dict[str, Any]) -> "Ledger":
        known, due, again = (days_in(saved, key) for key in ("known", "due", "again"))
        timeline = [tuple(era) for era in saved.get("timeline", [(1, "")])]
        return cls(saved.get("revision", 0), known, due, timeline, again)

    def packed(self) -> dict[str, Any]:
        return vars(self) | {key: runs_of(getattr(self, key)) for key in ("known", "due", "again")}

    def save(self, store: Store, name: str) -> None:
        store.state.set(f"ratings/{name}", self.packed())

    def note(self, touched: set[int], timeline: Timeline, today: int) -> None:
        """Add the new days, the changed ones, and the later ones whose windows hold a changed."""
        recorded = self.known | touched
        known = recorded | (with_outages(recorded | {today}) - {today})
        changed, self.again = touched | self.again, set()
        if timeline != self.timeline:
            changed |= {
                day for day in known if digest_on(timeline, day) != digest_on(self.timeline, day)
            }
        reached = {
            day for first, last in runs_of(changed) for day in range(first, last + SHAPE_DAYS)
        }
        self.due |= (known - self.known) | (reached & known)
        self.known, self.timeline = known, timeline


def ask_again(store: Store, name: str, days: set[int]) -> None:
    """Have these days worked out again, though their records have not changed."""
    for key in (f"ratings/{name}", f"energy/{name}"):
        if saved := store.state.get(key):
            store.state.set(key, saved | {"again": runs_of(days | days_in(saved, "again"))})


def days_in(saved: dict[str, Any], key: str) -> set[int]:
    return {day for first, last in saved.get(key, ()) for day in range(first, last + 1)}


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


def digest_on(timeline: Timeline, day: int) -> str:
    return timeline[bisect_right(timeline, day, key=lambda era: era[0]) - 1][1]


def runs_of(days: Iterable[int]) -> list[tuple[int, int]]:
    """The first and the last of each run of consecutive days."""
    groups = groupby(enumerate(sorted(days)), key=lambda pair: pair[1] - pair[0])
    runs = ([day for _, day in group] for _, group in groups)
    return [(run[0], run[-1]) for run in runs]


def calibrations_of(channel: str, calibrations: Sequence[Calibration]) -> list[Calibration]:
    """A channel's calibrations, oldest first. Each takes the place of the one before."""
    own = (each for each in calibrations if each.channel == channel)
    return sorted(own, key=lambda each: each.from_day)
