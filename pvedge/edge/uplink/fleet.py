"""All that the service knows of the uplink and the metrics. Each is imported only if configured."""

import asyncio
import importlib
import logging
from typing import TYPE_CHECKING, Any

from pvedge.edge.config.site import Site
from pvedge.edge.uplink.route import Route

if TYPE_CHECKING:
    from pvedge.edge.uplink.endpoint import Endpoint
    from pvedge.edge.uplink.progress import StoreCall
    from pvedge.edge.uplink.sender import Sender
    from pvedge.edge.uplink.status import Snapshot

log = logging.getLogger(__name__)


class Fleet:
    def __init__(self, call: "StoreCall", snapshot: "Snapshot") -> None:
        self._call = call
        self._snapshot = snapshot
        self._site: Site | None = None
        self._sender: Sender | None = None
        self._endpoint: Endpoint | None = None
        self._changing: asyncio.Task[None] | None = None

    def configure(self, site: Site) -> None:
        """At the start and after a reload. What has not changed keeps its connection."""
        self._changing = asyncio.create_task(self._change(site, self._changing))

    def poke(self) -> None:
        """Something was committed."""
        for part in self._parts():
            part.poke()

    def state(self) -> dict[str, Any]:
        """`uplink` and `metrics`, each None unless it is running. Times are UTC seconds."""
        return {
            "uplink": self._uplink_state(),
            "metrics": self._endpoint.state() if self._endpoint else None,
        }

    async def stop(self) -> None:
        """Call it while the store is still open. It waits 5 s for the broker at most."""
        if self._changing is not None:
            await self._changing
        for part in self._parts():
            await part.stop()

    def _parts(self) -> "list[Endpoint | Sender]":
        return [part for part in (self._endpoint, self._sender) if part is not None]

    def _uplink_state(self) -> dict[str, Any] | None:
        return self._sender.state() if self._sender else None

    async def _change(self, site: Site, earlier: asyncio.Task[None] | None) -> None:
        if earlier is not None:
            await earlier
        old, self._site = self._site, site
        try:
            await self._change_endpoint(site, old)
            await self._change_sender(site, old)
        except ImportError as error:
            log.error("Nothing is sent to the fleet: %s. Install pvedge again.", error)

    async def _change_endpoint(self, site: Site, old: Site | None) -> None:
        if self._endpoint and old and old.config.metrics != site.config.metrics:
            await self._endpoint.stop()
            self._endpoint = None
        if self._endpoint:
            self._endpoint.site = site
            self._endpoint.poke()
        elif settings := site.config.metrics:
            module = await _imported("endpoint")
            sources = self._call, self._snapshot, self._uplink_state
            self._endpoint = module.Endpoint(site, settings, *sources)

    async def _change_sender(self, site: Site, old: Site | None) -> None:
        if self._sender and old and _sending_keys(old) != _sending_keys(site):
            await self._sender.stop()
            self._sender = None
        if self._sender:
            self._sender.retry_now()  # a password file may have been mended
        elif route := Route.of(site):
            module = await _imported("sender")
            self._sender = module.Sender(route, self._call, self._snapshot)


def _sending_keys(site: Site) -> object:
    return site.config.uplink, site.name, site.zone


async def _imported(name: str) -> Any:
    """In a thread, since an import from an SD card can take a second."""
    return await asyncio.to_thread(importlib.import_module, f"{__package__}.{name}")
