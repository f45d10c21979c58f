"""Decide from the masks which records may enter a rating, and account for each that may not."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers, Mask, Measurements, unix_seconds
from pvedge.edge.analysis.quality.layout import eras
from pvedge.edge.analysis.quality.masks import Filter
from pvedge.edge.analysis.quality.steadiness import below_floor, unstable
from pvedge.edge.analysis.quality.weather import Weather
from pvedge.edge.analysis.rows import Rows, Table
from pvedge.edge.model.system import Settings, System

_KEPT = Filter.KEPT.value
_NEGLIGIBLE = 0.03  # of a plant: a part's clipping or shade then moves the whole by a trace
_MOST_MADE_UP = 0.25  # of a plant may be down or silent, and the rest be rated for the whole


@dataclass(frozen=True)
class Points(Table):
    """The columns that a fit needs. `removed` and the faults hold a Filter.

    `made_up` is the share of `power` that stands for parts which were down or silent.
    """

    day: Integers
    end_s: Floats
    minutes: Floats
    solar_hour: Floats
    power: Floats
    made_up: Floats
    poa: Floats
    rear_gain: Floats
    poa_sensors: Integers
    t_amb: Floats
    wind: Floats
    t_mod: Floats
    modelled_t_mod: Floats
    t_amb_doubted: Mask
    is_steady: Mask
    removed: Integers
    t_amb_fault: Integers
    wind_fault: Integers
    t_mod_fault: Integers

    @property
    def kept(self) -> Mask:
        """True for each record that has passed every filter."""
        return np.equal(self.removed, _KEPT)

    @property
    def is_bound(self) -> Mask:
        """True where the only fault is clipping: the power would have been at least this."""
        return np.asarray(
            (self.removed == Filter.CLIPPING.value) & self.is_steady & (self.power > 0)
        )

    def without(self, bad: Mask, reason: Filter) -> Self:
        """Apply one more filter."""
        return replace(
            self, removed=np.where(bad, np.minimum(self.removed, reason.value), self.removed)
        )

    def needing(self, role: str) -> Self:
        """Remove the records that have no sound value of t_amb, wind or t_mod."""
        return replace(self, removed=np.minimum(self.removed, getattr(self, f"{role}_fault")))

    def filter_counts(self) -> dict[str, int]:
        """How many records each filter removed."""
        counts = np.bincount(self.removed, minlength=len(Filter)).tolist()
        return dict(zip(_FILTER_NAMES, counts, strict=False))


_FILTER_NAMES = [step.name.lower() for step in Filter if step != Filter.KEPT]
_COPIED = (
    *("day", "end_s", "solar_hour", "poa", "rear_gain", "poa_sensors", "t_amb", "wind", "t_mod"),
    *("modelled_t_mod", "t_amb_doubted", "t_amb_fault", "wind_fault", "t_mod_fault"),
)


def screen(rows: Rows, system: System) -> Points:
    """Each row by the settings that held on its day."""
    rows = rows[rows.is_recorded]
    return Points.joined([_screened(rows[part], era) for part, era in eras(rows.day, system)])


def _screened(rows: Rows, settings: Settings) -> Points:
    removed = rows.poa_fault.copy()

    def remove(bad: Mask, reason: Filter) -> None:
        removed[bad & (removed > reason.value)] = reason.value

    remove((rows.poa < max(settings.poa_min, 1)) | (rows.poa > settings.poa_max), Filter.IRRADIANCE)
    remove(rows.excluded, Filter.EXCLUDED)
    remove(rows.shifted > _NEGLIGIBLE, Filter.TIME_SHIFT)
    remove(rows.curtailed > _NEGLIGIBLE, Filter.CURTAILED)
    remove(rows.clipped > _NEGLIGIBLE, Filter.CLIPPING)
    is_unstable = unstable(rows.end_s, rows.poa, rows.poa_std, settings.max_poa_spread)
    remove(is_unstable, Filter.UNSTABLE)
    remove((rows.snowed > _NEGLIGIBLE) | (rows.impaired > _NEGLIGIBLE), Filter.POWER_FLOOR)
    # A large plant nearly always has a part down. A day with too few whole records takes the rest.
    lacking = np.minimum(rows.down + rows.unsummed, 1)
    is_whole = (removed == _KEPT) & (lacking == 0) & (rows.power_fault == _KEPT)
    number = rows.day - rows.day[:1]
    is_short = np.bincount(number, is_whole * rows.hours * 60)[number] < settings.min_day_minutes
    is_made_up = is_short & (lacking > 0) & (lacking <= _MOST_MADE_UP)
    whole_w = (rows.heard_w + rows.held_w * (rows.unsummed == 0)) / (1 - rows.unsummed * is_made_up)
    power = np.where(is_made_up, whole_w, np.where(rows.power_fault == _KEPT, rows.power_w, np.nan))
    removed = np.where(is_made_up, removed, np.minimum(removed, rows.power_fault))
    remove(((rows.down > 0) & ~is_made_up) | (power <= 0), Filter.POWER_FLOOR)
    yields = power / np.where(removed == _KEPT, rows.poa, np.nan)
    remove(below_floor(yields, rows.day, settings.power_floor), Filter.POWER_FLOOR)
    return Points(
        **{name: getattr(rows, name) for name in _COPIED},
        minutes=rows.hours * 60,
        power=power,
        made_up=lacking * is_made_up,
        is_steady=~is_unstable,
        removed=removed,
    )


def as_they_are(data: Measurements, weather: Weather) -> Points:
    """The rows with equal weight and three filters: a value missing, the window, and power > 0."""
    count, settings = len(data.day), weather.settings

    def missing(values: Floats) -> Integers:
        return np.where(np.isnan(values), Filter.MISSING.value, _KEPT)

    power = np.sum([data.channel(name).mean for name in settings.power or [""]], axis=0)
    t_amb, wind, t_mod = (weather.read(role).value for role in ("t_amb", "wind", "t_mod"))
    has_rear = np.isfinite(weather.read("poa_rear").value) | (not settings.poa_rear)
    poa = np.where(has_rear, weather.poa, np.nan)
    rear_gain = poa - weather.spectral * weather.front
    points = Points(
        day=data.day,
        end_s=unix_seconds(data.time),
        minutes=data.duration_s / 60,
        solar_hour=np.zeros(count),
        power=power,
        made_up=np.zeros(count),
        poa=poa,
        rear_gain=rear_gain,
        poa_sensors=np.full(count, max(len(settings.poa), 1)),
        t_amb=t_amb,
        wind=wind,
        t_mod=t_mod,
        modelled_t_mod=t_amb + weather.rise_c(),
        t_amb_doubted=np.zeros(count, bool),
        is_steady=np.ones(count, bool),
        removed=missing(power + poa),
        t_amb_fault=missing(t_amb),
        wind_fault=missing(wind),
        t_mod_fault=missing(t_mod),
    )
    outside = (poa < settings.poa_min) | (poa > settings.poa_max)
    return points.without(outside, Filter.IRRADIANCE).without(power <= 0, Filter.POWER_FLOOR)
