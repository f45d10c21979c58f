"""Days on which a daily figure leaves its healthy level, which is never learned from them."""

import bisect
import statistics
from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.anomalies.runs import SIGMA_PER_MAD, Span, quantile
from pvedge.edge.analysis.measurements import Floats, Integers

MEMORY_DAYS = 40
_FIRST_DAYS = 7  # that set the first baseline
_FEWEST_DAYS = 5
_SIGMAS = 3.5
_CONFIRMING_SHARE = 0.8  # of the limit
_CLEARING_SHARE = 0.6
_CLEARING_DAYS = 2


class Departure(NamedTuple):
    """`depth` is signed, and is that of the last few days."""

    days: Span
    baseline: float
    depth: float


class Departures(NamedTuple):
    """`sound_day` is when two days in a row were first seen healthy."""

    found: list[Departure]
    sound_day: int | None


def noise_limit(values: Floats, least: float) -> float:
    """`least`, or more if the figure scatters from day to day. A step does not widen it."""
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    if len(steps) < _FIRST_DAYS:
        return least
    return max(least, _SIGMAS * SIGMA_PER_MAD * quantile(steps) / 2**0.5)


def departures(
    days: Integers,
    values: Floats,
    limit: float,
    *,
    baseline: float | None = None,
    learns: bool = True,
    share: float = 0.5,
    at_once: Floats | None = None,
) -> Departures:
    """Two judged days in a row beyond `limit` open one, or one day beyond its `at_once`.

    The healthy level is the `share` quantile of the recent healthy days, starting from `baseline`
    or else from the first days. Days whose value is NaN are not judged.
    """
    judged = np.flatnonzero(np.isfinite(values)).tolist()
    if not judged:
        return Departures([], None)
    numbers, series = days[judged].tolist(), values[judged].tolist()
    if baseline is None:
        baseline = _quantile(series[:_FIRST_DAYS], share)
    healthy_days, healthy = [numbers[0]] * _FEWEST_DAYS, [baseline] * _FEWEST_DAYS
    found, sound_day, in_a_row, n = [], None, 0, 0
    while n < len(series):
        if learns:
            recent = bisect.bisect_left(healthy_days, numbers[n] - MEMORY_DAYS)
            baseline = _quantile(healthy[min(recent, len(healthy) - _FEWEST_DAYS) :], share)
        sign = 1 if series[n] > baseline else -1
        away = sign * (series[n] - baseline)
        following = sign * (series[n + 1] - baseline) if n + 1 < len(series) else 0
        is_confirmed = max(away, following) > limit and (
            min(away, following) > _CONFIRMING_SHARE * limit
        )
        if is_confirmed or (at_once is not None and away > max(at_once[judged[n]], limit)):
            last, is_open = _extent(series, n, baseline, sign, limit)
            depth = statistics.median(series[max(n, last - 2) : last + 1]) - baseline
            found.append(Departure(Span(judged[n], judged[last], is_open), baseline, depth))
            n, in_a_row = last + 1, 0
            continue
        in_a_row = in_a_row + 1 if away < _CLEARING_SHARE * limit else 0
        if in_a_row >= _CLEARING_DAYS and sound_day is None:
            sound_day = judged[n]
        if away < limit:
            healthy_days.append(numbers[n])
            healthy.append(series[n])
        n += 1
    return Departures(found, sound_day)


def _extent(
    series: list[float], first: int, baseline: float, sign: int, limit: float
) -> tuple[int, bool]:
    last = first
    for n in range(first + 1, len(series)):
        if sign * (series[n] - baseline) > _CLEARING_SHARE * limit:
            last = n
        elif n - last >= _CLEARING_DAYS:
            return last, False
    return last, True


def _quantile(values: list[float], share: float) -> float:
    return sorted(values)[round(share * (len(values) - 1) + 1e-9)]


def ramp_start(days: Integers, values: Floats, departure: Departure, earliest: int) -> int | None:
    """The day from which the figure slid away, if a slope explains it far better than a step."""
    first = departure.days.first
    near = (days >= days[first] - MEMORY_DAYS) & (days <= days[first] + 10) & np.isfinite(values)
    near[:earliest] = near[departure.days.last + 1 :] = False
    at = np.flatnonzero(near)
    x, y = days[at].astype(float), values[at]
    before = at < first
    if before.sum() < 3:
        return None
    steps = [np.var(y[:n]) * n + np.var(y[n:]) * (len(y) - n) for n in range(1, len(y))]
    # At least two days before the alarm must lie on the slope.
    knees = np.arange(x[0] - 1, x[before][-2])
    slopes = np.maximum(x - knees[:, None], 0)
    slopes -= slopes.mean(axis=1, keepdims=True)
    errors = np.var(y) * len(y) - (slopes @ y) ** 2 / (slopes**2).sum(axis=1)
    if errors.min() > 0.7 * min(steps):
        return None
    return max(int(np.searchsorted(days, knees[errors.argmin()] + 1)), earliest)
