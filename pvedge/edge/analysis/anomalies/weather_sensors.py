"""Thermometers and anemometers: come off the module, seized, or at odds with their twins."""

import numpy as np

from pvedge.edge.analysis.anomalies.finding import HOUR_S, span_text
from pvedge.edge.analysis.anomalies.irradiance import widened
from pvedge.edge.analysis.anomalies.ratio import Ratio
from pvedge.edge.analysis.anomalies.repeats import CALM_M_S
from pvedge.edge.analysis.anomalies.runs import Span, lasting, mean_of, quantile, quantiles
from pvedge.edge.analysis.anomalies.scene import Scene

THAW_C = 3.0
_LONGEST_CALM_S = 36 * HOUR_S
_BREEZE_M_S = 3.0
_COOLEST_MOUNTING = 0.7  # of the modelled rise


def check_module_sensors(scene: Scene) -> None:
    """A sensor on a module warms in the sun, and one that has come off follows the air."""
    scene.outcome.skip("it needs module and air temperature, irradiance and sun", "rtd_detached")
    t_amb, modelled = scene.mean("t_amb"), scene.modelled_rise_c()
    # Snow keeps a module cool too, and a sensor that reads high makes it seem so.
    is_working = ~(scene.implied_light() < 0.6 * scene.effective)
    for channel in scene.settings.t_mod:
        values = scene.values[channel]
        is_bare = is_working if scene.settings.power else values > THAW_C
        ratio = Ratio(scene, values - t_amb, modelled, scene.light, is_bare)
        if np.isfinite(ratio.level).any():
            scene.outcome.checked.add("rtd_detached")
        usual = max(quantile(ratio.level, 0.8), np.log(_COOLEST_MOUNTING))
        cooler = np.minimum(ratio.level, usual)
        at_once = np.where(ratio.sunny_s >= 3 * HOUR_S, np.log(4), np.inf)
        found = ratio.departures(
            "rtd", channel, cooler, np.log(2.2), baseline=usual, learns=False, at_once=at_once
        )
        for departure in found:
            span = ratio.rows_of(departure)
            if span.open:
                span = span._replace(last=widened(scene, ratio.level, departure.days).last)
            is_sunny = scene.timeline.within(span, scene.light > 400)
            rise_c = quantile((values - t_amb)[is_sunny])
            usual_c = quantile(modelled[is_sunny]) * np.exp(departure.baseline)
            scene.report(
                "rtd", channel, "rtd_detached", span, bad=np.ones(scene.count, bool),
                severity="warning", cause="sensor", baseline=departure.baseline,
                message=f"In the sun it is {rise_c:.0f} °C above the air, where a module is about "
                f"{usual_c:.0f} °C above: it has come off.",
                advice="Stick it back on the middle of a cell, and tie its cable to the frame.",
                evidence={"rise_c": rise_c, "usual_rise_c": usual_c},
            )  # fmt: skip


def compare_thermometers(scene: Scene) -> None:
    """Three or more outvote the odd one. Of two, nothing tells which is right."""
    for role in ("t_amb", "t_mod"):
        sensors, limit = (
            getattr(scene.settings, role),
            getattr(scene.settings, f"max_{role}_disagreement_c"),
        )
        if len(sensors) < 2:
            continue
        scene.outcome.checked.add("sensor_disagreement")
        table = np.array([scene.values[channel] for channel in sensors]).T
        is_pair = len(sensors) == 2
        median = np.where(np.isfinite(table).sum(axis=1) > 2, quantiles(table), np.nan)
        for n, channel in enumerate(sensors[:1] if is_pair else sensors):
            away = table[:, n] - (table[:, 1] if is_pair else median)
            bad = lasting(np.abs(away) > limit, scene.timeline.duration_s, 2 * HOUR_S, 2)
            good = np.abs(away) < limit / 2
            for span in scene.spans("thermometers", channel, bad, good, 30 * HOUR_S):
                away_c = quantile(away[span.rows][bad[span.rows]])
                message = f"It reads {away_c:+.1f} °C against the other sensors."
                if is_pair:
                    message = (
                        f"The first reads {away_c:+.1f} °C against the second. "
                        "The data cannot tell which is right."
                    )
                scene.report(
                    "thermometers", channel, "sensor_disagreement", span, message=message,
                    channels=sensors if is_pair else [channel], bad=None if is_pair else bad,
                    severity="warning", cause="sensor", evidence={"difference_c": away_c},
                    advice="Check the mounting and terminals, and compare with a hand thermometer.",
                )  # fmt: skip


def check_anemometers(scene: Scene) -> None:
    """Calm is no fault until it outlasts any real one, or another mast has a breeze."""
    scene.outcome.skip("there is no anemometer", "anemometer_seized")
    timeline, sensors = scene.timeline, scene.settings.wind
    for channel in sensors:
        scene.outcome.checked.add("anemometer_seized")
        values = scene.values[channel]
        at = np.flatnonzero(np.isfinite(values))
        if len(at) < 2:
            continue
        wind, others = (
            values[at],
            mean_of([scene.raw(c) for c in sensors if c != channel], scene.count),
        )
        is_still = (wind <= CALM_M_S) & (wind <= wind.min() + 0.1)
        # Daylight-only files skip their nights, so the time between rows counts, up to a night.
        steps_s = np.minimum(np.diff(timeline.time[at], prepend=timeline.time[at[0]]), 14 * HOUR_S)
        breeze_s = timeline.duration_s[at] * (others[at] > _BREEZE_M_S)
        bad, good = np.zeros(scene.count, bool), np.zeros(scene.count, bool)
        bad[at] = lasting(is_still, steps_s, _LONGEST_CALM_S, 24)
        bad[at] |= lasting(is_still, breeze_s, 3 * HOUR_S)
        good[at] = ~is_still
        for span in scene.spans("wind", channel, bad, good, HOUR_S):
            _report_seized(scene, channel, span)


def _report_seized(scene: Scene, channel: str, span: Span) -> None:
    seconds = np.ptp(scene.timeline.time[span.rows])
    is_icy = quantile(scene.mean("t_amb")[span.rows]) < 1
    scene.report(
        "wind", channel, "anemometer_seized", span, bad=np.ones(scene.count, bool), cause="sensor",
        severity="info" if is_icy else "warning",
        message=f"It has not turned for {span_text(seconds)}."
        + (" It is freezing, so it may be iced up." if is_icy else ""),
        advice="Spin the cups by hand. If they drag, renew the bearings; if not, check the cable.",
        evidence={"value": quantile(scene.values[channel][span.rows]), "hours": seconds / HOUR_S},
    )  # fmt: skip
