"""From screened points to a model's coefficients, by the standard regression."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.physics.thermal import temperature_factor
from pvedge.edge.analysis.ratings import models
from pvedge.edge.analysis.ratings.inputs import Inputs
from pvedge.edge.analysis.ratings.screening import Points
from pvedge.edge.analysis.regression import Fit, fit, two_sigma_factor

# The σ between days that a fit of a few days cannot be relied on to see for itself.
_UNSEEN_DAY_SIGMA = 0.005
_FEWEST_DAYS_FOR_JACKKNIFE = 3


@dataclass(frozen=True)
class Estimate:
    """A model's coefficients, and the random 2σ of its power at the reference condition.

    `refit` gives a PPI's coefficients for each of a column of other gammas.
    """

    coefficients: Floats
    random_w: float
    refit: Callable[[Floats], Floats]
    fit: Fit | None = None


def standard_estimate(inputs: Inputs, *, plain: bool = False) -> Estimate:
    """One regression of all the kept points, as ASTM E2848 and Nelson and Hansen have it."""
    points, settings = inputs.points[inputs.points.kept], inputs.settings
    if inputs.method == "ppi":
        terms = models.ppi_terms(points.poa)
    else:
        wind = points.wind if inputs.uses_wind else None
        terms = models.pvusa_terms(points.poa, points.t_amb, wind)

    minutes = None if plain else points.minutes
    result = fit(terms, _response_w(inputs, points, inputs.gamma), settings.regression, minutes)

    def refit(gammas: Floats) -> Floats:
        return result.coefficients_for(_response_w(inputs, points, gammas))

    at = models.reference_terms(inputs.method, settings.condition, terms.shape[1])
    random_w = _random_two_sigma_w(result, at, points)
    return Estimate(result.coefficients, random_w, refit, result)


def _response_w(inputs: Inputs, points: Points, gamma: Floats | float) -> Floats:
    if inputs.method == "pvusa":
        return points.power
    return points.power / temperature_factor(gamma, points.t_mod)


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
