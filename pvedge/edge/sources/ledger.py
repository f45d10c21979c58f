"""What the nightly job's judgement of each piece of time has left, and whether that still holds.

An entry carries a digest of all that it rests on: records, settings, and the entry before it. So
nothing has to remember to mark it stale, and a job that is killed loses one piece's work at most.
"""

import contextlib
import hashlib
import math
from bisect import bisect_left
from datetime import date
from functools import cached_property

import msgspec

from pvedge import __version__
from pvedge.edge.analysis.finding import Finding
from pvedge.edge.analysis.measurements import midnight_s
from pvedge.edge.analysis.pieces import PIECE_DAYS, days_about, piece_start
from pvedge.edge.analysis.plant import Memory, Plant
from pvedge.edge.config.site import Site
from pvedge.edge.model.alarms import Alarms
from pvedge.edge.store.columns import revision_within
from pvedge.edge.store.store import Store

# Raise the number with a change to analysis that stored results should follow.
EDITION = __version__, 1


class Entry(msgspec.Struct, kw_only=True):
    """`baselines` is a digest of the energy baselines so far."""

    digest: str = ""
    memory: Memory = msgspec.field(default_factory=Memory)
    settled: list[Finding] = []
    baselines: str = ""
    checked: list[str] = []
    skipped: dict[str, str] = {}
    failed: dict[str, str] = {}


def digest_of(*values: object) -> str:
    plain = msgspec.to_builtins(values, str_keys=True)  # only text keys can be sorted
    return hashlib.sha256(msgspec.json.encode(plain, order="sorted")).hexdigest()[:16]


class Ledger:
    """With `limits`, it is that of the second judgement, which only tells people."""

    def __init__(self, site: Site, store: Store, plant: Plant, limits: Alarms | None = None):
        self._site, self._store, self._plant, self._limits = site, store, plant, limits
        self.starts = sorted({piece_start(day) for day in plant.days})

    def read(self, start: int) -> Entry:
        """An entry of another release may have another shape, and is then made again."""
        with contextlib.suppress(msgspec.ValidationError):
            return msgspec.convert(self._store.state.get(self._key(start), {}), Entry, strict=False)
        return Entry()

    def write(self, start: int, entry: Entry) -> None:
        self._store.state.set(self._key(start), entry)

    def recall(self, start: int) -> Memory | None:
        """What the pieces before this one have left, if nothing has changed under them."""
        before = self.starts[: bisect_left(self.starts, start)]
        return self.read(before[-1]).memory if before and before[-1] < self._first_stale else None

    def newest_memory(self, first_day: int, last_day: int) -> Memory:
        """Of the latest piece between those days that has learned anything."""
        starts = range(piece_start(last_day), first_day - PIECE_DAYS, -PIECE_DAYS)
        memories = (self.read(start).memory for start in starts)
        return next((memory for memory in memories if memory.learned), Memory())

    def stale(self) -> list[int]:
        """The pieces that have changed. Those after them may follow, if their memory does."""
        found, before = [], Entry()
        for start in self.starts:
            if (entry := self.read(start)).digest != self.digest(start, before):
                found.append(start)
            before = entry
        return found

    def digest(self, start: int, before: Entry) -> str:
        plant, (first, last) = self._plant, days_about(start)
        start_s, end_s = midnight_s(first, plant.zone), midnight_s(last + 1, plant.zone)
        day = date.fromordinal(last)
        systems = {
            name: (
                msgspec.structs.replace(own, changes=[c for c in own.changes if c.from_day <= day]),
                [period for period in plant.exclusions.get(name, ()) if period[0] < end_s],
                [reset for reset in plant.resets.get(name, ()) if reset <= day],
            )
            for name, own in plant.systems.items()
        }
        return digest_of(
            (EDITION, str(plant.zone), plant.place, self._limits, self._models),
            (systems, [each for each in self._site.calibrations if each.from_day <= day]),
            (plant.days_between(date.fromordinal(first), day), min(plant.until_s, end_s)),
            (revision_within(self._store, start_s, end_s), before.memory, before.baselines),
        )

    @cached_property
    def _first_stale(self) -> float:
        return min(self.stale(), default=math.inf)

    @cached_property
    def _models(self) -> list[str]:
        eras = (era.expected for system in self._plant.systems.values() for era in system.eras())
        digests = []
        for file in sorted({era.model_file for era in eras if era.model_file}):
            with contextlib.suppress(OSError):  # reading it as a model will say what is wrong
                content = (self._site.context.directory / file).read_bytes()
                digests.append(hashlib.sha256(content).hexdigest())
        return digests

    def _key(self, start: int) -> str:
        return f"analysis/{'told' if self._limits else 'piece'}/{start}"
