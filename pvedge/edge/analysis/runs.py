"""From masks to stretches of rows, and quantiles that pass over what is missing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers, Mask

SIGMA_PER_MAD = 1 / 0.6744897501960817


class Span(NamedTuple):
    """Rows or days from `first` to `last`, both included. It is open until it has cleared."""

    first: int
    last: int
    open: bool = False

    @property
    def rows(self) -> slice:
        """The same, for indexing."""
        return slice(self.first, self.last + 1)


def runs(mask: Mask) -> tuple[Integers, Integers]:
    """Where each run of True starts, and where it stops."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    [edges] = (padded[1:] != padded[:-1]).nonzero()
    return edges[::2], edges[1::2]


def marked(count: int, starts: Integers, stops: Integers) -> Mask:
    """The mask of these runs, which may touch or overlap."""
    steps = np.bincount(starts, minlength=count + 1) - np.bincount(stops, minlength=count + 1)
    return np.cumsum(steps[:count]) > 0


def lasting(mask: Mask, weight: Floats, least: float, least_rows: int = 1) -> Mask:
    """Only the runs whose weights add up to `least`."""
    starts, stops = runs(mask)
    if not len(starts):
        return np.zeros(len(mask), bool)
    total = np.concatenate([[0.0], np.cumsum(weight)])
    keep = (total[stops] - total[starts] >= least) & (stops - starts >= least_rows)
    return marked(len(mask), starts[keep], stops[keep])


def spans(bad: Mask, good: Floats, hold: float) -> list[Span]:
    """Join bad rows until `hold` of `good` has gathered after one.

    Rows that are neither, such as the night's, neither end a span nor extend it.
    """
    at = np.flatnonzero(bad)
    if not len(at):
        return []
    gathered = np.cumsum(np.where(bad, 0, good))
    clears = np.diff(gathered[at], append=gathered[-1]) >= hold
    lasts = np.append(np.flatnonzero(clears[:-1]), len(at) - 1)
    firsts = np.append(0, lasts[:-1] + 1)
    return [Span(int(at[a]), int(at[z]), not clears[z]) for a, z in zip(firsts, lasts, strict=True)]


def quantiles(table: Floats, share: float = 0.5) -> Floats:
    """The quantile of each line's finite values; NaN for a line that has none."""
    if not table.shape[1]:
        return np.full(len(table), np.nan)
    ordered = np.sort(table, axis=1)
    place = share * np.maximum(np.isfinite(table).sum(axis=1) - 1, 0)
    lines, below = np.arange(len(table)), place.astype(int)
    low, high = ordered[lines, below], ordered[lines, np.ceil(place).astype(int)]
    return np.asarray(low + (high - low) * (place - below))


def quantile(values: Floats, share: float = 0.5) -> float:
    """The quantile of the finite values, or NaN."""
    known = values[np.isfinite(values)]
    if not len(known):
        return np.nan
    known.sort()
    below, fraction = divmod(share * (len(known) - 1), 1)
    low, high = known[int(below)], known[min(int(below) + 1, len(known) - 1)]
    return float(low + fraction * (high - low))


def weighted_quantile(values: Floats, share: float, weights: Floats) -> float:
    """Of finite values. With equal weights it is `quantile`."""
    if weights.min() == weights.max():
        return quantile(values, share)
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative, share * cumulative[-1])]])


def weighted_medians(table: Floats, weights: Floats) -> Floats:
    """`weighted_quantile` at a half, of each line's finite values. Each column has one weight."""
    order, lines = np.argsort(table, axis=1), np.arange(len(table))
    own = np.where(np.isfinite(table), weights, np.nan)
    cumulative = np.nancumsum(np.take_along_axis(own, order, axis=1), axis=1)
    medians = table[lines, order[lines, (cumulative < cumulative[:, -1:] / 2).sum(axis=1)]]
    is_even = np.fmin.reduce(own, axis=1) == np.fmax.reduce(own, axis=1)
    medians[is_even] = quantiles(table[is_even])
    return np.asarray(medians)


def group_quantiles(values: Floats, group: Integers, count: int, share: float = 0.5) -> Floats:
    """The quantile of the finite values in each of `count` groups. `group` never decreases."""
    known = np.isfinite(values)
    group, sizes = group[known], np.bincount(group[known], minlength=count)
    table = np.full((count, sizes.max(initial=1)), np.nan)
    table[group, np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group]] = values[known]
    return quantiles(table, share)


def nearby(days: Integers, values: Floats, before: int, after: int) -> Floats:
    """For each day a line with the values of the days around it; NaN for those that have none."""
    wanted = days[:, None] + np.arange(-before, after + 1)
    at = np.minimum(np.searchsorted(days, wanted), len(days) - 1)
    return np.where(days[at] == wanted, values[at], np.nan)


def bridged(places: Floats | Integers, values: Floats) -> Floats:
    """The values, with those that are missing drawn between their neighbours."""
    known = np.isfinite(values)
    return np.interp(places, places[known], values[known]) if known.any() else values


def robust_sigma(residuals: Floats) -> float:
    """The σ of normal residuals about zero, from their median size."""
    return SIGMA_PER_MAD * quantile(np.abs(residuals))


def mean_of(series: list[Floats], count: int) -> Floats:
    """Row by row, the mean of those that have a value."""
    if len(series) == 1:
        return series[0]
    table = np.array(series).reshape(len(series), count)
    return divide(np.nansum(table, axis=0), np.isfinite(table).sum(axis=0))


def divide(above: Floats | Integers | float, below: Floats | Integers | float) -> Floats:
    """NaN where the divisor is not positive."""
    return np.asarray(above / np.where(below > 0, below, np.nan))


def runs_of_days(days: Sequence[int]) -> list[tuple[int, int]]:
    """The first and the last of each run of consecutive days."""
    parts = np.split(np.array(days, int), np.flatnonzero(np.diff(days) > 1) + 1)
    return [(int(part[0]), int(part[-1])) for part in parts if len(part)]
