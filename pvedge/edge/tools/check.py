"""Read every device once, and say what looks wrong."""

import asyncio
import shutil
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

from pvedge.common.errors import PvedgeError
from pvedge.drivers.contract import Driver, HistoryDriver
from pvedge.drivers.link import Link
from pvedge.edge.acquire.health import describe
from pvedge.edge.acquire.sampler import close_devices
from pvedge.edge.config.site import Site
from pvedge.edge.service.control import ask
from pvedge.edge.tools.access import Access
from pvedge.edge.tools.plausibility import Doubt, doubts

Json = dict[str, Any]
FULL_BUS_SHARE = 0.8


def check_site(site: Site) -> Json:
    """The object that `pvedge check --json` prints."""
    by_link: dict[Hashable, list[Driver]] = defaultdict(list)
    for device in site.devices.values():
        by_link[device.link].append(device)
    polled = (ask(site.database, "status", 10) or {}).get("devices", {})
    entries = asyncio.run(_read_all(site, list(by_link.values()), polled))
    readings = {name: entry for name, entry in entries.items() if entry["error"] is None}
    for name, entry in readings.items():  # ours may have waited for a round of the service's
        entry["latency_s"] = polled.get(name, {}).get("latency_s") or entry["latency_s"]
    found = doubts(site, readings, site.context.clock.now())
    found += [doubt for item in by_link.items() for doubt in _of_link(site, *item, readings)]
    if (command := site.config.alarms.command) and not shutil.which(command[0]):
        found.append(Doubt("alarms", f"{command[0]} cannot be run.", "Give its whole path."))
    return {
        "config": str(site.path),
        "devices": [entries[name] for name in site.devices],
        "doubts": [doubt._asdict() for doubt in found],
    }


async def _read_all(site: Site, links: list[list[Driver]], polled: Json) -> dict[str, Json]:
    access, entries = Access(site.context, site.database), {}

    async def read_in_turn(devices: list[Driver]) -> None:
        for device in devices:
            table = site.config.devices[device.name]
            try:
                await access.read(device, table)
                # The first poll connects and discovers; the second takes what each later one will.
                entries[device.name] = await access.read(device, table) | {"error": None}
                if error := polled.get(device.name, {}).get("catch_up", {}).get("error"):
                    raise PvedgeError(f"The service cannot collect its history. {error}")
                if isinstance(device, HistoryDriver) and device.name not in polled:
                    await device.check_history()
            except Exception as error:
                message = str(error) if isinstance(error, PvedgeError) else describe(error)
                entries[device.name] = {"device": device.name, "values": {}, "error": message}

    try:
        await asyncio.gather(*map(read_in_turn, links))
    finally:
        await close_devices(site)
        site.context.links.close()
    return entries


def _of_link(
    site: Site, link: Hashable, devices: list[Driver], readings: dict[str, Json]
) -> Iterator[Doubt]:
    period_s = site.config.site.sample_period_s
    live = [d.name for d in devices if d.name in readings and getattr(d, "has_live", True)]
    round_s = sum(readings[name]["latency_s"] for name in live)
    if round_s > FULL_BUS_SHARE * period_s:
        effect = "samples will be missed" if round_s > period_s else "there is little to spare"
        yield Doubt(
            str(link.endpoint) if isinstance(link, Link) else live[0],
            f"Its {len(live)} device{'s' * (len(live) > 1)} took {round_s:.1f} s of the "
            f"{period_s:g} s between samples, so {effect}.",
            "Raise the baud rate, split the bus, read fewer points, or raise sample_period_s.",
        )
