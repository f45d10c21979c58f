"""Load a system's records from the store, in the form that analysis takes."""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np

from pvedge.edge.analysis.align import Records, align
from pvedge.edge.analysis.measurements import ChannelData, Measurements, unix_seconds
from pvedge.edge.config.site import Site
from pvedge.edge.model.records import Flag
from pvedge.edge.model.system import Calibration
from pvedge.edge.store.rows import EARLIEST, LATEST
from pvedge.edge.store.store import Store

# The other flags say where a value came from, not that it is wrong.
_DOUBTFUL = int(Flag.OUT_OF_RANGE | Flag.SUSPECT)


def load_system(
    site: Site, store: Store, name: str, first: date | None = None, last: date | None = None
) -> Measurements:
    """A system's channels on those local days, with its curtailment and its excluded periods."""
    names = site.systems[name].channels()
    signals = {channel: f"{channel.partition('.')[0]}.curtailed" for channel in names}
    data = load_channels(site, store, [*names, *signals.values()], first, last)
    channels = {
        channel: replace(data.channels[channel], curtailed=data.channels[signal].mean)
        for channel, signal in signals.items()
    }
    ends = unix_seconds(data.time)
    excluded = np.zeros(len(ends), bool)
    for entry in store.log.exclusions(name):
        if entry.start is not None and entry.end is not None:
            excluded |= (ends > entry.start) & (ends - data.duration_s < entry.end)
    return replace(data, channels=channels, excluded=excluded)


def load_channels(
    site: Site, store: Store, names: Iterable[str], first: date | None, last: date | None
) -> Measurements:
    """Any channels on those local days, aligned and calibrated."""
    start, end = EARLIEST + 0.0, LATEST + 0.0
    if first:
        start = datetime.combine(first, time(), site.zone).timestamp()
    if last:
        end = datetime.combine(last + timedelta(days=1), time(), site.zone).timestamp()
    numbers = {name: array("d") for name in names}
    for record in store.read("15min", start, end, numbers):
        if record.mean is not None:
            std = math.nan if record.std is None else record.std
            peak = math.nan if record.max is None else record.max
            flagged = bool(record.flags & _DOUBTFUL)
            numbers[record.channel.name].extend(
                (record.time, record.interval_s, record.mean, std, peak, record.covered_s, flagged)
            )
    width = len(Records._fields)
    records = {name: Records(*np.reshape(flat, (-1, width)).T) for name, flat in numbers.items()}
    data = align(records, site.zone)
    channels = {name: _calibrated(data, name, site.calibrations) for name in data.channels}
    return replace(data, channels=channels)


def calibrations_of(channel: str, calibrations: Sequence[Calibration]) -> list[Calibration]:
    """A channel's calibrations, oldest first. Each takes the place of the one before."""
    own = (each for each in calibrations if each.channel == channel)
    return sorted(own, key=lambda each: each.from_day)


def _calibrated(data: Measurements, name: str, calibrations: Sequence[Calibration]) -> ChannelData:
    channel = data.channels[name]
    factor, offset = np.ones(len(data.day)), np.zeros(len(data.day))
    for calibration in calibrations_of(name, calibrations):
        rows = data.rows_between(calibration.from_day, None)
        factor[rows], offset[rows] = calibration.factor, calibration.offset
    return replace(
        channel,
        mean=channel.mean * factor + offset,
        std=channel.std * factor,
        max=channel.max * factor + offset,
    )
