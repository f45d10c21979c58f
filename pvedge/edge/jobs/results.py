"""Store a system's daily ratings and energy from a judged piece of time.

The newest piece is judged again each night, and its estimates move by a trace as days are added.
So a day is worked out again only when its own records, marks or settings differ, and once more
when its piece is final. That spares the card and the uplink.
"""

import hashlib
from collections.abc import Collection, Iterable, Iterator
from datetime import date
from typing import Any

import numpy as np

from pvedge.edge.analysis.energy.assess import Assessment, baseline_spans, days_in, training_of
from pvedge.edge.analysis.energy.days import PLACES, Day
from pvedge.edge.analysis.energy.simulation import Simulations
from pvedge.edge.analysis.measurements import Floats, day_slices, midnight_s
from pvedge.edge.analysis.pieces import Piece, days_about
from pvedge.edge.analysis.plant import Plant
from pvedge.edge.analysis.ratings.levels import SHAPE_DAYS
from pvedge.edge.analysis.ratings.models import METHODS
from pvedge.edge.analysis.ratings.plants import screened_in
from pvedge.edge.sources.ledger import EDITION, digest_of
from pvedge.edge.sources.worked_days import keep_days
from pvedge.edge.store.store import Store

_DIGITS_BITS = 12  # a figure that moves by less than 0.02% has not changed


class SystemResults:
    """Of the piece's days before `today`. With `keeps_past`, one that has results is left alone.

    A piece that `is_ahead` was judged without its past, so nothing of it is final.
    """

    def __init__(
        self,
        store: Store,
        plant: Plant,
        piece: Piece,
        name: str,
        today: int,
        *,
        keeps_past: bool,
        is_ahead: bool,
    ) -> None:
        self._store, self._plant, self._piece, self.name = store, plant, piece, name
        self.screened = screened_in(piece, plant, name)
        span = map(date.fromordinal, (piece.days[0], piece.days[-1]))
        kept = {each["day"] for each in store.ratings.read(name, *span)} if keeps_past else ()
        days = (day for day in piece.days if day < today)
        self._days = [day for day in days if date.fromordinal(day).isoformat() not in kept]
        is_final = plant.until_s >= midnight_s(days_about(piece.start)[1] + 1, plant.zone)
        self._context = EDITION, is_final and not is_ahead, str(plant.zone), plant.place

    def rate(self) -> list[int]:
        """Returns the days that were rated."""
        screened, points = self.screened, self.screened.points
        is_modelled = np.isnan(points.t_mod) & points.kept
        columns: list[Any] = [
            points.removed,
            points.is_steady,
            points.t_amb_fault,
            points.wind_fault,
            points.t_mod_fault,
        ]
        columns += [np.where(is_modelled, np.round(points.modelled_t_mod), points.t_mod)]
        columns += [points.end_s, points.t_amb_doubted, points.power, points.poa, points.t_amb]
        table = _rounded(np.column_stack([*columns, points.wind, points.solar_hour]))
        days = np.unique(points.day)
        of_days = [_digest("", table[rows]) for rows in day_slices(points.day)]
        digests = {}
        for _, settings, own in screened.raters(self._days):
            context = digest_of(self._context, settings.for_rating(), screened.doubts())
            for day in own:
                start, stop = np.searchsorted(days, [day - SHAPE_DAYS + 1, day + 1])
                digests[day] = _digest("".join([context, *of_days[start:stop]]), table[:0])
        due = self._changed("ratings", digests)
        ratings = [each.to_dict() for each in screened.day_ratings(due, METHODS, windows=True)]
        with self._store.transaction():
            self._store.ratings.put(ratings)
            self._store.state.set(self._key("ratings"), digests)
        return due

    def add_energy(self, simulations: Simulations, earlier_starts: Iterable[int]) -> str:
        """Returns a digest of what the piece adds to the baseline."""
        store, name, system = self._store, self.name, self._plant.systems[self.name]
        days = [day for day in days_in(self._piece, name, simulations) if day.day in self._days]
        earlier = {
            int(day): np.array(line)
            for start in earlier_starts
            for day, line in store.state.get(self._key("baseline", start), {}).items()
        }
        fresh = training_of(days)
        spans = baseline_spans(system, min({*earlier, *fresh}, default=1))
        own = {day: line for day, line in fresh.items() if any(a <= day <= z for a, z in spans)}
        so_far = _digest("", _rounded(np.array(list(earlier.values()))))
        digests = dict(self._energy_digests(days, own, so_far))
        assessment = Assessment(self._plant, name, days, earlier, as_of_then=True)
        due = self._changed("energy", digests)
        figures = [each.to_dict() for each in assessment.split(due, "day")]
        with store.transaction():
            store.energy.put(figures)
            keep_days(store, name, (day for day in days if day.day in due))
            store.state.set(self._key("energy"), digests)
            if due:
                store.state.set(self._key("baseline"), {d: x.tolist() for d, x in own.items()})
        return _digest("", _rounded(np.array(list(own.values())))) if own else ""

    def _energy_digests(
        self, days: list[Day], training: Collection[int], so_far: str
    ) -> Iterator[tuple[int, str]]:
        system = self._plant.systems[self.name]
        for day, sums in zip(days, _rounded(np.array([day.sums for day in days])), strict=True):
            so_far = _digest(so_far, sums[len(PLACES) :]) if day.day in training else so_far
            settings = system.on(date.fromordinal(day.day))
            yield day.day, _digest(digest_of(self._context, settings, day[2:], so_far), sums)

    def _changed(self, kind: str, digests: dict[int, str]) -> list[int]:
        saved = self._store.state.get(self._key(kind), {})
        return [day for day, digest in digests.items() if saved.get(str(day)) != digest]

    def _key(self, kind: str, start: int | None = None) -> str:
        return f"system/{self.name}/{kind}/{start or self._piece.start}"


def forget_days(store: Store, name: str, days: Collection[int]) -> None:
    """Their records were taken back."""
    first, last = date.fromordinal(min(days)), date.fromordinal(max(days))
    for table in (store.ratings, store.energy):
        for each in table.read(name, first, last):
            if date.fromisoformat(each["day"]).toordinal() in days:
                table.delete(each)
    for kind in ("ratings", "energy"):
        store.state.forget(f"system/{name}/{kind}/")


def _rounded(values: Floats) -> Floats:
    fraction, power = np.frexp(np.nan_to_num(values, nan=-0.3))
    return np.asarray(np.ldexp(np.round(fraction * 2**_DIGITS_BITS), power) + 0.0)


def _digest(context: str, values: Floats) -> str:
    return hashlib.blake2b(context.encode() + values.tobytes(), digest_size=5).hexdigest()
