"""The service's local socket: one JSON line in, one out. Private, and guarded by its file mode."""

import asyncio
import contextlib
import json
import logging
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from pvedge.common.errors import PvedgeError
from pvedge.drivers.errors import DeviceError
from pvedge.edge.config.site import beside

log = logging.getLogger(__name__)

REQUEST_WAIT_S = 10.0
Handler = Callable[..., Awaitable[Any]]


@contextlib.contextmanager
def _address(database: Path) -> Iterator[str]:
    """A socket's path may have 107 bytes, so a long one goes through its folder's descriptor."""
    path = beside(database, "sock")
    if len(os.fsencode(path)) <= 100:
        yield str(path)
        return
    descriptor = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{descriptor}/{path.name}"
    finally:
        os.close(descriptor)


@contextlib.asynccontextmanager
async def serve(database: Path, handlers: Mapping[str, Handler]) -> AsyncIterator[None]:
    """The caller holds the database's lock, so a socket that is there already is stale."""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            try:
                request = json.loads(await asyncio.wait_for(reader.readline(), REQUEST_WAIT_S))
                reply = {"result": await handlers[request.pop("command")](**request)}
            except PvedgeError as error:
                reply = {"error": str(error), "type": type(error).__name__}
            except Exception as error:  # no request may harm the service
                reply = {"error": f"The service could not do that: {error!r}", "type": ""}
            writer.write(msgspec.json.encode(reply) + b"\n")
            await asyncio.wait_for(writer.drain(), REQUEST_WAIT_S)

    path, listener = beside(database, "sock"), socket.socket(socket.AF_UNIX)
    try:
        path.unlink(missing_ok=True)
        with _address(database) as address:
            listener.bind(address)
        path.chmod(0o660)  # before it listens
        server = await asyncio.start_unix_server(answer, sock=listener)
    except OSError as error:
        listener.close()
        log.warning(
            "Commands cannot reach this service: %s gave %s.", path, error.strerror or error
        )
        yield
        return
    try:
        yield
    finally:
        server.close()
        with contextlib.suppress(OSError):
            path.unlink()


class RemoteError(DeviceError):
    """An error that the service met on our behalf. `type_name` is that of the original."""

    def __init__(self, message: str, type_name: str) -> None:
        super().__init__(message)
        self.type_name = type_name


def ask(database: Path, command: str, wait_s: float = 200.0, **arguments: object) -> Any:
    """The service's answer, or None if none is running."""
    try:
        with socket.socket(socket.AF_UNIX) as connection, _address(database) as address:
            connection.settimeout(wait_s)
            connection.connect(address)
            connection.sendall(json.dumps({"command": command, **arguments}).encode() + b"\n")
            with connection.makefile("rb") as file:
                line = file.readline()
    except (FileNotFoundError, ConnectionError):
        return None
    except PermissionError:
        raise PvedgeError(
            f"This user may not use {beside(database, 'sock')}. Join the group that owns it."
        ) from None
    except TimeoutError:
        raise PvedgeError(f"The service did not answer in {wait_s:.0f} s. Restart it.") from None
    reply = json.loads(line or "{}")
    if "error" in reply:
        raise RemoteError(reply["error"], reply["type"])
    return reply.get("result")
