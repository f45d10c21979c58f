"""Load what the checks of whole devices need: who was heard when, and what they said."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pvedge.drivers.contract import Driver
from pvedge.edge.analysis.anomalies import daylight
from pvedge.edge.analysis.anomalies.housekeeping import Trace, is_battery
from pvedge.edge.analysis.anomalies.silence import Heard, Roll
from pvedge.edge.analysis.measurements import Floats, Mask
from pvedge.edge.analysis.sun import place_of
from pvedge.edge.config.site import Site
from pvedge.edge.model.records import QUARTER_S, Flag
from pvedge.edge.store.store import Store

Snapshot = dict[str, Any]

_WAKING_W_M2, _WAKING_DEG = 100.0, 15.0
_OVERDUE_S = 2 * 86400  # a file that is fetched once a day is not late before this


class Devices(NamedTuple):
    roll: Roll
    traces: list[Trace]
    batteries: set[str]


def load_devices(
    site: Site, store: Store, period: tuple[float, float], service: Snapshot | None
) -> Devices:
    """The period runs between quarter hours. Only the service knows who should be answering now."""
    start, end = period
    time = np.arange(start + QUARTER_S, end + 1, QUARTER_S, dtype=float)
    channels = store.channels()
    batteries = {c.name for c in channels if is_battery(c.name, c.unit)}
    counters = {c.name for c in channels if c.kind == "counter"}
    lights = {name for system in site.systems.values() for name in system.poa}
    wanted = (
        batteries | counters | lights | set(store.flagged_channels(start, end, Flag.OUT_OF_RANGE))
    )
    wanted |= {c.name for c in channels if c.name.endswith((".fault", ".clock_drift"))}
    wanted = {name for name in wanted if site.point(name)}
    numbers: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for record in store.read("15min", start, end, wanted):
        mean = math.nan if record.mean is None else record.mean
        numbers[record.channel.name].extend((record.time, record.covered_s, mean, record.flags))
    traces = []
    for name, flat in numbers.items():
        stamps, lengths_s, means, flags = np.reshape(flat, (-1, 4)).T
        traces.append(Trace(name, stamps, lengths_s, means, flags.astype(int), name in counters))
    is_lit = _is_lit(site, time, (trace for trace in traces if trace.name in lights))
    running_since = service["started_at"] if service else math.inf
    sleepers = site.sleepers()
    firsts = {name: store.state.get(f"heard/{name}", math.inf) for name in site.devices}
    heard = [
        _heard(store, device, time, service, firsts, sleeps=name in sleepers)
        for name, device in site.devices.items()
    ]
    with store.transaction():  # one sync of the disk, however many devices are new
        for name, first_heard in firsts.items():
            if first_heard < math.inf:
                store.state.set(f"heard/{name}", first_heard)
    return Devices(Roll(time, is_lit, heard, running_since), traces, batteries)


def _is_lit(site: Site, time: Floats, lights: Iterable[Trace]) -> Mask:
    """When an inverter must be awake. The dimmest sensor counts, or else the sun's height."""
    light = np.full(len(time), np.nan)
    for trace in lights:
        at = np.minimum(np.searchsorted(time, trace.time), len(time) - 1)
        light[at] = np.fmin(light[at], trace.mean)
    if place := place_of(site.latitude, site.longitude):
        height_deg = daylight.elevation_deg(time - QUARTER_S / 2, place)
        is_up, is_high = height_deg > 5, height_deg > _WAKING_DEG
    else:
        import pandas as pd

        hours = pd.to_datetime(time, unit="s", utc=True).tz_convert(site.zone).hour.to_numpy()
        is_up, is_high = np.ones(len(time), bool), (hours >= 10) & (hours < 15)
    # The quarter in which the light came is one that it may have slept through.
    is_bright = (light >= _WAKING_W_M2) & ~(np.roll(light, 1) < _WAKING_W_M2 / 2)
    return np.asarray(np.where(np.isnan(light), is_high, is_up & is_bright))


def _heard(
    store: Store,
    device: Driver,
    time: Floats,
    service: Snapshot | None,
    firsts: dict[str, float],
    *,
    sleeps: bool,
) -> Heard:
    """`firsts` holds when each device was first heard, and is brought up to date."""
    share, longest_s, last = np.zeros(len(time)), QUARTER_S, -math.inf
    start = time[0] - QUARTER_S
    for stamp, interval_s, covered_s in store.coverage(device.name, start, time[-1]):
        first = max(int((stamp - interval_s - start) // QUARTER_S), 0)
        quarters = slice(first, math.ceil((stamp - start) / QUARTER_S))
        share[quarters] = np.maximum(share[quarters], covered_s / interval_s)
        longest_s, last = max(longest_s, interval_s), stamp
    if share.any():
        firsts[device.name] = min(firsts[device.name], float(time[np.argmax(share > 0)]))
    first_heard = firsts[device.name]
    state = (service or {}).get("devices", {}).get(device.name, {})
    error = state.get("error") or state.get("catch_up", {}).get("error") or ""
    until = math.inf
    if service is None:
        until = last
    elif "polls" not in state:  # its records come late, in batches
        is_overdue = time[-1] - last > (2 * longest_s if error else _OVERDUE_S)
        until = math.inf if is_overdue and (error or first_heard < math.inf) else last
    collecting = state.get("catch_up")
    if collecting and not error and (collecting["remaining"] or not collecting["caught_up_at"]):
        until = -math.inf  # what it lacks is on its way
    since = min(first_heard, service["started_at"] if service and error else math.inf)
    link = "" if device.link == device.name else str(device.link)
    return Heard(device.name, link, share, sleeps, since, until, error)
