"""Rate a system: a period, or day by day."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from itertools import pairwise

import numpy as np

from pvedge.edge.analysis import verdict
from pvedge.edge.analysis.cross_checks import cross_checks, disagreement
from pvedge.edge.analysis.estimators import daily_estimate, daily_levels, standard_estimate
from pvedge.edge.analysis.inputs import Inputs, choose_inputs
from pvedge.edge.analysis.measurements import Filter, Measurements
from pvedge.edge.analysis.models import METHODS, Method
from pvedge.edge.analysis.rating import Rating, blank_rating, with_number
from pvedge.edge.analysis.regression import quantile
from pvedge.edge.analysis.screening import Points, as_they_are, screen, screen_together
from pvedge.edge.model.system import Reference, Settings, System

# A day's ratings use no data from before the last this many days, its own included.
SHAPE_DAYS = 30
SHORTEST_WINDOW_DAYS, LONGEST_WINDOW_DAYS = 7, 28
# Days with no records are rated "none", unless the gap is so long that it is no outage: the years
# between an imported file and the installation, or since a clock that woke up in 1970.
LONGEST_OUTAGE_DAYS = 366

_FEWEST_FOR_REGRESSION = 10
_FEWEST_FOR_DAY = 3
_FEWEST_FOR_SHAPE = 6


def rate_period(
    data: Measurements,
    system: System,
    *,
    name: str = "",
    methods: Sequence[Method] = METHODS,
    first: date | None = None,
    last: date | None = None,
    plain: bool = False,
) -> list[Rating]:
    """Rate the days from `first` to `last`, both included, by one regression for each method.

    The points are screened, and kept to `poa_band` about the reference irradiance. With `plain`
    they are taken as they are: present, within `poa_min` and `poa_max`, and with power above zero.
    A rating that the data cannot support has the status "none" and says why; nothing is raised.
    """
    rows = data.rows_between(first, last)
    stamps = data.time[rows]
    span = (stamps[0].isoformat(), stamps[-1].isoformat()) if len(stamps) else (None, None)
    settings = system.on(date.fromordinal(data.day[rows][-1]) if len(stamps) else date.max)
    if plain:
        points = as_they_are(data, settings, rows)
    else:
        points = screen_together(screen(data, system, rows), settings)
    ratings = []
    for method in methods:
        wide = choose_inputs(points, method, settings, points.kept, plain=plain)
        inputs = wide if plain else _near_reference(wide)
        blank = blank_rating(name, inputs, inputs.points, scope="period", day=None, span=span)
        ratings.append(_standard_rating(blank, inputs, wide, plain=plain))
    return ratings


def rate_days(
    data: Measurements,
    system: System,
    *,
    name: str = "",
    methods: Sequence[Method] = METHODS,
    days: Iterable[date] | None = None,
    windows: bool = False,
) -> Iterator[Rating]:
    """Rate each of `days`, or every day from the first of the data to the last.

    A day's rating is its own level times the shape of the last 30 days; it uses nothing later.
    With `windows`, each is followed by the standard regression over the week that ends on the day,
    stretched to at most four weeks if it holds too little.
    """
    days = days_of(data) if days is None else sorted(days)
    if not days:
        return
    screened = screen(data, system, data.rows_between(shape_start(days[0]), days[-1]))

    def midnight(ordinal: int) -> str:
        day = date.fromordinal(ordinal)
        return datetime(day.year, day.month, day.day, tzinfo=data.time.tz).isoformat()

    for day in days:
        settings, today = system.on(day), day.toordinal()
        points = screen_together(screened.days(today - SHAPE_DAYS + 1, today), settings)
        for method in methods:
            inputs = choose_inputs(points, method, settings, points.kept & (points.day == today))
            rated, span = inputs.points.days(today, today), (midnight(today), midnight(today + 1))
            blank = blank_rating(name, inputs, rated, scope="day", day=day, span=span)
            yield _daily_rating(blank, inputs, rated)
            if windows:
                start, wide = _trailing_window(points, method, settings, today)
                inputs, span = _near_reference(wide), (midnight(start), span[1])
                blank = blank_rating(
                    name, inputs, inputs.points, scope="window", day=day, span=span
                )
                yield _standard_rating(blank, inputs, wide, plain=False)


def days_of(data: Measurements, first: date | None = None, last: date | None = None) -> list[date]:
    """The days that have rows, and those of the outages between them."""
    # A file that begins at midnight has one record that ends the day before.
    stray = len(data.day) > 1 and data.day[0] < data.day[1] and data.time[0].time() == time()
    ordinals = with_outages(set(data.day[int(stray) :].tolist()))
    days = map(date.fromordinal, sorted(ordinals))
    return [day for day in days if (first or date.min) <= day <= (last or date.max)]


def with_outages(days: set[int]) -> set[int]:
    """Days as ordinals, with the gaps between them filled."""
    gaps = (range(before + 1, after) for before, after in pairwise(sorted(days)))
    return days.union(*(gap for gap in gaps if len(gap) <= LONGEST_OUTAGE_DAYS))


def shape_start(day: date) -> date:
    """The first day whose data can enter the ratings of `day`."""
    return date.fromordinal(max(day.toordinal() - SHAPE_DAYS + 1, 1))


def site_reference(
    data: Measurements, system: System, first: date | None = None, last: date | None = None
) -> Reference | None:
    """A condition in the midst of the usable data, or None if there is none.

    It is the 60th percentile of irradiance, with the mean air temperature and wind: captest's
    reading of ASTM E2939. The figures are rounded, to be typed into a configuration.
    """
    points = screen(data, system, data.rows_between(first, last))
    points = screen_together(points, system.on(last or date.max))
    points = points[points.kept]
    if not len(points):
        return None
    means = {}
    for role in ("t_amb", "wind"):
        values = getattr(points, role)
        if (known := np.isfinite(values)).any():
            means[role] = round(float(np.average(values[known], weights=points.minutes[known])), 1)
    return Reference(poa=round(quantile(points.poa, 0.6, points.minutes), -1), **means)


def _daily_rating(blank: Rating, inputs: Inputs, today: Points) -> Rating:
    settings = inputs.settings
    if blank.n < _FEWEST_FOR_DAY or inputs.points.kept.sum() < _FEWEST_FOR_SHAPE:
        blank.reasons = verdict.why_too_few(inputs, today, (settings.poa_min, settings.poa_max))
        return blank
    levels = daily_levels(inputs)
    rating = with_number(blank, inputs, daily_estimate(inputs, levels), today[today.kept])
    doubts = verdict.doubts_about_day(inputs, today, levels) + _out_of_reach(rating, inputs)
    return verdict.judged(rating, inputs, doubts, plain=False)


def _standard_rating(blank: Rating, inputs: Inputs, wide: Inputs, *, plain: bool) -> Rating:
    """`wide` has the same points as `inputs`, but not yet kept to the band about the reference."""
    settings = inputs.settings
    blank.data_rules = verdict.data_rules(inputs.points)
    terms = 2 if inputs.method == "ppi" else 3 + inputs.uses_wind
    if blank.n < (terms if plain else _FEWEST_FOR_REGRESSION):
        window_w_m2 = (settings.poa_min, settings.poa_max)
        blank.reasons = verdict.why_too_few(inputs, inputs.points, window_w_m2)
        return blank
    estimate = standard_estimate(inputs, plain=plain)
    rating = with_number(blank, inputs, estimate, inputs.points[inputs.points.kept])
    doubts = _out_of_reach(rating, inputs) + verdict.too_little_for_standard(blank.data_rules)
    if plain:
        doubts.append("A plain fit: the records were not screened.")
    else:
        levels = daily_levels(wide)
        odd, is_absurd = verdict.against_the_days(rating.power_w or 0, inputs, levels)
        doubts += verdict.step_within(levels) + verdict.hidden_loss(wide.points)
        if is_absurd:
            return verdict.withheld(rating, odd + doubts + inputs.reservations)
        doubts += odd
    if inputs.method == "pvusa" and estimate.fit and rating.power_w and rating.uncertainty_w:
        rating.cross_checks = cross_checks(inputs, estimate.fit)
        warning = disagreement(rating.cross_checks, rating.power_w, rating.uncertainty_w)
        inputs = replace(inputs, remarks=inputs.remarks + warning)
    return verdict.judged(rating, inputs, doubts, plain=plain)


def _out_of_reach(rating: Rating, inputs: Inputs) -> list[str]:
    reasons = verdict.outside_the_data(inputs)
    if any("clips" in reason for reason in reasons):
        return reasons
    return reasons + verdict.above_the_limit(rating.power_w or 0, inputs)


def _in_band(inputs: Inputs) -> Points:
    settings, points = inputs.settings, inputs.points
    if settings.poa_band is None:
        return points
    poa = settings.condition.poa
    return points.without(np.abs(points.poa - poa) > settings.poa_band * poa, Filter.IRRADIANCE)


def _near_reference(inputs: Inputs) -> Inputs:
    """Keep to the band about the reference irradiance, unless that leaves too little to fit."""
    banded, settings = _in_band(inputs), inputs.settings
    if banded.kept.sum() >= min(2 * _FEWEST_FOR_REGRESSION, inputs.points.kept.sum()):
        return replace(inputs, points=banded)
    widened = (
        f"Few records lie within {settings.poa_band:.0%} of the reference irradiance, so all from "
        f"{settings.poa_min:g} to {settings.poa_max:g} W/m² were fitted."
    )
    return replace(inputs, reservations=[widened, *inputs.reservations])


def _trailing_window(
    points: Points, method: Method, settings: Settings, today: int
) -> tuple[int, Inputs]:
    """The first day and the inputs of the shortest window that meets the 750-minute rule."""
    points = points.days(today - LONGEST_WINDOW_DAYS + 1, today)
    week = points.kept & (points.day > today - SHORTEST_WINDOW_DAYS)
    inputs = choose_inputs(points, method, settings, week if week.any() else points.kept)
    banded = _in_band(inputs)
    ages = today - banded.day[banded.kept]
    minutes = np.bincount(ages, banded.minutes[banded.kept], LONGEST_WINDOW_DAYS).cumsum()
    days = np.cumsum(np.bincount(ages, minlength=LONGEST_WINDOW_DAYS) > 0)
    enough = (minutes >= verdict.E2848_MINUTES) & (days >= verdict.E2848_DAYS[0])
    length = max(int(enough.argmax()) + 1, SHORTEST_WINDOW_DAYS)
    start = today - (length if enough.any() else LONGEST_WINDOW_DAYS) + 1
    return start, replace(inputs, points=inputs.points.days(start, today))
