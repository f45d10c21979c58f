"""Expected power from the measured weather, by pvlib's PVWatts, SAPM or CEC single-diode model."""

import numpy as np
import pandas as pd

from pvedge.edge.analysis import sun
from pvedge.edge.analysis.energy import sky as geometry
from pvedge.edge.analysis.energy.intervals import Intervals, by_era
from pvedge.edge.analysis.energy.modules import module_parameters
from pvedge.edge.analysis.energy.sky import Sky
from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.models import STC_POA_W_M2, STC_T_MOD_C, modelled_t_mod_c
from pvedge.edge.model.expected import (
    ASSUMED_GAMMA,
    ASSUMED_WIND_M_S,
    THERMAL,
    inverter_rating_w,
)
from pvedge.edge.model.system import Settings, System

NO_NAMEPLATE = "There is no nameplate. Give --nameplate, or nameplate_w in the configuration."
NO_TEMPERATURE = "There is neither a module nor an air temperature."
_DARK_W_M2 = 1.0


def gamma_of(settings: Settings) -> float:
    """The temperature coefficient of power, per °C: as given, or a usual one."""
    return ASSUMED_GAMMA if settings.gamma is None else settings.gamma


def weather_t_mod_c(rows: Intervals, settings: Settings, poa_w_m2: Floats) -> Floats:
    """The back of a module by the Sandia thermal model; a usual wind stands in for none."""
    wind = np.where(np.isnan(rows.wind), ASSUMED_WIND_M_S, rows.wind)
    return modelled_t_mod_c(poa_w_m2, rows.t_amb, wind, settings.mounting)


def cell_temperature_c(rows: Intervals, settings: Settings, poa_w_m2: Floats) -> Floats:
    """From the module sensor where it has a value, and otherwise from the weather."""
    t_mod = rows.t_mod if settings.expected.temperature == "module" else np.full(len(rows), np.nan)
    if settings.t_amb:
        t_mod = np.where(np.isnan(t_mod), weather_t_mod_c(rows, settings, poa_w_m2), t_mod)
    return t_mod + THERMAL[settings.mounting][2] * poa_w_m2 / STC_POA_W_M2


def lacking_input(settings: Settings, has_sun: bool) -> str | None:
    """What keeps the system's model from running, if anything."""
    expected = settings.expected
    if not settings.nameplate_w and (expected.model == "pvwatts" or not expected.modules):
        return NO_NAMEPLATE
    if not settings.t_amb and expected.temperature == "air":
        return "There is no air temperature."
    if not settings.t_amb and not settings.t_mod:
        return NO_TEMPERATURE
    is_placed = has_sun and _is_oriented(settings)
    if expected.irradiance == "horizontal" and not expected.ghi:
        return "There is no horizontal irradiance (ghi) to transpose."
    if not is_placed and (expected.irradiance == "horizontal" or expected.reflection):
        return f"The model needs {geometry.NEEDS}."
    return None


def has_reflection(settings: Settings, has_sun: bool) -> bool:
    """Whether the model takes off the light that the glass reflects; PVWatts only if asked."""
    expected = settings.expected
    wanted = expected.model != "pvwatts" if expected.reflection is None else expected.reflection
    return wanted and has_sun and _is_oriented(settings)


def _is_oriented(settings: Settings) -> bool:
    return bool(settings.expected.tracker) or None not in (settings.tilt, settings.azimuth)


def modelled_power_w(
    rows: Intervals, system: System, clock: pd.DatetimeIndex, place: sun.Place | None
) -> Floats:
    """Each row's power by the model of its day, after losses and the inverter.

    NaN where an input is lacking. `clock` gives the zone of the rows' times.
    """

    def power_w(part: slice, settings: Settings) -> Floats:
        era = rows[part]
        if not len(era) or lacking_input(settings, bool(place and clock.tz)):
            return np.full(len(era), np.nan)
        return _power_w(Sky(era, settings, era.middles(clock), place))

    return by_era(rows.day, system, power_w)


def module_power_w(settings: Settings, irradiance_w_m2: Floats, t_cell_c: Floats) -> Floats:
    """One module's maximum power by the SAPM or the CEC model, at an effective irradiance."""
    from pvlib import pvsystem

    module = module_parameters(settings.expected)
    with np.errstate(all="ignore"):
        if settings.expected.model == "sapm":
            return np.asarray(pvsystem.sapm(irradiance_w_m2, t_cell_c, module)["p_mp"], float)
        diode = pvsystem.calcparams_cec(irradiance_w_m2, t_cell_c, **module)
        return np.asarray(pvsystem.max_power_point(*diode, method="newton")["p_mp"], float)


def _power_w(sky: Sky) -> Floats:
    from pvlib import inverter, pvsystem

    settings, expected, poa_w_m2 = sky.settings, sky.settings.expected, sky.rows.poa
    if expected.irradiance == "horizontal" and sky.transposed_w_m2:
        poa_w_m2 = np.add(*sky.transposed_w_m2)
    t_cell_c = cell_temperature_c(sky.rows, settings, poa_w_m2)
    effective_w_m2 = poa_w_m2 * _share_reaching_cells(sky)
    lit = (effective_w_m2 > _DARK_W_M2) & np.isfinite(t_cell_c)
    dc_w = np.where(effective_w_m2 <= _DARK_W_M2, 0.0, np.nan)
    if not lit.any():
        return dc_w
    light = (effective_w_m2[lit], t_cell_c[lit])
    array_w = settings.nameplate_w or np.nan
    if expected.model == "pvwatts":
        dc_w[lit] = pvsystem.pvwatts_dc(*light, array_w, gamma_of(settings))
    else:
        stc_w = module_power_w(settings, np.array([STC_POA_W_M2]), np.array([STC_T_MOD_C]))[0]
        array_w = expected.modules * stc_w if expected.modules else array_w
        dc_w[lit] = module_power_w(settings, *light) * array_w / stc_w
    dc_w = np.maximum(dc_w, 0) * (1 - expected.losses)
    power_w = dc_w
    if expected.side == "ac":
        efficiency = expected.inverter_efficiency
        full_load_w = inverter_rating_w(settings.ac_limit_w, array_w) / efficiency
        # An inverter whose limit is not known does not clip.
        overload = np.maximum(dc_w / full_load_w, 1)
        power_w = overload * inverter.pvwatts(dc_w / overload, full_load_w, efficiency)
    return np.minimum(power_w, settings.ac_limit_w or np.inf)


def _share_reaching_cells(sky: Sky) -> Floats | float:
    """What the glass lets through and, for the SAPM, what the spectrum makes of it."""
    from pvlib import iam, spectrum

    expected = sky.settings.expected
    wanted = has_reflection(sky.settings, has_sun=True)
    if not wanted or sky.position is None or sky.plane is None or sky.beam_share is None:
        return 1.0
    beam, incidence_deg = sky.beam_share, sun.incidence_deg(sky.position, sky.plane)
    if expected.model != "sapm":
        return np.asarray(beam * iam.physical(incidence_deg) + 1 - beam, float)
    module = module_parameters(expected)
    passed = beam * iam.sapm(incidence_deg, module) + (1 - beam) * module["FD"]
    return np.asarray(passed * spectrum.spectral_factor_sapm(sun.air_mass(sky.position), module))
