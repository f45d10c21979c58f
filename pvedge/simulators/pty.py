"""Pseudo-terminals that stand in for serial lines."""

import asyncio
import contextlib
import os
import tty
from collections.abc import AsyncIterator, Callable


class Pty:
    """The device's end of a line. A client opens `path` as its serial port, with parity N."""

    def __init__(self, on_bytes: Callable[[bytes], None]) -> None:
        # The client's end stays open here too, or the line would hang up between clients.
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path = os.ttyname(self._slave)
        self._on_bytes = on_bytes
        asyncio.get_running_loop().add_reader(self._master, self._read)

    def _read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._on_bytes(os.read(self._master, 4096))

    def write(self, payload: bytes) -> None:
        """Like a real line, it drops what nobody reads."""
        if self._master >= 0:
            with contextlib.suppress(BlockingIOError):
                os.write(self._master, payload)

    def close(self) -> None:
        if self._master >= 0:
            asyncio.get_running_loop().remove_reader(self._master)
            os.close(self._master)
            os.close(self._slave)
            self._master = -1


@contextlib.asynccontextmanager
async def null_modem() -> AsyncIterator[tuple[str, str]]:
    """The paths of two serial ports that are wired to each other."""
    near: Pty = Pty(lambda payload: far.write(payload))  # noqa: PLW0108 - `far` comes later
    far = Pty(near.write)
    with contextlib.closing(near), contextlib.closing(far):
        yield near.path, far.path
