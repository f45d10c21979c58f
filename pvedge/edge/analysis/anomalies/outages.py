"""No power in sunshine, and snow."""

import numpy as np

from pvedge.edge.analysis.anomalies.finding import HOUR_S, power_text
from pvedge.edge.analysis.anomalies.runs import Span, lasting, quantile, quantiles
from pvedge.edge.analysis.anomalies.scene import Scene
from pvedge.edge.analysis.anomalies.weather_sensors import THAW_C
from pvedge.edge.analysis.measurements import Floats, Mask

_DEAD_SHARE = 0.03  # of the expected power
_ZERO_SHARE = 0.002  # of the peak
_SNOW_SHARE = 0.7
_TRIP_S = 600  # a shorter outage is a trip, after which the inverter came back by itself
_TYPICAL_DAYS = 21


def neighbours_light(scene: Scene, channel: str) -> Floats:
    """What the system's other power channels say of the light, with their peaks as 1000 W/m²."""
    others = [c for c in scene.settings.power if c != channel]
    shares = [1000 * scene.values[c] / scene.sizes[c].peak_w for c in others]
    return quantiles(np.array(shares).T) if others else np.full(scene.count, np.nan)


def check_outages(scene: Scene, channel: str) -> None:
    """Against irradiance; without it against the neighbours, and then the time of day."""
    scene.outcome.checked.add("outage")
    timeline, power, size = scene.timeline, scene.values[channel], scene.sizes[channel]
    has_light, borrowed = np.isfinite(scene.light), neighbours_light(scene, channel)
    has_neighbour = ~has_light & (borrowed > 300)
    expected = np.where(has_neighbour, borrowed * size.peak_w / 1000, scene.expected_w(channel))
    is_zero = power <= np.nan_to_num(_ZERO_SHARE * size.peak_w)
    is_sunny = (scene.light >= scene.alarms.outage_poa_w_m2) | has_neighbour
    is_dead = is_zero | (power < _DEAD_SHARE * expected)
    dead = is_sunny & (is_dead | _is_mostly_off(scene, channel, expected))
    if (is_blind := ~has_light & ~has_neighbour).any():
        typical = _typical_w(scene, channel)
        is_midday = typical > 0.3 * size.peak_w
        if scene.elevation_deg is not None:
            is_midday = np.where(np.isnan(typical), scene.elevation_deg > 20, is_midday)
        # The darkest storm lets a hundredth of the light through, and passes.
        dead |= lasting(is_blind & is_midday & is_zero, timeline.duration_s, HOUR_S, 2)
        expected = np.where(is_blind, typical, expected)
    expected = np.minimum(expected, np.fmin(scene.ceiling_w[channel], 1.1 * size.peak_w))
    is_low = power < _SNOW_SHARE * expected
    snowy = _snowy(scene, is_low & is_sunny, is_dead)
    is_said = scene.data.channel(channel).curtailed[scene.rows] > 0.5
    dead &= ~is_said
    good = ~is_dead & (power > 0.01 * size.peak_w) & ~(is_low & _is_cold(scene))
    lost_w = np.maximum(expected - np.maximum(power, 0), 0)
    for span in scene.spans("outage", channel, dead | snowy, good):
        weight = np.nan_to_num(expected[span.rows], nan=1) * timeline.duration_s[span.rows]
        is_snow = weight @ snowy[span.rows] > 0.5 * weight @ (dead | snowy)[span.rows]
        if is_snow and not _began_in_sunshine(scene, span, is_low):
            whole = _with_edges(scene, span, is_low)
            _report_snow(scene, channel, whole, lost_w, expected)
        elif dead[span.rows].any():
            first, last = np.flatnonzero(dead[span.rows])[[0, -1]] + span.first
            whole = _with_edges(scene, Span(first, last, span.open), is_dead, is_low)
            _report_outage(scene, channel, whole, dead, lost_w * is_low, expected)
        else:
            continue
        scene.claimed[channel][whole.rows] = True


def _is_mostly_off(scene: Scene, channel: str, expected: Floats) -> Mask:
    """A record whose samples were nothing for two thirds of it: it saves a quarter of an hour."""
    power, spread = scene.values[channel], scene.data.channel(channel).std[scene.rows]
    light_spread = scene.data.channel((scene.settings.poa or [""])[0]).std[scene.rows]
    is_steady = light_spread < 0.7 * scene.light
    return np.asarray((power < 0.34 * expected) & (spread > 1.35 * power) & is_steady)


def _typical_w(scene: Scene, channel: str) -> Floats:
    """The median power at each row's time of day, over the nearest days that produced."""
    timeline = scene.timeline
    table = timeline.table(scene.values[channel])
    producing = np.flatnonzero(quantiles(table, 0.95) > 0.05 * scene.sizes[channel].peak_w)
    typical = np.full(table.shape, np.nan)
    if len(producing) >= 2:
        for first in range(0, len(table), 7):
            apart = np.abs(timeline.days[producing] - timeline.days[first] - 3)
            nearest = producing[np.argsort(apart, kind="stable")[:_TYPICAL_DAYS]]
            typical[first : first + 7] = quantiles(table[nearest].T)
    return np.asarray(typical[timeline.day, timeline.slot])


def _is_cold(scene: Scene) -> Mask:
    t_mod = scene.mean("t_mod")
    return np.where(np.isnan(t_mod), scene.mean("t_amb"), t_mod) < THAW_C


def _snowy(scene: Scene, is_low: Mask, is_dead: Mask) -> Mask:
    """A bare module warms in the sun, even with its inverter off. One under snow does not."""
    t_mod, t_amb = scene.mean("t_mod"), scene.mean("t_amb")
    scene.outcome.skip("it needs power, irradiance and a temperature", "snow")
    if np.isfinite(np.fmax(t_mod, t_amb) + scene.light).any():
        scene.outcome.checked.add("snow")
    is_covered = ~(t_mod - t_amb > 0.5 * scene.modelled_rise_c())
    # With one thermometer, nothing tells deep snow from an inverter that is off.
    is_covered &= np.isfinite(t_mod + t_amb) | ~is_dead
    return lasting(is_low & _is_cold(scene) & is_covered, scene.timeline.duration_s, HOUR_S, 2)


def _began_in_sunshine(scene: Scene, span: Span, is_low: Mask) -> bool:
    time = scene.timeline.time
    before = slice(int(np.searchsorted(time, time[span.first] - HOUR_S)), span.first)
    return bool(((scene.light[before] > 400) & ~is_low[before]).any())


def _with_edges(scene: Scene, span: Span, is_dim_part: Mask, is_part: Mask | None = None) -> Span:
    """Take in the dim hours of the same days, and the records that it began and ended in."""
    timeline, is_lit = scene.timeline, ~(scene.light < 30)
    edges = []
    for edge, step in ((span.first, -1), (span.last, 1)):
        row = edge
        while 0 <= row + step < scene.count and timeline.day[row + step] == timeline.day[edge]:
            is_next = abs(timeline.time[row + step] - timeline.time[row]) < 2 * timeline.interval_s
            if not is_next or not is_lit[row + step]:
                break
            if not is_dim_part[row + step] or np.isnan(scene.light[row + step]):
                row += step * bool(is_part is not None and is_part[row + step])
                break
            row += step
        edges.append(int(row))
    return Span(edges[0], edges[1], span.open)


def _report_snow(scene: Scene, channel: str, span: Span, lost_w: Floats, expected: Floats) -> None:
    loss = float(np.nansum(lost_w[span.rows]) / np.nansum(expected[span.rows]))
    is_sure = bool(scene.settings.t_mod and scene.settings.t_amb)
    seen = "the modules stay frozen in the sun" if is_sure else "it is freezing"
    scene.report(
        "outage", channel, "snow", span, lost_w=lost_w, severity="warning", cause="plant",
        message=f"Power is {loss:.0%} low and {seen}: {'' if is_sure else 'probably '}snow or ice.",
        advice="Let it thaw, or use a soft broom. If the array is bare, see the inverter.",
        evidence={"loss": loss, "t_mod_c": quantile(scene.mean("t_mod")[span.rows])},
    )  # fmt: skip


def _report_outage(
    scene: Scene, channel: str, span: Span, dead: Mask, lost_w: Floats, expected: Floats
) -> None:
    rows = scene.timeline.within(span, dead)
    seconds, light = scene.timeline.seconds(span, dead), quantile(scene.light[rows])
    expected_w, cause = quantile(expected[rows]), "plant"
    message = f"No power under {light:.0f} W/m²"
    if np.isnan(light):
        message = "No power in the middle of the day"
        if quantile(neighbours_light(scene, channel)[rows]) > 300:
            message = "No power while its neighbours produce"
    message += f", where {power_text(expected_w)} is usual." if expected_w > 0 else "."
    advice = "Read the inverter's display, then check its AC breaker, DC switch and the grid."
    if _is_cold(scene)[rows].mean() > 0.5:
        advice = f"It is freezing, so look for snow first. {advice}"
    is_now = span.open and not (scene.values[channel][span.last + 1 :] > 0).any()
    # Frost, a neighbour's shadow or a slow start can cost the first minutes of a day.
    is_slight = seconds < (1800 if light < 300 else _TRIP_S)
    is_minor = is_slight and not (is_now and seconds >= _TRIP_S)
    scene.report(
        "outage", channel, "outage", span, cause=cause, message=message, advice=advice,
        lost_w=lost_w if expected_w > 0 else None,
        severity="info" if is_minor else "critical" if is_now or seconds >= HOUR_S else "warning",
        evidence={"poa_w_m2": light, "expected_w": expected_w, "minutes": seconds / 60},
    )  # fmt: skip
