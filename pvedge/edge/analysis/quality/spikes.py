"""A reading far from its neighbours in time, which no other channel bears out."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvedge.edge.analysis.measurements import HOUR_S, Floats, Mask
from pvedge.edge.analysis.physics.light import STC_POA_W_M2
from pvedge.edge.analysis.quality.impossible import LONGEST_SPIKE_ROWS, UNITS
from pvedge.edge.analysis.quality.layout import Array, Subject
from pvedge.edge.analysis.quality.masks import Reason
from pvedge.edge.analysis.quality.scene import Mark, Scene, Verdicts
from pvedge.edge.analysis.runs import quantile, runs

# From both neighbours, in records of up to half an hour.
_JUMPS = {"t_amb": 8.0, "t_mod": 25.0, "wind": 15.0}
_JUMP_INTERVAL_S = 1800
_NEIGHBOUR_INTERVALS = 2.5
_HOLD_S = 3 * HOUR_S
_WARN_FROM = 5  # spikes in one stretch
# These are shares of the channel's top: its peak power, or full sun.
_JUMP, _JUMP_FROM_DARK, _DARK = 0.3, 0.2, 0.005
_GROSSLY_HIGH = {"power": 1.4, "light": 1.7}  # beyond what the edge of a cloud adds
_GROSSLY_LOW = -0.1  # no inverter draws so much
_SMOOTH_RISE = 1.25
_MOST_OF_LASTING = 1.5  # a peak, against the most that lasted longer than a spike
_WITNESS_SLACK, _WITNESS_FACTOR, _WITNESS_FALL = 0.2, 1.5, 0.7
_AGREES_WITHIN = 0.3
_DEAD = 0.05  # of the peak: a plant that held no more was off
_DROPOUT = 0.05  # of the witness


def check_spikes(scene: Scene, sensor: Subject) -> Verdicts:
    values = scene.values(sensor)
    bad = _spikes(scene, sensor, values)
    yield Mark(sensor.channel, Reason.IMPOSSIBLE, bad)
    sound, found = scene.stretches(sensor.key, bad, np.isfinite(values), _HOLD_S)
    yield sound
    for span in found:
        read = values[span.rows][bad[span.rows]]
        worst = read[np.abs(read).argmax()]
        count = "One reading" if len(read) == 1 else f"{len(read)} readings"
        yield scene.report(
            sensor, "spike", span, cause="data",
            severity="warning" if len(read) >= _WARN_FROM else "info",
            message=f"{count} jumped, to {worst:.5g} {UNITS[sensor.role]}, and came straight back.",
            advice="If it recurs, check the terminals, the cable's shield and its earth.",
            evidence={"value": worst, "count": len(read)},
        )  # fmt: skip


def _top_w(scene: Scene, array: Array, power: Floats) -> float:
    """In a few days of data, the spikes themselves would pass for the peak."""
    peak_w = scene.size(array).peak_w
    if scene.is_acute or scene.count <= LONGEST_SPIKE_ROWS:
        return peak_w
    lasting_w = quantile(
        sliding_window_view(power, scene.count - LONGEST_SPIKE_ROWS).min(axis=0), 1
    )
    return min(peak_w, _MOST_OF_LASTING * lasting_w) if lasting_w > _DEAD * peak_w else peak_w


def _spikes(scene: Scene, sensor: Subject, values: Floats) -> Mask:
    timeline = scene.timeline
    is_near = np.diff(timeline.time) <= _NEIGHBOUR_INTERVALS * timeline.interval_s
    before = np.append(np.nan, np.where(is_near, values[:-1], np.nan))
    after = np.append(np.where(is_near, values[1:], np.nan), np.nan)
    higher = np.maximum(before, after)
    rise, fall = values - higher, np.minimum(before, after) - values
    if sensor.role in _JUMPS:
        limit = _JUMPS[sensor.role] * max(timeline.interval_s / _JUMP_INTERVAL_S, 1)
        return np.asarray(np.maximum(rise, fall) > limit)
    if isinstance(sensor, Array):
        top, witness = _top_w(scene, sensor, values), scene.expected_w(sensor)
        is_gross = (values > _GROSSLY_HIGH["power"] * top) & ~(values < _WITNESS_FACTOR * witness)
        is_gross |= values < _GROSSLY_LOW * top
        for start, stop in zip(*runs(is_gross), strict=True):
            # The top of a smooth day is no spike, however much higher than the other days.
            is_smooth = 0 < values[start] < _SMOOTH_RISE * np.fmin(before[start], after[stop - 1])
            is_gross[start:stop] = stop - start <= LONGEST_SPIKE_ROWS and not is_smooth
    else:
        arrays = scene.layout.witnesses(sensor) if sensor.role == "poa" else []
        top, witness = STC_POA_W_M2, scene.implied_w_m2(arrays)
        is_gross = (rise > _JUMP * top) & (values > _GROSSLY_HIGH["light"] * top)
    # A witness counts if it agreed a moment before and after.
    others = np.roll(witness, 1), np.roll(witness, -1)
    apart = np.abs(before + after - others[0] - others[1])
    agreed = apart < _AGREES_WITHIN * (before + after + _WITNESS_SLACK * top / 2)
    is_alone = agreed & (witness > _WITNESS_FALL * np.minimum(*others) - 2 * _DARK * top)
    is_alone &= (rise > _JUMP * top) & (values > _WITNESS_FACTOR * witness + _WITNESS_SLACK * top)
    is_in_dark = (rise > _JUMP_FROM_DARK * top) & (higher < _DARK * top) & ~(witness > values / 2)
    for twin in () if isinstance(sensor, Array) else sensor.settings.sensors(sensor.role):
        if twin != sensor.channel:  # a gap in the cloud, while something holds the power down
            is_alone &= ~(scene.signal(twin).value > (1 - _AGREES_WITHIN) * values)
    spikes: Mask = is_gross | is_alone | is_in_dark
    if sensor.role == "poa":  # power that drops out for a record is a short outage
        spikes |= agreed & (fall > _JUMP * top) & (values < _DROPOUT * witness)
    return spikes
