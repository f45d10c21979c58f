"""A system's judged rows: the one form that ratings, energy and validation all read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from datetime import date
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from pvedge.edge.analysis.judge import Judgement
from pvedge.edge.analysis.measurements import HOUR_S, Floats, Integers, Mask, nothing
from pvedge.edge.analysis.physics.light import SUNSHINE_W_M2
from pvedge.edge.analysis.quality.agreement import fault_of
from pvedge.edge.analysis.quality.layout import Array, eras
from pvedge.edge.analysis.quality.masks import HELD, Filter, Reason
from pvedge.edge.analysis.quality.scene import Scene
from pvedge.edge.analysis.runs import divide
from pvedge.edge.model.plant_tree import above
from pvedge.edge.model.system import Settings, System

_HELD_CAUSES = ("outage", "snow", "curtailment")
_AWAKE_W_M2 = 100.0  # every inverter has started by then


class Table:
    """A dataclass whose fields are columns, with rows in time order."""

    day: Integers

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, rows: slice | Mask) -> Self:
        # One search of a mask serves all the columns, and they need no check by __init__.
        at = rows.nonzero()[0] if isinstance(rows, np.ndarray) and rows.dtype == bool else rows
        part = object.__new__(type(self))
        vars(part).update({name: values[at] for name, values in vars(self).items()})
        return part

    def days(self, first: int, last: int) -> Self:
        """The rows of those days, given as ordinals, both included."""
        start, stop = np.searchsorted(self.day, [first, last + 1])
        return self[start:stop]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = [field.name for field in fields(cls)]  # type: ignore[arg-type]
        if len(parts) == 1:
            return parts[0]
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in names})


@dataclass(frozen=True)
class Rows(Table):
    """In W, W/m², °C, m/s and percent; NaN where unknown. A fault is a Filter.

    `power_w` is the whole system's, and `known_w` that of the parts whose power is known. `poa` is
    the effective irradiance, and `front` what falls on the modules' face. From `down` to `excused`
    are shares of the system, by size.
    """

    day: Integers
    end_s: Floats
    hours: Floats
    solar_hour: Floats
    daylight_s: Floats
    is_recorded: Mask
    excluded: Mask

    power_w: Floats
    known_w: Floats
    heard_w: Floats  # of the parts that were measured, and not estimated
    held_w: Floats  # lost to outages, snow and curtailment
    power_fault: Integers
    down: Floats
    idle: Floats  # down, or making nothing in a light too weak to call that an outage
    unknown: Floats
    unheard: Floats  # its own power was not measured, be it known by other means or not
    unsummed: Floats  # missing from `heard_w`
    snowed: Floats
    curtailed: Floats
    clipped: Floats
    impaired: Floats  # by shade, or by a tracker
    shifted: Floats
    excused: Floats

    front: Floats
    poa: Floats
    rear_gain: Floats  # the part of `poa` that comes from behind
    poa_std: Floats
    poa_sensors: Integers
    poa_fault: Integers
    t_amb: Floats
    t_amb_fault: Integers
    t_amb_doubted: Mask
    wind: Floats
    wind_fault: Integers
    t_mod: Floats
    t_mod_fault: Integers
    modelled_t_mod: Floats
    dc_power: Floats
    humidity: Floats
    ghi: Floats
    dni: Floats
    dhi: Floats

    @property
    def middle_s(self) -> Floats:
        return self.end_s - self.hours * HOUR_S / 2

    @property
    def matched(self) -> Mask:
        """True where power and irradiance are both known, and the row is not excluded."""
        return np.isfinite(self.power_w + self.poa) & ~self.excluded

    @property
    def sunny(self) -> Mask:
        """True where an inverter ought to be running."""
        return (self.front >= SUNSHINE_W_M2) & ~self.excluded

    @property
    def normal(self) -> Mask:
        """True where all of it was measured, and none was down or held back."""
        is_free = self.down + self.snowed + self.curtailed + self.unsummed == 0
        return np.asarray(self.matched & is_free & (self.hours > 0))


class Provenance(NamedTuple):
    """How a system's light was made up. `doubts` keep a rating from being valid."""

    terms: Sequence[str] = ("front",)
    doubts: Sequence[str] = ()
    remarks: Sequence[str] = ()
    heating_sigma_c: float | None = None  # what the site's own thermal model misses by


def provenance(judgement: Judgement, name: str, settings: Settings) -> Provenance:
    weather = judgement.scene.weather(settings)
    terms, doubts, remarks = weather.terms()
    if name in judgement.unchecked:
        kinds = ", ".join(judgement.outcome.failed)
        doubts.append(f"The records were not checked for {kinds}: a check broke down.")
    return Provenance(terms, doubts, remarks, weather.heating[1] if weather.heating else None)


def rows_of(judgement: Judgement, name: str) -> Rows:
    """All the rows that were judged, each by the settings of its own day."""
    scene = judgement.scene
    parts = eras(scene.data.day, scene.plant.systems[name])
    return Rows.joined([_era(scene, name, rows, settings) for rows, settings in parts])


def losses_w(judgement: Judgement, name: str) -> dict[str, Floats]:
    """What the system and its parts have lost in each row, by cause."""
    scene, found = judgement.scene, dict[str, Floats]()
    for rows, _ in eras(scene.data.day, scene.plant.systems[name]):
        arrays = _arrays(scene, name, rows)
        for channel in {c: None for array in arrays for c in scene.all_below(array)}:
            for loss in scene.losses.get(channel, ()):
                first, stop = max(loss.rows.start, rows.start), min(loss.rows.stop, rows.stop)
                if first < stop:
                    own = loss.lost_w[first - loss.rows.start : stop - loss.rows.start]
                    found.setdefault(loss.cause, np.zeros(scene.count))[first:stop] += own
    return found


def by_era(day: Integers, system: System, values: Callable[[slice, Settings], Floats]) -> Floats:
    """Work out a value for each row, by the settings of its day."""
    return np.concatenate([values(rows, settings) for rows, settings in eras(day, system)])


def _arrays(scene: Scene, name: str, rows: slice) -> list[Array]:
    if rows.start == rows.stop:
        return []
    channels = set(scene.layout.power_channels(name, date.fromordinal(scene.data.day[rows.start])))
    return [array for array in scene.layout.arrays if array.channel in channels]


def _excluded(scene: Scene, name: str) -> Mask:
    """By an entry for the system, or for one that it is a part of."""
    timeline, excluded = scene.timeline, scene.data.excluded.copy()
    for each in (name, *above(scene.plant.systems, name)):
        for start, end in scene.plant.exclusions.get(each, ()):
            excluded |= (timeline.time > start) & (timeline.time - timeline.duration_s < end)
    return excluded


def _era(scene: Scene, name: str, rows: slice, settings: Settings) -> Rows:
    timeline, weather = scene.timeline, scene.weather(settings)
    light, t_amb = weather.light, weather.read("t_amb")
    front, poa = (np.where(light.disputed, np.nan, each) for each in (weather.front, weather.poa))
    is_dim = np.where(
        np.isnan(weather.front), timeline.daylight_s == 0, weather.front < SUNSHINE_W_M2
    )
    columns: dict[str, Any] = _power(scene, _arrays(scene, name, rows), is_dim)
    is_asleep = is_dim & np.isnan(columns["known_w"])
    dc = [scene.signal(channel).value for channel in settings.expected.dc_power]
    columns |= {
        "day": scene.data.day,
        "end_s": timeline.time,
        "hours": timeline.duration_s / HOUR_S,
        "solar_hour": timeline.solar_hour,
        "daylight_s": np.where(is_asleep | (not settings.power), 0, timeline.daylight_s),
        "is_recorded": timeline.is_recorded,
        "excluded": _excluded(scene, name),
        "front": front,
        "poa": poa,
        "rear_gain": poa - weather.spectral * front,
        "poa_std": light.std * np.nan_to_num(divide(weather.poa, light.value), nan=1),
        "poa_sensors": np.maximum(light.sensors, 1),
        "poa_fault": np.where(
            np.isnan(weather.poa), np.minimum(light.fault, Filter.MISSING.value), light.fault
        )
        if weather.is_transposed
        else light.fault,
        "t_amb_doubted": t_amb.doubted,
        "modelled_t_mod": weather.t_amb + weather.rise_c(),
        "dc_power": np.sum(dc, axis=0) if dc else nothing(scene.count),
        "wind": weather.wind,
        "wind_fault": weather.read("wind").fault,
        **{role: weather.read(role).value for role in ("humidity", "ghi", "dni", "dhi")},
    }
    for role in ("t_amb", "t_mod"):
        reading = weather.read(role)
        columns |= {
            role: np.where(reading.disputed, np.nan, reading.value),
            f"{role}_fault": reading.fault,
        }
    return Rows(**columns)[rows]


def _of_leaves(
    scene: Scene, values: Callable[[Array], Mask], meter_counts: bool, array: Array
) -> Floats | Mask:
    """Not nested in its caller: a closure that calls itself would keep the scene alive."""
    if not array.parts:
        return values(array)
    of_part = partial(_of_leaves, scene, values, meter_counts)
    below, own = scene.weighted(scene.layout.parts(array), of_part), values(array)
    return np.asarray(np.maximum(below, own) if meter_counts else np.where(below < 1, below, own))


def _power(scene: Scene, arrays: list[Array], is_dim: Mask) -> dict[str, Any]:
    """Late power is still power, so here it stays where it was stamped."""
    known_w, heard_w, held_w = np.zeros((3, scene.count))
    has_any, has_all = np.zeros(scene.count, bool), np.full(scene.count, bool(arrays))
    fault = np.full(scene.count, Filter.KEPT.value if arrays else Filter.MISSING.value)
    for channel in {array.channel: None for array in arrays}:
        signal, record = scene.signal(channel), scene.data.channel(channel)
        is_late = scene.marked(channel, Reason.SHIFTED) & ~scene.marked(channel, Reason.ESTIMATED)
        power_w = np.where(is_late & np.isfinite(signal.value), record.mean, signal.value)
        is_waking = is_dim & (signal.reasons == Reason.THIN.value)
        power_w[is_waking] = (record.mean * record.coverage)[is_waking]
        own_fault = fault_of(signal)
        own_fault[np.isnan(record.mean)] = Filter.MISSING.value
        fault = np.minimum(fault, own_fault)
        known_w += np.nan_to_num(power_w)
        heard_w += np.where(own_fault == Filter.KEPT, power_w, 0)
        has_any, has_all = has_any | np.isfinite(power_w), has_all & np.isfinite(power_w)
    for channel in {c: None for array in arrays for c in scene.all_below(array)}:
        for loss in scene.losses.get(channel, ()):
            held_w[loss.rows] += loss.lost_w * (loss.cause in _HELD_CAUSES)

    def share(reasons: Reason) -> Floats:
        return scene.weighted(arrays, lambda array: scene.share(array, reasons))

    def unsummed(array: Array) -> Mask:
        return ~is_dim & (
            np.isnan(scene.signal(array.channel).value)
            | scene.marked(array.channel, Reason.ESTIMATED)
        )

    def of_leaves(values: Callable[[Array], Mask], meter_counts: bool) -> Floats:
        return scene.weighted(arrays, partial(_of_leaves, scene, values, meter_counts))

    def is_unknown(array: Array) -> Mask:
        """With no light to hold it against, making nothing is no sign either way."""
        power_w, light = scene.signal(array.channel).value, scene.weather(array.settings).front
        is_blind = np.isnan(light) & (power_w <= 0) & ~scene.marked(array.channel, HELD)
        is_blind &= scene.timeline.daylight_s >= scene.timeline.duration_s
        return ~is_dim & (np.isnan(power_w) | is_blind)

    def is_idle(array: Array) -> Mask:
        power_w, light = scene.signal(array.channel).value, scene.weather(array.settings).front
        is_explained = scene.marked(array.channel, HELD | Reason.SHIFTED | Reason.SHADED)
        is_stopped = (power_w <= 0) & (light >= _AWAKE_W_M2) & ~is_explained
        return is_stopped | scene.marked(array.channel, Reason.DOWN)

    known_w = np.where(has_any, known_w, np.nan)
    return {
        "power_w": np.where(has_all | is_dim, known_w, np.nan),
        "known_w": known_w,
        "heard_w": heard_w,
        "held_w": held_w,
        "power_fault": fault,
        "down": share(Reason.DOWN),
        "idle": np.maximum(of_leaves(is_idle, False), share(Reason.DOWN)),
        "unknown": of_leaves(is_unknown, False),
        "unheard": of_leaves(unsummed, True),
        "unsummed": scene.weighted(arrays, unsummed),
        "snowed": share(Reason.SNOW),
        "curtailed": share(Reason.CURTAILED),
        "clipped": share(Reason.CLIPPED | Reason.NEAR_LIMIT),
        "impaired": share(Reason.SHADED | Reason.MISALIGNED),
        "shifted": share(Reason.SHIFTED),
        "excused": of_leaves(lambda array: _excluded(scene, array.system), True),
    }
