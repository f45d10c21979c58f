"""From masks to stretches of rows, and quantiles that pass over what is missing."""

from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers, Mask

SIGMA_PER_MAD = 1.4826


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
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def marked(count: int, starts: Integers, stops: Integers) -> Mask:
    """The mask of these runs, which may touch or overlap."""
    steps = np.bincount(starts, minlength=count + 1) - np.bincount(stops, minlength=count + 1)
    return np.cumsum(steps[:count]) > 0


def lasting(mask: Mask, weight: Floats, least: float, least_rows: int = 1) -> Mask:
    """Only the runs whose weights add up to `least`."""
    starts, stops = runs(mask)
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
    ordered = np.sort(table, axis=1)
    place = share * np.maximum(np.isfinite(table).sum(axis=1) - 1, 0)
    lines, below = np.arange(len(table)), place.astype(int)
    low, high = ordered[lines, below], ordered[lines, np.ceil(place).astype(int)]
    return np.asarray(low + (high - low) * (place - below))


def quantile(values: Floats, share: float = 0.5) -> float:
    """The quantile of the finite values, or NaN."""
    return float(quantiles(values.reshape(1, -1), share)[0]) if values.size else np.nan


def mean_of(series: list[Floats], count: int) -> Floats:
    """Row by row, the mean of those that have a value."""
    table = np.array(series).reshape(len(series), count)
    return divide(np.nansum(table, axis=0), np.isfinite(table).sum(axis=0))


def divide(above: Floats, below: Floats | Integers) -> Floats:
    """NaN where the divisor is not positive."""
    return np.asarray(above / np.where(below > 0, below, np.nan))
