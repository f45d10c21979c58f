"""Keep the recording process small. Call these before it has any thread."""

import contextlib
import ctypes
import os
from pathlib import Path

from pvedge.edge.store import Store

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


def share_one_heap() -> None:
    """glibc gives each thread a heap of its own, and keeps large blocks once they are freed."""
    with contextlib.suppress(OSError, AttributeError):
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_ARENA_MAX, 1)
        libc.mallopt(_M_MMAP_THRESHOLD, 32_768)


def create_database_apart(path: Path) -> None:
    """In a child, so that sqlite-utils is never loaded here. The service reports any failure."""
    if path.exists():
        return
    with contextlib.suppress(OSError):
        if child := os.fork():
            os.waitpid(child, 0)
            return
        try:
            Store(path, "write").close()
        finally:
            os._exit(0)
