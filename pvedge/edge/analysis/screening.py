"""Decide which records may enter a rating, and account for each one that may not.

`screen` judges each day by that day's data and settings alone, and `screen_together` adds what only
several days can show. So a rating never depends on data from outside its own window.
"""

from dataclasses import dataclass, fields, replace
from datetime import date
from itertools import pairwise
from typing import Self

import numpy as np

from pvedge.edge.analysis import models
from pvedge.edge.analysis.clipping import ceiling_w, knee_w_m2
from pvedge.edge.analysis.clock_shift import shifted_days
from pvedge.edge.analysis.measurements import (
    Filter,
    Floats,
    Integers,
    Mask,
    Measurements,
    day_slices,
    unix_seconds,
)
from pvedge.edge.analysis.regression import quantile
from pvedge.edge.analysis.sensors import (
    compared_temperatures,
    healthy_mean,
    spread_nearby,
    total_power,
)
from pvedge.edge.model.system import Reference, Settings, System

# Within a record this long, the sun's own climb can carry the power to its limit.
_LONG_RECORD_S = 1800


@dataclass(frozen=True)
class Points:
    """A system's records, in W, W/m², °C and m/s. `removed` and the faults hold a Filter."""

    day: Integers
    minutes: Floats
    power: Floats
    peak_power: Floats
    poa: Floats
    t_amb: Floats
    wind: Floats
    t_mod: Floats
    poa_sensors: Integers
    removed: Integers
    t_amb_fault: Integers
    wind_fault: Integers
    t_mod_fault: Integers

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, rows: slice | Mask) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    @property
    def kept(self) -> Mask:
        """True for each record that has passed every filter."""
        return np.equal(self.removed, Filter.KEPT.value)

    def days(self, first: int, last: int) -> Self:
        """The records of those days, given as ordinals, both included."""
        start, stop = np.searchsorted(self.day, [first, last + 1])
        return self[start:stop]

    def without(self, bad: Mask, reason: Filter) -> Self:
        """Apply one more filter."""
        removed = np.where(bad, np.minimum(self.removed, reason.value), self.removed)
        return replace(self, removed=removed)

    def needing(self, role: str) -> Self:
        """Remove the records that have no sound value of t_amb, wind or t_mod."""
        return replace(self, removed=np.minimum(self.removed, getattr(self, f"{role}_fault")))

    def filter_counts(self) -> dict[str, int]:
        """How many records each filter removed."""
        counts = np.bincount(self.removed, minlength=len(Filter)).tolist()
        return {step.name.lower(): counts[step] for step in Filter if step != Filter.KEPT}


def screen(data: Measurements, system: System, rows: slice) -> Points:
    """Screen the rows, each by the settings that held on its day."""
    changes = [data.rows_between(change.from_day, None).start for change in system.changes]
    cuts = sorted({cut for cut in changes if rows.start < cut < rows.stop})
    eras = []
    for start, stop in pairwise([rows.start, *cuts, rows.stop]):
        day = date.fromordinal(data.day[start]) if start < stop else date.max
        eras.append(_screen_era(data, slice(start, stop), system.on(day)))
    names = [field.name for field in fields(Points)]
    return Points(**{name: np.concatenate([vars(era)[name] for era in eras]) for name in names})


def screen_together(points: Points, settings: Settings) -> Points:
    """Remove clipping that no single day reveals, and whole days of outage."""
    sunlit = (points.removed >= Filter.CLIPPING.value) & (points.power > 0)
    if not sunlit.any():
        return points
    ceiling = ceiling_w(points.power[sunlit], points.poa[sunlit])
    points = points.without(_at_ceiling(points.peak_power, ceiling, settings), Filter.CLIPPING)
    usual = quantile(points.power[sunlit] / points.poa[sunlit], 0.75, points.minutes[sunlit])
    outage = points.power < settings.outage_floor * usual * points.poa
    points = points.without(outage, Filter.POWER_FLOOR)
    sun_w_m2, kept = _cooled_poa_w_m2(points, settings), points.kept
    knee = knee_w_m2(points.power[kept], sun_w_m2[kept], points.day[kept], settings.min_power_slope)
    return points.without((sun_w_m2 > knee) & ~outage, Filter.CLIPPING)


def as_they_are(data: Measurements, settings: Settings, rows: slice) -> Points:
    """The rows with equal weight and three filters: a value missing, the window, and power > 0."""
    count = rows.stop - rows.start

    def values(role: str) -> Floats:
        means = [data.channel(name).mean[rows] for name in getattr(settings, role) or [""]]
        return np.asarray(np.sum(means, axis=0) / (1 if role == "power" else len(means)))

    def missing(values: Floats) -> Integers:
        return np.where(np.isnan(values), Filter.MISSING, Filter.KEPT)

    power, poa, t_amb, wind, t_mod = map(values, ("power", "poa", "t_amb", "wind", "t_mod"))
    points = Points(
        data.day[rows],
        data.duration_s[rows] / 60,
        *(power, power, poa, t_amb, wind, t_mod),
        np.full(count, len(settings.poa)),
        *(missing(power + poa), missing(t_amb), missing(wind), missing(t_mod)),
    )
    outside = (poa < settings.poa_min) | (poa > settings.poa_max)
    return points.without(outside, Filter.IRRADIANCE).without(power <= 0, Filter.POWER_FLOOR)


def _screen_era(data: Measurements, rows: slice, settings: Settings) -> Points:
    power = total_power(data, rows, settings)
    poa, t_amb, wind, t_mod = (
        healthy_mean(data, rows, settings, role) for role in ("poa", "t_amb", "wind", "t_mod")
    )
    t_amb, t_mod = compared_temperatures(t_amb, t_mod, poa.value, data.day[rows], settings)
    inverters = [data.channel(name) for name in settings.power]
    climb = _climb(poa.value, data.day[rows], data.duration_s[rows])
    peaks = [_peak_w(each.mean[rows], each.max[rows], climb) for each in inverters]
    # The parts of a sum do not peak together, so their peaks say little about its own.
    peak = peaks[0] if len(inverters) == 1 else power.value * climb
    points = Points(
        data.day[rows],
        data.duration_s[rows] / 60,
        *(power.value, peak, poa.value, t_amb.value, wind.value, t_mod.value),
        poa.sensors,
        *(np.minimum(power.fault, poa.fault), t_amb.fault, wind.fault, t_mod.fault),
    )
    outside = (poa.value < max(settings.poa_min, 1)) | (poa.value > settings.poa_max)
    points = points.without(outside, Filter.IRRADIANCE)
    points = points.without(data.excluded[rows], Filter.EXCLUDED)
    points = points.without(points.minutes <= 0, Filter.THIN)
    seconds, max_shift_s = unix_seconds(data.time[rows]), 60 * settings.max_shift_minutes
    shifted = shifted_days(seconds, power.value, poa.value, points.day, max_shift_s)
    points = points.without(shifted, Filter.TIME_SHIFT)
    for inverter in inverters:
        points = points.without(inverter.curtailed[rows] > settings.max_curtailed, Filter.CURTAILED)
    clipped = _at_ceiling(peak, settings.ac_limit_w or np.inf, settings)
    for inverter, own_peak in zip(inverters, peaks, strict=True):
        clipped |= _clipped_by_day(points, inverter.mean[rows], own_peak, settings)
    points = points.without(clipped, Filter.CLIPPING)
    spread = np.where(poa.std > 0, poa.std, spread_nearby(seconds, poa.value))
    points = points.without(spread > settings.max_poa_spread * poa.value, Filter.UNSTABLE)
    return points.without(_below_floor(points, settings), Filter.POWER_FLOOR)


def _climb(poa_w_m2: Floats, day: Integers, duration_s: Floats) -> Floats:
    """Irradiance in the brighter half of each long record over its mean, told by its neighbours."""
    steps = np.where(np.diff(day) == 0, np.diff(poa_w_m2), 0)
    rise = np.fmax(np.fmax(np.append(steps, 0), np.append(0, -steps)), 0)[: len(day)]
    return np.where(duration_s >= _LONG_RECORD_S, 1 + rise / 4 / np.fmax(poa_w_m2, 1), 1)


def _peak_w(mean_w: Floats, max_w: Floats, climb: Floats) -> Floats:
    return np.where(max_w > mean_w, max_w, mean_w * climb)


def _cooled_poa_w_m2(points: Points, settings: Settings) -> Floats:
    """The irradiance that would give as much power from modules at 25 °C, roughly."""
    air_c = np.nan_to_num(points.t_amb, nan=Reference().t_amb)
    guess_c = air_c + models.TYPICAL_RISE_C_PER_W_M2 * points.poa
    t_mod_c = np.where(np.isnan(points.t_mod), guess_c, points.t_mod)
    gamma = models.ASSUMED_GAMMA if settings.gamma is None else settings.gamma
    return points.poa * np.maximum(models.temperature_factor(gamma, t_mod_c), 0.1)


def _at_ceiling(peak_w: Floats, ceiling: float, settings: Settings) -> Mask:
    if ceiling == np.inf:
        return np.zeros(len(peak_w), bool)
    return peak_w >= ceiling * (1 - settings.clipping_margin)


def _clipped_by_day(points: Points, mean_w: Floats, peak_w: Floats, settings: Settings) -> Mask:
    clipped = np.zeros(len(points), bool)
    kept = points.kept
    for day in day_slices(points.day):
        ceiling = ceiling_w(mean_w[day][kept[day]], points.poa[day][kept[day]])
        clipped[day] = _at_ceiling(peak_w[day], ceiling, settings)
    return clipped


def _below_floor(points: Points, settings: Settings) -> Mask:
    """Myers' floor on P/E, set by the day's own best hours so that a lasting loss passes it."""
    below = points.power <= 0
    producing = points.kept & ~below
    yields = points.power / np.where(producing, points.poa, np.nan)
    for day in day_slices(points.day):
        usable = producing[day]
        if usable.any():
            day_yields, minutes = yields[day][usable], points.minutes[day][usable]
            running = day_yields >= settings.outage_floor * quantile(day_yields, 0.9, minutes)
            usual = quantile(day_yields[running], 0.75, minutes[running])
            below[day] |= yields[day] < settings.power_floor * usual
    return below
