"""Daylight that a channel has no readings for. A night without rows is no gap."""

import numpy as np

from pvedge.edge.analysis.finding import LASTED
from pvedge.edge.analysis.measurements import HOUR_S, Mask
from pvedge.edge.analysis.physics.light import WAKING_W_M2
from pvedge.edge.analysis.quality.layout import Subject
from pvedge.edge.analysis.quality.masks import Reason
from pvedge.edge.analysis.quality.scene import Learned, Scene, Verdicts
from pvedge.edge.analysis.runs import Span, lasting, spans
from pvedge.edge.model.records import QUARTER_S

_LEAST_S = 600
_HOLD_S = 3 * HOUR_S
_LONG_S = 8 * HOUR_S
_SIBLINGS = 4  # of a device's other channels are enough to tell whether it answered
_REACH_S = 26 * HOUR_S  # no record is so long
_DAWN_S = HOUR_S  # a logger that records only by day starts later under cloud


def check_gaps(scene: Scene, sensor: Subject) -> Verdicts:
    """What is missing after a channel's first reading. An inverter that is off is an outage."""
    timeline, is_known = scene.timeline, np.isfinite(scene.raw(sensor.channel))
    is_due = timeline.within(sensor.span) & (timeline.daylight_s > 0)
    if is_known.any():
        yield Learned(f"heard/{sensor.key}", [1])
    if f"heard/{sensor.key}" not in scene.memory.learned:
        is_due &= np.cumsum(is_known) > 0
    light = scene.weather(sensor.settings).front
    if sensor.role == "power":
        is_due &= ~(light < WAKING_W_M2) & ~scene.marked(sensor.channel, Reason.DOWN)
    # With no row at all, only the hours well inside the usual daylight are missed.
    is_day = timeline.daylight_s > 0
    since_s = np.bincount(timeline.day, timeline.daylight_s)
    so_far_s = np.cumsum(timeline.daylight_s) - (np.cumsum(since_s) - since_s)[timeline.day]
    is_inside = (so_far_s > _DAWN_S) & (
        so_far_s - timeline.daylight_s < since_s[timeline.day] - _DAWN_S
    )
    is_inside |= timeline.day == timeline.day[-1]
    missing = is_due & ~is_known & is_day
    if scene.plant.is_stored and missing.any():  # check_silence knows who owes records, and when
        missing &= _device_answered(scene, sensor.channel, missing)
    bad = lasting(missing, timeline.daylight_s * (timeline.is_recorded | is_inside), _LEAST_S)
    sound, found = scene.stretches(sensor.key, bad, is_known & is_day, _HOLD_S)
    yield sound
    for span in found:
        is_now = span.open and scene.plant.is_stored and not is_known[span.last :].any()
        is_long = timeline.seconds(span, bad) >= (QUARTER_S if is_now else _LONG_S)
        yield scene.report(
            sensor, "gap", span, bad=bad, severity="warning" if is_long else "info", cause="data",
            message=f"No readings for {LASTED} of daylight.",
            advice="Check the sensor's cable. If a logger holds the readings, import them.",
        )  # fmt: skip


def _device_answered(scene: Scene, channel: str, asked: Mask) -> Mask:
    """By its other channels. A derived one lacks a value whenever any of its devices does."""
    device = channel.partition(".")[0]
    if device == "derived":
        return scene.timeline.is_recorded
    others = [n for n in scene.plant.channels if n.startswith(f"{device}.") and n != channel]
    others.sort(key=lambda name: name not in scene.data.channels)
    answered = np.zeros(scene.count, bool)
    for name in scene.data.channels.keys() & others[:_SIBLINGS]:
        answered |= np.isfinite(scene.raw(name))
    # Loading is dear, so only the days about the rows that are still in question.
    time = scene.timeline.time
    for span in spans(asked & ~answered, scene.timeline.duration_s, 2 * _REACH_S):
        first, stop = np.searchsorted(
            time, [time[span.first] - _REACH_S, time[span.last] + _REACH_S]
        )
        about = Span(int(first), int(stop) - 1)
        for other in scene.more(*others[:_SIBLINGS], rows=about).values():
            answered[about.rows] |= np.isfinite(other.mean)
    return answered
