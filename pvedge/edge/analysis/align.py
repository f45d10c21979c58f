"""Put channels that were recorded at different intervals on the coarsest of them."""

import math
from collections.abc import Mapping
from datetime import tzinfo
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pvedge.edge.analysis.measurements import (
    LONGEST_INTERVAL_S,
    ChannelData,
    Floats,
    Integers,
    Measurements,
    durations_s,
    local_days,
    unix_seconds,
    usual_interval_s,
)
from pvedge.edge.analysis.regression import quantile
from pvedge.edge.model.records import QUARTER_S

# A few coarse records that filled a gap are not worth coarsening the whole day for.
_LEAST_SHARE_OF_DAY = 0.1
# The store keeps records of this interval and longer as they came, and merges finer ones.
_FINEST_KEPT_S = 300


class Records(NamedTuple):
    """One channel's records, oldest first. Each covers (time - interval_s, time], in UTC."""

    time: Floats
    interval_s: Floats
    mean: Floats
    std: Floats
    max: Floats
    covered_s: Floats
    flagged: Floats

    def take(self, rows: slice | Integers) -> "Records":
        return Records(*(values[rows] for values in self))


def align(channels: Mapping[str, Records], zone: tzinfo | None) -> Measurements:
    """Merge whole records into each day's coarsest interval; nothing is made up to fill a finer.

    Each day is aligned by its own records alone, so it comes out the same whatever is loaded with
    it. Records of more than an hour are of no use to a fit, and are left out.
    """
    usable = {
        name: records.take(np.flatnonzero(records.interval_s <= LONGEST_INTERVAL_S))
        for name, records in channels.items()
    }
    days = {name: local_days(_local(each.time, zone), "end") for name, each in usable.items()}
    ends, lengths = [np.zeros(0)], [np.zeros(0)]
    merged = {name: [np.zeros((5, 0))] for name in channels}
    for day in np.unique(np.concatenate([np.zeros(0, int), *days.values()])):
        todays = {
            name: records.take(slice(*np.searchsorted(days[name], [day, day + 1])))
            for name, records in usable.items()
        }
        grid, interval_s = _grid([records for records in todays.values() if len(records.time)])
        ends.append(grid)
        lengths.append(np.full(len(grid), interval_s))
        for name, records in todays.items():
            merged[name].append(_merge(records, grid, interval_s))
    time = _local(np.concatenate(ends), zone)
    data = {}
    for name, parts in merged.items():
        mean, std, peak, coverage, flagged = np.concatenate(parts, axis=1)
        data[name] = ChannelData(mean, std, peak, coverage, flagged > 0, np.full(len(time), np.nan))
    excluded = np.zeros(len(time), bool)
    return Measurements(time, local_days(time, "end"), np.concatenate(lengths), excluded, data)


def align_frame(
    frame: pd.DataFrame, stamp: Literal["start", "end"], *, as_stored: bool
) -> Measurements:
    """As `Measurements.from_frame`, but columns of different intervals meet on the coarsest.

    With `as_stored`, fine rows are merged into quarter hours, as the store would hold them.
    """
    data = Measurements.from_frame(frame, stamp)
    seconds = unix_seconds(data.time)
    present = {name: np.isfinite(channel.mean) for name, channel in data.channels.items()}
    steps_s = {n: usual_interval_s(seconds[rows]) for n, rows in present.items() if rows.sum() > 9}
    if not steps_s:
        return data
    coarsest = max(steps_s, key=lambda name: steps_s[name])
    interval_s, phase_s = steps_s[coarsest], 0.0
    if as_stored and interval_s < _FINEST_KEPT_S:
        interval_s = QUARTER_S
    elif interval_s == min(steps_s.values()) or interval_s < 1:
        return data
    else:
        phase_s = quantile(seconds[present[coarsest]] % interval_s, 0.5)
    slots = (seconds - phase_s) / interval_s
    ends = (np.ceil(slots) if stamp == "end" else np.floor(slots) + 1) * interval_s + phase_s
    channels = {}
    for name, rows in present.items():
        mean, zeros = data.channels[name].mean[rows], np.zeros(rows.sum())
        covered_s = durations_s(seconds[rows])
        channels[name] = Records(
            ends[rows], zeros + interval_s, mean, zeros, mean, covered_s, zeros
        )
    return align(channels, data.time.tz)


def _local(seconds: Floats, zone: tzinfo | None) -> pd.DatetimeIndex:
    time = pd.DatetimeIndex(np.round(seconds).astype(np.int64).astype("datetime64[s]"))
    return time if zone is None else time.tz_localize("UTC").tz_convert(zone)


def _grid(channels: list[Records]) -> tuple[Floats, float]:
    """The ends of the day's common intervals, from first record to last, and their length."""
    phases_s: dict[int, float] = {}
    for records in channels:
        for interval_s in np.unique(records.interval_s):
            alike = records.interval_s == interval_s
            if records.covered_s[alike].sum() >= _LEAST_SHARE_OF_DAY * records.covered_s.sum():
                phases_s.setdefault(int(interval_s), records.time[alike][-1] % interval_s)
    coarsest_s = max(phases_s, default=QUARTER_S)
    common_s = math.lcm(*phases_s, coarsest_s)
    common_s = common_s if common_s <= LONGEST_INTERVAL_S else coarsest_s
    phase_s = phases_s.get(coarsest_s, 0.0)
    first = math.ceil((min(records.time[0] for records in channels) - phase_s) / common_s)
    last = math.floor((max(records.time[-1] for records in channels) - phase_s) / common_s)
    return np.arange(first, last + 1) * common_s + phase_s, float(common_s)


def _merge(records: Records, ends: Floats, interval_s: float) -> Floats:
    """Rows of mean, std, max, coverage and flagged, with a column for each of `ends`."""
    result = np.full((5, len(ends)), np.nan)
    slot = np.searchsorted(ends, records.time)
    starts = np.append(ends - interval_s, np.inf)[slot]
    whole = (records.time - records.interval_s >= starts) & (records.covered_s > 0)
    best_s = np.zeros(len(ends))
    # Records of different intervals may overlap, so each slot takes the kind that covers it best.
    for length_s in np.unique(records.interval_s[whole]):
        rows = np.flatnonzero(whole & (records.interval_s == length_s))
        slots, firsts, index = np.unique(slot[rows], return_index=True, return_inverse=True)
        part = records.take(rows)
        covered_s = np.add.reduceat(part.covered_s, firsts)
        share = part.covered_s / covered_s[index]
        mean = np.add.reduceat(share * part.mean, firsts)
        squares = np.nan_to_num(part.std) ** 2 + (part.mean - mean[index]) ** 2
        std = np.sqrt(np.add.reduceat(share * squares, firsts))
        peak = np.maximum.reduceat(np.fmax(part.max, part.mean), firsts)
        flagged = np.maximum.reduceat(part.flagged, firsts)
        better = covered_s > best_s[slots]
        result[:, slots[better]] = np.array([mean, std, peak, covered_s, flagged])[:, better]
        best_s[slots[better]] = covered_s[better]
    if best_s.any():
        result[3] /= min(quantile(best_s[best_s > 0], 0.9), interval_s)
    return result
