"""Stored channels as arrays: aligned, calibrated, and marked where their devices doubted them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pvedge.edge.analysis.align import Axis, Records, at_ends, merged, resampled
from pvedge.edge.analysis.measurements import (
    DAY_S,
    ChannelData,
    Floats,
    Measurements,
    midnight_s,
    nothing,
    unix_seconds,
)
from pvedge.edge.config.site import Site
from pvedge.edge.model.records import DOUBTFUL, Flag
from pvedge.edge.model.system import calibrations_of
from pvedge.edge.store import columns
from pvedge.edge.store.store import Store

_CHANNEL_DAYS_AT_ONCE = 800  # their rows take 5 MB


class StoredChannels:
    """The `flagged` column of its Records holds all of a record's flags."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self.ids: dict[str, list[int]] = {}
        self._counters = set()
        for number, channel in store.rows.channels().items():
            # Records of an earlier unit wait until someone has converted them.
            if channel.unit in ("", site.channel(channel.name).unit or channel.unit):
                self.ids.setdefault(channel.name, []).append(number)
                self._counters.update([channel.name] * (channel.kind == "counter"))

    def read(
        self, names: Collection[str], start: float, end: float, *, has_spread: bool = False
    ) -> dict[str, Records]:
        """The records in (start, end] of each channel that has any."""
        listed = [name for name in names if name in self.ids]
        places = {number: n for n, name in enumerate(listed) for number in self.ids[name]}
        wanted = columns.COLUMNS if has_spread else columns.COLUMNS_WITHOUT_SPREAD
        numbers = columns.numbers(self._store, places, start, end, wanted)
        table = np.fromiter(numbers, float).reshape(-1, len(wanted))
        if not len(table):
            return {}
        place_of = np.zeros(max(places) + 1, np.min_scalar_type(len(listed)))
        place_of[list(places)] = list(places.values())
        place = place_of[table[:, 0].astype(int)]
        parts = np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1])
        found = {}
        for name, rows in zip(listed, parts, strict=False):
            if len(rows):
                time, interval_s, mean, covered_s, flags, *spread = table[rows, 1:].T.copy()
                std, peak = spread or [nothing(len(rows))] * 2
                found[name] = Records(time, interval_s, mean, std, peak, covered_s, flags)
        return found

    def aligned(
        self, core: Sequence[str], side: Sequence[str], first: int, last: int
    ) -> Measurements:
        """On those days, at the coarsest interval of the `core` channels."""
        step = max(_CHANNEL_DAYS_AT_ONCE // max(len(core) + len(side), 1), 1)
        starts = range(first, last + 1, step) or [first]
        parts, channels = [], dict[str, ChannelData]()
        for day in starts:
            parts.append(part := self._aligned(core, side, day, min(day + step - 1, last)))
            # At once: joined at the end, the parts would leave as much again in small holes.
            for name in dict.fromkeys([*core, *side]):
                own = part.channels.pop(name)
                channels[name] = ChannelData.joined([channels[name], own]) if day > first else own
        rows = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("day", "duration_s", "excluded")
        }
        time = parts[0].time.append([part.time for part in parts[1:]])
        data = replace(parts[0], time=time, channels={}, **rows)  # type: ignore[arg-type]
        for name in list(channels):
            data.channels[name] = self._calibrated(name, channels.pop(name), data)
        return data

    def on_axis(self, names: Sequence[str], axis: Measurements) -> dict[str, ChannelData]:
        """Any channels, resampled. A counter has its last reading, and is flagged at a reset."""
        if not names or not len(axis.day):
            return {}
        start, end = unix_seconds(axis.time[[0, -1]])
        return {
            name: self._calibrated(name, self._resampled(name, records, axis), axis)
            for name, records in self.in_batches(names, start - axis.duration_s[0], end)
        }

    def in_batches(
        self, names: Sequence[str], start: float, end: float
    ) -> Iterator[tuple[str, Records]]:
        """As `read`, so few at a time that many channels fit in memory."""
        count = max(int(_CHANNEL_DAYS_AT_ONCE * DAY_S / max(end - start, 1)), 1)
        for first in range(0, len(names), count):
            yield from self.read(names[first : first + count], start, end).items()

    def _aligned(
        self, core: Sequence[str], side: Sequence[str], first: int, last: int
    ) -> Measurements:
        zone = self._site.zone
        period = midnight_s(first, zone), midnight_s(last + 1, zone)
        records = self.read(side, *period) | self.read(core, *period, has_spread=True)
        sound: Mapping[str, Records] = {
            name: own._replace(flagged=_has(own, DOUBTFUL)).take(np.isfinite(own.mean))
            for name in core
            if (own := records.get(name))
        }
        axis = Axis(zone)
        for own in sound.values():
            axis.note(own)
        rows = axis.rows()
        for name in (*side, *core):
            if name in sound:
                rows.channels[name] = merged(sound[name], rows)
            elif name in records:
                rows.channels[name] = self._resampled(name, records[name], rows)
            else:
                rows.channels[name] = rows.channel(name)
        return rows

    def _resampled(self, name: str, records: Records, axis: Measurements) -> ChannelData:
        if name not in self._counters:
            own = records.take(np.isfinite(records.mean) & (_has(records, DOUBTFUL) == 0))
            return resampled(own.time, own.interval_s, own.mean, axis)
        resets_s = records.time[_has(records, Flag.COUNTER_RESET) > 0]
        resets_so_far = np.searchsorted(resets_s, unix_seconds(axis.time), side="right")
        return replace(
            ChannelData.from_means(at_ends(records.time, records.mean, axis)),
            coverage=at_ends(records.time, records.covered_s / records.interval_s, axis),
            flagged=np.diff(resets_so_far, prepend=0) > 0,
        )

    def _calibrated(self, name: str, channel: ChannelData, axis: Measurements) -> ChannelData:
        if not (calibrations := calibrations_of(name, self._site.calibrations)):
            return channel
        factor, offset = np.ones(len(axis.day)), np.zeros(len(axis.day))
        for calibration in calibrations:
            rows = axis.rows_between(calibration.from_day, None)
            factor[rows], offset[rows] = calibration.factor, calibration.offset
        scaled = {key: getattr(channel, key) * factor + offset for key in ("mean", "max")}
        return replace(channel, std=channel.std * factor, **scaled)


def _has(records: Records, flags: int) -> Floats:
    return np.asarray(records.flagged.astype(int) & flags > 0, float)
