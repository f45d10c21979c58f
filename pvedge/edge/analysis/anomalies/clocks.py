"""Time stamps against the sun: each day's light is centred on solar noon, whatever the cloud."""

import numpy as np

from pvedge.edge.analysis.anomalies import daylight
from pvedge.edge.analysis.anomalies.departures import Departure, departures, noise_limit
from pvedge.edge.analysis.anomalies.finding import DAY_S, HOUR_S, span_text
from pvedge.edge.analysis.anomalies.runs import quantile, quantiles
from pvedge.edge.analysis.anomalies.scene import Scene
from pvedge.edge.analysis.measurements import Floats

_LIMIT_S = 1800
_DAWN_SHARE = 0.012  # of the peak
_FLOOR_DAYS = 7


def check_clocks(scene: Scene) -> None:
    """Irradiance is held against the place's noon, if known; all else against its own past."""
    timeline, poa = scene.timeline, scene.settings.poa
    scene.outcome.skip("it needs two whole days of irradiance or power", "time_shift")
    noons = {c: _noons_s(scene, c) for c in (*poa, *scene.settings.power)}
    found: dict[str, list[Departure]] = {}
    for channel, noon_s in noons.items():
        if np.isfinite(noon_s).sum() < 2:
            continue
        scene.outcome.checked.add("time_shift")
        limit_s = noise_limit(noon_s, max(_LIMIT_S, 0.7 * timeline.interval_s))
        baseline = None
        if scene.place:
            true_s = daylight.mean_noon_s(scene.place) - timeline.noon_s
            is_wrong = abs(quantile(noon_s[np.isfinite(noon_s)][:7]) - true_s) > 1.5 * limit_s
            baseline = true_s if channel in poa or is_wrong else None
        if (carried := scene.carried("clock", channel)) and carried.baseline is not None:
            baseline = carried.baseline
        found[channel], sound_day = departures(timeline.days, noon_s, limit_s, baseline=baseline)
        if sound_day is not None:
            scene.note_sound("clock", channel, int(timeline.day_starts[sound_day]))
    for channel, shifts in found.items():
        others = np.array([noon_s for name, noon_s in noons.items() if name != channel])
        for shift in shifts:
            apart_s = (
                quantile(noons[channel][shift.days.rows] - others[..., shift.days.rows])
                if len(others)
                else 0
            )
            # Shade or a late start moves one end of the day of the array alone.
            is_alone = abs(apart_s) > abs(shift.depth) / 2
            if is_alone or channel in poa or not any(name in found for name in poa):
                _report(scene, channel, shift, is_alone=bool(is_alone))


def _noons_s(scene: Scene, channel: str) -> Floats:
    """Halfway between first and last light, in mean solar time, against the timeline's noon."""
    timeline, values = scene.timeline, scene.values[channel]
    top = quantile(values, 0.995)
    noons = np.full(len(timeline.days), np.nan)
    night = np.nan_to_num(quantiles(timeline.table(values), 0.05))
    level = np.where(np.abs(night) < 0.06 * top, night, 0) * (
        np.fmin.reduce(values, initial=top) < 0.01 * top
    )
    threshold = (level + _DAWN_SHARE * top)[timeline.day]
    lit = np.flatnonzero(values > threshold)
    if not top > 0 or not len(lit):
        return noons
    days, firsts = np.unique(timeline.day[lit], return_index=True)
    edges = []
    for inner, step in ((lit[firsts], -1), (lit[np.append(firsts[1:], len(lit)) - 1], 1)):
        outer = np.clip(inner + step, 0, scene.count - 1)
        apart_s = timeline.middle[outer] - timeline.middle[inner]
        is_dark = (values[outer] <= threshold[inner]) & (np.abs(apart_s) <= 2 * timeline.interval_s)
        fall = np.where(is_dark, values[inner] - values[outer], np.inf)
        edge = timeline.middle[inner] + apart_s * (values[inner] - threshold[inner]) / fall
        # An edge from bright to nothing is an outage or a gap, not dawn.
        gentle = (0.1 + is_dark * 0.3 * timeline.interval_s / HOUR_S) * top
        edges.append(np.where(values[inner] < gentle, edge, np.nan))
    middle, length_s = (edges[0] + edges[1]) / 2, edges[1] - edges[0]
    padded = np.pad(length_s, _FLOOR_DAYS, constant_values=np.nan)
    usual_s = quantiles(np.lib.stride_tricks.sliding_window_view(padded, 2 * _FLOOR_DAYS + 1), 0.75)
    is_whole = np.abs(length_s - usual_s) < max(2400, timeline.interval_s)
    noon_s = middle + daylight.equation_of_time_s(middle) - timeline.days[days] * DAY_S
    noons[days] = np.where(is_whole, noon_s - timeline.noon_s, np.nan)
    return noons


def _report(scene: Scene, channel: str, shift: Departure, *, is_alone: bool) -> None:
    way = "ahead of" if shift.depth > 0 else "behind"
    size = span_text(abs(round(shift.depth / 300) * 300))
    message = f"Its time stamps are about {size} {way} the sun."
    advice = "Set the logger's clock, and check its utc_offset and the site's longitude."
    if abs(abs(shift.depth) - HOUR_S) < 900:
        message += " That is the size of daylight saving."
        advice = "Keep the logger on standard time. For a file in local time, give --timezone."
    if is_alone:
        message += " The other channels' are not, so the two cannot be compared."
    span = scene.timeline.rows_of(shift.days)
    # Late energy is still energy, and ratings screen such days themselves. Only a spare can go.
    is_spare = channel in scene.settings.poa and len(scene.settings.poa) > 1
    bad = np.ones(scene.count, bool) if is_alone else None
    finding = scene.report(
        "clock", channel, "time_shift", span, bad=bad,
        severity="warning", cause="data", message=message, advice=advice, baseline=shift.baseline,
        evidence={"shift_minutes": round(shift.depth / 60)},
    )  # fmt: skip
    finding.bad *= is_spare
