"""Send each export's files that are new or have changed."""

import contextlib
import fcntl
import math
import os
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from pvedge.common.errors import PvedgeError
from pvedge.edge.config.served import exported_channels
from pvedge.edge.config.site import Site, beside
from pvedge.edge.exports.days import DayFile, finished_files, write_file
from pvedge.edge.exports.folder import put_in_folder
from pvedge.edge.exports.ledger import Files, Ledger
from pvedge.edge.exports.sftp import put_by_sftp
from pvedge.edge.model.progress import Progress, unwatched
from pvedge.edge.store import Store, StoreError
from pvedge.edge.store.ownership import hand_over

# A batch is what a broken link can cost, and what the scratch folder must hold.
BATCH_BYTES, BATCH_FILES = 5_000_000, 100
TURN_S = 600.0
DEFAULT_KEY, DEFAULT_HOSTS = "export-key", "export-known-hosts"


def send_in_turns(site: Site) -> None:
    """For the service: one long backlog must not keep the other exports waiting."""
    with Store(site.database, "write") as store:
        send_exports(site, store, site.config.exports, share_s=TURN_S)


def send_exports(
    site: Site,
    store: Store,
    names: Iterable[str],
    *,
    share_s: float = math.inf,
    tries_anyway: bool = False,
    progress: Progress = unwatched,
) -> dict[str, int]:
    """Counts each one's files. A failure is noted in its ledger, and holds up no other export.

    None starts a batch after `share_s`. One that `tries_anyway` is reached with nothing to send.
    """
    with _sole_sender(site):
        files = finished_files(site, store, site.context.clock.now())
        return {
            name: _send(site, store, name, files, share_s, tries_anyway, progress) for name in names
        }


def _send(
    site: Site,
    store: Store,
    name: str,
    files: Files,
    share_s: float,
    tries_anyway: bool,
    progress: Progress,
) -> int:
    clock, ledger = site.context.clock, Ledger(site, store, name)
    waiting, error = ledger.due(files, clock.now()), ledger.state()["error"]
    total, ends_at = len(waiting), time.monotonic() + share_s
    ledger.note_waiting(waiting, error)
    try:
        if not waiting and (tries_anyway or error):
            _put(site, name, [], ledger)
        while waiting:
            with tempfile.TemporaryDirectory(prefix="pvedge-export-") as scratch:
                batch = _write_batch(site, store, name, waiting, Path(scratch))
                _put(site, name, list(batch.values()), ledger)
            ledger.note_sent({file: waiting.pop(file) for file in batch}, waiting, clock.now())
            progress(total - len(waiting), total)
            if time.monotonic() > ends_at:
                break
        error = None
    except StoreError:
        raise
    except PvedgeError as failure:
        error = str(failure)
    except OSError as failure:
        error = f"Cannot prepare the files in {tempfile.gettempdir()}: {failure.strerror}."
    ledger.note_waiting(waiting, error)
    return total - len(waiting)


def _write_batch(
    site: Site, store: Store, name: str, waiting: Iterable[DayFile], scratch: Path
) -> dict[DayFile, Path]:
    batch, size, channels = {}, 0, exported_channels(site, name)
    for file in waiting:
        batch[file] = path = scratch / file.name(site)
        with path.open("w", encoding="utf-8", newline="") as out:
            write_file(site, store, file, channels, out)
        size += path.stat().st_size
        if size >= BATCH_BYTES or len(batch) >= BATCH_FILES:
            break
    return batch


def _put(site: Site, name: str, files: list[Path], ledger: Ledger) -> None:
    settings, directory = site.config.exports[name], site.context.directory
    if place := settings.sftp:
        key = directory / (settings.key_file or DEFAULT_KEY)
        put_by_sftp(files, place, key, directory / (settings.known_hosts_file or DEFAULT_HOSTS))
    else:
        folder = directory / os.path.expanduser(settings.url)  # noqa: PTH111
        put_in_folder(files, folder, may_create=not ledger.has_sent)


@contextlib.contextmanager
def _sole_sender(site: Site) -> Iterator[None]:
    """The service and a command would write the same drafts, so the later one waits."""
    path = beside(site.database, "exports")
    descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o644)
    try:
        hand_over(path, site.database)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
