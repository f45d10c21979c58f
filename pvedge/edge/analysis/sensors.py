"""One value for each role from its channels: power is summed, healthy sensors are averaged."""

from typing import NamedTuple

import numpy as np

from pvedge.common.units import CELSIUS, IRRADIANCE, PLAUSIBLE_RANGES
from pvedge.edge.analysis.measurements import Filter, Floats, Integers, Mask, Measurements
from pvedge.edge.model.system import Settings

_UNITS = {"poa": IRRADIANCE, "t_amb": CELSIUS, "t_mod": CELSIUS, "wind": "m/s"}


class Reading(NamedTuple):
    """A role's value for each row, NaN unless `fault` is KEPT, and how many sensors gave it."""

    value: Floats
    fault: Integers
    sensors: Integers
    std: Floats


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
    low, high = PLAUSIBLE_RANGES[_UNITS[role]]
    faults[(faults == Filter.KEPT) & ((values < low) | (values > high))] = Filter.FLAGGED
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
