"""One value for each role from its channels: power is summed, healthy sensors are averaged."""

from typing import NamedTuple

import numpy as np

from pvedge.common.units import IRRADIANCE, PLAUSIBLE_RANGES
from pvedge.edge.analysis.measurements import (
    Filter,
    Floats,
    Integers,
    Mask,
    Measurements,
    day_slices,
)
from pvedge.edge.analysis.regression import quantile
from pvedge.edge.model.system import Settings

_POSSIBLE = {
    "poa": PLAUSIBLE_RANGES[IRRADIANCE],
    "t_amb": (-60.0, 60.0),
    "t_mod": (-60.0, 105.0),
    "wind": PLAUSIBLE_RANGES["m/s"],
}
_FEWEST_STUCK_RECORDS = 3
_NEARBY_S = 300


class Reading(NamedTuple):
    """A role's value for each row, NaN unless `fault` is KEPT, and how many sensors gave it."""

    value: Floats
    fault: Integers
    sensors: Integers
    std: Floats

    def without(self, bad: Mask, reason: Filter) -> "Reading":
        fault = np.where(bad, np.minimum(self.fault, reason.value), self.fault)
        return self._replace(value=np.where(bad, np.nan, self.value), fault=fault)


def total_power(data: Measurements, rows: slice, settings: Settings) -> Reading:
    """The sum of the power channels, which is as faulty as the worst of them."""
    parts = [data.channel(name) for name in settings.power]
    fault = np.min([part.faults(rows, settings.min_coverage) for part in parts], axis=0)
    total = np.where(fault == Filter.KEPT, sum(part.mean[rows] for part in parts), np.nan)
    return Reading(total, fault, np.full(len(total), len(parts)), np.full(len(total), np.nan))


def healthy_mean(data: Measurements, rows: slice, settings: Settings, role: str) -> Reading:
    """The mean of a role's healthy sensors.

    Of three or more, those far from their median are outvoted. Two that disagree give no value,
    as nothing tells which is right.
    """
    channels = [data.channel(name) for name in getattr(settings, role) or [""]]
    values = np.array([channel.mean[rows] for channel in channels])
    faults = np.array([channel.faults(rows, settings.min_coverage) for channel in channels])
    low, high = _POSSIBLE[role]
    day, minutes = data.day[rows], data.duration_s[rows] / 60
    stuck = np.array([_stuck(each, day, minutes, settings, role) for each in values])
    faults[(faults == Filter.KEPT) & ((values < low) | (values > high) | stuck)] = Filter.FLAGGED
    fault = faults.max(axis=0)
    healthy = faults == Filter.KEPT
    if len(channels) > 1 and role != "wind":  # wind differs too much from mast to mast
        healthy = _agreeing(np.where(healthy, values, np.nan), settings, role)
        fault[(fault == Filter.KEPT) & ~healthy.any(axis=0)] = Filter.SENSORS_DISAGREE
    count = healthy.sum(axis=0)
    divisor = np.where(count > 0, count, np.nan)
    stds = np.array([channel.std[rows] for channel in channels])
    return Reading(
        np.where(healthy, values, 0).sum(axis=0) / divisor,
        fault,
        count,
        np.fmax.reduce(np.where(healthy, stds, np.nan), axis=0),
    )


def compared_temperatures(
    t_amb: Reading, t_mod: Reading, poa_w_m2: Floats, day: Integers, settings: Settings
) -> tuple[Reading, Reading]:
    """Drop the days on which sunlit modules are not as much warmer than the air as they must be.

    Too small a rise is a module sensor that has come off. Too large a one may be either's fault.
    """
    sunlit = poa_w_m2 >= max(settings.poa_min, 1)
    rises_c = 1000 * (t_mod.value - t_amb.value) / np.where(sunlit, poa_w_m2, np.nan)
    cool, hot = np.zeros((2, len(day)), bool)
    for rows in day_slices(day):
        if len(known := rises_c[rows][np.isfinite(rises_c[rows])]):
            rise_c = quantile(known, 0.5)
            cool[rows] = rise_c < settings.min_t_mod_rise_c
            hot[rows] = rise_c > settings.max_t_mod_rise_c
    reason = Filter.SENSORS_DISAGREE
    return t_amb.without(hot, reason), t_mod.without(cool | hot, reason)


def spread_nearby(seconds: Floats, values: Floats) -> Floats:
    """The σ of the values within five minutes of each: the spread of rows that carry none."""
    known = np.isfinite(values)
    first = np.searchsorted(seconds, seconds - _NEARBY_S)
    stop = np.searchsorted(seconds, seconds + _NEARBY_S, side="right")

    def total(terms: Floats) -> Floats:
        running = np.append(0.0, np.cumsum(np.where(known, terms, 0)))
        return np.asarray(running[stop] - running[first])

    count = np.maximum(total(np.ones(len(values))), 1)
    return np.sqrt(np.maximum(total(values**2) / count - (total(values) / count) ** 2, 0))


def _stuck(values: Floats, day: Integers, minutes: Floats, settings: Settings, role: str) -> Mask:
    """Every record of a run, within one day, that holds one value for too long."""
    stuck = np.zeros(len(values), bool)
    rows = np.flatnonzero(np.isfinite(values))
    new_day = np.diff(day[rows], prepend=-1) != 0
    # The mean of equal samples can differ from them in its last digit.
    starts = new_day | (np.abs(np.diff(values[rows], prepend=np.inf)) > 1e-9)
    run = np.cumsum(starts) - 1
    limit = settings.stuck_poa_minutes if role == "poa" else settings.stuck_weather_minutes
    long = (np.bincount(run, minutes[rows]) >= limit) & (np.bincount(run) >= _FEWEST_STUCK_RECORDS)
    if role == "wind":  # cups stand still through a calm night and morning, but not all day
        long &= new_day[starts] & np.append(new_day[starts][1:], True)[: len(long)]
    stuck[rows] = long[run]
    if role == "poa":  # darkness is steady too
        stuck &= values >= settings.poa_min
    return stuck


def _agreeing(values: Floats, settings: Settings, role: str) -> Mask:
    count = np.isfinite(values).sum(axis=0)
    ordered, columns = np.sort(values, axis=0), np.arange(values.shape[1])
    median = (ordered[np.maximum(count - 1, 0) // 2, columns] + ordered[count // 2, columns]) / 2
    if role == "poa":
        # In poor light the sensors' offsets outweigh their calibration.
        limit = np.where(median < settings.poa_min, np.inf, settings.max_poa_disagreement * median)
    else:
        limit = getattr(settings, f"max_{role}_disagreement_c")
    # A pair's median lies halfway between them.
    close: Mask = np.abs(values - median) <= np.where(count == 2, limit / 2, limit)
    close &= 2 * close.sum(axis=0) > count
    return close
