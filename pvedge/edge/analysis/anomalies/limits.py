"""Power held flat: at the inverter's limit it is clipping, and below it curtailment."""

import math

import numpy as np
import pandas as pd

from pvedge.edge.analysis.anomalies.finding import HOUR_S, power_text
from pvedge.edge.analysis.anomalies.runs import (
    SIGMA_PER_MAD,
    Span,
    lasting,
    marked,
    quantile,
    quantiles,
    runs,
)
from pvedge.edge.analysis.anomalies.scene import Scene
from pvedge.edge.analysis.clipping import ceiling_w
from pvedge.edge.analysis.measurements import Floats, Mask

_NEAR_TOP = 0.93
_TIGHTEST, _LOOSEST = 0.001, 0.015  # how far from a limit a record at that limit may lie
# The top of a clear day changes by 0.8% in the 75 minutes around noon.
_FLAT_ALONE, _FLAT_ALONE_S = 0.002, 4500
_FLAT_IN_CHANGING_LIGHT_S = 2700


def check_limits(scene: Scene, channel: str) -> None:
    """Also learn the channel's ceiling, which caps the losses that other checks work out."""
    scene.outcome.checked |= {"clipping", "curtailment"}
    power, expected = scene.values[channel], scene.expected_w(channel)
    top_w = scene.ceiling_w[channel]
    if top_w == np.inf:
        share_w = (scene.settings.nameplate_w or 0) * (len(scene.settings.power) == 1)
        top_w = max(scene.sizes[channel].peak_w, 0.55 * share_w)
    level = _plateaus(scene, power, expected)
    is_said = scene.data.channel(channel).curtailed[scene.rows] > 0
    at_limit = _at_ceiling(
        scene, channel, np.where(level >= _NEAR_TOP * top_w, level, np.nan), top_w
    )
    is_cut = (level < _NEAR_TOP * top_w) | (is_said & ~(power >= _NEAR_TOP * top_w))
    is_cut &= ~at_limit & ~(expected < 0.9 * power)
    _report_curtailment(scene, channel, is_cut, is_said)
    _report_clipping(scene, channel, at_limit)
    peak = np.fmax(power, scene.data.channel(channel).max[scene.rows])
    scene.claimed[channel] |= (
        at_limit | is_said | (peak >= (1 - _LOOSEST) * scene.ceiling_w[channel])
    )


def _plateaus(scene: Scene, power: Floats, expected: Floats) -> Floats:
    """For each row of a flat stretch its level, and NaN for the others."""
    level, floor_w = np.full(scene.count, np.nan), 0.05 * quantile(power, 0.995)
    lit = np.where(power > floor_w, power, np.nan)
    for rows in _flat_runs(scene, lit, _LOOSEST, _FLAT_IN_CHANGING_LIGHT_S, 4):
        middle = quantile(power[rows])
        spread = SIGMA_PER_MAD * quantile(np.abs(power[rows] / middle - 1))
        is_on = np.abs(power[rows] / middle - 1) <= max(3 * spread, _TIGHTEST)
        offered = expected[rows][is_on]
        if quantile(offered, 0.9) > quantile(offered, 0.1) * (1.03 + 8 * spread):
            level[rows] = np.where(is_on, middle, np.nan)
    for rows in _flat_runs(scene, lit, _FLAT_ALONE, _FLAT_ALONE_S, 3):
        offered = expected[rows]
        # Under a tracker the light itself can be flat.
        if not quantile(offered, 1) < quantile(offered, 0) * (1 + 3 * _FLAT_ALONE):
            level[rows] = quantile(power[rows])
    return level


def _flat_runs(
    scene: Scene, power: Floats, tolerance: float, least_s: float, fewest: int
) -> list[slice]:
    count = max(math.ceil(least_s / scene.timeline.interval_s), fewest)
    windows = pd.Series(power).rolling(count)
    is_flat = windows.max().to_numpy() <= windows.min().to_numpy() * (1 + tolerance)
    stops = np.flatnonzero(is_flat) + 1
    time = scene.timeline.time
    took_s = (time[stops - 1] - time[stops - count]) / scene.timeline.interval_s
    stops = stops[np.abs(took_s - (count - 1)) <= count / 3]
    return [
        slice(*run) for run in zip(*runs(marked(len(power), stops - count, stops)), strict=True)
    ]


def _at_ceiling(scene: Scene, channel: str, level: Floats, top_w: float) -> Mask:
    timeline, power = scene.timeline, scene.values[channel]
    daily = quantiles(timeline.table(level))
    is_high = (power > 0.7 * top_w) & (scene.light > 0)
    for day in np.unique(timeline.day[is_high & (power > _NEAR_TOP * top_w)]):
        rows = timeline.rows_of(Span(day, day)).rows
        seen_w = ceiling_w(power[rows][is_high[rows]], scene.light[rows][is_high[rows]])
        if np.isnan(daily[day]) and _NEAR_TOP * top_w <= seen_w < np.inf:
            daily[day] = seen_w
    usual_w = quantile(daily)
    if np.isnan(usual_w):
        return power >= 0.995 * scene.ceiling_w[channel]
    # A pile is chance if many days go higher, or if power does whenever the light lets it.
    higher, expected = (power > (1 + 2 * _LOOSEST) * usual_w).sum(), scene.expected_w(channel)
    is_rare = higher <= (np.abs(power / usual_w - 1) < _LOOSEST).sum() / 2
    offered = (expected > (1 + 2 * _LOOSEST) * usual_w).sum()
    if not is_rare or (np.isfinite(expected).any() and higher >= offered / 3):
        return np.asarray(np.isfinite(level) & ~(expected < (1 + 2 * _LOOSEST) * power))
    scene.ceiling_w[channel] = usual_w
    away = power / np.where(np.isnan(daily), usual_w, daily)[timeline.day] - 1
    pile = np.abs(away[np.abs(away) < _LOOSEST])
    tolerance = np.clip(4 * SIGMA_PER_MAD * quantile(pile), _TIGHTEST, _LOOSEST)
    return np.asarray((away > -tolerance) & (away < 2 * _LOOSEST))


def _report_clipping(scene: Scene, channel: str, at_limit: Mask) -> None:
    timeline, power = scene.timeline, scene.values[channel]
    bad = lasting(at_limit, timeline.duration_s, 180, 3 if timeline.interval_s < 1800 else 2)
    lost_w = np.maximum(scene.expected_w(channel) - power, 0) * at_limit
    for span in scene.spans(
        "clipping", channel, bad, np.isfinite(power), min(1800, 9 * timeline.interval_s)
    ):
        limit_w = quantile(power[span.rows][bad[span.rows]])
        scene.report(
            "clipping", channel, "clipping", span, severity="info", cause="plant",
            lost_w=lost_w if np.isfinite(lost_w[span.rows]).any() else None,
            message=f"Power was held at the inverter's limit of {power_text(limit_w)}.",
            advice="Nothing, if that is the inverter's rating. If it is less, check its settings.",
            evidence={"limit_w": limit_w, "minutes": timeline.seconds(span, bad) / 60},
        )  # fmt: skip


def _report_curtailment(scene: Scene, channel: str, is_cut: Mask, is_said: Mask) -> None:
    timeline, power = scene.timeline, scene.values[channel]
    expected = np.minimum(scene.expected_w(channel), scene.ceiling_w[channel])
    cap_w = quantile(power[is_cut], 0.9) if is_cut.any() else 0.0
    # Only power above the cap shows that it has been lifted.
    is_free = (power > 1.05 * cap_w) | ~(is_cut.any() | np.isnan(power))
    for span in scene.spans("curtailment", channel, is_cut, is_free, HOUR_S):
        rows = timeline.within(span, is_cut)
        level_w, is_ordered = quantile(power[rows]), bool(is_said[rows].any())
        # Under broken cloud, a record is cut for part of its time and lies below the cap.
        around = Span(max(span.first - 1, 0), min(span.last + 1, scene.count - 1))
        rows |= timeline.within(around, (expected > 0.6 * level_w) & (power < 0.97 * expected))
        lost_w = np.maximum(expected - power, 0) * rows
        has_light = bool(np.isfinite(expected[rows]).any())
        is_slight = np.nansum(lost_w) < scene.alarms.min_loss * np.nansum(power[rows])
        finding = scene.report(
            "curtailment", channel, "curtailment", span, cause="plant",
            severity="info" if is_ordered or is_slight or not has_light else "warning",
            message=f"Power was held at {power_text(level_w)}, below what the inverter can give."
            + (" The inverter says that it was throttled." if is_ordered else ""),
            advice="Ask whether the grid operator ordered it. If not, check the export limit, "
            "the grid voltage, and the inverter's fans and filters.",
            evidence={"limit_w": level_w, "minutes": timeline.seconds(span, is_cut) / 60},
        )  # fmt: skip
        finding.lost_wh = timeline.energy_wh(around, lost_w) if has_light else None
        if has_light and not is_slight:
            finding.bad = timeline.periods(around, rows)
        scene.claimed[channel] |= rows
