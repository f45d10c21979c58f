"""A system's rows as the energy metrics and the validation take them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import date
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from pvedge.edge.analysis.energy.daylight import SUNSHINE_W_M2, with_missing_daylight
from pvedge.edge.analysis.energy.inverters import Light, output_of
from pvedge.edge.analysis.measurements import (
    ChannelData,
    Filter,
    Floats,
    Integers,
    Mask,
    Measurements,
    day_slices,
    unix_seconds,
)
from pvedge.edge.analysis.sensors import healthy_mean
from pvedge.edge.model.system import Settings, System

# A plant cannot make this much more than its pyranometer allows: that one is covered or dead.
_MOST_GAIN, _MOST_OFFSET_W_M2 = 3, 250


@dataclass(frozen=True)
class Intervals:
    """Rows in time order, in W, W/m², °C, m/s and percent of humidity; NaN where unknown.

    `power_w` is the whole system's, and `known_w` the sum of those inverters whose power is known.
    `down` and `silent` are the shares of the inverters that, in sunshine, made nothing or gave no
    sign either way. By day with no irradiance, making nothing is no sign either.
    """

    end_s: Floats
    day: Integers
    hours: Floats
    daylight_s: Floats
    power_w: Floats
    peak_w: Floats
    known_w: Floats
    recovered_w: Floats
    recovered: Mask
    down: Floats
    silent: Floats
    curtailed: Mask
    excluded: Mask
    poa: Floats
    t_amb: Floats
    wind: Floats
    t_mod: Floats
    dc_power: Floats
    humidity: Floats
    ghi: Floats
    dni: Floats
    dhi: Floats

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, rows: slice | Mask) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def rows_of(self, first: int, last: int) -> slice:
        """The rows of those days, given as ordinals, both included."""
        start, stop = np.searchsorted(self.day, [first, last + 1])
        return slice(int(start), int(stop))

    @property
    def matched(self) -> Mask:
        """True where power and irradiance are both known, and the row is not excluded."""
        return np.isfinite(self.power_w + self.poa) & ~self.excluded

    @property
    def sunny(self) -> Mask:
        """True where an inverter ought to be running."""
        return (self.poa >= SUNSHINE_W_M2) & ~self.excluded

    @property
    def normal(self) -> Mask:
        """True where every inverter was measured, and none was down or held back."""
        return np.asarray(
            self.matched & ~self.recovered & (self.down == 0) & ~self.curtailed & (self.hours > 0)
        )

    def middles(self, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The middle of each row, on the clock of `like`."""
        stamps = np.round((self.end_s - 1800 * self.hours) * 1000).astype("datetime64[ms]")
        time = pd.DatetimeIndex(stamps)
        return time.tz_localize("UTC").tz_convert(like.tz) if like.tz else time


def intervals_of(
    data: Measurements, system: System, days: Sequence[int], until_s: float | None = None
) -> Intervals:
    """Account for all the daylight of `days` up to `until_s`, or to the end of the data.

    The rows of `data` are stamped at their end. Each is read by the settings of its own day.
    """
    if until_s is None:
        until_s = float(unix_seconds(data.time).max(initial=-np.inf))
    poa = by_era(data.day, system, lambda rows, era: _irradiance_w_m2(data, rows, era))
    filled, daylight_s = with_missing_daylight(data, poa, days, until_s)
    parts = [_era(filled, rows, era, daylight_s[rows]) for rows, era in eras(filled.day, system)]
    names = [field.name for field in fields(Intervals)]
    return Intervals(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})


def eras(day: Integers, system: System) -> Iterator[tuple[slice, Settings]]:
    """Each run of rows with the settings that held for it; there is always at least one."""
    changes = np.searchsorted(day, [change.from_day.toordinal() for change in system.changes])
    cuts = sorted({int(cut) for cut in changes if 0 < cut < len(day)})
    for start, stop in pairwise([0, *cuts, len(day)]):
        yield slice(start, stop), system.on(date.fromordinal(day[start]) if len(day) else date.max)


def by_era(day: Integers, system: System, values: Callable[[slice, Settings], Floats]) -> Floats:
    """Work out a value for each row, by the settings of its day."""
    return np.concatenate([values(rows, settings) for rows, settings in eras(day, system)])


def _irradiance_w_m2(data: Measurements, rows: slice, settings: Settings) -> Floats:
    """The mean of the healthy sensors, without the night's offset below zero.

    Sensors that differ under passing cloud, but agree over the day, are all healthy.
    """
    reading = healthy_mean(data, rows, settings, "poa")
    poa_w_m2, disputed = reading.value, reading.fault == Filter.SENSORS_DISAGREE
    if disputed.any():
        sensors = np.array([data.channel(name).mean[rows] for name in settings.poa])
        together = (np.isfinite(poa_w_m2) | disputed) & np.isfinite(sensors).all(axis=0)
        insolations = np.where(together, sensors * data.duration_s[rows], 0)
        for day in day_slices(data.day[rows]):
            totals = insolations[:, day].sum(axis=1)
            if np.ptp(totals) <= settings.max_poa_disagreement * totals.mean():
                poa_w_m2[day] = np.where(disputed[day], sensors[:, day].mean(axis=0), poa_w_m2[day])
    return np.maximum(poa_w_m2, 0)


def _era(data: Measurements, rows: slice, settings: Settings, daylight_s: Floats) -> Intervals:
    roles = ("t_amb", "wind", "t_mod")
    weather = {role: healthy_mean(data, rows, settings, role).value for role in roles}
    sensed_w_m2 = _irradiance_w_m2(data, rows, settings)
    light = Light(data.day[rows], data.duration_s[rows], sensed_w_m2, daylight_s)

    def channel(name: str) -> ChannelData:
        whole = data.channel(name)
        return ChannelData(**{key: values[rows] for key, values in vars(whole).items()})

    counters = settings.expected.counters
    outputs = [
        output_of(
            channel(name), channel(counters[name]) if name in counters else None, light,
            settings.min_coverage,
        )
        for name in settings.power
    ]  # fmt: skip
    powers_w, running, recovered, unmatched, usual = map(np.array, zip(*outputs, strict=True))
    known = np.isfinite(powers_w)
    known_w = np.where(known.any(axis=0), np.nansum(powers_w, axis=0), np.nan)
    most_w = usual.sum(axis=0) * (_MOST_GAIN * light.poa_w_m2 + _MOST_OFFSET_W_M2)
    poa = np.where((known_w > most_w) & (most_w > 0), np.nan, light.poa_w_m2)
    sunny = poa >= SUNSHINE_W_M2
    is_blind = np.isnan(poa) & np.isfinite(known_w) & (daylight_s >= light.duration_s)
    is_whole = (known & ~unmatched).all(axis=0) | light.dim
    asleep = light.dim & np.isnan(known_w)
    held_back = [channel(name).curtailed > settings.max_curtailed for name in settings.power]

    def optional(role: str, names: list[str]) -> Floats:
        sound = [np.where(c.flagged, np.nan, c.mean) for c in map(channel, names or [""])]
        return np.asarray(np.sum(sound, axis=0) / (1 if role == "dc_power" else len(sound)))

    return Intervals(
        end_s=unix_seconds(data.time[rows]),
        day=light.day,
        hours=light.duration_s / 3600,
        daylight_s=np.where(asleep, 0, daylight_s),
        power_w=np.where(is_whole, known_w, np.nan),
        # The parts of a sum do not peak together, so their peaks say little about its own.
        peak_w=np.fmax(known_w, channel(settings.power[0]).max) if len(outputs) == 1 else known_w,
        known_w=known_w,
        recovered_w=np.where(recovered, powers_w, 0).sum(axis=0),
        recovered=np.asarray(recovered.any(axis=0)),
        down=sunny * np.nan_to_num(1 - running).mean(axis=0),
        silent=np.mean(sunny * np.isnan(running) + is_blind * ~(powers_w > 0), axis=0),
        curtailed=np.asarray(np.any(held_back, axis=0)),
        excluded=data.excluded[rows],
        **weather | {"poa": poa, "wind": np.maximum(weather["wind"], 0)},
        **{role: optional(role, names) for role, names in settings.expected.channels().items()},
    )
