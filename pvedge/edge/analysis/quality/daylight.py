"""Which time is daylight, and rows that stand for the part of it that has no record.

Daylight is read from the light itself, so files need no place or zone, and a file that leaves out
its nights has no gaps for that.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pvedge.edge.analysis.measurements import (
    DAY_S,
    ChannelData,
    Floats,
    Integers,
    Mask,
    Measurements,
    midnight_s,
    nothing,
    time_index,
    unix_seconds,
    usual_interval_s,
)
from pvedge.edge.analysis.physics.light import STC_POA_W_M2, SUNSHINE_W_M2
from pvedge.edge.analysis.runs import divide, mean_of, quantile, quantiles
from pvedge.edge.model.records import QUARTER_S

_DAYS_FOR_USUAL = 7
_OLDEST_DAYS = 30
_JITTER = 0.2  # of a row's length: stamps that wander by less leave no gap
_LONGEST_LIGHT_S = 22 * 3600  # a sensor that is lit for longer has frozen


class Daylit(NamedTuple):
    """The rows with those that were added, and how many seconds of each are daylight."""

    data: Measurements
    daylight_s: Floats
    is_recorded: Mask


def rough_light_w_m2(data: Measurements, lights: Sequence[str], powers: Sequence[str]) -> Floats:
    """Enough to tell day from night before anything is judged: irradiance, or else power."""
    count = len(data.day)
    sensed = np.fmax.reduce([nothing(count), *(data.channel(name).mean for name in lights)])
    if not np.isnan(sensed).any():
        return np.asarray(sensed)
    made = mean_of([data.channel(name).mean for name in powers], count)
    top_w = quantile(made, 0.99)
    return np.where(np.isnan(sensed), divide(made, top_w) * STC_POA_W_M2, sensed)


def with_daylight(data: Measurements, light_w_m2: Floats, days: Integers, until_s: float) -> Daylit:
    """Add empty rows for the usual daylight of `days` that no row covers, up to `until_s`.

    The channels of `data` are taken over, since a large site's do not fit in memory twice.
    """
    ends = unix_seconds(data.time)
    starts, is_lit = ends - data.duration_s, light_w_m2 >= SUNSHINE_W_M2
    if not len(days):
        return Daylit(data, data.duration_s * is_lit, np.ones(len(ends), bool))
    dawns, dusks = _usual_daylight(data, starts, ends, is_lit, days)
    at = np.minimum(np.searchsorted(days, data.day), len(days) - 1)
    usual_s = np.maximum(np.minimum(ends, dusks[at]) - np.maximum(starts, dawns[at]), 0)
    daylight_s = np.where(is_lit, data.duration_s, usual_s)
    step_s = max(usual_interval_s(ends), QUARTER_S)
    shortest_s = _JITTER * (usual_interval_s(ends) if len(ends) else QUARTER_S)
    holes = []
    bounds = np.searchsorted(data.day, [days, days + 1]).T
    for day, dawn, dusk, (first, stop) in zip(days, dawns, dusks, bounds, strict=True):
        begins = np.maximum(np.append(-np.inf, ends[first:stop]), dawn)
        stops = np.minimum(np.append(starts[first:stop], np.inf), min(dusk, until_s))
        for n in np.flatnonzero(stops - begins > shortest_s):
            edges = np.append(np.arange(begins[n], stops[n] - shortest_s, step_s), stops[n])
            holes.append([edges[1:], np.diff(edges), np.full(len(edges) - 1, day)])
    if not holes:
        return Daylit(data, daylight_s, np.ones(len(ends), bool))
    stamps, lengths_s, hole_days = np.concatenate(holes, axis=1)
    places = np.searchsorted(ends, stamps, side="right")

    def widened(values: Any) -> Any:
        if values.strides == (0,):
            return nothing(len(ends) + len(places))
        return np.insert(values, places, False if values.dtype == bool else np.nan)

    filled = replace(
        data,
        time=time_index(np.insert(ends, places, stamps), data.time.tz),
        day=np.insert(data.day, places, hole_days.astype(np.int64)),
        duration_s=np.insert(data.duration_s, places, lengths_s),
        excluded=np.insert(data.excluded, places, False),
    )
    for name, channel in data.channels.items():
        data.channels[name] = ChannelData(**{k: widened(each) for k, each in vars(channel).items()})
    is_recorded = np.insert(np.ones(len(ends), bool), places, False)
    return Daylit(filled, np.insert(daylight_s, places, lengths_s), is_recorded)


def _usual_daylight(
    data: Measurements, starts: Floats, ends: Floats, is_lit: Mask, days: Integers
) -> tuple[Floats, Floats]:
    """Each day's usual first and last sunshine: the median of the last week that had any."""
    seen, firsts = np.unique(data.day[is_lit], return_index=True)
    lasts = np.append(firsts[1:], is_lit.sum())[: len(seen)] - 1
    # Less whole days, so that a change to summer time does not move them.
    edges_s = np.array([starts[is_lit][firsts], ends[is_lit][lasts]]) - seen * DAY_S
    edges_s[:, edges_s[1] - edges_s[0] > _LONGEST_LIGHT_S] = np.nan
    recent = np.searchsorted(seen, days, "right")[:, None] - 1 - np.arange(_DAYS_FOR_USUAL)
    padded = np.append(seen, 0)
    recent[(recent < 0) | (padded[np.maximum(recent, -1)] <= days[:, None] - _OLDEST_DAYS)] = -1
    dawns, dusks = (quantiles(np.append(each, np.nan)[recent]) + days * DAY_S for each in edges_s)
    begins, stops = (np.array([midnight_s(d, data.time.tz) for d in x]) for x in (days, days + 1))
    return (
        np.where(np.isnan(dawns), begins + DAY_S / 4, np.maximum(dawns, begins)),
        np.where(np.isnan(dusks), stops - DAY_S / 4, np.minimum(dusks, stops)),
    )
