"""Trackers that have stalled or stowed, and what that costs against the ideal angle."""

from collections import Counter

import numpy as np

from pvedge.edge.analysis.anomalies.stalls import Stall, Views
from pvedge.edge.analysis.measurements import DAY_S, HOUR_S, Floats
from pvedge.edge.analysis.physics.light import WAKING_W_M2
from pvedge.edge.analysis.quality.layout import Array, Fleet
from pvedge.edge.analysis.quality.masks import HELD, Reason
from pvedge.edge.analysis.quality.scene import Mark, Report, Scene, Sound, Unchecked, Verdicts
from pvedge.edge.analysis.runs import Span, divide, quantile

_TRACKING_QUANTILE = 0.85  # of the days' gains: a stall only lowers them
_SHOWN_SHARE = 0.2  # of what an angle would cost the whole array
_NEGLIGIBLE_SHARE = 0.03
_PLANT_WIDE_SHARE = 0.8
_TOGETHER_S = 1.5 * DAY_S  # a dull day hides when each began
_WINDY_SHARE = 0.3  # of a stow's time: it is held for a while after the gusts
_FROZE_WITHIN_DEG = 10.0


def check_trackers(scene: Scene, fleet: Fleet) -> Verdicts:
    """By the angle channels where there are some, and otherwise by the power's course."""
    sky, timeline, weather = scene.sky, scene.timeline, scene.weather(fleet.settings)
    tracker, plane = fleet.settings.expected.tracker, weather.plane
    assert sky and tracker and plane
    sky = sky.for_turning
    if set(fleet.settings.poa) & set(fleet.settings.sensors("ghi")):
        yield Unchecked("it needs the level sensor to be named as ghi alone")
        return
    views = Views(
        timeline, sky, tracker,
        lambda: weather.horizontal or sky.sky_behind(plane, weather.front, timeline.day),
    )  # fmt: skip
    users = Counter(
        channel for channel, _ in {(c, a.channel) for a in fleet.arrays for c in _angles(a)}
    )
    by_angle = {channel: views.by_angle(scene.signal(channel).value) for channel in users}
    found = []
    for array in fleet.arrays:
        free_w = _tracking_w(scene, array)
        room = divide(scene.ceiling_w(array), free_w)
        seen = divide(scene.restored_w(array), np.minimum(free_w, scene.ceiling_w(array)))
        is_claimed = scene.share(array, HELD | Reason.MISALIGNED) >= _NEGLIGIBLE_SHARE
        seen[is_claimed | ~(weather.poa > WAKING_W_M2)] = np.nan
        stalls = [
            stall
            for channel in _angles(array)
            for stall in by_angle[channel]
            if _is_borne_out(views.stalled_share(seen, stall, room), users[channel] > 1)
        ]
        done = np.zeros(scene.count, bool)
        shown = views.stalls(seen, room, may_be_partial=not weather.is_transposed)
        for stall in stalls + views.unless_snow(shown, seen, weather.is_cold):
            if not done[stall.span.rows].any():
                done[stall.span.rows] = True
                found.append((array, stall))
        yield Sound(array.key, timeline.row_after(np.isfinite(seen) & ~done, DAY_S / 2))
        yield Mark(array.channel, Reason.MISALIGNED, done)
    for array, stall in found:
        together = {a.channel for a, s in found if _began_together(scene, stall, s)}
        yield _reported(scene, array, stall, views, len(together), len(fleet.channels))


def _began_together(scene: Scene, one: Stall, other: Stall) -> bool:
    """A row that has stood for weeks is not stowed because the others now are."""
    apart_s = np.ptp(scene.timeline.time[[one.span.first, other.span.first]])
    is_within = other.span.first <= one.span.first
    return one.overlaps(other) and bool(is_within or apart_s <= _TOGETHER_S)


def _angles(array: Array) -> list[str]:
    return [] if array.parts else array.settings.tracker_angle


def _is_borne_out(stalled_share: float, is_shared: bool) -> bool:
    """An angle that many arrays name may be of any one's row, or only of the weather station's."""
    return stalled_share > _SHOWN_SHARE if is_shared else not stalled_share < _SHOWN_SHARE / 3


def _tracking_w(scene: Scene, array: Array) -> Floats:
    """What it would give at the ideal angle and with no limit, by the days on which it tracked."""
    size, day = scene.size(array), scene.timeline.day
    remembered = scene.memory.learned.get(f"size/{array.era}", [0])[0]
    gain = max(quantile(size.gains, _TRACKING_QUANTILE), 0.97 * remembered)
    return np.asarray(scene.expected_w(array) * gain / size.gains[day])


def _reported(
    scene: Scene, array: Array, stall: Stall, views: Views, together: int, arrays: int
) -> Report:
    span, timeline = stall.span, scene.timeline
    wind = scene.weather(array.settings).wind[span.rows][timeline.daylight_s[span.rows] > 0]
    is_windy = quantile(wind, 1 - _WINDY_SHARE) >= array.settings.stow_wind_m_s
    angle_deg = quantile(stall.angles_deg)
    if arrays > 1:
        is_stow = together >= _PLANT_WIDE_SHARE * arrays
    else:  # a stow drives it to an angle and ends by itself, where a stall leaves it as it stood
        froze = abs(angle_deg - views.ideal_deg[max(span.first - 1, 0)]) < _FROZE_WITHIN_DEG
        is_brief = not span.open and np.ptp(timeline.time[span.rows]) < 14 * HOUR_S
        froze_by_day = froze and timeline.daylight_s[span.first - 1] > 0
        is_stow = bool(is_windy or (is_brief and not froze_by_day))
    tracking_w = np.minimum(_tracking_w(scene, array), scene.ceiling_w(array))
    lost_w = np.nan_to_num(tracking_w - scene.restored_w(array))
    lost_w *= scene.share(array, HELD) < 0.5
    # Under cloud a flat row gains, which counts against the same day's loss and no further.
    lost_w *= (np.bincount(timeline.day, timeline.within(span) * lost_w) > 0)[timeline.day]
    message = f"Its tracker stays {stand_text(angle_deg)}, and does not follow the sun."
    advice = "Check the row's drive, its controller and its battery, and look for an obstruction."
    if is_stow:
        message = f"The trackers are stowed {stand_text(angle_deg)}"
        message += f", in a wind of {quantile(wind, 0.9):.0f} m/s." if is_windy else "."
        advice = "Nothing: that protects them." if is_windy else (
            "Ask whether someone stowed them. If not, check the tracker controller's wind sensor."
        )  # fmt: skip
    return scene.report(
        array, "tracker_stowed" if is_stow else "tracker_stalled", Span(*span), lost_w=lost_w,
        severity="info" if is_stow and is_windy else "warning", cause="plant", message=message,
        advice=advice, evidence={"angle_deg": angle_deg, "wind_m_s": quantile(wind, 0.9)},
    )  # fmt: skip


def stand_text(angle_deg: float) -> str:
    """How a row stands, for a message."""
    if abs(angle_deg) < _FROZE_WITHIN_DEG / 2:
        return "flat"
    return f"about {abs(angle_deg):.0f}° to the {'west' if angle_deg > 0 else 'east'}"
