"""A verified copy of the database, taken while others go on writing to it."""

import contextlib
import os
from pathlib import Path

from pvedge.edge.store.database import Database, StoreCorruptError


def copy_verified(source: Database, target: Path) -> None:
    """`target` appears only once the copy is whole, checked and on the disk."""
    draft = target.with_name(f"{target.name}.partial")
    draft.unlink(missing_ok=True)
    try:
        with contextlib.closing(Database(draft, "rwc", 0)) as copy, copy.explained():
            source.connection.backup(copy.connection)  # in one step, so from one snapshot
            copy.rows("PRAGMA journal_mode = DELETE")  # one file, which is all there is to carry
            verdict = copy.value("PRAGMA integrity_check(1)")
        if verdict != "ok":
            raise StoreCorruptError(
                f"The copy of {source.path} is damaged, and was not kept. Run `pvedge doctor`."
            )
        draft.replace(target)
        sync_directory(target.parent)
    finally:
        draft.unlink(missing_ok=True)


def sync_directory(directory: Path) -> None:
    """Make a file's new name, or its removal, outlast a power cut."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
