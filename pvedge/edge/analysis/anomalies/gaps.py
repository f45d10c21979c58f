"""Daylight that a channel has no readings for. A night without rows is no gap."""

import numpy as np

from pvedge.edge.analysis.anomalies.finding import DAY_S, HOUR_S, Finding, span_text
from pvedge.edge.analysis.anomalies.runs import mean_of, quantile, quantiles, spans
from pvedge.edge.analysis.anomalies.scene import Scene
from pvedge.edge.analysis.measurements import Floats

_LEAST_S = 600
_HOLD_S = 3 * HOUR_S
_LONG_S = 8 * HOUR_S
_LONG_WHILE_OPEN_S = 900


def check_gaps(scene: Scene) -> None:
    """Report what is missing after each channel's first reading."""
    scene.outcome.checked.add("gap")
    timeline, is_day = scene.timeline, _daylight_slots(scene)
    edges_s = np.arange(timeline.slots + 1) * timeline.slot_s
    by_edge_s = np.concatenate([[0.0], np.cumsum(is_day * timeline.slot_s)])

    def daylight_until_s(time: Floats) -> Floats:
        days, rest_s = np.divmod(time - timeline.noon_s + DAY_S / 2, DAY_S)
        return np.asarray(days * by_edge_s[-1] + np.interp(rest_s, edges_s, by_edge_s))

    for channel in scene.roles:
        at = np.flatnonzero(np.isfinite(scene.raw(channel)))
        if not len(at):
            continue
        time = timeline.time[at]
        scene.note_sound("gap", channel, int(at[0]))
        step_s = np.maximum(timeline.duration_s[at], timeline.interval_s)
        lasts = np.append(time[1:] - step_s[1:], timeline.time[-1])
        missed_s = daylight_until_s(lasts) - daylight_until_s(time)
        is_gap = (lasts - time > step_s / 2) & (missed_s >= max(_LEAST_S, step_s.min() / 2))
        for span in spans(is_gap, step_s, _HOLD_S):
            seconds = float(missed_s[span.rows] @ is_gap[span.rows])
            is_now = span.last == len(at) - 1
            is_long = seconds >= (
                _LONG_WHILE_OPEN_S if is_now and scene.context.is_stored else _LONG_S
            )
            end = float(lasts[span.last])
            finding = Finding(
                family="gap",
                key=channel,
                kind="gap",
                subject=channel,
                start=min(float(time[span.first] + step_s[span.first]), end),
                end=end,
                open=bool(span.open),
                severity="warning" if is_long else "info",
                cause="data",
                message=f"No readings for {span_text(seconds, of_daylight=True)} of daylight.",
                advice="Check the sensor's cable. If a logger holds the readings, import them.",
                channels=[channel],
                systems=[scene.name],
                evidence={"daylight_minutes": round(seconds / 60)},
            )
            scene.outcome.findings.append(finding)


def _daylight_slots(scene: Scene) -> Floats:
    """The times of day that are light on nearly all days."""
    timeline = scene.timeline
    if scene.elevation_deg is not None:
        return np.asarray(quantiles(timeline.table(scene.elevation_deg).T, 0.0) > 10, float)
    lights = [scene.values[channel] for channel in (*scene.settings.poa, *scene.settings.power)]
    shares = [values / top for values in lights if (top := quantile(values, 0.99)) > 0]
    if not shares:
        return np.ones(timeline.slots)
    return np.asarray(quantiles(timeline.table(mean_of(shares, scene.count)).T) > 0.15, float)
