"""A system's energy figures for a period, whole or split by day, month or year."""

import functools
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import Literal

import numpy as np

from pvedge.edge.analysis.energy import period as steps
from pvedge.edge.analysis.energy.baseline import Baseline, baseline_span, fit_baseline
from pvedge.edge.analysis.energy.daylight import midnight
from pvedge.edge.analysis.energy.figures import Energy
from pvedge.edge.analysis.energy.intervals import by_era, intervals_of
from pvedge.edge.analysis.energy.physical import (
    NO_NAMEPLATE,
    gamma_of,
    lacking_input,
    modelled_power_w,
)
from pvedge.edge.analysis.energy.response import FIT_DAYS, fit_response, points_for_fits
from pvedge.edge.analysis.energy.simulation import Simulation, simulated_power_w
from pvedge.edge.analysis.energy.training import (
    Training,
    cell_temperatures_c,
    regression_terms,
    training_of,
)
from pvedge.edge.analysis.measurements import Floats, Measurements
from pvedge.edge.analysis.rate import days_of
from pvedge.edge.analysis.sun import Place
from pvedge.edge.model.system import Settings, System

Split = Literal["day", "month", "year"]
_SPLIT_KEYS: dict[Split | None, Callable[[date], object]] = {
    "day": lambda day: day,
    "month": lambda day: (day.year, day.month),
    "year": lambda day: day.year,
    None: lambda day: None,
}


class Assessment:
    """The rows of some days, prepared once for the figures of any period among them.

    `simulations` gives the export that a system's `model_file` names. `training` and its
    `first_trained` day start as the data's own; other days' may replace them before any figures.
    """

    def __init__(
        self,
        data: Measurements,
        system: System,
        days: Sequence[date],
        *,
        place: Place | None = None,
        simulations: Callable[[str], Simulation] | None = None,
        until_s: float | None = None,
    ) -> None:
        self._data, self._system, self._place = data, system, place
        self._simulations, self._how_simulated = simulations, dict[str, str]()
        rows = intervals_of(data, system, [day.toordinal() for day in days], until_s)
        self.rows = rows

        def each_row(value: Callable[[Settings], float]) -> Floats:
            return by_era(
                rows.day, system, lambda part, era: np.full(len(rows.day[part]), value(era))
            )

        self._period = steps.Period(
            rows,
            nameplate_w=each_row(lambda settings: settings.nameplate_w or np.nan),
            gamma=each_row(gamma_of),
            t_cell_c=cell_temperatures_c(rows, system),
            expected_w=self._expected_w(),
            terms=regression_terms(rows, system),
        )
        self._points = points_for_fits(data, system, data.rows_between(None, None))
        self._fit_baseline = functools.lru_cache(4)(self._fitted_baseline)
        self.training: Training = training_of(rows, system)
        self.first_trained = min(self.training, default=None)

    def figures(self, name: str, first: date, last: date, *, as_of_then: bool = False) -> Energy:
        """The figures of the days from `first` to `last`.

        With `as_of_then`, the baseline stops at `last`, as it does when the nightly job runs.
        """
        start, end = first.toordinal(), last.toordinal()
        settings = self._system.replacing(reference="ptc").on(last)
        energy = Energy(
            system=name,
            day=first if first == last else None,
            start=midnight(start, self._data.time).isoformat(),
            end=midnight(end + 1, self._data.time).isoformat(),
            model=self._model_name(settings),
        )
        period = self._period[self.rows.rows_of(start, end)]
        if not settings.nameplate_w:
            energy.missing["specific_yield"] = NO_NAMEPLATE
        if not steps.add_totals(energy, period):
            return energy
        since, until = baseline_span(settings.expected, self.first_trained or start)
        until = min(until, end) if as_of_then else until
        baseline = self._fit_baseline(since, until, settings.expected.seasonal)
        how = self._how_simulated.get(settings.expected.model_file or "")
        has_sun = bool(self._place and self._data.time.tz)
        steps.add_performance_ratios(energy, period, settings, baseline)
        steps.add_expected(energy, period, how or lacking_input(settings, has_sun))
        if baseline and (resized := self._resized_on(baseline, start, end)):
            why = f"The nameplate changed on {resized}. Start the baseline after that."
            energy.missing |= dict.fromkeys(("epi_regression", "epi_extended"), why)
        else:
            steps.add_indices(energy, period, settings, baseline)
        points = self._points.days(min(start, end - FIT_DAYS + 1), end)
        steps.add_ratings(energy, period, settings, fit_response(points, settings))
        if how and "per" not in energy.missing:
            energy.notes.append(how)
        if settings.gamma is None and (settings.t_amb or settings.t_mod):
            energy.notes.append(f"No gamma was given: {gamma_of(settings)} per °C is assumed.")
        return energy

    def split(self, name: str, days: Sequence[date], by: Split | None) -> Iterator[Energy]:
        """The figures of each day, month or year among `days`, or of them all together."""
        for _, group in groupby(days, _SPLIT_KEYS[by]):
            span = list(group)
            yield self.figures(name, span[0], span[-1])

    def _resized_on(self, baseline: Baseline, start: int, end: int) -> date | None:
        """A regression in watts holds only for an array of the size that it was fitted to."""
        first, last = map(date.fromordinal, (min(baseline.first, start), max(baseline.last, end)))
        size_w = self._system.on(first).nameplate_w
        days = sorted(c.from_day for c in self._system.changes if first < c.from_day <= last)
        return next((day for day in days if self._system.on(day).nameplate_w != size_w), None)

    def _fitted_baseline(self, first: int, last: int, seasonal: bool) -> Baseline | None:
        return fit_baseline(self.training, first, last, seasonal=seasonal)

    def _model_name(self, settings: Settings) -> str:
        file = settings.expected.model_file
        return (
            self._simulations(file).name if file and self._simulations else settings.expected.model
        )

    def _expected_w(self) -> Floats:
        rows, clock = self.rows, self._data.time
        physical_w = modelled_power_w(rows, self._system, clock, self._place)

        def power_w(part: slice, settings: Settings) -> Floats:
            file = settings.expected.model_file
            if not file or not self._simulations or part.start == part.stop:
                return physical_w[part]
            found = simulated_power_w(rows[part], self._simulations(file), clock)
            self._how_simulated[file] = found[1]
            return found[0]

        return by_era(rows.day, self._system, power_w)


def assess_energy(
    data: Measurements,
    system: System,
    *,
    name: str = "",
    by: Split | None = None,
    first: date | None = None,
    last: date | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
) -> list[Energy]:
    """Energy, availability, PR, PER, EPI and the six ratings, from `first` to `last` inclusive.

    `data` is stamped at the end of each interval. The baseline is the first year of all of it,
    unless the system sets another. A figure that lacks an input is None, and `missing` says which.
    """
    days = days_of(data)
    place = None if latitude is None or longitude is None else Place(latitude, longitude)
    asked = [day for day in days if (first or date.min) <= day <= (last or date.max)]
    return list(Assessment(data, system, days, place=place).split(name, asked, by))
