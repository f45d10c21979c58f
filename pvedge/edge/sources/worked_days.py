"""The sums of each day as the nightly job left them, from which any period is added up at once."""

import base64
import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pvedge import __version__
from pvedge.edge.analysis.energy.assess import Assessment
from pvedge.edge.analysis.energy.days import NAMES, WIDTH, Day
from pvedge.edge.analysis.measurements import midnight_s
from pvedge.edge.analysis.pieces import piece_start
from pvedge.edge.analysis.plant import Plant
from pvedge.edge.config.site import Site
from pvedge.edge.model.records import day_of
from pvedge.edge.sources.ledger import digest_of
from pvedge.edge.store.columns import earliest_change
from pvedge.edge.store.store import Store

_DONE_KEY = "analysis/worked"


@dataclass(frozen=True)
class WorkedDays:
    site: Site
    store: Store
    plant: Plant

    def note_done(self, revision: int, today: int) -> None:
        """The days before `today` are stored, from the records as they were at `revision`."""
        self.store.state.set(_DONE_KEY, [self._settings_digest(), revision, today])

    def holds(self, names: Sequence[str], days: Sequence[int]) -> bool:
        """Whether those days are stored, and no setting or record has changed under them."""
        digest, revision, today = self.store.state.get(_DONE_KEY, ["", 0, 0])
        if not days or days[-1] >= today or digest != self._settings_digest():
            return False
        changed_s = earliest_change(self.store, revision)
        if changed_s is not None and changed_s <= midnight_s(days[-1] + 1, self.plant.zone):
            return False
        return all(self.store.state.get(_key(name, day)) for name in names for day in days)

    def changed_days(self) -> set[int]:
        """Those whose records have changed since the nightly job last ran to its end."""
        done = self.store.state.get(_DONE_KEY)
        quarters = self.store.changed_since(done[1]) if done else []
        return {day_of(end, self.site.zone).toordinal() for _, end in quarters}

    def assessments(self, names: Sequence[str], days: Sequence[int]) -> Iterator[Assessment]:
        """As `assess.assessments`, for days that it `holds`."""
        state, starts = self.store.state, {piece_start(day) for day in self.plant.days}
        for name in names:
            training = {
                int(day): np.array(line)
                for start in starts
                for day, line in state.get(f"system/{name}/baseline/{start}", {}).items()
            }
            own = (_day(day, *state.get(_key(name, day))) for day in days)
            yield Assessment(self.plant, name, own, training)

    def _settings_digest(self) -> str:
        plant, files = self.plant, []
        eras = {name: system.eras() for name, system in plant.systems.items()}
        for file in sorted({era.expected.model_file or "" for own in eras.values() for era in own}):
            with contextlib.suppress(OSError):
                files += [(self.site.context.directory / file).stat().st_mtime_ns] if file else []
        tree = {
            name: (system.part_of, [change.from_day for change in system.changes])
            for name, system in plant.systems.items()
        }
        return digest_of(
            (__version__, NAMES, str(plant.zone), plant.place, self.site.calibrations),
            (eras, tree, files, plant.exclusions, plant.resets),
        )


def keep_days(store: Store, name: str, days: Iterable[Day]) -> None:
    """Each under its own key, so that a night writes only its own."""
    for day in days:
        sums = base64.b64encode(day.sums[: len(NAMES)].astype("<f8").tobytes()).decode()
        store.state.set(_key(name, day.day), [sums, *day[2:]])


def _day(
    day: int, packed: str, terms: list[str], notes: list[str], missing: dict[str, str], how: str
) -> Day:
    sums = np.zeros(WIDTH)
    sums[: len(NAMES)] = np.frombuffer(base64.b64decode(packed), "<f8")
    return Day(day, sums, terms, notes, missing, how)


def _key(name: str, day: int) -> str:
    return f"system/{name}/energy/day/{day}"
