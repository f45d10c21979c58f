"""Myers' checks of a PVUSA rating against simpler readings of the same points."""

from typing import Any

import numpy as np

from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.ratings import models
from pvedge.edge.analysis.ratings.inputs import Inputs
from pvedge.edge.analysis.regression import Fit

BAND_W_M2 = 10
_SINGULAR, _ENDLESS = 1e-10, 1e12
_READINGS = {
    "linear_w": "a straight line in irradiance",
    "quadratic_w": "a parabola in irradiance",
    "band_mean_w": "the mean power at the reference irradiance",
}


def cross_checks(inputs: Inputs, pvusa: Fit) -> dict[str, Any]:
    """Of the fitted points: the power by irradiance alone, each term's share, and their likeness.

    A term's variance inflation is 1 / (1 - R²) of its weather variable on the others. Above about
    ten, the fit cannot tell their effects apart.
    """
    points, at = inputs.points, inputs.settings.condition
    offsets = points.poa - at.poa
    scaled = np.vander(offsets / at.poa, 3, increasing=True) * np.sqrt(points.minutes)[:, None]

    def polynomial_w(degree: int) -> float:
        terms, power_w = scaled[:, : degree + 1], points.power * scaled[:, 0]
        return float(np.linalg.lstsq(terms, power_w, rcond=_SINGULAR)[0][0])

    band = np.abs(offsets) <= BAND_W_M2
    parts_w = pvusa.coefficients * models.reference_terms("pvusa", at, len(pvusa.coefficients))
    weather = pvusa.terms[:, 1:] / points.poa[:, None]
    inflation = dict(zip(("poa", "t_amb", "wind"), _inflations(weather), strict=False))
    shares = (parts_w / (parts_w.sum() or 1)).tolist()
    return {
        "linear_w": polynomial_w(1),
        "quadratic_w": polynomial_w(2),
        "band_mean_w": float(points.power[band].mean()) if band.any() else None,
        "band_n": int(band.sum()),
        "term_shares": dict(zip(models.COEFFICIENT_NAMES["pvusa"], shares, strict=False)),
        "variance_inflation": inflation,
    }


def _inflations(weather: Floats) -> list[float | None]:
    """The diagonal of the inverse of the correlations. None where the others explain all of one."""
    apart = weather - weather.mean(axis=0)
    sizes = np.sqrt(np.sum(apart**2, axis=0))
    varies = sizes > _SINGULAR * np.abs(weather).max(axis=0)
    apart /= np.where(varies, sizes, np.inf)
    spreads, directions = np.linalg.eigh(apart.T @ apart)
    found = directions**2 @ (1 / np.maximum(spreads, _SINGULAR**2))
    return [each if each < _ENDLESS else None for each in found.tolist()]


def disagreement(checks: dict[str, Any], power_w: float, uncertainty_w: float) -> list[str]:
    """Warn of the check that is farthest from the rating, if it is beyond the uncertainty."""
    gaps_w = {key: checks[key] - power_w for key in _READINGS if checks[key] is not None}
    farthest = max(gaps_w, key=lambda key: abs(gaps_w[key]))
    if abs(gaps_w[farthest]) <= uncertainty_w or power_w <= 0:
        return []
    return [
        f"Cross-check: {_READINGS[farthest]} gives {gaps_w[farthest] / power_w:+.1%}, beyond the "
        "uncertainty. The rating leans on its temperature and wind terms."
    ]
