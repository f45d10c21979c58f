"""Power against its own healthy past: shade, dips, steps and soiling."""

from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.anomalies.departures import Departure, noise_limit, ramp_start
from pvedge.edge.analysis.anomalies.finding import DAY_S, HOUR_S
from pvedge.edge.analysis.anomalies.outages import neighbours_light
from pvedge.edge.analysis.anomalies.ratio import DIP, Ratio, hours_text
from pvedge.edge.analysis.anomalies.runs import Span, divide, lasting, quantile
from pvedge.edge.analysis.anomalies.scene import Scene
from pvedge.edge.analysis.measurements import Floats, Integers, Mask

KINDS = ("underperformance", "level_shift", "soiling", "shade")
FIND_THE_LOSS = "Compare the strings' currents, and look for dirt, new shade and damaged modules."
_HEALTHY_SHARE = 0.7  # above the median, so that slow soiling is not followed down
_STEP_DAYS = 5
_DEEP_DIP = 0.28


class Daily(NamedTuple):
    """A power channel on each solar day, for comparing it with its neighbours."""

    system: str
    channel: str
    subject: str
    sensors: list[str]
    days: Integers
    level: Floats  # the logarithm of its watts for each W/m²
    energy_wh: Floats
    starts: Floats
    ends: Floats


def check_losses(scene: Scene, channel: str) -> Daily | None:
    """Against irradiance, or with none against the system's other power channels."""
    power, has_light = scene.values[channel], bool(np.isfinite(scene.light).any())
    light = scene.light if has_light else neighbours_light(scene, channel)
    offered = scene.effective if has_light else light
    ratio = Ratio(scene, power, offered, light, ~scene.claimed[channel])
    if np.isfinite(ratio.level).sum() < 2:
        scene.outcome.skip("it needs irradiance or a neighbour, and two sunny days", *KINDS)
        return None
    scene.outcome.checked |= set(KINDS)
    if has_light:  # neighbours may face another way
        _check_shade(scene, channel, ratio)
        ratio = Ratio(scene, power, offered, light, ~scene.claimed[channel])
    has_temperature = has_light and (scene.settings.t_mod or scene.settings.t_amb)
    least = -np.log1p(-scene.alarms.min_loss) * (1 if has_temperature else 2)
    limit = noise_limit(ratio.level, least)
    at_once = np.where(ratio.sunny_s >= 3 * HOUR_S, 3 * limit, np.inf)
    found = ratio.departures(
        "loss", channel, ratio.level, limit, share=_HEALTHY_SHARE, at_once=at_once
    )
    earliest, in_loss = 0, np.zeros(scene.count, bool)
    for departure in found:
        if has_light or departure.depth < 0:
            in_loss[_report_level(scene, channel, ratio, departure, earliest).rows] = True
        earliest = departure.days.last + 1
    if not has_light:
        return None
    _check_dips(scene, channel, ratio, ~in_loss)
    timeline = scene.timeline
    energy_wh = np.bincount(timeline.day, np.nan_to_num(power) * timeline.duration_s / HOUR_S)
    starts = timeline.time[timeline.day_starts]
    ends = timeline.time[np.append(timeline.day_starts[1:], scene.count) - 1]
    is_whole = scene.context.is_stored and len(scene.settings.power) == 1
    return Daily(
        scene.name, channel, scene.name if is_whole else channel, scene.settings.poa,
        timeline.days, ratio.level, energy_wh.astype(float), starts, ends,
    )  # fmt: skip


def _lost_w(scene: Scene, channel: str, away: Floats) -> Floats:
    power = np.maximum(scene.values[channel], 0)
    return np.asarray(
        np.maximum(np.minimum(power * np.exp(-away), scene.ceiling_w[channel]) - power, 0)
    )


def _check_shade(scene: Scene, channel: str, ratio: Ratio) -> None:
    power, timeline = scene.values[channel], scene.timeline
    for span, rows in ratio.recurring("shade", channel):
        away = ratio.away()
        # The shadow's edges fall in the records on either side.
        reach = max(round(timeline.slot_s / timeline.interval_s), 1)
        near = np.convolve(rows, np.ones(2 * reach + 1))[reach:-reach] > 0
        near &= ~scene.claimed[channel]
        lost_w = _lost_w(scene, channel, away) * (near & (away < -DIP / 3) & (scene.light > 50))
        made = np.nansum(power[timeline.rows_of(Span(*timeline.day[[span.first, span.last]])).rows])
        share = float(np.nansum(lost_w) / (made + np.nansum(lost_w)))
        loss = -np.expm1(quantile(away[rows], 0.25))
        scene.report(
            "shade", channel, "shade", span, lost_w=lost_w, cause="plant",
            severity="warning" if share >= scene.alarms.min_loss else "info",
            message=f"On sunny days, power is {loss:.0%} low from {hours_text(scene, span, rows)}. "
            f"That costs {share:.1%} of the energy.",
            advice="Look at the array at that hour for trees, weeds or a stuck tracker.",
            evidence={"loss": loss, "share_of_energy": share},
        )  # fmt: skip
        scene.claimed[channel] |= near


def _check_dips(scene: Scene, channel: str, ratio: Ratio, is_free: Mask) -> None:
    """Hours far below the rest of their day, which happen once and so are not shade."""
    timeline = scene.timeline
    away = (ratio.log - ratio.level[:, None])[timeline.day, timeline.slot]
    is_deep = (away < -_DEEP_DIP) & (scene.light > 300) & is_free & ~scene.claimed[channel]
    bad = lasting(is_deep, timeline.duration_s, HOUR_S, 2)
    for span in scene.spans("dip", channel, bad, away > -DIP, HOUR_S):
        loss = -np.expm1(quantile(away[span.rows][bad[span.rows]]))
        seconds = timeline.seconds(span, bad)
        scene.report(
            "dip", channel, "underperformance", span, cause="plant",
            lost_w=_lost_w(scene, channel, ratio.away()),
            severity="warning" if seconds >= 2 * HOUR_S else "info",
            message=f"Power was {loss:.0%} below what it gave for the rest of that day.",
            advice="Read the inverter's event log for that time: a trip, or derating in the heat.",
            evidence={"loss": loss, "minutes": seconds / 60},
        )  # fmt: skip


def _report_level(
    scene: Scene, channel: str, ratio: Ratio, departure: Departure, earliest: int
) -> Span:
    timeline, days = scene.timeline, departure.days
    span, level = ratio.rows_of(departure), ratio.filled_inside(departure)
    change = float(np.expm1(departure.depth))
    knee = ramp_start(timeline.days, ratio.level, departure, earliest)
    is_slow = knee is not None
    if knee is not None:
        lit = np.flatnonzero(ratio.usable & (timeline.day >= knee))
        span = span._replace(first=min(int(lit[0]), span.first))
        slope = [timeline.days[knee] - 1, timeline.days[days.first]]
        onset = np.interp(timeline.days, slope, [departure.baseline, level[days.first]])
        level[: days.first] = onset[: days.first]
    carried = scene.carried("loss", channel)
    if carried and carried.start <= timeline.time[span.first] <= carried.end + DAY_S:
        is_slow = carried.kind in ("soiling", "sensor_drift")
    evidence = {
        "change": change,
        "usual_w_per_w_m2": np.exp(departure.baseline),
        "sunny_days": np.isfinite(ratio.level[days.rows]).sum(),
    }
    is_sure = len(scene.settings.poa) != 1 and not _is_sensor_in_doubt(scene, span)
    kind, message, advice = _words(change, evidence["sunny_days"], is_slow, is_sure, span.open)
    if change < 0 and quantile(scene.mean("t_amb")[span.rows]) < 2:
        advice = f"It is freezing, so look for snow first. {advice}"
    is_free = ~scene.claimed[channel] | (scene.values[channel] < scene.ceiling_w[channel])
    lost_w = _lost_w(scene, channel, level[timeline.day] - departure.baseline) * is_free
    is_sensor = kind == "sensor_drift"
    scene.report(
        "loss", channel, kind, span, lost_w=lost_w if change < 0 else None, evidence=evidence,
        channels=scene.settings.poa if is_sensor else [channel], baseline=departure.baseline,
        severity="info" if change > 0 and is_sure else "critical" if change < -0.5 else "warning",
        cause="plant" if is_sure else "unknown", message=message, advice=advice,
    )  # fmt: skip
    return span


def _is_sensor_in_doubt(scene: Scene, span: Span) -> bool:
    """Fewer than two sensors vouch for each other."""
    sensors = [scene.values[channel][span.rows] for channel in scene.settings.poa]
    if not sensors:
        return False
    is_bright = scene.light[span.rows] > 400
    close = [np.abs(divide(values, scene.light[span.rows]) - 1) < 0.025 for values in sensors]
    return not quantile(np.sum(close, axis=0)[is_bright] * 1.0) >= 2


def _words(
    change: float, sunny_days: float, is_slow: bool, is_sure: bool, is_open: bool
) -> tuple[str, str, str]:
    size = f"{abs(change):.1%}"
    if change > 0:
        if is_sure:
            message = f"Power for the same light has risen by {size}: a repair or a wash."
            return "level_shift", message, "If it is to stay so, run `pvedge ack --new-normal`."
        message = (
            f"Power for the same light has {'crept' if is_slow else 'stepped'} up by {size}. The "
            "irradiance sensor is dirty or drifting, unless the array was washed or repaired."
        )
        advice = "Clean the sensor. If the array has improved, run `pvedge ack --new-normal`."
        return "sensor_drift", message, advice
    doubt = "" if is_sure else " A sensor that reads high would look the same."
    if is_slow:
        message = f"Power for the same light has slid down by {size}, as dirt makes it."
        if not is_open:
            return "soiling", f"{message} It has recovered since.", "Nothing: it is clean again."
        return "soiling", message + doubt, "Wash the modules, if that costs less than the loss."
    if sunny_days >= _STEP_DAYS:
        message = f"Power for the same light stepped down by {size}, and stayed there."
        return "level_shift", message + doubt, FIND_THE_LOSS
    return (
        "underperformance",
        f"Power is {size} below its usual for this light.{doubt}",
        FIND_THE_LOSS,
    )
