"""A byte stream to one TCP endpoint or serial port, shared by the devices on it."""

import asyncio
import errno
import os
import termios
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import serial

from pvedge.drivers.endpoint import Endpoint, SerialEndpoint, TcpEndpoint
from pvedge.drivers.errors import LinkError

CONNECT_TIMEOUT_S = 5.0
# A connection that has carried nothing for this long, despite requests, may be half dead.
SILENT_RECONNECT_S = 20.0
MAX_UNREAD_BYTES = 65536
ONE_CLIENT_HINT = (
    "Many devices serve one client only: stop any other program that polls it, "
    "`pvedge run` included."
)

SessionT = TypeVar("SessionT")


class Link(asyncio.BufferedProtocol):
    """Opened on demand and kept open. Hold `turn` for each request and its reply."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.turn = asyncio.Lock()
        self.generation = 0  # counts the openings, so that users notice a new connection
        self.heard_at = 0.0  # loop time
        self._transport: asyncio.Transport | None = None
        self._port: serial.Serial | None = None
        self._unread = b""
        self._inbox = bytearray(1200)  # or asyncio would allocate 256 kB for each read
        self._waiter: asyncio.Future[None] | None = None
        self._sessions: dict[object, Any] = {}

    @property
    def is_open(self) -> bool:
        return self._transport is not None or self._port is not None

    def session(self, make: Callable[["Link"], SessionT]) -> SessionT:
        """The one protocol state of this kind that the link's devices share."""
        if make not in self._sessions:
            self._sessions[make] = make(self)
        return cast(SessionT, self._sessions[make])

    async def open(self, pause_s: float = 0.0) -> None:
        """Open the link unless it is open, then give the device `pause_s` to get ready."""
        if self.is_open:
            return
        self._unread = b""
        if isinstance(self.endpoint, SerialEndpoint):
            self._port = _open_serial(self.endpoint)
            asyncio.get_running_loop().add_reader(self._port.fileno(), self._read_serial)
        else:
            await self._connect(self.endpoint)
        self.generation += 1
        if pause_s:
            await asyncio.sleep(pause_s)
        self.heard_at = asyncio.get_running_loop().time()

    def send(self, payload: bytes) -> None:
        if self._transport is not None:
            self._transport.write(payload)
        elif self._port is not None:
            try:
                os.write(self._port.fileno(), payload)
            except OSError as error:
                self.close()
                raise self._lost() from error
        else:
            raise self._lost()

    def take_unread(self) -> bytes:
        """What has arrived, without waiting."""
        unread, self._unread = self._unread, b""
        return unread

    async def receive(self, deadline: float) -> bytes:
        """The next bytes, or none at `deadline` (loop time)."""
        loop = asyncio.get_running_loop()
        if loop.time() >= deadline:
            return b""
        if not self._unread and self.is_open:
            self._waiter = loop.create_future()
            timer = loop.call_at(deadline, self._wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
        if not self._unread and not self.is_open:
            raise self._lost()
        return self.take_unread()

    def close_if_long_silent(self) -> None:
        """Call after a timeout. One timeout alone must not cost the neighbours a connection."""
        if asyncio.get_running_loop().time() - self.heard_at > SILENT_RECONNECT_S:
            self.close()

    def close(self) -> None:
        transport, port = self._transport, self._port
        self._transport = self._port = None
        if transport is not None:
            transport.set_protocol(asyncio.Protocol())  # its last events must not reach a new one
            transport.abort()
        if port is not None:
            asyncio.get_running_loop().remove_reader(port.fileno())
            port.close()
        self._wake()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._inbox

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(bytes(self._inbox[:nbytes]))

    def data_received(self, data: bytes) -> None:
        self._unread = (self._unread + data)[-MAX_UNREAD_BYTES:]
        self.heard_at = asyncio.get_running_loop().time()
        self._wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._wake()

    def _wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def _read_serial(self) -> None:
        assert self._port is not None
        try:
            received = os.read(self._port.fileno(), 4096)
        except BlockingIOError:
            return
        except OSError:
            received = b""
        if received:
            self.data_received(received)
        else:  # ready but empty: the adapter is gone
            self.close()

    async def _connect(self, endpoint: TcpEndpoint) -> None:
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                await loop.create_connection(lambda: self, endpoint.host, endpoint.port)
        except ConnectionRefusedError as error:
            raise LinkError(
                f"{endpoint} refused the connection. Check the port, and that the protocol is "
                f"switched on in the device. {ONE_CLIENT_HINT}"
            ) from error
        except OSError as error:
            raise LinkError(
                f"Cannot reach {endpoint} ({error.strerror or 'no answer'}). "
                "Check the device's power, its cable and its address."
            ) from error

    def _lost(self) -> LinkError:
        if isinstance(self.endpoint, SerialEndpoint):
            return LinkError(f"The serial port {self.endpoint} went away. Check the adapter.")
        return LinkError(f"{self.endpoint} closed the connection. {ONE_CLIENT_HINT}")


def _open_serial(endpoint: SerialEndpoint) -> serial.Serial:
    try:
        return serial.Serial(
            endpoint.path,
            endpoint.baud,
            bytesize=endpoint.bytesize,
            parity=endpoint.parity,
            stopbits=endpoint.stopbits,
            timeout=0,
            exclusive=True,
        )
    except (OSError, termios.error, ValueError) as error:
        busy = "is in use by another program. Stop that one first; it may be `pvedge run`."
        problem = {
            errno.ENOENT: "does not exist. Plug the adapter in; `ls /dev/serial/by-id` names it.",
            errno.EACCES: "is not open to this user. Add the user to the dialout group.",
            errno.EAGAIN: busy,
            errno.EBUSY: busy,
        }.get(
            getattr(error, "errno", 0),
            f"cannot be set to {endpoint.settings} ({error}). Check the url.",
        )
        raise LinkError(f"The serial port {endpoint} {problem}") from error


class Links:
    """The site's links: one for each endpoint, however many devices name it."""

    def __init__(self, previous: "Links | None" = None) -> None:
        """After a reload, the `previous` links stay open wherever their settings still hold."""
        self._by_place: dict[str, Link] = {}
        self._previous = dict(previous._by_place) if previous else {}

    def get(self, endpoint: Endpoint) -> Link:
        place = _place(endpoint)
        old = self._previous.get(place)
        is_reusable = old is not None and old.endpoint == endpoint
        link = self._by_place.setdefault(place, old if old and is_reusable else Link(endpoint))
        if settings_of(link.endpoint) != settings_of(endpoint):
            raise ValueError(
                f"another device uses {endpoint} as {settings_of(link.endpoint)}, and this one as "
                f"{settings_of(endpoint)}. Devices on one link need the same url."
            )
        return link

    def find(self, endpoint: Endpoint) -> Link | None:
        """The link to this port or address, whatever its settings, if a device uses it."""
        return self._by_place.get(_place(endpoint))

    def close_previous(self) -> None:
        for place, link in self._previous.items():
            if self._by_place.get(place) is not link:
                link.close()
        self._previous = {}

    def close(self) -> None:
        for link in self._by_place.values():
            link.close()


def _place(endpoint: Endpoint) -> str:
    return str(Path(endpoint.path).resolve() if isinstance(endpoint, SerialEndpoint) else endpoint)


def settings_of(endpoint: Endpoint) -> str:
    return endpoint.settings if isinstance(endpoint, SerialEndpoint) else endpoint.scheme
