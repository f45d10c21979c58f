"""Shape and level: how a plant answers the weather, apart from how well it did on each day.

Fits `y = level(day) × (1 + x · shape)`, where y is power over irradiance and x is the weather's
distance from the reference condition. Each day has its own shape, learned from its last 30 days:
from the changes within each, from the changes between neighbouring ones, and from a prior. A
lasting loss is one outlier among the changes between days, so it moves the levels and leaves the
shape alone. All days are fitted at once, from sums that each day works out for itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers, Mask
from pvedge.edge.analysis.physics.light import STC_POA_W_M2
from pvedge.edge.analysis.regression import Regression, bisquare
from pvedge.edge.analysis.runs import SIGMA_PER_MAD, group_quantiles, quantiles

SHAPE_DAYS = 30
_ROUNDS, _ROUNDS_WITH_BOUNDS = 4, 2
# Residuals this close in time are one piece of evidence, not several.
_CORRELATED_MINUTES = 90
# Spectrum, dirt and dew move a level by about this much from day to day. Held as firmly as if
# it had been seen on a few days, it stands in for the scatter of a record that has only begun.
_USUAL_SCATTER, _USUAL_SCATTER_DAYS = 0.005, 3
_LEAST_SCATTER = 0.0007
_MOST_OWN_SHARE = 0.75
_POOLED_POINTS = 5  # a day's own noise is drawn toward the month's, as by this many points
_POINTS_PER_MEDIAN = 2  # a median size tells the noise as well as half as many squares
_MOST_OF_USUAL_SCATTER = 3.0
_OUTLIER_SIGMAS = 4.0  # a step beyond it is a change of the plant, and no scatter
_LEAST_OUTLIER_SIGMA = 0.004
_PRIOR_SLACK = 0.5  # of the prior's σ: the day's noise holds the rest
# However noisy the plant, a day's step of a few times this teaches that day's own shape nothing.
# Among few days it would soon explain itself away, so the first holds up to half a window.
_MOST_NEWEST_SIGMA = (0.006, 0.02)
# Neighbouring steps share a day, so their slope varies half as much again as independent ones'.
_STEPS_OVERLAP = 1.5
# Half of the error that a day's unusual weather brings has already shown in the scatter.
_UNSEEN_SHARE = 0.5
_SMALLEST_SIGMA = 1e-5
_SMALLEST_SHAPE = 0.05


class Term(NamedTuple):
    """A column of x, with the prior's mean and σ for its part of the shape.

    With `is_from_usual`, a level is stated at the column's mean over its 30 days, and not at zero.
    """

    values: Floats
    mean: float
    sigma: float
    is_from_usual: bool = False


@dataclass(frozen=True)
class Levels:
    """For each day that has points. The sigmas are relative.

    `sigmas` are a day's own noise, the scatter between days, and the error of carrying its weather
    to the reference. `recent` has the levels of the days before it, under its own shape, with NaN
    where there are fewer.
    """

    days: Integers
    levels: Floats
    shapes: Floats
    sigmas: Floats
    recent: Floats
    weights: Floats  # of each point


class _Sums(NamedTuple):
    """Of each day's points about their weighted means, under the prior's shape."""

    weight: Floats
    points: Floats
    z: Floats
    x: Floats
    xx: Floats
    xz: Floats
    zz: Floats


def fit_levels(
    y: Floats,
    terms: Sequence[Term],
    *,
    day: Integers,
    minutes: Floats,
    poa_w_m2: Floats,
    is_bound: Mask,
    regression: Regression,
) -> Levels:
    """Fit positive `y` to the terms. Rows are in time order.

    Where `is_bound`, the true y is at least this. Without such rows, a plant that clips would be
    rated by the hours in which it did worst. They count only where above their day's level.
    """
    days, starts, index = np.unique(day, return_index=True, return_inverse=True)
    weather = np.column_stack([term.values for term in terms])
    prior, prior_sigmas, is_from_usual = np.array([term[1:] for term in terms], float).T
    # Weighted so, a day's level is its energy over its light.
    loudness = np.sqrt(poa_w_m2 / STC_POA_W_M2)
    evidence: Floats = np.minimum(minutes / _CORRELATED_MINUTES, 1) * loudness**2

    window = np.arange(len(days))[:, None] + np.arange(1 - SHAPE_DAYS, 1)
    inside = (window >= 0) & (days[np.maximum(window, 0)] > days[:, None] - SHAPE_DAYS)
    window = np.maximum(window, 0)

    def logs(x: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        model = np.maximum(1 + np.sum(x * shapes, axis=1), _SMALLEST_SHAPE)
        return np.log(y / model), model

    def misfits(z: Floats, counts: Mask) -> tuple[Floats, Floats]:
        z = np.where(counts, z, np.nan)
        residuals = (z - group_quantiles(z, index, len(days))[index]) * loudness
        return residuals, SIGMA_PER_MAD * group_quantiles(np.abs(residuals), index, len(days))

    def weighed(residuals: Floats, noise: Floats, slack: Floats | float = 0.0) -> Floats:
        """A day of broken cloud is judged by its own noise, lest all its points be outliers."""
        sizes = residuals / np.hypot(np.maximum(noise, _LEAST_OUTLIER_SIGMA)[index], slack)
        kept = bisquare(sizes) + 1e-12 if regression == "robust" else 1
        return np.where(np.isnan(sizes), 0, evidence * kept)

    z, model = logs(weather, prior)
    residuals, noise = misfits(z, ~is_bound)
    # The shape is not known yet, so a point in odd weather may stray further and still teach it.
    odd = weather - (np.add.reduceat(weather, starts) / np.bincount(index)[:, None])[index]
    weights = weighed(residuals, noise, _PRIOR_SLACK * np.sqrt(odd**2 @ prior_sigmas**2))
    usual_noise = quantiles(np.where(inside, noise[window], np.nan))
    sums = _sums(z, weather / model[:, None], weights, weights / evidence, starts)
    near = _Sums(*(each[window] for each in sums))
    moves, covariances, level_variances = _shapes(near, inside, prior_sigmas)
    shares = near.weight * inside
    usual = _weighted_sums(shares, near.x) / shares.sum(axis=1, keepdims=True)
    origins = is_from_usual * usual
    z, counts = logs(weather - origins[index], (prior + moves)[index])[0], ~is_bound
    for _ in range(1 + _ROUNDS_WITH_BOUNDS * int(is_bound.any())):
        residuals, noise = misfits(z, counts)
        points = np.bincount(index, counts) / _POINTS_PER_MEDIAN
        weights = weighed(residuals, np.sqrt(_pooled(noise**2, points, usual_noise**2)))
        levels = np.add.reduceat(weights * np.exp(z), starts) / np.add.reduceat(weights, starts)
        counts = ~is_bound | (z > np.log(levels)[index])

    def carrying(way: Floats) -> Floats:
        return np.asarray(np.sum(way * _along(covariances, way), axis=1))

    reach = carrying(usual - origins) + _UNSEEN_SHARE * carrying(near.x[:, -1] - usual)
    recent = np.where(inside, near.z - _along(near.x - origins[:, None], moves), np.nan)[:, :-1]
    return Levels(
        days=days,
        levels=levels,
        shapes=prior + moves,
        sigmas=np.sqrt(level_variances + reach),
        recent=np.exp(recent),
        weights=weights,
    )


def _sums(z: Floats, x: Floats, weights: Floats, kept: Floats, starts: Integers) -> _Sums:
    weight, both = np.add.reduceat(weights, starts), np.column_stack([x, z])
    means = np.add.reduceat(weights[:, None] * both, starts) / weight[:, None]
    both -= np.repeat(means, np.diff(starts, append=len(z)), axis=0)
    both *= np.sqrt(weights)[:, None]
    products = np.array([own.T @ own for own in np.split(both, starts[1:])])
    xx, xz, zz = products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1]
    return _Sums(weight, np.add.reduceat(kept, starts), means[:, -1], means[:, :-1], xx, xz, zz)


def _shapes(near: _Sums, inside: Mask, prior_sigmas: Floats) -> tuple[Floats, Floats, Floats]:
    """For each day: its shape less the prior, that one's covariance, and its level's variance.

    The sums have a line for each day, with the days of its window across.
    """
    moves, precision = np.zeros((len(inside), len(prior_sigmas))), np.diag(prior_sigmas**-2.0)
    steps_z, steps_x, is_step = np.diff(near.z, axis=1), np.diff(near.x, axis=1), inside[:, :-1]
    freedom = np.maximum(near.points - 1, 0) * inside
    scales, xx = np.outer(prior_sigmas, prior_sigmas), near.xx.reshape(*inside.shape, -1)
    newest_sigma = np.interp(is_step.mean(axis=1), (0.5, 1), _MOST_NEWEST_SIGMA)
    for _ in range(_ROUNDS):
        pairs = (moves[:, :, None] * moves[:, None]).reshape(len(moves), -1)
        squares = np.maximum(near.zz + _along(xx, pairs) - 2 * _along(near.xz, moves), 0)
        # For a point of unit weight. Each level uses up one of its day's points.
        seen = squares / near.weight * near.points / np.where(freedom > 0.5, freedom, np.nan)
        usual = np.nan_to_num(quantiles(seen), nan=_USUAL_SCATTER**2)[:, None]
        variances = np.maximum(_pooled(np.nan_to_num(seen), freedom, usual), _SMALLEST_SIGMA**2)
        steps = np.where(is_step, steps_z - _along(steps_x, moves), np.nan)
        level_variances = _level_variances(steps, variances / near.weight, inside)
        step_variances = _of_steps(level_variances)
        sigmas = np.sqrt(step_variances)
        sigmas[:, -1] = np.minimum(sigmas[:, -1], newest_sigma)
        step_weights = np.nan_to_num(bisquare(steps / sigmas) / step_variances / _STEPS_OVERLAP)
        weighted = steps_x * step_weights[:, :, None]
        normal = _weighted_sums(inside / variances, xx).reshape(-1, *scales.shape) + precision
        normal += weighted.transpose(0, 2, 1) @ steps_x
        pull = _weighted_sums(inside / variances, near.xz) + _weighted_sums(steps_z, weighted)
        covariances = np.linalg.inv(normal * scales) * scales
        moves = _along(covariances, pull)
    return moves, covariances, level_variances[:, -1]


def _level_variances(steps: Floats, own: Floats, inside: Mask) -> Floats:
    """Each day's own noise and its scatter, in the sizes that the steps between the days show.

    A day whose points agree is mostly a clear one, and its level scatters less than the others'.
    """
    usual_own = quantiles(np.where(inside, own, np.nan))[:, None]
    unrest = np.clip(np.sqrt(own / usual_own), 1 / _MOST_OF_USUAL_SCATTER, _MOST_OF_USUAL_SCATTER)
    # What each step says of the variance of a day with the usual noise.
    evened = steps**2 / _of_steps((unrest + own / usual_own) / 2)
    typical = np.fmax(SIGMA_PER_MAD**2 * quantiles(evened), _LEAST_SCATTER**2)
    is_usual = evened < _OUTLIER_SIGMAS**2 * typical[:, None]
    count = is_usual.sum(axis=1, keepdims=True)
    total = np.where(is_usual, evened, 0).sum(axis=1, keepdims=True) / np.maximum(count, 1)
    # The points may err more independently than is assumed, and claim more than the steps show.
    explained = np.minimum(usual_own, _MOST_OWN_SHARE * total)
    shown = explained * own / usual_own + (total - explained) * unrest
    seen = count / (count + _USUAL_SCATTER_DAYS)
    return np.asarray(seen * shown + (1 - seen) * (own + _USUAL_SCATTER**2))


def _of_steps(variances: Floats) -> Floats:
    return variances[:, 1:] + variances[:, :-1]


def _pooled(own: Floats, points: Floats, usual: Floats) -> Floats:
    return (own * points + usual * _POOLED_POINTS) / (points + _POOLED_POINTS)


def _along(tables: Floats, vectors: Floats) -> Floats:
    """Each day's table times its vector. einsum takes several times as long."""
    return np.asarray((tables @ vectors[:, :, None])[:, :, 0])


def _weighted_sums(weights: Floats, tables: Floats) -> Floats:
    """Of the lines of each day's table."""
    return np.asarray((weights[:, None] @ tables)[:, 0])
