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

# The σ between days that a fit of a few days cannot be relied on to see for itself.
_UNSEEN_DAY_SIGMA = 0.005
_FEWEST_DAYS_FOR_JACKKNIFE = 3
_COOLING_PER_M_S = 0.075  # of the Sandia thermal model, for an open rack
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
    """The last day's level times the shape, as the coefficients that match it at the reference."""
    at, watts_per_w_m2 = inputs.settings.condition, float(levels.at_origin[-1])
    if inputs.method == "ppi":
        reference = np.array([1 / at.poa])
    else:
        reference = np.array([at.poa, at.t_amb, at.wind])[: 2 + inputs.uses_wind]
    slopes = levels.levels[-1] * levels.shape[: len(reference)]
    coefficients: Floats = np.array([watts_per_w_m2 - slopes @ reference, *slopes])
    random_w = 2 * abs(watts_per_w_m2) * at.poa * levels.last_relative_sigma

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
    """Fit one shape to all the kept points, and a level to each day.

    Each term is zero at the reference condition, and has a prior of a mean and a σ that is usual
    for a module. The first terms are the model's own, in its order; the rest bend it away from the
    reference, and have no slope there.
    """
    points, at = inputs.points[inputs.points.kept], inputs.settings.condition
    if inputs.method == "ppi":
        power_w = _response_w(inputs, points, inputs.gamma)
        terms = [(1 / points.poa - 1 / at.poa, -10.0, 50.0)]  # m E + b is E (m + b / E)
    else:
        power_w = points.power if inputs.uses_wind else _at_usual_cooling_w(points, inputs.gamma)
        t_mod_c = np.mean(points.t_amb + models.TYPICAL_RISE_C_PER_W_M2 * points.poa)
        per_c = inputs.gamma / models.temperature_factor(inputs.gamma, float(t_mod_c))
        suns = points.poa / at.poa
        terms = [
            (points.poa - at.poa, -5e-5, 1e-4),
            (points.t_amb - at.t_amb, per_c, 2 * inputs.gamma_sigma),
        ]
        if inputs.uses_wind:
            # Wind takes away a share of the modules' heat, which grows with irradiance. A term
            # that ignored this would overrate calm, bright PTC by up to 1% at a windy site.
            wind, per_m_s = points.wind - at.wind, 0.007 * at.poa / 1000
            cooling = -np.expm1(-_COOLING_PER_M_S * wind) / _COOLING_PER_M_S
            terms += [(wind, per_m_s, 0.003), (suns * cooling - wind, per_m_s, 0.003)]
        # The loss in weak light: Kroposki's E ln E, less its tangent at the reference.
        terms.append((np.log(suns) - (suns - 1), 0.03, 0.03))
    columns, means, sigmas = zip(*terms, strict=True)
    return fit_levels(
        power_w / points.poa,
        np.column_stack(columns),
        day=points.day,
        minutes=points.minutes,
        poa_w_m2=points.poa,
        prior=np.array(means),
        prior_sigmas=np.array(sigmas),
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
    unseen_w = _UNSEEN_DAY_SIGMA * abs(float(at @ result.coefficients)) / days**0.5
    if days >= _FEWEST_DAYS_FOR_JACKKNIFE:
        moves_w = result.errors_without_each_day(at, points.day)
        jackknife_w = two_sigma_factor(days - 1) * float(np.sqrt((days - 1) * moves_w.var()))
        return max(jackknife_w, 2 * float(np.hypot(textbook_w, unseen_w)))
    residuals = result.residuals * np.sqrt(result.weights)
    likeness = np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1), 0, 0.95)
    correlated_w = textbook_w * np.sqrt((1 + likeness) / (1 - likeness))
    freedom = max(len(points) - len(at), 1)
    return two_sigma_factor(freedom) * float(np.hypot(correlated_w, unseen_w))
