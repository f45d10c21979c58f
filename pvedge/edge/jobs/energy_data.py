"""Load a system from the store or from files, with the optional channels that its models use."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd

from pvedge.common import units
from pvedge.common.errors import UsageError
from pvedge.edge.analysis.align import align_frame
from pvedge.edge.analysis.energy.assess import Assessment
from pvedge.edge.analysis.energy.simulation import Simulation
from pvedge.edge.analysis.measurements import (
    LONGEST_INTERVAL_S,
    ChannelData,
    Floats,
    Measurements,
    durations_s,
    unix_seconds,
    usual_interval_s,
)
from pvedge.edge.analysis.sun import Place, place_of
from pvedge.edge.config.site import Site
from pvedge.edge.formats.columns import require_name
from pvedge.edge.formats.inputs import FileData, FileInputs
from pvedge.edge.jobs.energy_export import read_simulation
from pvedge.edge.jobs.site_data import load_channels, load_system
from pvedge.edge.model.expected import Expected
from pvedge.edge.model.records import Flag
from pvedge.edge.model.system import Settings, System
from pvedge.edge.store.rows import EARLIEST, LATEST
from pvedge.edge.store.store import Store

_LEAST_COVER = 0.5


@dataclass(frozen=True)
class Source:
    """One system's rows, stamped at their ends, and all else that its models need."""

    name: str
    system: System
    data: Measurements
    place: Place | None
    simulations: Callable[[str], Simulation]
    until_s: float | None = None

    def assessment(self, days: Sequence[date]) -> Assessment:
        return Assessment(
            self.data,
            self.system,
            days,
            place=self.place,
            simulations=self.simulations,
            until_s=self.until_s,
        )


def settings_of(system: System) -> list[Settings]:
    """The settings of each era."""
    return [system.on(day) for day in (date.min, *(each.from_day for each in system.changes))]


def with_expected(system: System, change: Callable[[Settings], Expected]) -> System:
    """The system with another `expected` table in each era."""
    changes = [
        msgspec.structs.replace(each, expected=change(system.on(each.from_day)))
        for each in system.changes
    ]
    return msgspec.structs.replace(system, expected=change(system.on(date.min)), changes=changes)


def with_counters(site: Site, system: System) -> System:
    """Give each device's `ac_power` its `ac_energy`, unless the configuration names another."""

    def completed(settings: Settings) -> Expected:
        own = {name: f"{name.removesuffix('power')}energy" for name in settings.power}
        found = {
            name: counter
            for name, counter in own.items()
            if name.endswith(".ac_power") and site.channel(counter).kind == "counter"
        }
        expected = settings.expected
        return msgspec.structs.replace(expected, counters=found | expected.counters)

    return with_expected(system, completed)


def site_simulations(site: Site) -> Callable[[str], Simulation]:
    """Reads each `model_file` once. Its path is relative to the configuration."""
    return functools.lru_cache(4)(lambda file: read_simulation(site.context.directory / Path(file)))


def stored_source(
    site: Site,
    store: Store,
    name: str,
    days: tuple[date | None, date | None],
    now: float,
    more_channels: Iterable[str] = (),
) -> Source:
    """A configured system on those local days, both included."""
    system = with_counters(site, site.systems[name])
    data = load_system(site, store, name, *days)
    eras = [settings.expected for settings in settings_of(system)]
    optional = {each for era in eras for names in era.channels().values() for each in names}
    channels = dict(data.channels)
    if wanted := (optional | set(more_channels)) - set(channels):
        other = load_channels(site, store, wanted, *days)
        for channel, found in other.channels.items():
            values = np.where(found.flagged, np.nan, found.mean)
            channels[channel] = _on_axis(unix_seconds(other.time), other.duration_s, values, data)
    if counters := {each for era in eras for each in era.counters.values()}:
        channels |= _stored_counters(site, store, counters, days, data)
    place = place_of(site.latitude, site.longitude)
    newest = store.extent("15min")
    # The quarter hour in progress is not missing, but nor does a dead recorder stop the clock.
    until_s = now - now % 900 if newest is None else max(now - now % 900 - 900, newest[1])
    return Source(
        name, system, replace(data, channels=channels), place, site_simulations(site), until_s
    )


def file_measurements(
    inputs: FileInputs,
    files: FileData | None = None,
    others: Mapping[str, str] | None = None,
    power_unit: str | None = None,
) -> Measurements:
    """The files' rows, stamped at their ends.

    `others` gives more columns, each with the unit wanted. One of power or energy that states no
    unit is in `power_unit`, or that times an hour.
    """
    frame = pd.DataFrame({name: role[name] for role in inputs.roles.values() for name in role})
    seconds = unix_seconds(pd.DatetimeIndex(frame.index))
    if len(seconds) > 2 and np.quantile(np.diff(seconds), 0.25) > 1.2 * LONGEST_INTERVAL_S:
        raise UsageError(
            f"The rows of {inputs.name} are more than an hour apart, too far to tell energy from "
            "power. Export the data by the hour or finer."
        )
    shift = pd.Timedelta(seconds=usual_interval_s(seconds) if inputs.stamp == "start" else 0)
    data = align_frame(frame.set_axis(frame.index + shift), "end", as_stored=False)
    channels = dict(data.channels)
    for name, unit in (others or {}).items():
        assert files is not None
        values = _converted(files, name, unit, power_unit or "W").dropna()
        ends = unix_seconds(pd.DatetimeIndex(values.index + shift))
        if unit == "Wh":
            channels[name] = ChannelData.from_means(_at_ends(ends, np.asarray(values, float), data))
        else:
            channels[name] = _on_axis(ends, durations_s(ends), np.asarray(values, float), data)
    return replace(data, channels=channels)


def _converted(files: FileData, wanted: str, unit: str, power_unit: str) -> "pd.Series[float]":
    name = require_name(wanted, files.columns, files.name)
    unstated = {"W": power_unit, "Wh": f"{power_unit}h"}.get(unit, unit)
    found = units.known_conversion(files.columns[name].unit) or units.conversion(unstated)
    if found.unit != unit:
        raise UsageError(
            f'"{name}" is in {files.columns[name].unit}, which does not convert to {unit}. '
            f'Choose another column, or give --unit "{name}={unit}".'
        )
    return files.frame[name] * found.factor + found.offset


def _on_axis(ends: Floats, lengths_s: Floats, values: Floats, data: Measurements) -> ChannelData:
    """A channel's mean over each row of `data`, be its own records finer or coarser."""
    known, row_ends = np.isfinite(values), unix_seconds(data.time)
    if not known.any():
        return ChannelData.from_means(np.full(len(row_ends), np.nan))
    ends, values = ends[known], values[known]
    lengths_s = np.minimum(lengths_s[known], np.diff(ends, prepend=-np.inf))
    edges = np.column_stack([ends - lengths_s, ends]).ravel()

    def over_rows(amounts: Floats) -> Floats:
        totals = np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1]
        return np.asarray(
            np.interp(row_ends, edges, totals)
            - np.interp(row_ends - data.duration_s, edges, totals)
        )

    covered_s = over_rows(lengths_s)
    enough = covered_s > _LEAST_COVER * data.duration_s
    return ChannelData.from_means(
        over_rows(values * lengths_s) / np.where(enough, covered_s, np.nan)
    )


def _at_ends(stamps: Floats, values: Floats, data: Measurements) -> Floats:
    """The value stamped at the end of each row, where there is one."""
    readings = pd.Series(values, stamps).groupby(level=0).last()
    return np.asarray(readings.reindex(unix_seconds(data.time)), float)


def _stored_counters(
    site: Site,
    store: Store,
    names: set[str],
    days: tuple[date | None, date | None],
    data: Measurements,
) -> dict[str, ChannelData]:
    """Each counter's last reading in each row, flagged where it was reset."""
    first, last = days
    start = datetime.combine(first, time(), site.zone).timestamp() if first else EARLIEST
    end = datetime.combine(last + timedelta(1), time(), site.zone).timestamp() if last else LATEST
    found: dict[str, list[tuple[float, ...]]] = {name: [] for name in names}
    for record in store.read("15min", start, end, names):
        reading = np.nan if record.last is None else record.last
        covered, reset = record.covered_s / record.interval_s, record.flags & Flag.COUNTER_RESET
        found[record.channel.name].append((record.time, reading, covered, reset))
    counters = {}
    for name, records in found.items():
        stamps, readings, coverage, resets = np.reshape(records, (-1, 4)).T
        resets_so_far = np.searchsorted(stamps[resets > 0], unix_seconds(data.time), side="right")
        counters[name] = replace(
            ChannelData.from_means(_at_ends(stamps, readings, data)),
            coverage=_at_ends(stamps, coverage, data),
            flagged=np.diff(resets_so_far, prepend=0) > 0,
        )
    return counters
