"""From screened points to a model's coefficients: the standard regression, and the daily one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pvedge.edge.analysis import models
from pvedge.edge.analysis.inputs import Inputs
from pvedge.edge.analysis.levels import Levels, fit_levels
from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.regression import Fit, fit, quantile, two_sigma_factor
from pvedge.edge.analysis.screening import Points

# The σ between days that a fit of one or two days cannot see for itself.
_UNSEEN_DAY_SIGMA = 0.005
_FEWEST_DAYS_FOR_JACKKNIFE = 3
_TYPICAL_RISE_C_PER_W_M2 = 0.025
# A module sensor that shows less of its usual rise above the air has probably come off.
_LEAST_SHARE_OF_RISE = 0.5


@dataclass(frozen=True)
class Estimate:
    """A model's coefficients, and the random 2σ of its power at the reference condition.

    `refit` gives a PPI's coefficients for another gamma.
    """

    coefficients: Floats
    random_w: float
    refit: Callable[[float], Floats]
    fit: Fit | None = None


def standard_estimate(inputs: Inputs, *, plain: bool = False) -> Estimate:
    """One regression of all the kept points, as ASTM E2848 and Nelson and Hansen have it."""
    points, settings = inputs.points[inputs.points.kept], inputs.settings
    if inputs.method == "ppi":
        terms = models.ppi_terms(points.poa)
    else:
        wind = points.wind if inputs.uses_wind else None
        terms = models.pvusa_terms(points.poa, points.t_amb, wind)

    def fit_at(gamma: float) -> Fit:
        response = _response_w(inputs, points, gamma)
        return fit(terms, response, settings.regression, None if plain else points.minutes)

    result = fit_at(inputs.gamma)
    at = models.reference_terms(inputs.method, settings.condition, terms.shape[1])
    random_w = _random_two_sigma_w(result, at, points)
    return Estimate(result.coefficients, random_w, lambda gamma: fit_at(gamma).coefficients, result)


def daily_estimate(inputs: Inputs, levels: Levels) -> Estimate:
    """The last day's level times the shape, multiplied out into the model's own coefficients."""
    at, level = inputs.settings.condition, levels.levels[-1]
    constant = level * (1 - levels.centre @ levels.shape)
    coefficients: Floats = np.array([constant, *(level * levels.shape)])
    if inputs.method == "ppi":
        weather = np.array([1 / at.poa])
    else:
        weather = np.array([at.poa, at.t_amb, at.wind])[: len(levels.shape)]
    random_w = 2 * abs(levels.value(weather)) * at.poa * levels.relative_sigma(weather)

    points = inputs.points[inputs.points.kept]
    today = points.day == levels.days[-1]

    def refit(gamma: float) -> Floats:
        """With the shape and the weights held, another gamma only moves the day's level."""
        t_mod = points.t_mod[today]
        gain = models.temperature_factor(inputs.gamma, t_mod) / models.temperature_factor(
            gamma, t_mod
        )
        return coefficients * float(np.average(gain, weights=levels.weights[today]))

    return Estimate(coefficients, random_w, refit)


def daily_levels(inputs: Inputs) -> Levels:
    """Fit one shape to all the kept points, and a level to each day."""
    points = inputs.points[inputs.points.kept]
    if inputs.method == "ppi":
        # m E + b is E (m + b / E).
        power_w = _response_w(inputs, points, inputs.gamma)
        weather, prior = (1 / points.poa)[:, None], [(-10.0, 50.0)]
    else:
        power_w = points.power if inputs.uses_wind else _at_usual_cooling_w(points, inputs.gamma)
        t_mod_c = np.mean(points.t_amb + _TYPICAL_RISE_C_PER_W_M2 * points.poa)
        per_c = inputs.gamma / models.temperature_factor(inputs.gamma, float(t_mod_c))
        columns = [points.poa, points.t_amb, points.wind][: 2 + inputs.uses_wind]
        weather = np.column_stack(columns)
        prior = [(-5e-5, 1e-4), (per_c, 2 * inputs.gamma_sigma), (0.005, 0.003)][: len(columns)]
    means, sigmas = np.array(prior).T
    return fit_levels(
        power_w / points.poa,
        weather,
        day=points.day,
        minutes=points.minutes,
        poa_w_m2=points.poa,
        prior=means,
        prior_sigmas=sigmas,
        regression=inputs.settings.regression,
    )


def _response_w(inputs: Inputs, points: Points, gamma: float) -> Floats:
    if inputs.method == "pvusa":
        return points.power
    return points.power / models.temperature_factor(gamma, points.t_mod)


def _at_usual_cooling_w(points: Points, gamma: float) -> Floats:
    """With no anemometer, let the module sensor take the wind of the moment out of the power."""
    rises = (points.t_mod - points.t_amb) / points.poa
    measured = np.isfinite(rises)
    if not measured.any():
        return points.power
    usual = quantile(rises[measured], 0.5)
    attached = np.abs(rises - usual) < (1 - _LEAST_SHARE_OF_RISE) * usual
    usual_factor = models.temperature_factor(gamma, points.t_amb + usual * points.poa)
    corrected_w = points.power * usual_factor / models.temperature_factor(gamma, points.t_mod)
    return np.where(attached, corrected_w, points.power)


def _random_two_sigma_w(result: Fit, at: Floats, points: Points) -> float:
    """From whole days, since residuals within a day are correlated: a jackknife over the days."""
    textbook_w = result.standard_error(at)
    days = len(np.unique(points.day))
    unseen_w = _UNSEEN_DAY_SIGMA * abs(float(at @ result.coefficients)) / days
    if days >= _FEWEST_DAYS_FOR_JACKKNIFE:
        moves_w = result.errors_without_each_day(at, points.day)
        jackknife_w = two_sigma_factor(days - 1) * float(np.sqrt((days - 1) * moves_w.var()))
        return max(jackknife_w, 2 * float(np.hypot(textbook_w, unseen_w)))
    residuals = result.residuals * np.sqrt(result.weights)
    likeness = np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1), 0, 0.95)
    correlated_w = textbook_w * np.sqrt((1 + likeness) / (1 - likeness))
    freedom = max(len(points) - len(at), 1)
    return two_sigma_factor(freedom) * float(np.hypot(correlated_w, unseen_w))
