"""Rate a system's screened points: a period, or day by day."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, tzinfo
from functools import cache, cached_property

import numpy as np

from pvedge.edge.analysis.measurements import midnight
from pvedge.edge.analysis.quality.masks import Filter
from pvedge.edge.analysis.ratings import verdict
from pvedge.edge.analysis.ratings.cross_checks import cross_checks, disagreement
from pvedge.edge.analysis.ratings.daily import DailyFit, fit_days
from pvedge.edge.analysis.ratings.drift import clear_noons_w_m2
from pvedge.edge.analysis.ratings.estimators import standard_estimate
from pvedge.edge.analysis.ratings.inputs import Inputs, choose_inputs, has_served
from pvedge.edge.analysis.ratings.levels import SHAPE_DAYS
from pvedge.edge.analysis.ratings.models import Method
from pvedge.edge.analysis.ratings.rating import Rating, Scope, blank_rating, with_number
from pvedge.edge.analysis.ratings.screening import Points
from pvedge.edge.analysis.rows import Provenance
from pvedge.edge.model.system import Settings

SHORTEST_WINDOW_DAYS, LONGEST_WINDOW_DAYS = 7, 28
_FEWEST_FOR_REGRESSION = 10
_FEWEST_FOR_DAY = 3
_FEWEST_FOR_SHAPE = 6

Span = tuple[str | None, str | None]


class Rater:
    """Rates some points under one era's settings. A rating that the data cannot support has the
    status "none" and says why; nothing is raised."""

    def __init__(
        self,
        name: str,
        points: Points,
        settings: Settings,
        provenance: Provenance,
        zone: tzinfo | None,
    ) -> None:
        self._name, self._points, self._settings, self._zone = name, points, settings, zone
        self._listed_settings = settings.for_rating()
        # None of these may hold `self`: in a circle, each system's points would be freed late.
        inputs: Callable[[Method, bool], Inputs] = cache(
            lambda method, has_sensor: choose_inputs(
                points, method, settings, provenance, has_sensor
            )
        )
        self._inputs = inputs
        self._sunlit: Callable[[Method, bool], Points] = cache(
            lambda method, has_sensor: _sunlit_points(inputs(method, has_sensor))
        )
        self._fit: Callable[[Method, bool], DailyFit] = cache(
            lambda method, has_sensor: fit_days(inputs(method, has_sensor))
        )

    def period(self, method: Method, span: Span, *, plain: bool = False) -> Rating:
        """One regression of all the points, kept to `poa_band` unless it is `plain`."""
        choice = method, has_served(self._points, method, self._settings, plain=plain)
        return self._standard(choice, self._inputs(*choice), "period", None, span, plain=plain)

    def day(self, method: Method, day: int) -> Rating:
        """The day's own level, times the shape of its last 30 days."""
        choice = method, has_served(self._points.days(day, day), method, self._settings)
        whole, settings = self._inputs(*choice), self._settings
        today = whole.points.days(day, day)
        inputs = replace(whole, points=self._sunlit(*choice).days(day - SHAPE_DAYS + 1, day))
        blank = self._blank(inputs, today, "day", day, self._span(day, day))
        if blank.n < _FEWEST_FOR_DAY or inputs.points.kept.sum() < _FEWEST_FOR_SHAPE:
            blank.reasons = verdict.why_too_few(inputs, today, (settings.poa_min, settings.poa_max))
            return blank
        fit, used = self._fit(*choice), today[today.kept]
        rating = with_number(blank, inputs, fit.estimate(inputs, day), used)
        rating.clear_noon_w_m2 = self._clear_noons.get(day)
        n = fit.place_of(day)
        doubts = verdict.doubts_about_day(inputs, today, fit.levels.levels[n], fit.levels.recent[n])
        doubts += _out_of_reach(rating, inputs) + verdict.doubts_about_records(inputs, used)
        return verdict.judged(rating, inputs, doubts, plain=False)

    def window(self, method: Method, day: int) -> Rating:
        """The standard regression of the shortest window, of a week or more, with 750 minutes."""
        week = self._points.days(day - SHORTEST_WINDOW_DAYS + 1, day)
        month = self._points.days(day - LONGEST_WINDOW_DAYS + 1, day)
        choice = method, has_served(week if week.kept.any() else month, method, self._settings)
        inputs = self._inputs(*choice)
        banded = _in_band(
            self._sunlit(*choice).days(day - LONGEST_WINDOW_DAYS + 1, day), self._settings
        )
        ages = day - banded.day[banded.kept]
        minutes = np.bincount(ages, banded.minutes[banded.kept], LONGEST_WINDOW_DAYS).cumsum()
        days = np.cumsum(np.bincount(ages, minlength=LONGEST_WINDOW_DAYS) > 0)
        enough = (minutes >= verdict.E2848_MINUTES) & (days >= verdict.E2848_DAYS[0])
        length = max(int(enough.argmax()) + 1, SHORTEST_WINDOW_DAYS)
        first = day - (length if enough.any() else LONGEST_WINDOW_DAYS) + 1
        wide = replace(inputs, points=inputs.points.days(first, day))
        return self._standard(choice, wide, "window", day, self._span(first, day), plain=False)

    def days(self, methods: Sequence[Method], day: int, *, windows: bool) -> Iterator[Rating]:
        """All the ratings of a day."""
        for method in methods:
            yield self.day(method, day)
            if windows:
                yield self.window(method, day)

    def levels(self, method: Method) -> Iterator[tuple[int, float, float | None]]:
        """Each rated day, its rating in watts, and its clear noon: all that a trend needs."""
        points, at = self._points[self._points.kept], self._settings.condition
        optional = np.isfinite(points.wind if method == "pvusa" else points.t_mod)
        days, index = np.unique(points.day, return_inverse=True)
        is_served = 2 * np.bincount(index, optional) >= np.bincount(index)
        is_served |= has_served(points[:0], method, self._settings) and not self._settings.t_amb
        for has_sensor in np.unique(is_served).tolist():
            if self._inputs(method, has_sensor).points.kept.sum() >= _FEWEST_FOR_SHAPE:
                fit = self._fit(method, has_sensor)
                counts = np.unique(fit.points.day[fit.points.kept], return_counts=True)[1]
                is_rated = (counts >= _FEWEST_FOR_DAY) & (
                    2 * fit.levels.sigmas <= verdict.USELESS_FIT
                )
                is_rated &= np.isin(fit.levels.days, days[is_served == has_sensor])
                pairs = zip(
                    fit.levels.days[is_rated].tolist(),
                    fit.levels.levels[is_rated].tolist(),
                    strict=True,
                )
                yield from (
                    (day, level * at.poa, self._clear_noons.get(day)) for day, level in pairs
                )

    def points_for(self, method: Method) -> Points:
        return self._inputs(method, has_served(self._points, method, self._settings)).points

    @cached_property
    def _clear_noons(self) -> dict[int, float]:
        return clear_noons_w_m2(self._points)

    def _span(self, first: int, last: int) -> Span:
        return midnight(first, self._zone).isoformat(), midnight(last + 1, self._zone).isoformat()

    def _blank(
        self, inputs: Inputs, rated: Points, scope: Scope, day: int | None, span: Span
    ) -> Rating:
        when = None if day is None else date.fromordinal(day)
        listed = dict(self._listed_settings)
        return blank_rating(
            self._name, inputs, rated, scope=scope, day=when, span=span, settings=listed
        )

    def _standard(
        self, choice: tuple[Method, bool], wide: Inputs, scope: Scope, day: int | None, span: Span,
        *, plain: bool,
    ) -> Rating:  # fmt: skip
        """`wide` has the points before they are kept to the band about the reference."""
        inputs, settings = wide if plain else _near_reference(wide), self._settings
        blank, used = (
            self._blank(inputs, inputs.points, scope, day, span),
            inputs.points[inputs.points.kept],
        )
        blank.data_rules = verdict.data_rules(used)
        terms = 2 if inputs.method == "ppi" else 3 + inputs.uses_wind
        if blank.n < (terms if plain else _FEWEST_FOR_REGRESSION):
            blank.reasons = verdict.why_too_few(
                inputs, inputs.points, (settings.poa_min, settings.poa_max)
            )
            return blank
        fitted = replace(inputs, points=used)
        estimate = standard_estimate(fitted, plain=plain)
        rating = with_number(blank, inputs, estimate, used)
        doubts = _out_of_reach(rating, inputs) + verdict.too_little_for_standard(blank.data_rules)
        if plain:
            doubts.append("A plain fit: the records were not screened.")
        else:
            levels = self._fit(*choice).levels
            own = (levels.days >= wide.points.day[0]) & (levels.days <= wide.points.day[-1])
            days_w = levels.levels[own] * settings.condition.poa
            odd, is_absurd = verdict.against_the_days(rating.power_w or 0, days_w)
            doubts += verdict.step_within(levels.days[own], days_w, levels.sigmas[own])
            doubts += verdict.hidden_loss(wide.points) + verdict.doubts_about_records(inputs, used)
            if is_absurd:
                return verdict.withheld(rating, odd + doubts + inputs.reservations)
            doubts += odd
        if inputs.method == "pvusa" and estimate.fit and rating.power_w and rating.uncertainty_w:
            rating.cross_checks = cross_checks(fitted, estimate.fit)
            warning = disagreement(rating.cross_checks, rating.power_w, rating.uncertainty_w)
            inputs = replace(inputs, remarks=inputs.remarks + warning)
        return verdict.judged(rating, inputs, doubts, plain=plain)


def _sunlit_points(inputs: Inputs) -> Points:
    points = inputs.points
    return points[points.removed > Filter.MISSING.value]


def _out_of_reach(rating: Rating, inputs: Inputs) -> list[str]:
    reasons = verdict.outside_the_data(inputs)
    if any("clips" in reason for reason in reasons):
        return reasons
    return reasons + verdict.above_the_limit(rating.power_w or 0, inputs)


def _in_band(points: Points, settings: Settings) -> Points:
    if settings.poa_band is None:
        return points
    poa = settings.condition.poa
    return points.without(np.abs(points.poa - poa) > settings.poa_band * poa, Filter.IRRADIANCE)


def _near_reference(inputs: Inputs) -> Inputs:
    """Keep to the band about the reference irradiance, unless that leaves too little to fit."""
    banded, settings = _in_band(inputs.points, inputs.settings), inputs.settings
    if banded.kept.sum() >= min(2 * _FEWEST_FOR_REGRESSION, inputs.points.kept.sum()):
        return replace(inputs, points=banded)
    widened = (
        f"Few records lie within {settings.poa_band:.0%} of the reference irradiance, so all from "
        f"{settings.poa_min:g} to {settings.poa_max:g} W/m² were fitted."
    )
    return replace(inputs, reservations=[widened, *inputs.reservations])
