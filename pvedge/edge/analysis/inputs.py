"""Choose what a fit is made from, when a sensor is absent or has failed."""

from dataclasses import dataclass, field, replace

import numpy as np

from pvedge.edge.analysis import models
from pvedge.edge.analysis.measurements import Filter, Mask
from pvedge.edge.analysis.models import Method
from pvedge.edge.analysis.screening import Points
from pvedge.edge.analysis.uncertainty import UNIFORM_LIMIT_PER_SIGMA, Sigmas
from pvedge.edge.model.system import Settings

# What the Sandia model misses by on an array that it was not fitted to.
MODELLED_T_MOD_ACCURACY_C = 5.0


@dataclass(frozen=True)
class Inputs:
    """Screened points with all that a method needs.

    `reservations` make a rating indicative. `remarks` only say how it was made.
    """

    method: Method
    settings: Settings
    points: Points
    uses_wind: bool = False
    t_mod_is_modelled: bool = False
    reservations: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def gamma(self) -> float:
        """The temperature coefficient of power, per °C."""
        return models.ASSUMED_GAMMA if self.settings.gamma is None else self.settings.gamma

    @property
    def gamma_sigma(self) -> float:
        """How well `gamma` is known."""
        assumed = self.settings.gamma is None
        return max(self.settings.gamma_sigma, assumed * models.ASSUMED_GAMMA_SIGMA)

    def sigmas(self, poa_sensors: int) -> Sigmas:
        """The standard uncertainty of each input."""
        settings = self.settings
        model_limit_c = self.t_mod_is_modelled * MODELLED_T_MOD_ACCURACY_C
        limits = {
            "power": settings.power_accuracy,
            "poa": settings.poa_accuracy / poa_sensors**0.5,
            "t_amb": settings.t_amb_accuracy_c,
            "wind": settings.wind_accuracy,
            "t_mod": max(settings.t_mod_accuracy_c, model_limit_c),
        }
        sigmas = {name: limit / UNIFORM_LIMIT_PER_SIGMA for name, limit in limits.items()}
        return sigmas | {"gamma": self.gamma_sigma}


def choose_inputs(
    points: Points, method: Method, settings: Settings, rated: Mask, *, plain: bool = False
) -> Inputs:
    """Use an optional sensor if it served for half of the `rated` points, or the fit is plain."""

    def served(role: str) -> bool:
        sound = np.isfinite(getattr(points, role)[rated])
        return bool(getattr(settings, role)) and (plain or 2 * sound.sum() >= len(sound))

    if method == "pvusa":
        inputs = Inputs(method, settings, points.needing("t_amb"))
        winds = points.wind[points.kept & np.isfinite(points.wind)]
        seized = len(winds) > 1 and np.ptp(winds) == 0
        if served("wind") and not seized:
            return replace(inputs, points=inputs.points.needing("wind"), uses_wind=True)
        how = "the fit has no wind term, and the rating holds for the site's usual wind."
        if settings.wind:
            fault = "never changed its reading" if seized else "gave too little data"
            inputs.reservations.append(f"The wind sensor {fault}: {how}")
        else:
            inputs.remarks.append(f"No wind sensor: {how}")
        return inputs

    if served("t_mod") or not settings.t_amb:
        inputs = Inputs(method, settings, points.needing("t_mod"))
    else:
        inputs = Inputs(method, settings, _with_modelled_t_mod(points, settings), False, True)
        wind = "wind" if served("wind") else f"an assumed wind of {models.ASSUMED_WIND_M_S:g} m/s"
        how = f"module temperature is modelled from irradiance, air temperature and {wind}."
        if settings.t_mod:
            inputs.reservations.append(f"The module sensor gave too little data: {how}")
        else:
            inputs.remarks.append(f"No module sensor: {how}")
    if settings.gamma is None:
        inputs.remarks.append(f"No gamma was given: {models.ASSUMED_GAMMA} per °C is assumed.")
    return inputs


def _with_modelled_t_mod(points: Points, settings: Settings) -> Points:
    wind = np.where(np.isnan(points.wind), models.ASSUMED_WIND_M_S, points.wind)
    t_mod = models.modelled_t_mod_c(points.poa, points.t_amb, wind, settings.mounting)
    fault = np.where(np.isfinite(t_mod), Filter.KEPT, points.t_amb_fault)
    return replace(points, t_mod=t_mod, t_mod_fault=fault).needing("t_mod")
