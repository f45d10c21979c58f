"""Readings that were not measured: one value repeated, or a straight line drawn across a gap."""

from collections.abc import Iterator

import numpy as np

from pvedge.edge.analysis.measurements import HOUR_S, Floats, Integers, Mask
from pvedge.edge.analysis.physics.light import SUNSHINE_W_M2
from pvedge.edge.analysis.quality.anemometers import CALM_M_S
from pvedge.edge.analysis.quality.impossible import LIGHTS, UNITS
from pvedge.edge.analysis.quality.layout import Array, Subject
from pvedge.edge.analysis.quality.masks import Reason
from pvedge.edge.analysis.quality.scene import HOLD_S, Mark, Scene, Verdicts
from pvedge.edge.analysis.runs import Span, quantile, runs
from pvedge.edge.model.alarms import Alarms
from pvedge.edge.model.system import Settings

_FEWEST_ROWS = 4
_IDLE_SHARE = 0.02  # of the peak: what a sleeping inverter or its meter may show
_SAME = 1e-9  # the mean of equal samples can differ from them in its last digit
_STILL_SPREAD = 1e-6  # of the value
# A still night can hold a reading for this many times `stale_minutes`, by the size of its steps.
_STILL_NIGHTS = ((0.3, 12), (0.03, 4), (0.0, 2))
_WEATHER = ("t_amb", "t_mod", "wind")
_WARNS_AFTER_S = 6 * HOUR_S  # of daylight, for weather and for lines: the night costs no figure
_SLOW_SENSOR_RUNS, _SLOW_SENSOR_SHARE, _SLOW_SENSOR_FACTOR = 10, 1 / 8, 4
_COARSE_STEP = 0.002  # of the value
_UNMOVED_STEPS, _UNMOVED_SHARE = 3, 0.03  # of a witness, which gave a reading no reason to move
_LONGEST_UNWITNESSED_S = 3 * HOUR_S
_LONGEST_LIMIT_S = 12 * HOUR_S  # night ends any limit
_AT_TOP = 0.985
_BINDS = 0.85  # a limit holds only while the light offers about as much
_BINDS_AT_TOP = 0.65  # just after a repair, the light's offer is still that of the weaker array
_CUT = 1.05  # the light offers this much more than a limit lets through

_LINE_S, _COARSE_LINE_S, _LONG_LINE_S = 1.5 * HOUR_S, 3 * HOUR_S, 10 * HOUR_S
_SINGLE_PRECISION, _FINE, _LONG_LINE_SLACK = 2e-7, 2e-5, 0.002  # shares of the channel's top
_STEEP_STEPS = 50  # rounded coarsely, a smooth hour of real weather is a straight line too
_DRAWN_THROUGHOUT = 0.6


def check_stale(scene: Scene, sensor: Subject) -> Verdicts:
    """Darkness, calm, an idle inverter and one at its limit repeat themselves, soundly."""
    values, timeline = scene.values(sensor), scene.timeline
    at = np.flatnonzero(np.isfinite(values))
    steps = np.abs(np.diff(values[at]))
    resolution = quantile(steps[steps > _SAME], 0.01)
    starts, stops = runs(steps <= _SAME)
    is_awake = ~_is_resting(scene, sensor, values[at[starts]])
    starts, stops = starts[is_awake], stops[is_awake] + 1
    elapsed_s = np.append(0.0, np.cumsum(timeline.duration_s[at]))
    seconds, least_s = elapsed_s[stops] - elapsed_s[starts], _least_s(scene, sensor, resolution)
    if len(seconds) >= _SLOW_SENSOR_RUNS and seconds.sum() > _SLOW_SENSOR_SHARE * elapsed_s[-1]:
        least_s = max(least_s, _SLOW_SENSOR_FACTOR * quantile(seconds, 0.8))
    keep = (seconds >= least_s) & (stops - starts >= _FEWEST_ROWS)
    if sensor.role in _WEATHER:  # under cloud or fog, a night can hold any thermometer still
        lit_s = np.append(0.0, np.cumsum(timeline.daylight_s[at]))
        is_by_day = lit_s[stops] - lit_s[starts] > seconds / 2
        keep &= is_by_day | (seconds >= 60 * sensor.settings.stuck_weather_minutes)
    bad, good = np.zeros((2, scene.count), bool)
    for start, stop in zip(starts[keep], stops[keep], strict=True):
        rows = at[start:stop]
        is_usual_level = (values[at[starts[keep]]] == values[rows[0]]).sum() > 1
        bad[rows] = not _has_cause(scene, sensor, values, rows, resolution, is_usual_level)
    good[at[1:]] = steps > _SAME
    yield Mark(sensor.channel, Reason.STALE, bad)
    sound, found = scene.stretches(sensor.key, bad, good, min(2 * timeline.interval_s, HOLD_S))
    yield sound
    for span in found:
        is_slight = sensor.role in _WEATHER and not _costs_daylight(scene, span, bad)
        value = values[span.first]
        yield scene.report(
            sensor, "stale", span, bad=bad, severity="info" if is_slight else "warning",
            message=f"It repeated exactly {value:.6g} {UNITS[sensor.role]}: it was stuck.",
            advice="Restart the device, or the gateway or logger that passes its values on.",
            cause="data", evidence={"value": value},
        )  # fmt: skip


def _costs_daylight(scene: Scene, span: Span, bad: Mask) -> bool:
    return bool(scene.timeline.daylight_s[span.rows] @ bad[span.rows] > _WARNS_AFTER_S)


def _least_s(scene: Scene, sensor: Subject, resolution: float) -> float:
    minutes, own = scene.limits.stale_minutes, sensor.settings
    is_told_apart = minutes != Alarms().stale_minutes
    if sensor.role in LIGHTS:
        is_set = own.stuck_poa_minutes != Settings().stuck_poa_minutes
        minutes = own.stuck_poa_minutes if is_set and not is_told_apart else minutes
    elif sensor.role != "power":
        minutes *= next(times for step, times in _STILL_NIGHTS if not resolution < step)
        is_set = own.stuck_weather_minutes != Settings().stuck_weather_minutes
        if not is_told_apart:
            minutes = (
                own.stuck_weather_minutes if is_set else min(minutes, own.stuck_weather_minutes)
            )
    return 60 * minutes


def _is_resting(scene: Scene, sensor: Subject, values: Floats) -> Mask:
    if isinstance(sensor, Array):
        return ~(values > _IDLE_SHARE * scene.size(sensor).peak_w)
    rests = dict.fromkeys(LIGHTS, SUNSHINE_W_M2) | {"wind": CALM_M_S}
    return values <= rests.get(sensor.role, -np.inf)


def _has_cause(
    scene: Scene, sensor: Subject, values: Floats, rows: Integers, step: float, is_usual: bool
) -> bool:
    """Whether anything but a frozen reading explains one value in these rows."""
    level, record = values[rows[0]], scene.data.channel(sensor.channel)
    if quantile(record.std[rows]) > _STILL_SPREAD * abs(level):
        return True
    if isinstance(sensor, Array):
        witness = scene.expected_w(sensor)[rows]
        if _is_limit(scene, sensor, values, rows, witness, is_usual):
            return True
    elif sensor.role in LIGHTS:
        witness = scene.implied_w_m2(scene.layout.witnesses(sensor))[rows]
        if sensor.role == "poa_rear":
            witness = witness * level / quantile(witness)
    else:
        return False
    if not step > _COARSE_STEP * level:
        return False
    if np.isnan(witness).all():
        return bool(np.ptp(scene.timeline.time[rows]) < _LONGEST_UNWITNESSED_S)
    moved = quantile(witness, 1) - quantile(witness, 0)
    return bool(moved < _UNMOVED_STEPS * step + _UNMOVED_SHARE * level)


def _is_limit(
    scene: Scene, array: Array, power: Floats, rows: Integers, offered: Floats, is_usual: bool
) -> bool:
    """A frozen reading starts at the true power, and ends in a jump. A limit cuts, or is met."""
    level, time = power[rows[0]], scene.timeline.time
    is_top = level >= _AT_TOP * min(scene.size(array).peak_w, scene.ceiling_w(array))
    least_w = level * (_BINDS_AT_TOP if is_top else _BINDS)
    if time[rows[-1]] - time[rows[0]] > _LONGEST_LIMIT_S or quantile(offered, 0.1) < least_w:
        return False
    is_said = quantile(scene.data.channel(array.channel).curtailed[rows]) > 0
    before, after = power[max(rows[0] - 1, 0)], power[min(rows[-1] + 1, scene.count - 1)]
    was_cut = min(offered[0], before) > _CUT * level or offered[0] * _BINDS > level
    is_met = (
        before < level and _BINDS * level < after < level and not quantile(offered) < _CUT * level
    )
    return bool(is_top or is_said or is_usual or was_cut or is_met)


def check_lines(scene: Scene, sensor: Subject) -> Verdicts:
    values, timeline = scene.values(sensor), scene.timeline
    at = np.flatnonzero(np.isfinite(values))
    bad = np.zeros(scene.count, bool)
    if len(at) > _FEWEST_ROWS:
        for first, last in _lines(timeline.time[at], values[at], sensor.role):
            bad[at[first + 1 : last]] = True
    # Weather that is drawn between points throughout comes from a coarser source, not a gap.
    if sensor.role in ("t_amb", "wind") and bad.sum() > _DRAWN_THROUGHOUT * len(at):
        bad[:] = False
    yield Mark(sensor.channel, Reason.STALE, bad)
    sound, found = scene.stretches(sensor.key, bad, np.isfinite(values), 3 * timeline.interval_s)
    yield sound
    for span in found:
        yield scene.report(
            sensor, "interpolated", span, bad=bad, cause="data",
            severity="warning" if _costs_daylight(scene, span, bad) else "info",
            message="Its values lie on a straight line: a gap was filled in, not measured.",
            advice="Switch off gap filling in the logger or the portal that the data comes from.",
        )  # fmt: skip


def _lines(time: Floats, values: Floats, role: str) -> Iterator[tuple[int, int]]:
    """The first and last row of each. Those two were measured."""
    top, steps = quantile(np.abs(values), 0.99), np.abs(np.diff(values))
    step = max(1.01 * _rounding(values), _SINGLE_PRECISION * top)
    share = np.diff(time)[:-1] / np.maximum(time[2:] - time[:-2], 1e-9)
    bend = np.abs(values[1:-1] - (values[:-2] + share * (values[2:] - values[:-2])))
    short_s = _LINE_S if step < _FINE * top else _COARSE_LINE_S
    tries = [(step, short_s, _STEEP_STEPS * step, values[2:] != values[:-2])]
    if role == "power" or role in LIGHTS:  # no day keeps to a line so long, however it is rounded
        slack = max(step, 1.01 * np.nan_to_num(quantile(steps[steps > 0], 0.01)))
        is_lit = np.abs(values[1:-1]) > max(_LONG_LINE_SLACK * top, slack / 2)
        slack = max(slack, _LONG_LINE_SLACK * top)
        tries.append((slack, _LONG_LINE_S, 2 * slack, is_lit))
    for slack, least_s, least_rise, is_eligible in tries:
        firsts, stops = runs((bend <= slack) & is_eligible)
        keep = (time[stops + 1] - time[firsts] >= least_s) & (stops - firsts >= _FEWEST_ROWS)
        firsts, lasts = firsts[keep], stops[keep] + 1
        # Most runs are a smooth sky, and two quick tests spare them the closer look.
        if least_s == _LONG_LINE_S:
            keep = _has_straight_part(time, values, firsts, lasts, slack)
        else:
            keep = np.abs(values[lasts] - values[firsts]) > least_rise
        for first, last in zip(firsts[keep], lasts[keep], strict=True):
            rows = np.arange(first, last + 1)
            if least_s == _LONG_LINE_S:  # its ends may run on along a smooth dawn or noon
                middle = rows[len(rows) // 4 : -(len(rows) // 4)]
                since_s, mean = time[rows] - time[middle].mean(), values[middle].mean()
                apart_s = since_s[middle - first]
                line = mean + since_s * (apart_s @ (values[middle] - mean)) / (apart_s @ apart_s)
                on, off = runs(np.abs(values[rows] - line) <= slack)
                longest = int((off - on).argmax()) if len(on) else None
                rows = rows[:0] if longest is None else rows[on[longest] : off[longest]]
                is_line = len(rows) > 0 and np.ptp(time[rows]) >= least_s
            else:
                line = np.interp(time[rows], time[[first, last]], values[[first, last]])
                is_line = np.abs(values[rows] - line).max() <= slack
            if is_line and abs(values[rows[-1]] - values[rows[0]]) > least_rise:
                yield int(rows[0]), int(rows[-1])


def _has_straight_part(
    time: Floats, values: Floats, firsts: Integers, lasts: Integers, slack: float
) -> Mask:
    """Rows within `slack` of a line are within twice that of any chord between two of them."""
    ends = np.minimum(np.searchsorted(time, time + _LONG_LINE_S), len(time) - 1)
    middles = (np.arange(len(time)) + ends) // 2
    share = (time[middles] - time) / np.maximum(time[ends] - time, 1e-9)
    sag = np.abs(values[middles] - values - share * (values[ends] - values))
    so_far = np.append(0, np.cumsum(sag <= 2 * slack * (1 + _SINGLE_PRECISION)))
    last_starts = np.searchsorted(time, time[lasts] - _LONG_LINE_S, "right")
    return np.asarray(so_far[last_starts] > so_far[firsts])


def _rounding(values: Floats) -> float:
    """The last decimal place that the values use, or 0 if they go on past the sixth."""
    sample = values[:: max(len(values) // 2000, 1)]
    for decimals in range(-4, 7):
        scaled = sample * 10.0**decimals
        if np.mean(np.abs(scaled - np.round(scaled)) < 1e-4) > 0.999:
            return 10.0**-decimals
    return 0.0
