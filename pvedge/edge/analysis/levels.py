"""Shape and level: how a plant answers the weather, apart from how well it did on each day.

Fits `y = level(day) × (1 + x · shape)`, where y is power over irradiance and x is the weather about
its mean. The shape is learned from the changes within each day, from the changes between
neighbouring days, and from a prior. A lasting loss is one outlier among the changes between days,
so it moves the levels and leaves the shape alone.
"""

from dataclasses import dataclass

import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers
from pvedge.edge.analysis.regression import Regression, bisquare, group_medians, robust_sigma

_ROUNDS = 8
# Residuals this close in time are one piece of evidence, not several.
_CORRELATED_MINUTES = 90
# Spectrum, dirt and dew move a level by about this much from day to day. Held as firmly as if
# it had been seen on a few days, it stands in for the scatter of a record that has only begun.
_USUAL_SCATTER = 0.005
_USUAL_SCATTER_DAYS = 3
_MOST_OWN_SHARE = 0.75
_SMALLEST_SIGMA = 1e-5
_SMALLEST_SHAPE = 0.05


@dataclass(frozen=True)
class Levels:
    """The fit. `level_sigmas` are relative: a day's own noise and the scatter between days."""

    days: Integers
    levels: Floats
    level_sigmas: Floats
    centre: Floats
    shape: Floats
    shape_covariance: Floats
    day_weather: Floats
    weights: Floats

    @property
    def at_origin(self) -> Floats:
        """y on each day, where every column of the weather is zero."""
        return self.levels * float(1 - self.centre @ self.shape)

    @property
    def last_relative_sigma(self) -> float:
        """The random error of the last `at_origin`, and of carrying the day's weather there."""
        reach = self.centre + self.day_weather[-1]
        return float(np.sqrt(self.level_sigmas[-1] ** 2 + reach @ self.shape_covariance @ reach))


def fit_levels(
    y: Floats,
    weather: Floats,
    *,
    day: Integers,
    minutes: Floats,
    poa_w_m2: Floats,
    prior: Floats,
    prior_sigmas: Floats,
    regression: Regression,
) -> Levels:
    """Fit positive `y` to the columns of `weather`. Rows are in time order."""
    days, starts, index = np.unique(day, return_index=True, return_inverse=True)
    # Weighted so, a fit of P/E is a fit of P, as the standard's is.
    loudness = poa_w_m2 / poa_w_m2.mean()
    evidence = np.minimum(minutes / _CORRELATED_MINUTES, 1) * loudness**2
    centre = evidence @ weather / evidence.sum()
    x, log_y, shape = weather - centre, np.log(y), prior
    prior_precision = np.diag(prior_sigmas**-2.0)

    def unexplained(shape: Floats) -> tuple[Floats, Floats]:
        model = np.maximum(1 + x @ shape, _SMALLEST_SHAPE)
        return log_y - np.log(model), x / model[:, None]

    z, slopes = unexplained(shape)
    sizes = np.diff(starts, append=len(y))
    log_levels = group_medians(z, index)
    for round_ in range(_ROUNDS + 1):
        residuals = (z - log_levels[index]) * loudness
        # Each level uses up one of its day's points, so a day of one point shows no noise.
        freedom = np.sqrt(sizes / np.maximum(sizes - 1, 1))[index]
        shown = sizes[index] > 1
        sigma = robust_sigma((residuals * freedom)[shown]) if shown.any() else _USUAL_SCATTER
        sigma = max(sigma, _SMALLEST_SIGMA)
        weights = evidence
        if regression == "robust":
            # A day of broken cloud is judged by its own noise, lest all its points be outliers.
            noise = np.maximum(sigma, group_medians(np.abs(residuals), index))
            weights = evidence * (bisquare(residuals / noise[index]) + 1e-12)
        totals = np.add.reduceat(weights, starts)
        log_levels = np.add.reduceat(weights * z, starts) / totals
        day_slopes = np.add.reduceat(weights[:, None] * slopes, starts) / totals[:, None]
        own_variances = sigma**2 / totals
        steps, step_slopes = np.diff(log_levels), np.diff(day_slopes, axis=0)
        scatter, own_factor = _scatter(steps, own_variances)
        step_variances = own_variances[1:] + own_variances[:-1] + 2 * scatter**2
        # Each day takes part in two steps.
        step_weights = bisquare(steps / np.sqrt(step_variances)) / step_variances / 2
        within = slopes - day_slopes[index]
        weighted_within = within.T * (weights / sigma**2)
        weighted_steps = step_slopes.T * step_weights
        precision = weighted_within @ within + weighted_steps @ step_slopes + prior_precision
        if round_ == _ROUNDS:
            break
        pull = weighted_within @ z + weighted_steps @ steps + prior_precision @ (prior - shape)
        move = np.linalg.solve(precision, pull)
        shape, log_levels = shape + move, log_levels - day_slopes @ move
        z, slopes = unexplained(shape)

    seen = np.add.reduceat(weights * (z - log_levels[index]) ** 2, starts)
    seen_variances = np.maximum(seen / totals / totals, own_variances)
    return Levels(
        days=days,
        levels=np.exp(log_levels),
        level_sigmas=np.sqrt(own_factor * seen_variances + scatter**2),
        centre=centre,
        shape=shape,
        shape_covariance=np.linalg.inv(precision),
        day_weather=day_slopes,
        weights=weights,
    )


def _scatter(steps: Floats, own_variances: Floats) -> tuple[float, float]:
    """Split the steps between days into scatter of the levels and noise of each day's points.

    Returns the σ of the first, and the factor on `own_variances` that keeps the two from claiming
    more than the steps show. It is below 1 where the points err more independently than assumed.
    """
    scatter_variance, own_factor = 0.0, 1.0
    if count := len(steps):
        usual = np.abs(steps) < 4 * max(robust_sigma(steps), _USUAL_SCATTER / 5)
        own = float(np.median((own_variances[1:] + own_variances[:-1])[usual]))
        total = float(np.mean(steps[usual] ** 2))
        explained = min(own, _MOST_OWN_SHARE * total)
        scatter_variance, own_factor = (total - explained) / 2, explained / own
    seen = count / (count + _USUAL_SCATTER_DAYS)
    variance = seen * scatter_variance + (1 - seen) * _USUAL_SCATTER**2
    return float(np.sqrt(variance)), seen * own_factor + 1 - seen
