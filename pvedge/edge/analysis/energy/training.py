"""What each day adds to a baseline: sums from which its regressions can be fitted again.

The nightly job keeps these, so that it need not read the first year's records each night.
"""

from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.energy.intervals import Intervals, by_era
from pvedge.edge.analysis.energy.physical import cell_temperature_c
from pvedge.edge.analysis.measurements import Floats, day_slices
from pvedge.edge.model.system import Settings, System

DAYLIGHT_W_M2 = 20.0  # IEC 61724-1
BASIC_TERMS = ("constant", "t_poa", "poa", "poa2")
EXTENDED_TERMS = (*BASIC_TERMS, "t", "efficiency", "t_efficiency", "humidity")
_CREDIBLE_EFFICIENCY = (0.5, 1.05)


class TrainingDay(NamedTuple):
    """`basic` and `extended` are Σ z zᵀ Δt, where z is a regression's terms and then the power."""

    insolation_wh_m2: float
    t_cell_by_insolation: float
    basic: Floats
    extended: Floats

    def packed(self) -> list[float]:
        """As plain numbers, to be stored."""
        halves = (sums[np.triu_indices(len(sums))].tolist() for sums in (self.basic, self.extended))
        return [self.insolation_wh_m2, self.t_cell_by_insolation, *(x for h in halves for x in h)]

    @classmethod
    def unpack(cls, numbers: list[float]) -> "TrainingDay":
        """The reverse of `packed`."""
        values = np.array(numbers)
        return cls(numbers[0], numbers[1], values[_BASIC_PLACES], values[_EXTENDED_PLACES])


def _places(size: int, first: int) -> np.ndarray:
    places = np.zeros((size, size), int)
    places[np.triu_indices(size)] = first + np.arange(size * (size + 1) // 2)
    return np.maximum(places, places.T)


_BASIC_PLACES = _places(len(BASIC_TERMS) + 1, 2)
_EXTENDED_PLACES = _places(len(EXTENDED_TERMS) + 1, _BASIC_PLACES.max() + 1)

# By day, as an ordinal.
Training = dict[int, TrainingDay]


def regression_terms(rows: Intervals, system: System) -> Floats:
    """Mokri and Cunningham's EXTENDED_TERMS for each row; the first four are the basic ones.

    T is the air's temperature, or with no such sensor the module's. A term whose channel the system
    does not have is zero. A row in the dark is NaN, since the constant does not hold there.
    """

    def terms(part: slice, settings: Settings) -> Floats:
        era, zeros = rows[part], np.zeros(part.stop - part.start)
        poa = np.where(era.poa >= DAYLIGHT_W_M2, era.poa, np.nan)
        t = era.t_amb if settings.t_amb else era.t_mod
        efficiency = zeros
        if settings.expected.dc_power:
            efficiency = era.power_w / np.where(era.dc_power > 0, era.dc_power, np.nan)
            low, high = _CREDIBLE_EFFICIENCY
            efficiency[(efficiency < low) | (efficiency > high) | ~era.normal] = np.nan
        humidity = era.humidity if settings.expected.humidity else zeros
        columns = [zeros + 1, t * poa, poa, poa**2, t, efficiency, t * efficiency, humidity]
        return np.column_stack(columns)

    return by_era(rows.day, system, terms)


def cell_temperatures_c(rows: Intervals, system: System) -> Floats:
    """Each row's, by the settings of its day."""
    return by_era(
        rows.day, system, lambda part, era: cell_temperature_c(rows[part], era, rows.poa[part])
    )


def training_of(rows: Intervals, system: System) -> Training:
    """The sums of each day that has daylight rows of normal running.

    Finer rows are first averaged over the system's `regression_minutes`.
    """
    table = np.column_stack([regression_terms(rows, system), rows.power_w])
    t_cell_c, normal, matched = cell_temperatures_c(rows, system), rows.normal, rows.matched
    step_s = by_era(
        rows.day,
        system,
        lambda part, era: np.full(part.stop - part.start, 60.0 * era.expected.regression_minutes),
    )
    slots = np.ceil(rows.end_s / step_s).astype(np.int64)
    basic_columns = [*range(len(BASIC_TERMS)), -1]
    training = {}
    for day in day_slices(rows.day):
        basic, extended = (
            _sums(columns, slots[day], rows.hours[day] * normal[day])
            for columns in (table[day][:, basic_columns], table[day])
        )
        if basic[0, 0] > 0:
            known = matched[day] & np.isfinite(t_cell_c[day])
            insolation = (rows.poa[day] * rows.hours[day])[known]
            weighted = float(insolation @ t_cell_c[day][known])
            training[int(rows.day[day.start])] = TrainingDay(
                float(insolation.sum()), weighted, basic, extended
            )
    return training


def _sums(columns: Floats, slots: np.ndarray, hours: Floats) -> Floats:
    usable = np.isfinite(columns.sum(axis=1)) & (hours > 0)
    if not usable.any():
        return np.zeros((columns.shape[1],) * 2)
    firsts = np.unique(slots[usable], return_index=True)[1]
    totals = np.add.reduceat(columns[usable] * hours[usable, None], firsts)
    sums: Floats = totals.T @ (totals / np.add.reduceat(hours[usable], firsts)[:, None])
    return (sums + sums.T) / 2
