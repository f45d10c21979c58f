"""The equations of the six energy ratings (Kroposki, Emery, Myers and Mrig, 1994)."""

from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyval

from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.physics.light import STC_POA_W_M2
from pvedge.edge.analysis.physics.thermal import temperature_factor

PAPER_THERMAL_K = 0.15
NTE_POA_W_M2, NTE_T_AMB_C, NTE_WIND_M_S = 800.0, 20.0, 1.0
_EFFICIENCY = 0.12
_BTU_H_FT2_PER_W_M2 = 0.316998
_FT_PER_M = 3.28084

# Polynomials in the hour, from 6 to 18.
_ENRA_POA = (2602.676742, -1399.250090, 243.511524, -15.395308, 0.319483)
_AMPM_POA = (2965.956, -1484.969, 245.7535, -15.32984, 0.3195195)
_AMPM_T_AMB = (-12.76272, 24.54010, -7.683963, 1.115173, -0.08009432, 0.002801611, -3.848843e-5)
_STEP_H = 1 / 60
_HOURS = np.arange(6 + _STEP_H / 2, 18, _STEP_H)


def enra_day_w_m2(hour: Floats) -> Floats:
    """The irradiance of the ENRA reference day (Eq. 3)."""
    return np.asarray(np.maximum(polyval(hour, _ENRA_POA), 0))


def ampm_day_w_m2(hour: Floats) -> Floats:
    """The irradiance of the AM/PM standard day (Eq. 7)."""
    return np.asarray(np.maximum(polyval(hour, _AMPM_POA), 0))


def ampm_day_t_amb_c(hour: Floats) -> Floats:
    """The air temperature of the AM/PM standard day (Eq. 8)."""
    return np.asarray(polyval(hour, _AMPM_T_AMB))


def module_rise_c(poa_w_m2: Floats, wind_m_s: Floats, k: float = PAPER_THERMAL_K) -> Floats:
    """How far a module runs above the air (Eq. 6, with irradiance read as Btu/(h ft²))."""
    absorbed = poa_w_m2 * _BTU_H_FT2_PER_W_M2 * (1 - _EFFICIENCY)
    return np.asarray(k * absorbed / (1 + 0.4 * np.sqrt(wind_m_s * _FT_PER_M)) / 1.8)


def noct_c(k: float = PAPER_THERMAL_K) -> float:
    """A module's temperature at 800 W/m², 20 °C and 1 m/s, by the thermal model."""
    rise_c = module_rise_c(np.array([NTE_POA_W_M2]), np.array([NTE_WIND_M_S]), k)
    return NTE_T_AMB_C + float(rise_c[0])


def sun_hour_energy_wh(power_w: float, at_poa_w_m2: float, insolation_wh_m2: float) -> float:
    """ESRC, EPTC or ENTE: a power rating, scaled to 1000 W/m², times the sun-hours."""
    return power_w * (STC_POA_W_M2 / at_poa_w_m2) * (insolation_wh_m2 / STC_POA_W_M2)


def enra_terms(poa_w_m2: Floats) -> Floats:
    """The columns of P = A1 E + A2 E² + A3 E ln E (Eq. 2)."""
    return np.column_stack([poa_w_m2, poa_w_m2**2, poa_w_m2 * np.log(np.maximum(poa_w_m2, 1e-9))])


def enra_day_wh(coefficients: Floats) -> float:
    """The ENRA response integrated over its reference day."""
    return float(np.maximum(enra_terms(enra_day_w_m2(_HOURS)) @ coefficients, 0).sum() * _STEP_H)


def ampm_power_w(
    line: Floats, gamma_per_c: float, k: float, poa_w_m2: Floats, t_amb_c: Floats, wind_m_s: Floats
) -> Floats:
    """P = (m E + b)(1 + γ (Tm − 25)), for `line` (m, b). Over real weather it sums to the RRC."""
    t_mod_c = t_amb_c + module_rise_c(poa_w_m2, wind_m_s, k)
    power_w = np.maximum(line[0] * poa_w_m2 + line[1], 0) * temperature_factor(gamma_per_c, t_mod_c)
    return np.where(poa_w_m2 <= 1, 0, power_w)


def ampm_day_wh(line: Floats, gamma_per_c: float, k: float = PAPER_THERMAL_K) -> float:
    """That power integrated over the AM/PM day, which names no wind: 1 m/s is used."""
    return float(ampm_power_w(line, gamma_per_c, k, *_ampm_weather()).sum() * _STEP_H)


@cache
def _ampm_weather() -> tuple[Floats, Floats, Floats]:
    return ampm_day_w_m2(_HOURS), ampm_day_t_amb_c(_HOURS), np.array([NTE_WIND_M_S])


def difference(predicted_wh: float | None, measured_wh: float | None) -> float | None:
    """(predicted − measured) / predicted, as the paper's tables have it."""
    if not predicted_wh or measured_wh is None:
        return None
    return (predicted_wh - measured_wh) / predicted_wh
