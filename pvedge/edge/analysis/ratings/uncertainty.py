"""What the sensors' systematic errors do to a rating (Nelson and Hansen; Myers)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from statistics import NormalDist

import numpy as np

from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.physics.thermal import STC_T_MOD_C, temperature_factor
from pvedge.edge.analysis.ratings.models import ppi_terms, pvusa_terms
from pvedge.edge.model.system import Reference

DRAWS = 1000
LIGHT_TERMS = ("rear", "spectrum", "transposition")  # each a gain on the effective irradiance
INPUTS = ("power", "poa", "t_amb", "wind", "t_mod", "gamma", *LIGHT_TERMS)
TABLE_ACCURACIES = (0.005, 0.01, 0.02, 0.03, 0.05, 0.08)
UNIFORM_LIMIT_PER_SIGMA = math.sqrt(3)
_SEED = 2848
_GAMMA_NODES = np.cos(np.pi * (np.arange(5) + 0.5) / 5)
_THROUGH_NODES = np.linalg.inv(np.vander(_GAMMA_NODES, increasing=True))
_BAND_W_M2 = 50
_READINGS_KEPT = 32

# By input: relative for power, poa and wind; in °C for temperatures; per °C for gamma.
Sigmas = dict[str, float]
Errors = dict[str, Floats]
_Chosen = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Bootstrap:
    """The ratings of all the draws, their 2σ, and each input's share of their variance."""

    ratings_w: Floats
    two_sigma_w: float
    variance_shares: dict[str, float]


def draw_errors(sigmas: Sigmas) -> Errors:
    """Each sensor's error in each draw: uniform, but normal for gamma. Always the same draws."""
    return {name: sigma * _unit_draws()[name] for name, sigma in sigmas.items()}


def pvusa_bootstrap(coefficients: Floats, at: Reference, sigmas: Sigmas) -> Bootstrap:
    """The ratings that refitting would give, were each draw's errors in the data.

    Gains on P, E and v and an offset on Ta leave the span of the model's columns as it is. So a
    refit, robust or not, is the first fit read at a shifted condition.
    """
    inputs = (*("power", "poa", "t_amb", "wind")[: len(coefficients)], *LIGHT_TERMS)
    reading = _pvusa_reading(at.poa, at.t_amb, at.wind, _chosen(sigmas, inputs))
    return reading.of(np.append(coefficients, 0)[:4])


def ppi_bootstrap(
    refit: Callable[[Floats], Floats], gamma_per_c: float, poa_w_m2: float, sigmas: Sigmas
) -> Bootstrap:
    """As `pvusa_bootstrap`. `refit` gives the slope and the intercept for a column of gammas.

    An offset d on Tm is the same as a gain of 1 / (1 + γ d) on both power and γ. That leaves γ as
    the only error to need a refit, and five refits interpolate over its range.
    """
    inputs = ("power", "poa", "t_mod", "gamma", *LIGHT_TERMS)
    reach, reading = _ppi_reading(gamma_per_c, poa_w_m2, _chosen(sigmas, inputs))
    lines = refit(gamma_per_c + reach * _GAMMA_NODES[:, None])
    return reading.of((_THROUGH_NODES @ lines).ravel())


class _Reading:
    """A draw's rating is linear in the fit's coefficients, so all else is worked out once.

    `terms` gives what multiplies each coefficient, as lines with the draws across.
    """

    def __init__(self, terms: Callable[[Errors], Floats], sigmas: _Chosen) -> None:
        errors, none = draw_errors(dict(sigmas)), dict.fromkeys(INPUTS, np.zeros(DRAWS))
        self._names, self._terms = list(errors), terms(none | errors)
        alone = np.array([terms(none | {name: errors[name]}) for name in errors])
        alone -= alone.mean(axis=2, keepdims=True)
        self._covariances = alone @ alone.transpose(0, 2, 1) / DRAWS

    def of(self, coefficients: Floats) -> Bootstrap:
        ratings_w = coefficients @ self._terms
        variances = np.maximum(self._covariances @ coefficients @ coefficients, 0)
        shares = (variances / (variances.sum() or 1)).tolist()
        apart_w = ratings_w - ratings_w.sum() / DRAWS
        two_sigma_w = 2 * math.sqrt(apart_w @ apart_w / DRAWS)
        return Bootstrap(ratings_w, two_sigma_w, dict(zip(self._names, shares, strict=True)))


def _chosen(sigmas: Sigmas, names: Sequence[str]) -> _Chosen:
    return tuple((name, sigmas[name]) for name in names if name in sigmas)


@lru_cache(_READINGS_KEPT)
def _pvusa_reading(poa_w_m2: float, t_amb_c: float, wind_m_s: float, sigmas: _Chosen) -> _Reading:
    def terms(error: Errors) -> Floats:
        poa, wind = poa_w_m2 / _light_gain(error), wind_m_s / (1 + error["wind"])
        return (1 + error["power"]) * pvusa_terms(poa, t_amb_c - error["t_amb"], wind).T

    return _Reading(terms, sigmas)


@lru_cache(_READINGS_KEPT)
def _ppi_reading(gamma_per_c: float, poa_w_m2: float, sigmas: _Chosen) -> tuple[float, _Reading]:
    """And how far the draws' gammas reach. The coefficients are a line's for each power of that."""

    def gain_and_gamma(error: Errors) -> tuple[Floats, Floats]:
        gamma = gamma_per_c + error["gamma"]
        gain = 1 / (1 + gamma * error["t_mod"])
        return gain, gamma * gain

    reach = max(np.abs(gain_and_gamma(draw_errors(dict(sigmas)))[1] - gamma_per_c).max(), 1e-9)

    def terms(error: Errors) -> Floats:
        gain, gamma = gain_and_gamma(error)
        lines = [(1 + error["power"]) * gain * ppi_terms(poa_w_m2 / _light_gain(error)).T]
        for _ in _GAMMA_NODES[1:]:
            lines.append(lines[-1] * ((gamma - gamma_per_c) / reach))
        return np.concatenate(lines)

    return reach, _Reading(terms, sigmas)


def ppi_analytical_sigma_w(
    power_w: Floats,
    poa_w_m2: Floats,
    t_mod_c: Floats,
    *,
    slope: float,
    gamma_per_c: float,
    at_poa_w_m2: float,
    sigmas: Sigmas,
) -> float:
    """The systematic part b of a PPI rating, to first order (ASME PTC 19.1).

    Power and module temperature are averaged within 50 W/m² of the reference. If no point is that
    near, the nearest are taken, and their power is scaled to it.
    """
    distance = np.abs(poa_w_m2 - at_poa_w_m2)
    near = distance <= _BAND_W_M2
    scale = 1.0
    if not near.any():
        near = distance <= distance.min() + _BAND_W_M2
        scale = at_poa_w_m2 / poa_w_m2[near].mean()
    mean_w, mean_c = scale * float(power_w[near].mean()), float(t_mod_c[near].mean())
    factor = temperature_factor(gamma_per_c, mean_c)
    return math.hypot(
        mean_w * sigmas["power"] / factor,
        slope * at_poa_w_m2 * light_sigma(sigmas),
        mean_w * gamma_per_c * sigmas["t_mod"] / factor**2,
        mean_w * (mean_c - STC_T_MOD_C) * sigmas["gamma"] / factor**2,
    )


def pvusa_sensitivities(coefficients: Floats, at: Reference) -> dict[str, float]:
    """Watts of rating for each W/m², °C and m/s (Myers, Eq. 2 to 4)."""
    a1, a2, a3, a4 = map(float, [*coefficients, 0][:4])
    return {
        "poa": a1 + 2 * a2 * at.poa + a3 * at.t_amb + a4 * at.wind,
        "t_amb": a3 * at.poa,
        "wind": a4 * at.poa,
    }


def myers_error_w(sensitivities: dict[str, float], errors: dict[str, float]) -> float:
    """The root sum of squares of the weather inputs' effects (Myers, Eq. 5)."""
    return math.hypot(*(slope * errors[name] for name, slope in sensitivities.items()))


def better_sensors(
    power_w: float, total_w: float, bootstrap: Bootstrap, poa_exponent: float, poa_sensors: int
) -> list[list[float]]:
    """Total 2σ over the rating, were the meter (rows) and pyranometers (columns) this accurate.

    The axes are TABLE_ACCURACIES; this is Fig. 6 of Nelson and Hansen. `poa_exponent` is the
    rating's relative change for a relative change of irradiance.
    """
    replaced = bootstrap.variance_shares["power"] + bootstrap.variance_shares["poa"]
    rest = max(total_w**2 - replaced * bootstrap.two_sigma_w**2, 0) / power_w**2
    squares = (2 * np.array(TABLE_ACCURACIES) / UNIFORM_LIMIT_PER_SIGMA) ** 2
    table = np.sqrt(rest + squares[:, None] + squares * poa_exponent**2 / poa_sensors)
    return list(table.round(4).tolist())


def light_sigma(sigmas: Sigmas) -> float:
    """The relative σ of the effective irradiance, from all its terms."""
    return math.hypot(*(sigmas.get(name, 0) for name in ("poa", *LIGHT_TERMS)))


def _light_gain(error: Errors) -> Floats:
    return 1 + error["poa"] + error["rear"] + error["spectrum"] + error["transposition"]


@cache
def _unit_draws() -> Errors:
    """Draws with σ = 1, stratified so that a thousand give the spread to three figures."""
    strata = (np.arange(DRAWS) + 0.5) / DRAWS
    uniform = (2 * strata - 1) * UNIFORM_LIMIT_PER_SIGMA
    normal = np.array([NormalDist().inv_cdf(share) for share in strata])
    # RandomState's stream is frozen, so a stored rating repeats under any later numpy.
    shuffle = np.random.RandomState(_SEED).permutation
    draws: Errors = {}
    for name in INPUTS:
        # Of several shuffles, take the one least correlated by chance with the earlier inputs.
        tries = np.array([shuffle(normal if name == "gamma" else uniform) for _ in range(40)])
        chance = sum(((tries @ earlier) ** 2 for earlier in draws.values()), np.zeros(len(tries)))
        draws[name] = tries[chance.argmin()]
    return draws
