"""What a set of residuals says: their size, their run in time, their distribution, their bins."""

from datetime import date
from statistics import NormalDist

import msgspec
import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers

BINS = 10
_HISTOGRAM_BARS = 30
_PROBABILITY_POINTS = 101
_FEWEST_IN_BIN = 5
_FEWEST_DAYS_EACH_SIDE = 3
_EXPLAINS_THE_RUN = 0.6  # of the variance between days


class Statistics(msgspec.Struct):
    """`bias` is a fraction of the measured total; `mbe` and `rmse` (bias removed) have its unit."""

    n: int
    bias: float | None
    mbe: float
    rmse: float


class Run(msgspec.Struct):
    """Each day's mean residual, and any step or drift that explains most of their scatter."""

    days: list[date]
    means: list[float]
    step_day: date | None = None
    step: float | None = None
    drift_per_day: float | None = None


class Distribution(msgspec.Struct):
    """A histogram, and a normal probability plot with its correlation, which is 1 if normal."""

    edges: list[float]
    shares: list[float]
    normal_scores: list[float]
    quantiles: list[float]
    normal_correlation: float | None
    skewness: float | None
    excess_kurtosis: float | None


class Bins(msgspec.Struct):
    """The mean residual in each bin of a variable. `ratio` is std(bin means) / std(residuals)."""

    middles: list[float]
    means: list[float]
    counts: list[int]
    ratio: float | None
    explained: float


def spread(values: Floats, weights: Floats) -> float:
    """The weighted standard deviation of the population."""
    away = values - np.average(values, weights=weights)
    return float(np.sqrt(np.average(away**2, weights=weights)))


def statistics_of(modelled: Floats, measured: Floats, hours: Floats) -> Statistics:
    """Of the residuals, modelled − measured, weighted by time."""
    residuals, mean = modelled - measured, float(np.average(measured, weights=hours))
    mbe = float(np.average(residuals, weights=hours))
    return Statistics(len(hours), mbe / mean if mean > 0 else None, mbe, spread(residuals, hours))


def monthly_statistics(
    modelled: Floats, measured: Floats, hours: Floats, day: Integers
) -> dict[str, Statistics]:
    """By calendar month, keyed as 2026-05."""
    days, index = np.unique(day, return_inverse=True)
    months = np.array([date.fromordinal(each).isoformat()[:7] for each in days])
    masks = ((str(month), (months == month)[index]) for month in np.unique(months))
    return {month: statistics_of(modelled[m], measured[m], hours[m]) for month, m in masks}


def run_of(residuals: Floats, hours: Floats, day: Integers) -> Run:
    """The run plot. A step is an event at the plant or a sensor; a slope is drift."""
    days, index = np.unique(day, return_inverse=True)
    weights = np.bincount(index, hours).astype(float)
    means = np.bincount(index, hours * residuals) / weights
    run = Run([date.fromordinal(each) for each in days], means.tolist())
    if len(days) < 2 * _FEWEST_DAYS_EACH_SIDE + 1 or not (scatter := spread(means, weights)):
        return run
    weights = weights / weights.sum()
    away, time = means - weights @ means, days - weights @ days
    slope = float(weights @ (time * away) / (weights @ time**2))
    by_line = slope**2 * (weights @ time**2)
    splits = slice(_FEWEST_DAYS_EACH_SIDE - 1, -_FEWEST_DAYS_EACH_SIDE)
    before, pull = np.cumsum(weights)[splits], np.cumsum(weights * away)[splits]
    steps = -pull / (before * (1 - before))
    by_step = steps**2 * before * (1 - before)
    if max(by_step.max(), by_line) < _EXPLAINS_THE_RUN * scatter**2:
        return run
    if by_line >= by_step.max():
        run.drift_per_day = slope
    else:
        best = int(by_step.argmax())
        run.step_day, run.step = run.days[best + _FEWEST_DAYS_EACH_SIDE], float(steps[best])
    return run


def distribution_of(residuals: Floats, hours: Floats) -> Distribution:
    """The histogram and the normal probability plot, weighted by time."""
    shares, edges = np.histogram(residuals, _HISTOGRAM_BARS, weights=hours / hours.sum())
    count = min(len(residuals), _PROBABILITY_POINTS)
    levels = (np.arange(count) + 0.5) / count
    scores = [NormalDist().inv_cdf(level) for level in levels]
    quantiles = np.quantile(residuals, levels, weights=hours, method="inverted_cdf")
    shape: list[float | None] = [None] * 3
    if np.ptp(quantiles) > 0:
        z = (residuals - np.average(residuals, weights=hours)) / spread(residuals, hours)
        third, fourth = (float(np.average(z**power, weights=hours)) for power in (3, 4))
        shape = [float(np.corrcoef(scores, quantiles)[0, 1]), third, fourth - 3]
    return Distribution(edges.tolist(), shares.tolist(), scores, quantiles.tolist(), *shape)


def bins_of(residuals: Floats, variable: Floats, hours: Floats) -> Bins:
    """Ten bins of equal width, less those with under five rows.

    `explained` is the share of the residuals' variance that lies between the bins.
    """
    known = np.isfinite(variable)
    residuals, variable, hours = residuals[known], variable[known], hours[known]
    counts, edges = np.histogram(variable, BINS)
    weights, sums = (
        np.histogram(variable, edges, weights=w)[0] for w in (hours, hours * residuals)
    )
    full = counts >= _FEWEST_IN_BIN
    means, scatter = sums[full] / weights[full], spread(residuals, hours)
    bins = Bins(
        ((edges[1:] + edges[:-1]) / 2)[full].tolist(),
        means.tolist(),
        counts[full].tolist(),
        None,
        0.0,
    )
    if len(means) > 1 and scatter > 0:
        bins.ratio = float(means.std() / scatter)
        bins.explained = (spread(means, weights[full]) / scatter) ** 2
    return bins
