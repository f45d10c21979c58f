"""Readings that were not measured: one value repeated, or a straight line drawn across a gap."""

import numpy as np

from pvedge.edge.analysis.anomalies.finding import HOUR_S
from pvedge.edge.analysis.anomalies.impossible import UNITS
from pvedge.edge.analysis.anomalies.runs import quantile, runs
from pvedge.edge.analysis.anomalies.scene import Scene
from pvedge.edge.analysis.measurements import Floats, Integers, Mask

CALM_M_S = 1.0  # a cup anemometer at rest reads its offset, which is below this
_DARK_W_M2 = 30.0
_FEWEST_ROWS = 4


def check_repeats(scene: Scene, *roles: str) -> None:
    """Look for both on the channels of these roles."""
    scene.outcome.checked |= {"stale", "interpolated"}
    for channel, role in scene.roles.items():
        if role in roles and len(at := np.flatnonzero(np.isfinite(scene.values[channel]))) > 1:
            steps = np.abs(np.diff(scene.values[channel][at]))
            resolution = quantile(steps[steps > 0], 0.01)
            _check_stale(scene, channel, at, resolution)
            _check_straight(scene, channel, at)


def _check_stale(scene: Scene, channel: str, at: Integers, resolution: float) -> None:
    role, values = scene.roles[channel], scene.values[channel][at]
    starts, stops = runs(np.diff(values) == 0)
    elapsed_s = np.concatenate([[0.0], np.cumsum(scene.timeline.duration_s[at])])
    is_resting = _is_resting(scene, channel, values)
    starts, stops = starts[~is_resting[starts]], stops[~is_resting[starts]] + 1
    seconds = elapsed_s[stops] - elapsed_s[starts]
    least_s = scene.alarms.stale_minutes * 60
    if role not in ("power", "poa"):  # a still night can hold a coarse reading for hours
        least_s *= 12 if not resolution < 0.3 else 4 if resolution > 0.03 else 2
    if len(seconds) >= 10:  # a sensor that refreshes slowly repeats itself all the time
        least_s = max(least_s, 4 * quantile(seconds, 0.8) * (2 * seconds.sum() > elapsed_s[-1] / 4))
    bad = np.zeros(scene.count, bool)
    spread = scene.data.channel(channel).std[scene.rows]
    keep = (seconds >= least_s) & (stops - starts >= _FEWEST_ROWS)
    for start, stop in zip(starts[keep], stops[keep], strict=True):
        rows = at[start:stop]
        is_moving = quantile(spread[rows]) > 1e-6 * abs(values[start])
        is_limit = role == "power" and _is_limit(scene, channel, rows, values[starts[keep]])
        bad[rows] = not (is_moving or is_limit or _is_rounding(scene, channel, rows, resolution))
    good = np.zeros(scene.count, bool)
    good[at[1:]] = np.diff(values) != 0
    for span in scene.spans("stale", channel, bad, good, min(scene.timeline.interval_s * 2, 1800)):
        value = scene.values[channel][span.first]
        scene.report(
            "stale", channel, "stale", span, bad=bad, severity="warning", cause="data",
            message=f"It repeated exactly {value:.6g} {UNITS[role]}, so it was not measuring.",
            advice="Restart the device, or the gateway or logger that passes its values on.",
            evidence={"value": value, "minutes": scene.timeline.seconds(span, bad) / 60},
        )  # fmt: skip


def _is_resting(scene: Scene, channel: str, values: Floats) -> Mask:
    """Night, a sleeping inverter and calm air all give one value for hours."""
    role = scene.roles[channel]
    if role == "power":
        return ~(values > 0.01 * scene.sizes[channel].peak_w)
    return values <= {"poa": _DARK_W_M2, "wind": CALM_M_S}.get(role, -np.inf)


def _is_rounding(scene: Scene, channel: str, rows: Integers, resolution: float) -> bool:
    """Whether a reading in coarse steps, such as whole kW, had no reason to move."""
    role, level = scene.roles[channel], scene.values[channel][rows[0]]
    if role not in ("power", "poa") or not resolution > 0.002 * level:
        return False
    witness = (scene.expected_w(channel) if role == "power" else scene.implied_light())[rows]
    if np.isnan(witness).all():
        return bool(np.ptp(scene.timeline.time[rows]) < 3 * HOUR_S)
    return bool(quantile(witness, 1) - quantile(witness, 0) < 3 * resolution + 0.03 * level)


def _is_limit(scene: Scene, channel: str, rows: Integers, levels: Floats) -> bool:
    """Whether constant power is better explained by an inverter that holds it there."""
    power, time = scene.values[channel], scene.timeline.time
    level, expected = power[rows[0]], scene.expected_w(channel)[rows]
    if time[rows[-1]] - time[rows[0]] > 12 * HOUR_S or quantile(expected, 0.1) < 0.85 * level:
        return False
    is_top = level >= 0.985 * min(scene.sizes[channel].peak_w, scene.ceiling_w[channel])
    is_said = quantile(scene.data.channel(channel).curtailed[scene.rows][rows]) > 0
    is_round = level % 10 == 0 and np.mean(power[power > 0] % 10 == 0) < 0.5
    # Power that rises to a limit and falls from it shows no jump; a frozen reading ends in one.
    after = power[min(rows[-1] + 1, scene.count - 1)]
    is_cut_off = 0.85 * level < after < level < quantile(expected) / 1.05
    return bool(is_top or is_said or is_round or is_cut_off or (levels == level).sum() > 1)


def _check_straight(scene: Scene, channel: str, at: Integers) -> None:
    values, time = scene.values[channel][at], scene.timeline.time[at]
    scale, bad = quantile(np.abs(values), 0.99), np.zeros(scene.count, bool)
    rounding = _rounding(values)
    tolerance = max(1.01 * rounding, 2e-7 * scale)
    # Rounded coarsely, a smooth hour of real weather is a straight line too.
    least_s = 1.5 * HOUR_S if tolerance < 2e-5 * scale else 3 * HOUR_S
    share = np.diff(time)[:-1] / np.maximum(time[2:] - time[:-2], 1e-9)
    bend = values[1:-1] - (values[:-2] + share * (values[2:] - values[:-2]))
    starts, stops = runs((np.abs(bend) <= tolerance) & (values[2:] != values[:-2]))
    keep = (time[stops + 1] - time[starts] >= least_s) & (stops - starts >= _FEWEST_ROWS)
    for start, stop in zip(starts[keep], stops[keep] + 1, strict=True):
        inner, ends = slice(start + 1, stop), [start, stop]
        line = np.interp(time[inner], time[ends], values[ends])
        is_steep = abs(values[stop] - values[start]) > 50 * tolerance
        bad[at[inner]] = is_steep and np.abs(values[inner] - line).max() <= tolerance
    good = np.isfinite(scene.values[channel])
    # Weather that is drawn between points throughout comes from a coarser source, not a gap.
    if scene.roles[channel] in ("t_amb", "wind") and bad.sum() > 0.6 * good.sum():
        bad[:] = False
    for span in scene.spans("line", channel, bad, good, 3 * scene.timeline.interval_s):
        seconds = scene.timeline.seconds(span, bad)
        scene.report(
            "line", channel, "interpolated", span, bad=bad, cause="data",
            severity="warning" if seconds >= 6 * HOUR_S else "info",
            message="Its values lie on a straight line: a gap was filled in, not measured.",
            advice="Switch off gap filling in the logger or the portal that the data comes from.",
            evidence={"minutes": seconds / 60},
        )  # fmt: skip


def _rounding(values: Floats) -> float:
    """The last decimal place that the values use, or 0 if they go on past the sixth."""
    sample = values[:: max(len(values) // 2000, 1)]
    for decimals in range(-4, 7):
        scaled = sample * 10.0**decimals
        if np.mean(np.abs(scaled - np.round(scaled)) < 1e-4) > 0.999:
            return 10.0**-decimals
    return 0.0
