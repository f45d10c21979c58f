"""Irradiance sensors: night offset, shade, tilt and dirt, and which of several is at fault."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pvedge.edge.analysis.anomalies.departures import departures
from pvedge.edge.analysis.anomalies.ratio import DIP, Ratio, hours_text
from pvedge.edge.analysis.anomalies.runs import Span, quantile, quantiles
from pvedge.edge.analysis.anomalies.scene import SUNLIT_W_M2, Scene
from pvedge.edge.analysis.measurements import Floats, Mask

LEAN = 0.03  # morning and afternoon against noon; about 3° of tilt to the east or west
_CLEAN = "Clean its dome, and check its level, desiccant and calibration factor."


def check_night_offsets(scene: Scene) -> None:
    """The offset is then taken out, so that it does not pass for a change of the plant."""
    timeline, limit = scene.timeline, scene.alarms.max_night_poa_w_m2
    is_night = np.abs(timeline.slot_hours[timeline.slot]) > 10.5
    if scene.elevation_deg is not None:
        is_night &= scene.elevation_deg < -3
    for channel in scene.settings.power:
        is_night &= ~(scene.values[channel] > 0.002 * scene.sizes[channel].peak_w)
    scene.outcome.skip("there are no irradiance readings at night", "night_offset")
    for channel in scene.settings.poa:
        nightly = quantiles(timeline.table(scene.values[channel], is_night))
        if np.isfinite(nightly).any():
            scene.outcome.checked.add("night_offset")
        found, sound_day = departures(timeline.days, nightly, limit, baseline=0.0, learns=False)
        if sound_day is not None:
            scene.note_sound("offset", channel, int(timeline.day_starts[sound_day]))
        for days, _, offset in found:
            span, is_large = timeline.rows_of(days), abs(offset) > 2 * limit
            finding = scene.report(
                "offset", channel, "night_offset", span, cause="sensor",
                severity="warning" if is_large else "info",
                message=f"It reads {offset:+.0f} W/m² in the dark.",
                advice="Look for moisture in its connector, a ground loop, or a lamp nearby.",
                evidence={"offset_w_m2": offset},
            )  # fmt: skip
            scene.values[channel][span.rows] -= offset
            if is_large:
                finding.bad = timeline.periods(span, np.ones(scene.count, bool))


def compare_sensors(scene: Scene) -> None:
    """Each sensor against the median of three or more, or one of a pair against the other."""
    poa = [c for c in scene.settings.poa if np.isfinite(scene.values[c]).any()]
    scene.outcome.skip("it needs two sensors of one kind, and sunshine", "sensor_disagreement")
    if len(poa) == 2:
        _Comparison(scene, poa, scene.values[poa[1]].copy()).run()
    elif len(poa) > 2:
        table = np.array([scene.values[channel] for channel in poa]).T
        median = np.where(np.isfinite(table).sum(axis=1) > 2, quantiles(table), np.nan)
        is_near = np.abs(table / median[:, None] - 1) <= scene.alarms.max_poa_disagreement
        is_split = 2 * is_near.sum(axis=1) <= np.isfinite(table).sum(axis=1)
        is_sunlit = median > SUNLIT_W_M2
        for channel in poa:
            _Comparison(scene, [channel], np.where(is_split, np.nan, median)).run()
        if (is_split & is_sunlit).sum() > is_sunlit.sum() / 3:  # there is no majority to go by
            order = np.argsort(np.nansum(table[is_split & is_sunlit], axis=0))
            highest = np.where(is_split, table[:, order[-1]], np.nan)
            _Comparison(scene, [poa[order[0]], poa[order[-1]]], highest).run()


class _Comparison:
    """The first of `sensors` against a reference, which is the second if there are two."""

    def __init__(self, scene: Scene, sensors: list[str], reference: Floats) -> None:
        self.scene, self.sensors, self.key = scene, sensors, " ".join(sensors)
        self.values, self.reference = scene.values[sensors[0]].copy(), reference
        self.light = np.fmax(self.values, reference)
        self.usable = np.ones(scene.count, bool)

    def run(self) -> None:
        ratio = self._ratio()
        if np.isfinite(ratio.level).any():
            kinds = {"sensor_disagreement", "sensor_drift", "sensor_shaded", "sensor_tilted"}
            self.scene.outcome.checked |= kinds
        self._tilt(ratio)
        ratio = self._ratio()
        for channel, sign in zip(self.sensors, (-1, 1), strict=False):
            for span, rows in ratio.recurring("sensor_shade", f"{channel} twin", sign):
                report_shaded(self.scene, channel, "twin", span, rows, sign * ratio.away())
                self.usable &= ~rows
        self._level(self._ratio())

    def _ratio(self) -> Ratio:
        return Ratio(self.scene, self.values, self.reference, self.light, self.usable)

    def _tilt(self, ratio: Ratio) -> None:
        fixed: dict[str, Any] = {"baseline": 0.0, "learns": False}
        for days, _, lean in ratio.departures("tilt", self.key, ratio.lean, LEAN, **fixed):
            span = widened(self.scene, ratio.lean, days)

            def leaned(to_power: Ratio, days: Span = days) -> float:
                return abs(quantile(to_power.lean[days.rows]))

            blamed = self._blame("tilt", leaned)
            side = "west" if (lean > 0) == (blamed in (None, self.sensors[0])) else "east"
            self.usable[span.rows] = False
            self._report(
                "tilt", "sensor_tilted", span, blamed, {"lean": lean},
                f"It leans to the {side}: against the other, it is off by {abs(lean):.0%} or more "
                "in the morning, and the other way in the afternoon.",
                f"They differ by {abs(lean):.0%} one way in the morning, and the other way later.",
                "Align it with the modules, and tighten its mount.",
            )  # fmt: skip

    def _level(self, ratio: Ratio) -> None:
        limit = np.log1p(self.scene.alarms.max_poa_disagreement)
        at_once = np.full(len(ratio.level), 2 * limit)
        found = ratio.departures(
            "twin", self.key, ratio.level, limit, baseline=0.0, learns=False, at_once=at_once
        )
        for departure in found:
            days = departure.days
            agreed = np.abs(ratio.level) < limit / 2

            def moved(to_power: Ratio, days: Span = days, agreed: Mask = agreed) -> float:
                level = to_power.level
                return abs(quantile(level[days.rows]) - quantile(level[agreed]))

            blamed = self._blame("twin", moved)
            away = np.expm1(departure.depth * (1 if blamed in (None, self.sensors[0]) else -1))
            way = "low" if away < 0 else "high"
            witness = "the other sensors" if len(self.sensors) == 1 else "its twin and the array"
            self._report(
                "twin", "sensor_drift", ratio.rows_of(departure), blamed, {"difference": away},
                f"It reads {abs(away):.1%} {way} against {witness}: "
                + ("dirt, or drift." if away < 0 else "drift, or a wrong calibration."),
                f"The first reads {abs(away):.1%} {way} against the second.",
                _CLEAN,
            )  # fmt: skip

    def _blame(self, family: str, departed: Callable[[Ratio], float]) -> str | None:
        """Of a pair, the one that has parted from the array's power."""
        scene = self.scene
        if len(self.sensors) == 1:
            return self.sensors[0]
        carried = scene.carried(family, self.key)
        if carried and len(carried.channels) == 1:
            return carried.channels[0]
        power = (
            scene.implied_light()
            * scene.light
            / np.where(scene.effective > 0, scene.effective, np.nan)
        )
        free = ~np.any([np.zeros(scene.count, bool), *scene.claimed.values()], axis=0)
        first, second = (
            departed(Ratio(scene, values, power, self.light, free))
            for values in (self.values, self.reference)
        )
        return (
            self.sensors[0]
            if first > 2 * second
            else self.sensors[1]
            if second > 2 * first
            else None
        )

    def _report(
        self, family: str, kind: str, span: Span, blamed: str | None, evidence: dict[str, float],
        message: str, undecided: str, advice: str,
    ) -> None:  # fmt: skip
        if blamed is None:
            kind, message = (
                "sensor_disagreement",
                f"{undecided} The data cannot tell which is right.",
            )
            advice = "Clean both, check that both lie in the modules' plane, and compare again."
        self.scene.report(
            family, self.key, kind, span, channels=[blamed] if blamed else self.sensors,
            bad=np.ones(self.scene.count, bool) if blamed else None, severity="warning",
            cause="sensor", message=message, advice=advice, evidence=evidence,
        )  # fmt: skip


def widened(scene: Scene, values: Floats, days: Span) -> Span:
    """The rows of those days, and of the days around them that could not be judged."""
    judged = np.flatnonzero(np.isfinite(values))
    before, after = judged[judged < days.first], judged[judged > days.last]
    first = int(before[-1]) + 1 if len(before) else 0
    last = int(after[0]) - 1 if len(after) else len(values) - 1
    return scene.timeline.rows_of(Span(first, last, days.open))


def report_shaded(
    scene: Scene, channel: str, witness: str, span: Span, rows: Mask, excess: Floats
) -> None:
    """`excess` is the logarithm of how much more light the witness saw."""
    loss = -np.expm1(-quantile(excess[rows], 0.75))
    name = "the array" if witness == "array" else "the other sensor"
    scene.report(
        "sensor_shade", f"{channel} {witness}", "sensor_shaded", span, channels=[channel], bad=rows,
        severity="warning", cause="sensor",
        message=f"On sunny days it reads {loss:.0%} low from {hours_text(scene, span, rows)}, "
        f"while {name} has full sun.",
        advice="See at that hour what shades it: a mast, a cable or a plant. Move one of them.",
        evidence={"loss": loss},
    )  # fmt: skip


def compare_with_array(scene: Scene) -> None:
    """What power shows of the sensors' shade and tilt. `losses` judges their level."""
    poa, power = scene.settings.poa, scene.settings.power
    scene.outcome.skip(
        "it needs irradiance, power or a second sensor, and sunny days",
        *("sensor_drift", "sensor_shaded", "sensor_tilted"),
    )
    if not poa or not power:
        return
    free = ~np.any(list(scene.claimed.values()), axis=0)
    implied = scene.implied_light()
    ratio = Ratio(scene, implied, scene.effective, np.fmax(scene.light, implied), free)
    if np.isfinite(ratio.level).sum() < 2:
        return
    scene.outcome.checked |= {"sensor_drift", "sensor_shaded", "sensor_tilted"}
    key = " ".join([*poa, scene.name])
    found = ratio.departures("array_tilt", key, ratio.lean, LEAN, baseline=0.0, learns=False)
    for days, _, lean in found:
        span = widened(scene, ratio.lean, days)
        scene.report(
            "array_tilt", key, "sensor_tilted", span, channels=poa, severity="warning",
            cause="unknown",
            message=f"Sensor and array do not face the same way: they differ by {abs(lean):.0%} or "
            f"more, with the sensor further {'east' if lean > 0 else 'west'}. The data cannot "
            "tell which has moved.",
            advice="Check that the sensor lies in the modules' plane, and that any tracker tracks.",
            evidence={"lean": -lean},
        )  # fmt: skip
        free[span.rows] = False
        for claimed in scene.claimed.values():
            claimed[span.rows] = True
    if len(poa) == 1:
        ratio = Ratio(scene, implied, scene.effective, np.fmax(scene.light, implied), free)
        for span, rows in ratio.recurring("sensor_shade", f"{poa[0]} array", 1):
            # A stalled tracker is right for an hour a day, which is no gain over a healthy day.
            in_shade = ratio.log[scene.timeline.day, scene.timeline.slot][rows]
            if quantile(in_shade, 0.75) > quantile(ratio.level, 0.95) + DIP / 2:
                report_shaded(scene, poa[0], "array", span, rows, ratio.away())
