"""A system's energy figures for a period, whole or split by day, month or year."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import groupby
from typing import Literal

import numpy as np

from pvedge.edge.analysis.energy import period as steps
from pvedge.edge.analysis.energy.baseline import (
    BASELINE_DAYS,
    Baseline,
    baseline_span,
    fit_baselines,
)
from pvedge.edge.analysis.energy.days import NAMES, Day, days_of
from pvedge.edge.analysis.energy.figures import Energy
from pvedge.edge.analysis.energy.physical import NO_NAMEPLATE, lacking_input
from pvedge.edge.analysis.energy.simulation import Simulations
from pvedge.edge.analysis.measurements import Floats, midnight
from pvedge.edge.analysis.pieces import Piece, piece_start, walk
from pvedge.edge.analysis.plant import Plant
from pvedge.edge.model.system import System

Split = Literal["day", "month", "year"]
_SPLIT_KEYS: dict[Split | None, Callable[[date], object]] = {
    "day": lambda day: day,
    "month": lambda day: (day.year, day.month),
    "year": lambda day: day.year,
    None: lambda day: None,
}
_BaselineKey = tuple[
    int, bool, int
]  # where its lines start, if it is seasonal, and where they stop
_HOURS_OF_TRAINING = len(NAMES) + 2


class Assessment:
    """Some days of one system, and the lines of its baseline, for any period among those days.

    With `as_of_then`, a period's baseline has only the days up to its own end.
    """

    def __init__(
        self,
        plant: Plant,
        name: str,
        days: Iterable[Day],
        training: Mapping[int, Floats] | None = None,
        *,
        as_of_then: bool = False,
    ) -> None:
        self._plant, self._name, self._system = plant, name, plant.systems[name]
        self._days = {day.day: day for day in days}
        lines = {**(training or {}), **training_of(self._days.values())}
        self._trained, self._as_of_then = sorted(lines), as_of_then
        self._lines = np.array([lines[day] for day in self._trained])
        self._baselines: dict[_BaselineKey, Baseline] = {}

    def split(self, days: Sequence[int], by: Split | None) -> Iterator[Energy]:
        """The figures of each day, month or year among `days`, or of them all together."""
        known = (day for day in days if day in self._days)
        groups = groupby(known, lambda day: _SPLIT_KEYS[by](date.fromordinal(day)))
        periods = [list(group) for _, group in groups]
        keys = [self._baseline_key(period[-1]) for period in periods]
        self._fit(keys)
        for period, key in zip(periods, keys, strict=True):
            own = steps.Period([self._days[day] for day in period])
            yield self._figures(own, self._baselines.get(key))

    def _figures(self, period: steps.Period, baseline: Baseline | None) -> Energy:
        first, last, newest = period.days[0].day, period.days[-1].day, period.days[-1]
        settings, zone = self._system.on(date.fromordinal(last)), self._plant.zone
        file = settings.expected.model_file
        energy = Energy(
            system=self._name,
            day=date.fromordinal(first) if first == last else None,
            start=midnight(first, zone).isoformat(),
            end=midnight(last + 1, zone).isoformat(),
            model=file.rpartition("/")[2] if file else settings.expected.model,
            irradiance_terms=list(newest.terms),
            budget_wh=steps.budget_wh(self._system, period.ordinals.tolist()),
            part_of=self._system.part_of,
        )
        if not settings.nameplate_w:
            energy.missing["specific_yield"] = NO_NAMEPLATE
        elif period["known_n"]:
            energy.specific_yield_wh_w = period["specific_wh_w"]
        if not steps.add_totals(energy, period):
            return energy
        steps.add_performance_ratios(energy, period, settings, baseline)
        why_none = newest.how_simulated or lacking_input(settings, self._plant.place is not None)
        steps.add_expected(energy, period, why_none)
        if baseline and (resized := self._resized_on(baseline, first, last)):
            why = f"The nameplate changed on {resized}. Start the baseline after that."
            energy.missing |= dict.fromkeys(("epi_regression", "epi_extended"), why)
        else:
            steps.add_indices(energy, period, settings, baseline)
        steps.add_ratings(energy, period, settings)
        energy.notes += newest.notes
        if newest.how_simulated and "per" not in energy.missing:
            energy.notes.append(newest.how_simulated)
        if settings.gamma is None and (settings.t_amb or settings.t_mod):
            energy.notes.append(f"No gamma was given: {settings.gamma_per_c} per °C is assumed.")
        return energy

    def _resized_on(self, baseline: Baseline, start: int, end: int) -> date | None:
        """A regression in watts holds only for an array of the size that it was fitted to."""
        if not self._system.changes:
            return None
        first, last = map(date.fromordinal, (min(baseline.first, start), max(baseline.last, end)))
        size_w = self._system.on(first).nameplate_w
        days = sorted(c.from_day for c in self._system.changes if first < c.from_day <= last)
        return next((day for day in days if self._system.on(day).nameplate_w != size_w), None)

    def _baseline_key(self, last: int) -> _BaselineKey:
        """For a period that ends on that day."""
        expected = self._system.on(date.fromordinal(last)).expected
        first, end = baseline_span(expected, self._trained[0] if self._trained else last)
        stop = bisect_right(self._trained, min(end, last) if self._as_of_then else end)
        return bisect_left(self._trained, first), expected.seasonal, stop

    def _fit(self, keys: Iterable[_BaselineKey]) -> None:
        due = sorted({key for key in keys if key[0] < key[2]}.difference(self._baselines))
        for (start, seasonal), group in groupby(due, lambda key: key[:2]):
            own = list(group)
            rows, counts = slice(start, own[-1][2]), np.array([key[2] - start for key in own])
            days, lines = np.array(self._trained[rows]), self._lines[rows]
            fits = fit_baselines(days, lines, counts, seasonal=seasonal)
            self._baselines.update(zip(own, fits, strict=True))


def training_of(days: Iterable[Day]) -> dict[int, Floats]:
    """The line that each usable day gives a baseline."""
    return {day.day: day.sums[len(NAMES) :] for day in days if day.sums[_HOURS_OF_TRAINING] > 0}


def baseline_spans(system: System, first_trained: int) -> set[tuple[int, int]]:
    """The first and last day of each era's baseline."""
    return {baseline_span(era.expected, first_trained) for era in system.eras()}


def baseline_days(plant: Plant, name: str, known: Iterable[Day]) -> list[int]:
    """The days that a system's baselines need, as far as the days that are known can tell."""
    seen = {day.day: day.sums[_HOURS_OF_TRAINING] > 0 for day in known}
    first = next((day for day in plant.days if seen.get(day, True)), None)
    spans = baseline_spans(plant.systems[name], first) if first else set()
    return [day for day in plant.days if any(start <= day <= end for start, end in spans)]


def days_in(piece: Piece, name: str, simulations: Simulations) -> Iterator[Day]:
    return days_of(piece.judgements[name], name, piece.days, simulations)


def assessments(
    plant: Plant,
    names: Sequence[str],
    asked: Sequence[int],
    simulations: Simulations,
) -> Iterator[Assessment]:
    """For each system. Only the pieces that hold those days, or its baseline's, are judged."""
    known: dict[str, dict[int, Day]] = {name: {} for name in names}
    for _ in range(len(plant.days) // BASELINE_DAYS + 2):  # a baseline starts with usable data
        lacking = {}
        for name, own in known.items():
            wanted = {*asked, *baseline_days(plant, name, own.values())}
            lacking[name] = wanted - own.keys()
        for piece in walk(plant, sorted(set().union(*lacking.values()))):
            for name, days in lacking.items():
                if piece.start in map(piece_start, days):
                    known[name] |= {day.day: day for day in days_in(piece, name, simulations)}
        if all(
            own.keys() >= set(baseline_days(plant, n, own.values())) for n, own in known.items()
        ):
            break
    for name in names:
        yield Assessment(plant, name, known.pop(name).values())
