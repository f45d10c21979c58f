"""The daylight of each day, and rows that stand for the part of it that has no record.

Daylight is read from the irradiance itself, so files need no place or zone, and a file that leaves
out its nights is not taken to have gaps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from datetime import date, datetime

import numpy as np
import pandas as pd

from pvedge.edge.analysis.measurements import (
    ChannelData,
    Floats,
    Integers,
    Measurements,
    day_slices,
    unix_seconds,
)

# In less light an inverter may be asleep with nothing wrong.
SUNSHINE_W_M2 = 50.0
TRAILING_DAYS = 30
_DAYS_FOR_WINDOW = 7
_DAY_S = 86400
_JITTER = 0.2  # of a row's length: stamps that wander by less leave no gap


def midnight(ordinal: int, time: pd.DatetimeIndex) -> datetime:
    """The start of a local day, on the clock of `time`."""
    return datetime.combine(date.fromordinal(ordinal), datetime.min.time(), time.tz)


def with_missing_daylight(
    data: Measurements, poa_w_m2: Floats, days: Sequence[int], until_s: float
) -> tuple[Measurements, Floats]:
    """Add an empty row for each stretch of daylight on `days` that no row covers.

    Rows are stamped at their end. Returns them all, and how many seconds of each are daylight.
    Nothing is missing yet after `until_s`.
    """
    ends = unix_seconds(data.time)
    starts, lit = ends - data.duration_s, poa_w_m2 >= SUNSHINE_W_M2
    daylight_s = np.zeros(len(ends))
    holes: list[tuple[float, float, int]] = []
    for day, dawn, dusk in _windows(data, starts, ends, lit, days):
        rows = slice(*np.searchsorted(data.day, [day, day + 1]))
        daylight_s[rows] = np.maximum(
            np.minimum(ends[rows], dusk) - np.maximum(starts[rows], dawn), 0
        )
        begins = np.maximum(np.append(-np.inf, ends[rows]), dawn)
        stops = np.minimum(np.append(starts[rows], np.inf), min(dusk, until_s))
        shortest_s = _JITTER * data.duration_s[rows].max(initial=5)
        holes += [
            (stops[n], stops[n] - begins[n], day)
            for n in np.flatnonzero(stops - begins > shortest_s)
        ]
    daylight_s = np.where(lit, data.duration_s, daylight_s)
    if not holes:
        return data, daylight_s
    stamps, lengths_s, hole_days = np.array(holes).T
    places = np.searchsorted(ends, stamps, side="right")

    def widened(channel: ChannelData) -> ChannelData:
        parts = (getattr(channel, field.name) for field in fields(ChannelData))
        return ChannelData(
            *(np.insert(x, places, False if x.dtype == bool else np.nan) for x in parts)
        )

    time = pd.DatetimeIndex(
        np.round(np.insert(ends, places, stamps) * 1000).astype("datetime64[ms]")
    )
    filled = Measurements(
        time.tz_localize("UTC").tz_convert(data.time.tz) if data.time.tz else time,
        np.insert(data.day, places, hole_days.astype(np.int64)),
        np.insert(data.duration_s, places, lengths_s),
        np.insert(data.excluded, places, False),
        {name: widened(channel) for name, channel in data.channels.items()},
    )
    return filled, np.insert(daylight_s, places, lengths_s)


def _windows(
    data: Measurements, starts: Floats, ends: Floats, lit: np.ndarray, days: Sequence[int]
) -> Iterator[tuple[int, float, float]]:
    """Each day's usual first and last sunshine: the median of the last week that had any."""
    lit_days: Integers = data.day[lit]
    slices = day_slices(lit_days)
    seen = lit_days[[rows.start for rows in slices]]
    # Less whole days, so that a change to summer time does not move them.
    firsts = starts[lit][[rows.start for rows in slices]] - seen * _DAY_S
    lasts = ends[lit][[rows.stop - 1 for rows in slices]] - seen * _DAY_S
    for day in days:
        oldest, stop = np.searchsorted(seen, [day - TRAILING_DAYS + 1, day + 1])
        recent = slice(max(oldest, stop - _DAYS_FOR_WINDOW), stop)
        start_s, end_s = (
            pd.Timestamp(midnight(each, data.time)).timestamp() for each in (day, day + 1)
        )
        if oldest == stop:
            yield day, start_s + _DAY_S / 4, end_s - _DAY_S / 4
        else:
            dawn, dusk = (float(np.median(x[recent])) + day * _DAY_S for x in (firsts, lasts))
            yield day, max(dawn, start_s), min(dusk, end_s)
