"""The models that can be validated. Each gives its power for any rows, and its parameters."""

from collections.abc import Callable, Sequence
from datetime import date, tzinfo
from typing import Any, NamedTuple

import msgspec
import numpy as np

from pvedge.common.errors import PvedgeError
from pvedge.edge.analysis.energy import physical
from pvedge.edge.analysis.energy.modules import module_parameters
from pvedge.edge.analysis.energy.simulation import Simulation, simulated_power_w
from pvedge.edge.analysis.energy.training import BASIC_TERMS, regression_terms
from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.physics.sun import Place
from pvedge.edge.analysis.physics.thermal import MOUNTINGS
from pvedge.edge.analysis.pieces import walk
from pvedge.edge.analysis.plant import Plant
from pvedge.edge.analysis.ratings import models
from pvedge.edge.analysis.regression import fit
from pvedge.edge.analysis.rows import Rows, rows_of
from pvedge.edge.model.system import System

FITTED_NAMES = ("pvusa", "regression")
_FEWEST_TO_FIT = 10
_MODEL_KEYS = "model module modules losses side inverter_efficiency irradiance temperature tracker"
_SYSTEM_KEYS = "nameplate_w ac_limit_w tilt azimuth mounting"


class Setting(NamedTuple):
    """The rows to predict, and what they are of. `predicted` are channels of power, row for row."""

    rows: Rows
    predicted: dict[str, Floats]
    system: System
    place: Place | None
    zone: tzinfo | None


def setting_of(plant: Plant, name: str, days: Sequence[int], predicted: Sequence[str]) -> Setting:
    """A system's judged rows on those days."""
    parts, columns = [], {channel: list[Floats]() for channel in predicted}
    for piece in walk(plant, days):
        rows = rows_of(piece.judgements[name], name)
        own = rows.is_recorded & np.isin(rows.day, sorted(set(piece.days).intersection(days)))
        parts.append(rows[own])
        for channel, found in piece.judgements[name].scene.more(*predicted).items():
            columns[channel].append(found.mean[own])
    if not any(parts):
        raise PvedgeError(f"There are no records of {name or 'the system'} on those days.")
    given = {channel: np.concatenate(each) for channel, each in columns.items()}
    return Setting(Rows.joined(parts), given, plant.systems[name], plant.place, plant.zone)


class Prediction(NamedTuple):
    """Power for each row, NaN where there is none. `why_none` is the likely cause of that."""

    power_w: Floats
    parameters: dict[str, Any]
    why_none: str = ""


Candidate = Callable[[Setting], Prediction]


def physical_model(system: System) -> Candidate:
    """PVWatts, the SAPM or the CEC model, as `system` sets it."""

    def predict(setting: Setting) -> Prediction:
        rows, place = setting.rows, setting.place
        settings = system.on(date.fromordinal(rows.day[-1]))
        expected = settings.expected
        parameters = {key: getattr(expected, key) for key in _MODEL_KEYS.split()}
        parameters |= {key: getattr(settings, key) for key in _SYSTEM_KEYS.split()}
        parameters |= zip(
            ("thermal_a", "thermal_b", "cell_rise_c"), MOUNTINGS[settings.mounting], strict=True
        )
        parameters |= module_parameters(expected) or {"gamma": settings.gamma_per_c}
        parameters["reflection"] = physical.has_reflection(settings, place is not None)
        return Prediction(
            physical.modelled_power_w(rows, system, place),
            {key: msgspec.to_builtins(x) for key, x in parameters.items() if x is not None},
            physical.lacking_input(settings, place is not None) or "",
        )

    return predict


def exported_model(simulation: Simulation) -> Candidate:
    """A PVsyst or SAM export."""

    def predict(setting: Setting) -> Prediction:
        power_w, how = simulated_power_w(setting.rows, simulation, setting.zone)
        return Prediction(power_w, {"file": simulation.name, "use": how}, how)

    return predict


def given_power(channel: str) -> Candidate:
    """A prediction that is a channel of the data, in W."""

    def predict(setting: Setting) -> Prediction:
        why_none = "It has no values in daylight."
        return Prediction(setting.predicted[channel], {"column": channel}, why_none)

    return predict


def fitted_model(name: str) -> Candidate:
    """The PVUSA regression or that of the EPI, fitted to the rows that it is then judged on."""

    def predict(setting: Setting) -> Prediction:
        rows, system = setting.rows, setting.system
        if name == "pvusa":
            wind = rows.wind if 2 * np.isfinite(rows.wind).sum() > len(rows) else None
            terms = models.pvusa_terms(rows.poa, rows.t_amb, wind)
            labels = models.COEFFICIENT_NAMES["pvusa"]
        else:
            terms, labels = regression_terms(rows, system)[:, : len(BASIC_TERMS)], BASIC_TERMS
        usable = rows.normal & rows.sunny & np.isfinite(terms.sum(axis=1))
        if usable.sum() < _FEWEST_TO_FIT:
            return Prediction(np.full(len(rows), np.nan), {}, "Too few records have a temperature.")
        regression = system.on(date.fromordinal(rows.day[-1])).regression
        fitted = fit(
            terms[usable], rows.power_w[usable], regression, rows.hours[usable]
        ).coefficients
        parameters = dict(zip(labels, fitted.tolist(), strict=False))
        return Prediction(
            terms @ fitted, {"fitted": f"to these records, {regression}", **parameters}
        )

    return predict
