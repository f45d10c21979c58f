"""Serves /metrics. prometheus-client's own server gives each client a thread with no time limit."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Callable
from typing import Any

from pvedge.edge.config.site import Site
from pvedge.edge.model.uplink import Metrics
from pvedge.edge.store import StoreError
from pvedge.edge.uplink.metrics import Page, Stored, read_stored
from pvedge.edge.uplink.progress import StoreCall
from pvedge.edge.uplink.status import Snapshot

log = logging.getLogger(__name__)

REQUEST_LIMIT_S = 10.0
MAX_REQUEST_BYTES = 16_000
MAX_CLIENTS = 8


class Endpoint:
    def __init__(
        self,
        site: Site,
        settings: Metrics,
        call: StoreCall,
        snapshot: Snapshot,
        uplink_state: Callable[[], dict[str, Any] | None],
    ) -> None:
        self.site = site
        self._settings = settings
        self._call = call
        self._snapshot = snapshot
        self._uplink_state = uplink_state
        self._error: str | None = None
        self._stored: Stored | None = None
        self._server: asyncio.Server | None = None
        self._clients: list[asyncio.StreamWriter] = []
        self._one_at_a_time = asyncio.Lock()
        self._poked = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    def poke(self) -> None:
        self._poked.set()

    def state(self) -> dict[str, Any]:
        return {"host": self._settings.host, "port": self._settings.port, "error": self._error}

    async def stop(self) -> None:
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)
        if self._server is not None:
            self._server.close()
        for client in self._clients:
            client.transport.abort()

    async def _run(self) -> None:
        while True:
            with contextlib.suppress(StoreError):  # the writer reports it
                self._stored = await self._call(lambda db: read_stored(db, self.site, self._stored))
            if self._server is None:  # the port may be free by now, or the address up
                await self._listen()
            await self._poked.wait()
            self._poked.clear()

    async def _listen(self) -> None:
        host, port = self._settings.address, self._settings.port
        try:
            self._server = await asyncio.start_server(
                self._serve, host, port, limit=MAX_REQUEST_BYTES
            )
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else "the address is not usable"
            problem = f"Cannot serve metrics on {host}, port {port}: {reason}. Change [metrics]."
            if problem != self._error:
                log.error(problem)
            self._error = problem
        else:
            self._error = None

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.append(writer)
        if len(self._clients) > MAX_CLIENTS:
            self._clients[-MAX_CLIENTS - 1].transport.abort()  # idle ones must not lock others out
        try:
            async with asyncio.timeout(REQUEST_LIMIT_S):
                request = (await reader.readline()).split()
                while (await reader.readline()).strip():
                    pass
                writer.write(await self._respond(request))
                writer.close()
                await writer.wait_closed()
        except (OSError, ValueError, asyncio.CancelledError):
            writer.transport.abort()
        finally:
            self._clients.remove(writer)

    async def _respond(self, request: list[bytes]) -> bytes:
        if len(request) != 3 or request[0] not in (b"GET", b"HEAD"):
            status, body = "400 Bad Request", b"Ask for GET /metrics.\n"
        elif request[1].partition(b"?")[0] not in (b"/metrics", b"/"):
            status, body = "404 Not Found", b"Ask for GET /metrics.\n"
        else:
            async with self._one_at_a_time:
                page = Page(self.site, self._snapshot(), self._uplink_state(), self._stored)
                status, body = "200 OK", await asyncio.to_thread(page.render)
        head = (
            f"HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
            f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
        )
        return head.encode() + (b"" if request[:1] == [b"HEAD"] else body)
