"""One service to a database. The kernel frees the lock however the process ends."""

import contextlib
import fcntl
import os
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
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PvedgeError(
                f"Another `pvedge run` is already recording to {database}. See it with "
                "`pvedge status`, or stop it first."
            ) from None
        yield
    finally:
        os.close(descriptor)
