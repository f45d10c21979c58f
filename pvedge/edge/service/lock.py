"""One service to a database. The kernel frees the lock however the process ends."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from pvedge.common.errors import PvedgeError
from pvedge.edge.config.site import beside


@contextlib.contextmanager
def sole_recorder(database: Path) -> Iterator[None]:
    try:
        # Read-only, so that it also works on a card that has been remounted so.
        descriptor = os.open(beside(database, "lock"), os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError as error:
        raise PvedgeError(
            f"Cannot record to {database}: {error.strerror}. Check site.database, that its folder "
            "exists, and that this user may write there."
        ) from error
    try:
        # More than once, since `is_recording` holds the lock for an instant.
        if not any(_locks(descriptor, fcntl.LOCK_EX, pause_s) for pause_s in (0, 0.05, 0.2)):
            raise PvedgeError(
                f"Another `pvedge run` is already recording to {database}. See it with "
                "`pvedge status`, or stop it first."
            )
        yield
    finally:
        os.close(descriptor)


def is_recording(database: Path) -> bool:
    try:
        with beside(database, "lock").open("rb") as file:
            return not _locks(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def _locks(descriptor: int, mode: int, pause_s: float = 0.0) -> bool:
    time.sleep(pause_s)
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
