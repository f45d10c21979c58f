"""Load a system's records from the store, in the form that analysis takes."""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np

from pvedge.edge.analysis.align import Records, align
from pvedge.edge.analysis.anomalies.masks import flagged
from pvedge.edge.analysis.measurements import ChannelData, Measurements, unix_seconds
from pvedge.edge.config.site import Site
from pvedge.edge.jobs import episodes
from pvedge.edge.jobs.ledger import calibrations_of
from pvedge.edge.model.records import Flag
from pvedge.edge.model.system import Calibration
from pvedge.edge.store.rows import EARLIEST, LATEST
from pvedge.edge.store.store import Store

Period = tuple[float, float]

# The other flags say where a value came from, not that it is wrong.
_DOUBTFUL = int(Flag.OUT_OF_RANGE | Flag.SUSPECT)


def load_system(
    site: Site, store: Store, name: str, first: date | None = None, last: date | None = None
) -> Measurements:
    """A system's channels on those local days, with its bad readings and excluded periods."""
    period = _period(site, first, last)
    masks = episodes.lasting_past(store, period[0], masks_only=True)
    data = flagged(load_recorded(site, store, name, period), masks)
    ends = unix_seconds(data.time)
    excluded = np.zeros(len(ends), bool)
    for entry in store.log.exclusions(name):
        if entry.start is not None and entry.end is not None:
            excluded |= (ends > entry.start) & (ends - data.duration_s < entry.end)
    return replace(data, excluded=excluded)


def load_recorded(
    site: Site, store: Store, name: str, period: Period, more: Sequence[str] = ()
) -> Measurements:
    """A system's channels and their curtailment, before anyone has passed judgement on them."""
    names = [*site.systems[name].channels(), *more]
    signals = {channel: f"{channel.partition('.')[0]}.curtailed" for channel in names}
    data = _load(site, store, [*names, *signals.values()], period)
    channels = {
        channel: replace(data.channels[channel], curtailed=data.channels[signal].mean)
        for channel, signal in signals.items()
    }
    return replace(data, channels=channels)


def load_channels(
    site: Site, store: Store, names: Iterable[str], first: date | None, last: date | None
) -> Measurements:
    """Any channels on those local days, aligned and calibrated."""
    return _load(site, store, names, _period(site, first, last))


def _period(site: Site, first: date | None, last: date | None) -> Period:
    start, end = EARLIEST + 0.0, LATEST + 0.0
    if first:
        start = datetime.combine(first, time(), site.zone).timestamp()
    if last:
        end = datetime.combine(last + timedelta(days=1), time(), site.zone).timestamp()
    return start, end


def _load(site: Site, store: Store, names: Iterable[str], period: Period) -> Measurements:
    numbers = {name: array("d") for name in names}
    for record in store.read("15min", *period, numbers):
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
