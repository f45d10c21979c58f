"""Power held flat: at the inverter's limit it is clipping, and below it curtailment."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvedge.edge.analysis.finding import power_text
from pvedge.edge.analysis.measurements import HOUR_S, Floats, Mask
from pvedge.edge.analysis.quality.ceilings import ceiling_w, knee_w_m2
from pvedge.edge.analysis.quality.layout import Array
from pvedge.edge.analysis.quality.masks import HELD, Reason
from pvedge.edge.analysis.quality.scene import HOLD_S, Learned, Mark, Scene, Verdicts
from pvedge.edge.analysis.runs import Span, lasting, marked, quantile, quantiles, robust_sigma, runs

_NEAR_TOP = 0.93  # a plateau below this share of the top is curtailment
_LEAST_OF_NAMEPLATE = 0.55  # no inverter is smaller than this share of its array
_LOWEST_PLATEAU = 0.05  # of the peak
_TIGHTEST, _LOOSEST = 0.001, 0.015  # how far from a limit a record at that limit may lie
# The top of a clear day changes by 0.8% in the 75 minutes around noon.
_FLAT_ALONE, _FLAT_ALONE_S = 0.002, 4500
_FLAT_IN_CHANGING_LIGHT_S = 2700
_CHANGING_LIGHT, _CHANGE_PER_SPREAD = 0.03, 8
_ROUNDED_TOP_S = 2 * HOUR_S
_HIGH_SHARE = 0.7  # of the top
_LEAST_CLIPPING_S = 180
_LONG_RECORD_S = 1800  # within which the sun's own climb can carry the power to its limit
_KNEE_BLOCK_DAYS, _KNEE_DAYS = 13, 30
_CUT_SHARE, _BELOW_CAP_SHARE, _LIFTED = 0.97, 0.6, 1.05
_OFFERED_SHARE = 0.9  # with less light than that, no limit is holding the power


def check_clipping(scene: Scene, array: Array) -> Verdicts:
    """Also learn the array's ceiling, which caps the losses that other checks work out."""
    timeline, power, expected = scene.timeline, scene.values(array), scene.expected_w(array)
    top_w, level = _top_w(scene, array), _plateaus(scene, power, expected)
    level[~(level >= _NEAR_TOP * top_w)] = np.nan
    limits_w, at_limit = _at_ceiling(scene, array, power, level, top_w)
    if np.isfinite(limits_w).any():
        yield Learned(f"ceiling/{array.era}", [quantile(limits_w)])
    peak_w = _peak_w(scene, array, power)
    near = peak_w >= (1 - array.settings.clipping_margin) * np.fmin(limits_w, array.limit_w)
    yield Mark(array.channel, Reason.NEAR_LIMIT, near)
    yield Mark(array.channel, Reason.CLIPPED, at_limit)
    # Where its parts clip, a meter's top is flat too, and the loss is theirs.
    at_limit &= scene.share(array, Reason.CLIPPED | Reason.NEAR_LIMIT) < 0.5
    for part in scene.layout.parts(array) if at_limit.any() else ():
        yield Mark(part.channel, Reason.NEAR_LIMIT, at_limit)
    fewest = 3 if timeline.interval_s < _LONG_RECORD_S else 2
    bad = lasting(at_limit, timeline.duration_s, _LEAST_CLIPPING_S, fewest)
    lost_w = np.maximum(expected - scene.restored_w(array), 0) * (at_limit | near)
    hold_s = min(HOLD_S, 9 * timeline.interval_s)
    sound, found = scene.stretches(array.key, bad, np.isfinite(power), hold_s)
    yield sound
    for span in found:
        limit_w = quantile(power[span.rows][bad[span.rows]])
        yield scene.report(
            array, "clipping", span, bad=bad, severity="info", cause="plant",
            lost_w=lost_w if np.isfinite(lost_w[span.rows]).any() else None,
            message=f"Power was held at the {'plant' if array.parts else 'inverter'}'s limit of "
            f"{power_text(limit_w)}.",
            advice="Nothing, if that is its rating. If it is less, check its settings.",
            evidence={"limit_w": limit_w},
        )  # fmt: skip


def check_knee(scene: Scene, array: Array) -> Verdicts:
    """The limits that make no flat ceiling. Each block of days is judged with the month before."""
    settings, weather, day = array.settings, scene.weather(array.settings), scene.timeline.local_day
    power, light = scene.values(array), weather.potential
    usable = (weather.poa >= settings.poa_min) & (power > 0) & (light > 0)
    usable &= scene.share(array, HELD | Reason.CLIPPED | Reason.NEAR_LIMIT | Reason.SHIFTED) == 0
    usable &= ~(weather.light.std > settings.max_poa_spread * weather.poa)
    near = np.zeros(scene.count, bool)
    for block in np.unique(day[usable] // _KNEE_BLOCK_DAYS):
        last = min((block + 1) * _KNEE_BLOCK_DAYS - 1, day[-1])
        start, own, stop = day.searchsorted(
            [last - _KNEE_DAYS + 1, block * _KNEE_BLOCK_DAYS, last + 1]
        )
        rows = start + np.flatnonzero(usable[start:stop])
        knee = knee_w_m2(power[rows], light[rows], day[rows], settings.min_power_slope)
        near[own:stop] = light[own:stop] > knee
    yield Mark(array.channel, Reason.NEAR_LIMIT, near & ~scene.marked(array.channel, HELD))


def check_curtailment(scene: Scene, array: Array) -> Verdicts:
    """As the device says, or as a plateau shows."""
    timeline, power, top_w = scene.timeline, scene.values(array), _top_w(scene, array)
    expected = np.minimum(scene.expected_w(array), scene.ceiling_w(array))
    is_said = scene.data.channel(array.channel).curtailed > array.settings.max_curtailed
    is_cut = _plateaus(scene, power, scene.expected_w(array)) < _NEAR_TOP * top_w
    if array.settings.expected.tracker:
        is_cut &= ~_is_rounded_top(scene, power, is_cut)
    is_cut |= is_said & (power < _NEAR_TOP * top_w)
    is_cut &= ~(expected < _OFFERED_SHARE * power) & ~scene.marked(array.channel, Reason.ESTIMATED)
    is_cut &= scene.share(array, Reason.CLIPPED | Reason.CURTAILED) < 0.5
    cap_w = quantile(power[is_cut], 0.9) if is_cut.any() else 0.0
    # Only power above the cap shows that it has been lifted.
    is_free = (power > _LIFTED * cap_w) | (
        np.isfinite(power) & ~is_cut & (power > _CUT_SHARE * expected) & (expected > cap_w)
    )
    sound, found = scene.stretches(array.key, is_cut, is_free, HOUR_S)
    yield sound
    held, restored = is_said.copy(), scene.restored_w(array)
    for span in found:
        rows = timeline.within(span, is_cut)
        level_w, is_ordered = quantile(power[rows]), bool(is_said[rows].any())
        # Under broken cloud, a record is cut for part of its time and lies below the cap.
        around = Span(max(span.first - 1, 0), min(span.last + 1, scene.count - 1), span.open)
        is_partly = (expected > _BELOW_CAP_SHARE * level_w) & (power < _CUT_SHARE * expected)
        rows |= timeline.within(
            around, is_partly & (power > _BELOW_CAP_SHARE * np.minimum(level_w, expected))
        )
        lost_w = np.maximum(expected - restored, 0) * rows
        has_light = bool(np.isfinite(expected[rows]).any())
        is_slight = np.nansum(lost_w) < scene.limits.min_loss * np.nansum(power[rows])
        held |= rows & has_light & (not is_slight)
        first, last = np.flatnonzero(rows)[[0, -1]]
        yield scene.report(
            array, "curtailment", Span(first, last, span.open), bad=is_cut, cause="plant",
            lost_w=lost_w if has_light else None,
            severity="info" if is_ordered or is_slight or not has_light else "warning",
            message=f"Power was held at {power_text(level_w)}, below what the plant can give."
            + " The inverter says that it was throttled." * is_ordered,
            advice="Ask whether the grid operator ordered it. If not, check the export limit, "
            "the grid voltage, and the inverter's fans and filters.",
            evidence={"limit_w": level_w},
        )  # fmt: skip
    yield Mark(array.channel, Reason.CURTAILED, held)
    for part in scene.layout.parts(array) if held.any() else ():
        yield Mark(part.channel, Reason.CURTAILED, held)


def _is_rounded_top(scene: Scene, power: Floats, is_flat: Mask) -> Mask:
    """A stalled row's day has a broad top, under a sensor whose light still climbs."""
    timeline = scene.timeline
    flat_w = timeline.table(power, is_flat)
    is_loose = quantiles(flat_w, 1) > (1 + _TIGHTEST) * quantiles(flat_w, 0)
    is_brief = np.bincount(timeline.day, is_flat * timeline.duration_s) < _ROUNDED_TOP_S
    return np.asarray((is_loose & is_brief)[timeline.day])


def _top_w(scene: Scene, array: Array) -> float:
    if (
        known_w := min(array.limit_w, scene.memory.learned.get(f"ceiling/{array.era}", [np.inf])[0])
    ) < np.inf:
        return known_w
    return max(scene.size(array).peak_w, _LEAST_OF_NAMEPLATE * (array.nameplate_w or 0))


def _peak_w(scene: Scene, array: Array, power: Floats) -> Floats:
    """Each record's highest sample, or for a long one, as its neighbours' light tells."""
    timeline, light = scene.timeline, scene.weather(array.settings).poa
    steps = np.nan_to_num(np.where(np.diff(timeline.day) == 0, np.diff(light), 0))
    rise = np.maximum(np.maximum(np.append(steps, 0), np.append(0, -steps)), 0)
    is_long = timeline.duration_s >= _LONG_RECORD_S
    climb = np.where(is_long, 1 + rise / 4 / np.fmax(light, 1), 1)
    highest_w = scene.data.channel(array.channel).max
    return np.where(highest_w > power, highest_w, power * climb)


def _plateaus(scene: Scene, power: Floats, expected: Floats) -> Floats:
    """For each row of a flat stretch its level, and NaN for the others."""
    level = np.full(scene.count, np.nan)
    lit = np.where(power > _LOWEST_PLATEAU * quantile(power, 0.995), power, np.nan)
    for rows in _flat_runs(scene, lit, _LOOSEST, _FLAT_IN_CHANGING_LIGHT_S, 4):
        if not np.fmax.reduce(expected[rows]) > (1 + _CHANGING_LIGHT) * np.fmin.reduce(
            expected[rows]
        ):
            continue
        middle = quantile(power[rows])
        spread = robust_sigma(power[rows] / middle - 1)
        is_on = np.abs(power[rows] / middle - 1) <= max(3 * spread, _TIGHTEST)
        offered, change = expected[rows][is_on], _CHANGING_LIGHT + _CHANGE_PER_SPREAD * spread
        if quantile(offered, 0.9) > quantile(offered, 0.1) * (1 + change):
            level[rows] = np.where(is_on, middle, np.nan)
    for rows in _flat_runs(scene, lit, _FLAT_ALONE, _FLAT_ALONE_S, 3):
        # Under a tracker the light itself can be flat.
        if not quantile(expected[rows], 1) < quantile(expected[rows], 0) * (1 + 3 * _FLAT_ALONE):
            level[rows] = quantile(power[rows])
    return level


def _flat_runs(
    scene: Scene, power: Floats, tolerance: float, least_s: float, fewest: int
) -> list[slice]:
    time, interval_s = scene.timeline.time, scene.timeline.interval_s
    count = max(math.ceil(least_s / interval_s), fewest)
    if count > len(power):
        return []
    # Only a window whose ends agree can be flat, which spares looking into the rest.
    starts = np.flatnonzero(
        np.abs(power[count - 1 :] / power[: len(power) - count + 1] - 1) <= tolerance
    )
    windows = sliding_window_view(power, count)
    is_flat = [
        w.max(1) <= w.min(1) * (1 + tolerance)
        for w in (windows[s] for s in np.array_split(starts, 1 + len(starts) * count // 10**6))
    ]
    starts = starts[np.concatenate(is_flat)]
    took = (time[starts + count - 1] - time[starts]) / interval_s
    starts = starts[np.abs(took - (count - 1)) <= count / 3]
    return [
        slice(*run) for run in zip(*runs(marked(len(power), starts, starts + count)), strict=True)
    ]


def _at_ceiling(
    scene: Scene, array: Array, power: Floats, level: Floats, top_w: float
) -> tuple[Floats, Mask]:
    """Each row's limit, NaN if the data shows none, and the rows that are at it."""
    timeline, light = scene.timeline, scene.weather(array.settings).poa
    daily, none = quantiles(timeline.table(level)), np.full(scene.count, np.nan)
    is_high = (power > _HIGH_SHARE * top_w) & (light > 0)
    for day in np.unique(timeline.day[is_high & (power > _NEAR_TOP * top_w)]):
        if np.isnan(daily[day]):
            rows = timeline.rows_of(Span(day, day)).rows
            seen_w = ceiling_w(power[rows][is_high[rows]], light[rows][is_high[rows]])
            daily[day] = seen_w if _NEAR_TOP * top_w <= seen_w < np.inf else np.nan
    usual_w = quantile(daily)
    if np.isnan(usual_w):  # no one day shows it, but all together may
        usual_w = ceiling_w(power[is_high], light[is_high])
    if not usual_w < np.inf:
        return none, power >= (1 - 5 * _TIGHTEST) * array.limit_w
    # A pile is chance if many days go higher, or if power does whenever the light lets it.
    expected, above_w = scene.expected_w(array), (1 + 2 * _LOOSEST) * usual_w
    higher, offered = (power > above_w).sum(), (expected > above_w).sum()
    is_rare = higher <= (np.abs(power / usual_w - 1) < _LOOSEST).sum() / 2
    if not is_rare or (np.isfinite(expected).any() and higher >= offered / 3):
        return none, np.isfinite(level) & ~(expected < (1 + 2 * _LOOSEST) * power)
    limits_w = np.where(np.isnan(daily), usual_w, daily)[timeline.day]
    away = power / limits_w - 1
    tolerance = np.clip(4 * robust_sigma(away[np.abs(away) < _LOOSEST]), _TIGHTEST, _LOOSEST)
    return limits_w, (away > -tolerance) & (away < 2 * _LOOSEST)
