"""What a silent inverter made, as its own counter or the meter above it tells."""

import numpy as np

from pvedge.edge.analysis.measurements import DAY_S, HOUR_S, Floats, Integers, Mask
from pvedge.edge.analysis.physics.light import SUNLIT_W_M2, SUNSHINE_W_M2
from pvedge.edge.analysis.quality.layout import Array
from pvedge.edge.analysis.quality.masks import Reason
from pvedge.edge.analysis.quality.scene import Learned, Mark, Scene, Verdicts
from pvedge.edge.analysis.runs import divide, quantile, runs

LONGEST_RECOVERY_DAYS = 14
_WHOLE_COVERAGE = 0.95  # so that a counter's last reading lies at the end of its row
_RAN_THROUGHOUT = 0.7  # of the usual energy: heat and clipping can cost the rest
_WAS_OFF = 0.15  # of the usual energy, which a meter cannot tell from nothing
_MOST_OF_USUAL = 1.5
_FEWEST_COUNTS = 4  # a counter of whole kWh says little about a short silence
_COUNTERS_AT_ONCE = 10
_COUNTER_STEPS_WH = (1000, 100, 10, 1)
_METER_ERROR = 0.02  # of the energy that was measured beside the silence
_UNSEEN_W_M2 = 500.0  # stands for the light of rows that have none, to share energy out by
_USUAL_WIRING_LOSS = 0.01


def _silent(scene: Scene, array: Array) -> Mask:
    """The rows in which it should have been awake, and whose power is not known."""
    light, timeline = scene.weather(array.settings).front, scene.timeline
    is_day = np.where(np.isnan(light), timeline.daylight_s > 0, light >= SUNSHINE_W_M2)
    return timeline.within(array.span, is_day & np.isnan(scene.values(array)))


def _usual_w(scene: Scene, array: Array) -> Floats:
    size = scene.size(array)
    unseen_w = np.nan_to_num(size.gain, nan=size.peak_w / 1000) * _UNSEEN_W_M2
    usual_w = np.minimum(scene.expected_w(array), scene.ceiling_w(array))
    return np.where(np.isnan(usual_w), unseen_w, usual_w)


def _shared_out(usual_w: Floats, hours: Floats, share: float, is_seen: bool) -> Floats:
    """Power for rows that made this share of the usual. If it is small, the inverter stopped."""
    if share >= _RAN_THROUGHOUT or not is_seen:
        return usual_w * share
    if share <= _WAS_OFF:
        return 0 * usual_w
    made_wh = np.minimum(np.cumsum(usual_w * hours), share * (usual_w @ hours))
    return np.asarray(np.diff(made_wh, prepend=0) / hours)


def _counters_beside(scene: Scene, array: Array) -> list[str]:
    """Its own and its neighbours', which are loaded together for far less than one by one."""
    first = scene.layout.arrays.index(array) // _COUNTERS_AT_ONCE * _COUNTERS_AT_ONCE
    arrays = scene.layout.arrays[first : first + _COUNTERS_AT_ONCE]
    return sorted({a.settings.expected.counters.get(a.channel, "") for a in arrays} - {""})


def fill_from_counter(scene: Scene, array: Array) -> Verdicts:
    """What the counter gained over each silence, less what was measured, goes by the light."""
    name, silent = array.settings.expected.counters.get(array.channel), _silent(scene, array)
    if not name or not silent.any():
        return
    counter, timeline = scene.more(*_counters_beside(scene, array))[name], scene.timeline
    power_w, usual_w, hours = (
        scene.values(array),
        _usual_w(scene, array),
        timeline.duration_s / HOUR_S,
    )
    light = scene.weather(array.settings).front
    is_whole = ~(counter.coverage < _WHOLE_COVERAGE) | (light < SUNSHINE_W_M2)
    anchors = np.flatnonzero((counter.mean > 0) & is_whole)  # an inverter that is waking says 0
    step_wh = next((s for s in _COUNTER_STEPS_WH if not np.any(counter.mean[anchors] % s)), 1)
    filled = np.full(scene.count, np.nan)
    for after in np.unique(np.searchsorted(anchors, np.flatnonzero(silent))):
        if not 0 < after < len(anchors):
            continue
        before, last = anchors[after - 1], anchors[after]
        span = slice(before + 1, last + 1)
        is_long = timeline.time[last] - timeline.time[before] > LONGEST_RECOVERY_DAYS * DAY_S
        measured_wh = np.nansum(np.maximum(power_w[span], 0) * hours[span])
        gained_wh = counter.mean[last] - counter.mean[before] - measured_wh
        rows = span.start + np.flatnonzero(silent[span])
        usual_wh = float(usual_w[rows] @ hours[rows])
        is_credible = (
            -step_wh - _METER_ERROR * measured_wh <= gained_wh <= _MOST_OF_USUAL * usual_wh
        )
        is_telling = usual_wh >= _FEWEST_COUNTS * step_wh
        if is_credible and is_telling and not is_long and not counter.flagged[span].any():
            share, is_seen = max(gained_wh, 0) / usual_wh, bool(np.isfinite(light[rows]).all())
            filled[rows] = _shared_out(usual_w[rows], hours[rows], share, is_seen)
            if not filled[rows].any():  # it stopped a little after its last reading
                filled[rows[0]] = min(max(gained_wh, 0) / hours[rows[0]], usual_w[rows[0]])
    yield Mark(array.channel, Reason.ESTIMATED, np.isfinite(filled), filled)


def fill_from_meter(scene: Scene, meter: Array) -> Verdicts:
    """The meter, less the parts that answer, is what the silent ones made. And the reverse."""
    parts, hours = scene.layout.parts(meter), scene.timeline.duration_s / HOUR_S
    silences = {part: own for part in parts if (own := _silent(scene, part)).any()}
    metered_w, heard_w = scene.values(meter), np.zeros(scene.count)
    for part in parts:
        heard_w += np.nan_to_num(scene.values(part))
    silent_count = np.sum([np.zeros(scene.count, int), *silences.values()], axis=0)
    is_whole = (silent_count == 0) & (scene.weather(meter.settings).front > SUNLIT_W_M2)
    factor = quantile(divide(metered_w, heard_w)[is_whole])
    if factor > 0 and not scene.is_acute:
        yield Learned(f"meter/{meter.era}", [factor])
    else:
        [factor] = scene.known(f"meter/{meter.era}") or [1 - _USUAL_WIRING_LOSS]
    is_unmetered = _silent(scene, meter) & (silent_count == 0)
    yield Mark(meter.channel, Reason.ESTIMATED, is_unmetered, heard_w * factor)
    usuals_w = {part: _usual_w(scene, part) * rows for part, rows in silences.items()}
    due_w = np.sum([np.zeros(scene.count), *usuals_w.values()], axis=0)
    rest_w, shares = metered_w / factor - heard_w, np.full(scene.count, np.nan)
    noise_w = np.nan_to_num(quantile(np.abs(rest_w)[is_whole], 0.9))
    for rows in _alike((silent_count > 0) & np.isfinite(metered_w), silent_count):
        due_wh = due_w[rows] @ hours[rows]
        share = rest_w[rows] @ hours[rows] / due_wh
        if due_wh > 2 * noise_w * hours[rows].sum() and -_RAN_THROUGHOUT < share < _MOST_OF_USUAL:
            shares[rows] = max(share, 0)
            if _WAS_OFF < share < _RAN_THROUGHOUT:  # it stopped, or started, in the silence
                shares[rows] = np.where(rest_w[rows] > due_w[rows] * share, 1, 0)
            elif share <= _WAS_OFF:
                shares[rows] = 0
    for part, own in silences.items():
        yield Mark(
            part.channel, Reason.ESTIMATED, own & np.isfinite(shares), usuals_w[part] * shares
        )


def _alike(rows: Mask, silent_count: Integers) -> list[slice]:
    """The runs of rows in which the same number of parts is silent."""
    return [
        slice(start, stop)
        for count in np.unique(silent_count[rows])
        for start, stop in zip(*runs(rows & (silent_count == count)), strict=True)
    ]
