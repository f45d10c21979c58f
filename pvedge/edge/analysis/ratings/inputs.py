"""Choose what a fit is made from, when a sensor is absent or has failed."""

from dataclasses import dataclass, field, replace

import numpy as np

from pvedge.edge.analysis.physics.thermal import ASSUMED_WIND_M_S
from pvedge.edge.analysis.quality.masks import Filter
from pvedge.edge.analysis.ratings.models import Method
from pvedge.edge.analysis.ratings.screening import Points
from pvedge.edge.analysis.ratings.uncertainty import UNIFORM_LIMIT_PER_SIGMA, Sigmas
from pvedge.edge.analysis.rows import Provenance
from pvedge.edge.model.system import ASSUMED_GAMMA, Settings

_ASSUMED_GAMMA_SIGMA = 0.0005
_MODELLED_T_MOD_ACCURACY_C = 5.0  # what the Sandia model misses by, on an array not its own
_REAR_SHARE_DIGITS = 2  # enough for a limit of error, and then days share their draws
# Limits of error of the irradiance that each term leaves, from its authors' validations.
_TERM_ACCURACIES = {
    "spectrum": ("spectrum", 0.01),
    "spectrum_without_humidity": ("spectrum", 0.02),
    "transposition": ("transposition", 0.06),
}


@dataclass(frozen=True)
class Inputs:
    """Screened points with all that a method needs.

    `reservations` make a rating indicative. `remarks` only say how it was made.
    """

    method: Method
    settings: Settings
    points: Points
    provenance: Provenance
    uses_wind: bool = False
    t_mod_is_modelled: bool = False
    reservations: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def gamma(self) -> float:
        """The temperature coefficient of power, per °C."""
        return self.settings.gamma_per_c

    @property
    def gamma_sigma(self) -> float:
        """How well `gamma` is known."""
        return max(self.settings.gamma_sigma, (self.settings.gamma is None) * _ASSUMED_GAMMA_SIGMA)

    def sigmas(self, poa_sensors: int, rear_share: float) -> Sigmas:
        """The standard uncertainty of each input."""
        settings, fitted_c = self.settings, self.provenance.heating_sigma_c
        model_limit_c = _MODELLED_T_MOD_ACCURACY_C if fitted_c is None else 2 * fitted_c
        limits = {
            "power": settings.power_accuracy,
            "poa": settings.poa_accuracy / poa_sensors**0.5,
            "t_amb": settings.t_amb_accuracy_c,
            "wind": settings.wind_accuracy,
            "t_mod": max(settings.t_mod_accuracy_c, self.t_mod_is_modelled * model_limit_c),
        }
        limits |= dict(_TERM_ACCURACIES[t] for t in self.provenance.terms if t in _TERM_ACCURACIES)
        if "rear" in self.provenance.terms:
            limits["rear"] = settings.rear_accuracy * round(rear_share, _REAR_SHARE_DIGITS)
        sigmas = {name: limit / UNIFORM_LIMIT_PER_SIGMA for name, limit in limits.items()}
        return sigmas | {"gamma": self.gamma_sigma}


def has_served(rated: Points, method: Method, settings: Settings, *, plain: bool = False) -> bool:
    """Whether the method's optional sensor, of wind or of the module, gave half of those points."""
    role = "wind" if method == "pvusa" else "t_mod"
    values = getattr(rated, role)[rated.kept]
    if not getattr(settings, role) or (method == "ppi" and not settings.t_amb):
        return method == "ppi" and not settings.t_amb
    return plain or 2 * np.isfinite(values).sum() >= len(values)


def choose_inputs(
    points: Points, method: Method, settings: Settings, provenance: Provenance, has_sensor: bool
) -> Inputs:
    """With or without the method's optional sensor."""
    notes = {"reservations": list(provenance.doubts), "remarks": list(provenance.remarks)}
    inputs = Inputs(method, settings, points, provenance, **notes)  # type: ignore[arg-type]
    if method == "pvusa":
        inputs = replace(inputs, points=points.needing("t_amb"))
        winds = points.wind[inputs.points.kept & np.isfinite(points.wind)]
        if has_sensor and not (len(winds) > 1 and np.ptp(winds) == 0):
            return replace(inputs, points=inputs.points.needing("wind"), uses_wind=True)
        how = "the fit has no wind term, and the rating holds for the site's usual wind."
        if settings.wind:
            fault = "never changed its reading" if has_sensor else "gave too little sound data"
            inputs.reservations.insert(0, f"The wind sensor {fault}: {how}")
        else:
            inputs.remarks.insert(0, f"No wind sensor: {how}")
        return inputs
    if settings.gamma is None:
        inputs.remarks.append(f"No gamma was given: {ASSUMED_GAMMA} per °C is assumed.")
    if has_sensor:
        return replace(inputs, points=points.needing("t_mod"))
    wind = "wind" if settings.wind else f"an assumed wind of {ASSUMED_WIND_M_S:g} m/s"
    how = f"module temperature is modelled from irradiance, air temperature and {wind}"
    if settings.t_mod:
        fitted = ", as on this site's healthy days" * (provenance.heating_sigma_c is not None)
        inputs.reservations.insert(
            0, f"The module sensor gave too little sound data: {how}{fitted}."
        )
    else:
        inputs.remarks.insert(0, f"No module sensor: {how}.")
    faults = np.where(np.isfinite(points.modelled_t_mod), Filter.KEPT.value, points.t_amb_fault)
    modelled = replace(points, t_mod=points.modelled_t_mod, t_mod_fault=faults)
    return replace(inputs, points=modelled.needing("t_mod"), t_mod_is_modelled=True)
