"""Some days of a plant as the checks see them, and what a check may give back.

A check is a function of a scene and one subject, which yields Verdicts and changes nothing.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from pvedge.edge.analysis.finding import Finding
from pvedge.edge.analysis.measurements import (
    DAY_S,
    HOUR_S,
    ChannelData,
    Floats,
    Mask,
    Measurements,
)
from pvedge.edge.analysis.physics.light import STC_POA_W_M2
from pvedge.edge.analysis.physics.sky import Plane, Sky
from pvedge.edge.analysis.physics.thermal import Thermal
from pvedge.edge.analysis.plant import Memory, Plant
from pvedge.edge.analysis.quality.agreement import Reading, Signal, reading_of
from pvedge.edge.analysis.quality.layout import Array, Layout, Subject
from pvedge.edge.analysis.quality.masks import WRONG, Reason, Reasons
from pvedge.edge.analysis.quality.timeline import Timeline
from pvedge.edge.analysis.quality.weather import Weather
from pvedge.edge.analysis.runs import Span, divide, quantiles, spans
from pvedge.edge.model.alarms import Alarms
from pvedge.edge.model.system import ROLES, Settings

HOLD_S = 1800  # of good readings, before an acute finding closes
CURVE_W_M2 = (35.0, 75.0, 150.0, 300.0, 500.0, 700.0, 900.0)
_WEATHER_KEYS = (
    *ROLES[1:], "gamma", "tilt", "azimuth", "mounting", "bifaciality", "bifacial_share",
    "rear_shade", "spectrum", "poa_sensor", "altitude_m", "poa_min", "max_poa_disagreement",
    "max_t_amb_disagreement_c", "max_t_mod_disagreement_c",
)  # fmt: skip
_FORGETTING_S = 10 * DAY_S  # of a scene's first days, which are too few to show what is healthy
_CELLS_SORTED_AT_ONCE = 100_000

Cached = TypeVar("Cached")


class Size(NamedTuple):
    """An array's watts for each W/m² at 25 °C, and its usual highest power.

    `gain` holds for all the rows, `gains` for each day, and `curve` bends them at CURVE_W_M2.
    """

    gain: float
    peak_w: float
    gains: Floats
    curve: Floats


class Mark(NamedTuple):
    """One mask of one channel. `values` are to be read there, in place of the channel's own."""

    channel: str
    reason: Reason
    rows: Mask
    values: Floats | None = None


class Report(NamedTuple):
    """A finding, and the power that it cost an array in each row of its span."""

    finding: Finding
    span: Span
    array: Array | None = None
    lost_w: Floats | None = None


class Learned(NamedTuple):
    """For later checks, and for the later pieces of time."""

    key: str
    numbers: list[float]


class Sized(NamedTuple):
    array: Array
    size: Size


class Sound(NamedTuple):
    """By this row, the check had seen enough health to close an older finding."""

    key: str
    row: int


class Unchecked(NamedTuple):
    reason: str
    kind: str = ""  # if it is only this one of the check's


Verdict = Mark | Report | Learned | Sized | Sound | Unchecked
Verdicts = Iterator[Verdict]


class Loss(NamedTuple):
    cause: str
    rows: slice
    lost_w: Floats


class More(Protocol):
    """Loads channels that are not among the scene's, for all its rows or for some."""

    def __call__(self, *names: str, rows: Span | None = None) -> Mapping[str, ChannelData]: ...


@dataclass(frozen=True, kw_only=True)
class Scene:
    """`limits` are those of `[alarms]` if the findings are for people, and else the defaults."""

    plant: Plant
    layout: Layout
    data: Measurements
    more: More
    timeline: Timeline
    sky: Sky | None
    limits: Alarms
    memory: Memory
    is_acute: bool  # only the quick checks run, on a day or two
    reasons: Mapping[str, Reasons] = field(default_factory=dict)
    replaced: Mapping[str, Floats] = field(default_factory=dict)
    sizes: Mapping[str, Size] = field(default_factory=dict)
    losses: Mapping[str, Sequence[Loss]] = field(default_factory=dict)
    learned: Mapping[str, list[float]] = field(default_factory=dict)
    # What follows from the sensors' marks alone, and what follows from the power's too.
    sensor_cache: dict[object, Any] = field(default_factory=dict)
    power_cache: dict[object, Any] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return len(self.timeline)

    def raw(self, channel: str) -> Floats:
        """A channel's means as they were recorded."""
        return self.data.channel(channel).mean

    def marked(self, channel: str, reasons: Reason) -> Mask:
        """The rows that have any of these marks."""
        if channel not in self.reasons:
            return np.zeros(self.count, bool)
        return self.reasons[channel] & int(reasons) > 0

    def signal(self, channel: str) -> Signal:
        record = self.data.channel(channel)
        if (reasons := self.reasons.get(channel)) is None:
            return Signal(record.mean.copy(), np.zeros(self.count, np.uint32), record.std)
        is_wrong = (reasons & int(WRONG) > 0) & (reasons & Reason.ESTIMATED.value == 0)
        values = np.where(is_wrong, np.nan, self.replaced.get(channel, record.mean))
        return Signal(values, reasons, record.std)

    def values(self, subject: Subject, channel: str | None = None) -> Floats:
        """What is believed of a channel, in the rows in which the subject serves."""
        values = self.signal(channel or subject.channel).value
        values[: subject.rows.start] = values[subject.rows.stop :] = np.nan
        return values

    def known(self, key: str) -> list[float] | None:
        """What a check has learned, here or in an earlier piece of time."""
        return self.learned.get(key) or self.memory.learned.get(key)

    def weather(self, settings: Settings) -> Weather:
        def build() -> Weather:
            # It must not hold the cache that holds it, or a piece's memory would be freed late.
            scene = replace(self, sensor_cache={}, power_cache={})

            @cache
            def read(role: str) -> Reading:
                signals = [scene.signal(channel) for channel in settings.sensors(role)]
                return reading_of(signals, role, settings, scene.timeline.day)

            fit = self.known(f"heating/{' '.join(settings.t_mod)}")
            plane = self.known(f"flat/{' '.join(settings.poa)}")
            heating = (Thermal(*fit[:3]), fit[3]) if fit else None
            flat = None
            if self.sky and plane and plane[0] > 0:
                flat = self.sky.plane(settings) or Plane(*plane)
            return Weather(settings, read, self.timeline.middle, self.sky, heating, flat)

        values = [*(getattr(settings, key) for key in _WEATHER_KEYS), settings.expected.tracker]
        return _cached(self.sensor_cache, repr([values, settings.expected.channels()]), build)

    def size(self, array: Array) -> Size:
        unknown = np.full(len(self.timeline.days), np.nan)
        return self.sizes.get(array.era) or Size(np.nan, np.nan, unknown, np.ones(len(CURVE_W_M2)))

    def ceiling_w(self, array: Array) -> float:
        """Where it clips: as the data shows, or else as its settings say."""
        return (self.known(f"ceiling/{array.era}") or [array.limit_w])[0]

    def expected_w(self, array: Array) -> Floats:
        """What the light would give, on the array's form of those weeks, were there no limit."""
        size, weather = self.size(array), self.weather(array.settings)
        gains = size.gains[self.timeline.day] * np.interp(weather.poa, CURVE_W_M2, size.curve)
        return np.asarray(gains * weather.potential)

    def all_below(self, array: Array) -> list[str]:
        """Its own channel, and those of every part that it measures again."""
        below = (c for part in self.layout.parts(array) for c in self.all_below(part))
        return list(dict.fromkeys([array.channel, *below]))

    def restored_w(self, array: Array) -> Floats:
        """Its power, and the losses found so far in it or its parts: they are not found again."""
        power_w = self.values(array)
        for channel in self.all_below(array):
            for loss in self.losses.get(channel, ()):
                if loss.cause != "clipping":
                    power_w[loss.rows] += loss.lost_w
        return power_w

    def share(self, array: Array, reasons: Reason) -> Floats:
        """How much of an array has any of these marks: all or none, but a meter's parts count."""
        own: Floats = self.marked(array.channel, reasons).astype(float)
        if not array.parts:
            return own
        parts = self.layout.parts(array)
        below = self.weighted(parts, lambda part: self.share(part, reasons))
        return np.asarray(np.maximum(own, below))

    def weighted(self, arrays: Sequence[Array], values: Callable[[Array], Floats | Mask]) -> Floats:
        """The mean of some arrays' values by their sizes, over those in service in each row."""
        if len(arrays) == 1 and arrays[0].nameplate_w and arrays[0].rows == slice(0, self.count):
            return np.asarray(np.nan_to_num(values(arrays[0])), float)
        total, weights = np.zeros((2, self.count))
        sizes = [a.nameplate_w or np.nan for a in arrays]
        if np.isnan(sizes).any():
            sizes = [self.size(a).gain * STC_POA_W_M2 for a in arrays]
        if np.isnan(sizes).all():
            sizes = [self.size(a).peak_w for a in arrays]
        usual = np.nanmedian(sizes) if np.isfinite(sizes).any() else 1.0
        for array, size in zip(arrays, np.nan_to_num(sizes, nan=usual), strict=True):
            total[array.rows] += size * values(array)[array.rows]
            weights[array.rows] += size
        return np.nan_to_num(divide(total, weights))

    def implied_w_m2(self, arrays: Sequence[Array], skipping: Reason | None = None) -> Floats:
        """The potential irradiance that most arrays bear witness to; too little at a limit."""

        def implied(array: Array) -> Floats:
            size = self.size(array)
            gain = size.gain if size.gain > 0 else size.peak_w / STC_POA_W_M2
            light = divide(self.restored_w(array), gain)
            return (
                np.where(self.marked(array.channel, skipping), np.nan, light) if skipping else light
            )

        def build() -> Floats:
            if len(arrays) < 2:
                return implied(arrays[0]) if arrays else np.full(self.count, np.nan)
            table: Any = np.empty((self.count, len(arrays)), np.float32)
            for column, array in enumerate(arrays):
                table[:, column] = implied(array)
            blocks = np.array_split(table, 1 + table.size // _CELLS_SORTED_AT_ONCE)
            return np.concatenate([quantiles(block) for block in blocks]).astype(float)

        return _cached(self.power_cache, (skipping, *(a.era for a in arrays)), build)

    def carried(self, family: str, key: str) -> Finding | None:
        """An earlier finding that began before these rows show a healthy baseline."""
        first = self.timeline.time[0]
        found = (f for f in self.memory.findings if f.topic == (family, key))
        lasting = (f for f in found if f.open or f.end >= first)
        return next((f for f in lasting if f.start < first + _FORGETTING_S), None)

    def stretches(
        self, key: str, bad: Mask, good: Mask, hold_s: float = HOLD_S
    ) -> tuple[Sound, list[Span]]:
        """When the good rows first amount to health, and the stretches of the bad ones."""
        good = good & ~bad
        sound = Sound(key, self.timeline.row_after(good, hold_s))
        return sound, spans(bad, good * self.timeline.duration_s, hold_s)

    def report(
        self,
        subject: Subject,
        kind: str,
        span: Span,
        *,
        bad: Mask | None = None,
        lost_w: Floats | None = None,
        evidence: Mapping[str, float] | None = None,
        **fields: Any,
    ) -> Report:
        """A finding about a subject. It has lasted for the `bad` rows of its span."""
        array = subject if isinstance(subject, Array) else None
        channels = fields.setdefault("channels", list(subject.channels))
        if array and channels == [array.channel] and fields["cause"] in ("plant", "unknown"):
            fields = {"subject": array.label, "whole": array.whole} | fields
        finding = Finding(
            kind=kind,
            start=float(self.timeline.time[span.first]),
            end=float(self.timeline.time[span.last]),
            open=bool(span.open) and subject.rows.stop == self.count,
            systems=list(subject.systems),
            evidence={n: float(f"{x:.5g}") for n, x in (evidence or {}).items() if np.isfinite(x)},
            seconds={} if bad is None else self.timeline.by_day(span, bad),
            **dict[str, Any](key=subject.key, subject=", ".join(channels)) | fields,
        )
        if lost_w is None:
            return Report(finding, span)
        finding.lost_wh = {
            d: joules / 3600 for d, joules in self.timeline.by_day(span, lost_w).items()
        }
        return Report(finding, span, array, np.nan_to_num(lost_w[span.rows]))

    def hours_text(self, span: Span, rows: Mask) -> str:
        """The first and last time of day of the rows, as on the span's last day."""
        timeline, time = self.timeline, self.data.time
        at = np.flatnonzero(rows & (timeline.day == timeline.day[span.last]))
        breaks = np.flatnonzero(np.diff(timeline.time[at]) > HOUR_S)
        pairs = zip(at[np.append(0, breaks + 1)], at[np.append(breaks, -1)], strict=True)
        return " and ".join(f"{time[max(a - 1, 0)]:%H:%M} to {time[z]:%H:%M}" for a, z in pairs)

    def is_standing(self, family: str, key: str, span: Span) -> bool:
        """Whether it was there from the first days that there are, so that nothing has changed."""
        if any(f.topic == (family, key) and f.severity == "info" for f in self.memory.findings):
            return True
        is_first_piece = not any(name.startswith("size/") for name in self.memory.learned)
        return (
            is_first_piece
            and self.timeline.time[span.first] < self.timeline.time[0] + _FORGETTING_S
        )


def _cached(kept: dict[object, Any], key: object, build: Callable[[], Cached]) -> Cached:
    if key not in kept:
        kept[key] = build()
    found: Cached = kept[key]
    return found
