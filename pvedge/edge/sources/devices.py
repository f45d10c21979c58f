"""Load what the checks of whole devices need: who was heard when, and what they said."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pvedge.drivers.contract import Driver
from pvedge.edge.analysis.anomalies.devices import Devices, Heard, Roll, Trace, is_battery
from pvedge.edge.analysis.measurements import Floats, Mask, local_days, time_index
from pvedge.edge.analysis.physics import sun
from pvedge.edge.analysis.physics.light import WAKING_W_M2
from pvedge.edge.config.site import Site
from pvedge.edge.model.records import QUARTER_S, Channel, Flag
from pvedge.edge.sources.records import StoredChannels
from pvedge.edge.store.columns import COVERED_BITS, INTERVAL_BITS, coverage
from pvedge.edge.store.store import Store

Snapshot = dict[str, Any]

_RISEN_DEG, _WAKING_DEG = 5.0, 15.0
_OVERDUE_S = 2 * 86400  # a file that is fetched once a day is not late before this
_RECORDS_AT_ONCE = 100_000


class _Cover(NamedTuple):
    share: Floats  # of each quarter, by the device's best channel
    longest_s: int  # of its records
    last: float


def load_devices(
    site: Site, store: Store, start: float, end: float, service: Snapshot | None
) -> Devices:
    """From one quarter hour to another. Only the service knows who should be answering now."""
    time = np.arange(start + QUARTER_S, end + 1, QUARTER_S, dtype=float)
    kinds = {channel.name: kind for channel in store.channels() if (kind := _kind_of(channel))}
    lights = {name for system in site.systems.values() for name in system.poa}
    flagged = store.flagged_channels(start, end, Flag.OUT_OF_RANGE)
    channels, traces = StoredChannels(site, store), []
    wanted = sorted(name for name in {*kinds, *lights, *flagged} if site.point(name))
    stamps, day = np.zeros(0), np.zeros(0, int)
    for name, own in channels.in_batches(wanted, start, end):
        if not np.array_equal(own.time, stamps):  # most channels can share them
            stamps, day = own.time.copy(), local_days(time_index(own.time, site.zone), "end")
        (lengths_s, means), flags = np.array([own.covered_s, own.mean]), own.flagged.astype(int)
        traces.append(Trace(name, kinds.get(name, ""), stamps, day, lengths_s, means, flags))
    is_lit = _is_lit(site, time, (trace for trace in traces if trace.name in lights))
    running_since = service["started_at"] if service else math.inf
    sleepers = site.sleepers()
    firsts = {name: store.state.get(f"heard/{name}", math.inf) for name in site.devices}
    covers = _covers(store, list(site.devices), time)
    heard = [
        _heard(covers[name], device, time, service, firsts, sleeps=name in sleepers)
        for name, device in site.devices.items()
    ]
    with store.transaction():  # one sync of the disk, however many devices are new
        for name, first_heard in firsts.items():
            if first_heard < math.inf:
                store.state.set(f"heard/{name}", first_heard)
    roll = Roll(time, local_days(time_index(time, site.zone), "end"), is_lit, heard, running_since)
    return Devices(
        traces, {name for each in site.systems.values() for name in each.channels()}, roll
    )


def _kind_of(channel: Channel) -> str:
    if is_battery(channel.name, channel.unit):
        return "battery"
    point = channel.name.partition(".")[2]
    return point if point in ("fault", "clock_drift") else "counter" * (channel.kind == "counter")


def _is_lit(site: Site, time: Floats, lights: Iterable[Trace]) -> Mask:
    """When an inverter must be awake. The dimmest sensor counts, or else the sun's height."""
    light = np.full(len(time), np.nan)
    for trace in lights:
        at = np.minimum(np.searchsorted(time, trace.time), len(time) - 1)
        light[at] = np.fmin(light[at], trace.mean)
    if place := sun.place_of(site.latitude, site.longitude):
        height_deg = 90 - sun.position_deg(time - QUARTER_S / 2, place)[0]
        is_up, is_high = height_deg > _RISEN_DEG, height_deg > _WAKING_DEG
    else:
        hours = time_index(time, site.zone).hour.to_numpy()
        is_up, is_high = np.ones(len(time), bool), (hours >= 10) & (hours < 15)
    # The quarter in which the light came is one that it may have slept through.
    is_bright = (light >= WAKING_W_M2) & ~(np.roll(light, 1) < WAKING_W_M2 / 2)
    return np.asarray(np.where(np.isnan(light), is_high, is_up & is_bright))


def _covers(store: Store, devices: list[str], time: Floats) -> dict[str, _Cover]:
    """Of all the devices in one pass, since the records of a stamp lie together."""
    channels, start = store.rows.channels(), time[0] - QUARTER_S
    places = {name: place for place, name in enumerate(devices)}
    place_of = np.full(max(channels, default=0) + 2, len(devices))  # the last: of no device
    for number, channel in channels.items():
        place_of[number] = places.get(channel.name.partition(".")[0], len(devices))
    shares = np.zeros((len(devices) + 1, len(time)))
    longest_s, lasts = np.full(len(shares), QUARTER_S), np.full(len(shares), -math.inf)
    step_s = QUARTER_S * max(_RECORDS_AT_ONCE // len(place_of), 1)
    for since in np.arange(start, time[-1], step_s).tolist():
        if not (rows := coverage(store, since, min(since + step_s, time[-1]))):
            continue
        stamp = np.repeat([row[0] for row in rows], [row[1].count(",") + 1 for row in rows])
        packed = np.fromstring(",".join(row[1] for row in rows), np.int64, sep=",")
        interval_s = (packed >> COVERED_BITS) & (2**INTERVAL_BITS - 1)
        place = place_of.take(packed >> (COVERED_BITS + INTERVAL_BITS), mode="clip")
        share = (packed & (2**COVERED_BITS - 1)) / (1000 * interval_s)
        np.maximum.at(longest_s, place, interval_s)
        np.maximum.at(lasts, place, stamp.astype(float))
        first = np.maximum((stamp - interval_s - int(start)) // QUARTER_S, 0)
        stop = -((int(start) - stamp) // QUARTER_S)
        for n in range((stop - first).max()):  # a record may reach over several quarters
            cell = place * len(time) + np.minimum(first + n, stop - 1)
            np.maximum.at(shares.reshape(-1), cell, share)
    return {
        name: _Cover(shares[n], int(longest_s[n]), float(lasts[n])) for name, n in places.items()
    }


def _heard(
    cover: _Cover,
    device: Driver,
    time: Floats,
    service: Snapshot | None,
    firsts: dict[str, float],
    *,
    sleeps: bool,
) -> Heard:
    """`firsts` holds when each device was first heard, and is brought up to date."""
    share, longest_s, last = cover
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
