"""Whole database files: verified copies, restoring one, and moving one out of the way."""

import contextlib
import os
from datetime import UTC, datetime
from pathlib import Path

from pvedge.edge.store.database import APPLICATION_ID, Database, StoreCorruptError, StoreError

COMPANIONS = ("-wal", "-shm")


def back_up(path: Path, target: Path) -> None:
    """Others may go on writing meanwhile."""
    with contextlib.closing(Database(path, "ro", 30.0)) as source:
        copy_verified(source, target)


def restore(backup: Path, path: Path, now: float) -> Path | None:
    """Gives where the database that was there went. Nothing may have it open."""
    staged = path.with_name(f"{path.name}.restoring")
    with contextlib.closing(Database(backup, "ro", 30.0)) as source:
        try:
            if source.value("PRAGMA application_id") != APPLICATION_ID:
                raise StoreCorruptError
            copy_verified(source, staged)
        except StoreCorruptError:
            raise StoreError(
                f"{backup} is not a sound pvedge database, so nothing was changed. Try an older "
                "backup, or merge what can be read with `pvedge doctor --salvage FILE`."
            ) from None
    if path.exists():
        with contextlib.suppress(PermissionError):  # the service's user must still own it
            os.chown(staged, path.stat().st_uid, path.stat().st_gid)
    staged.chmod(path.stat().st_mode if path.exists() else 0o660)
    kept = move_aside(path, "replaced", now)
    staged.replace(path)
    sync_directory(path.parent)
    return kept if kept.exists() else None


def move_aside(path: Path, label: str, now: float) -> Path:
    target = path.with_name(f"{path.name}.{label}-{datetime.fromtimestamp(now, UTC):%Y%m%dT%H%M%S}")
    while target.exists():
        target = target.with_name(f"{target.name}+")
    for suffix in (*COMPANIONS, ""):  # the WAL first: it must never meet a new database
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{target}{suffix}")
    return target


def is_damaged(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with contextlib.closing(Database(path, "ro", 30.0)) as database:
            return not database.is_sound()
    except StoreCorruptError:
        return True


def damaged_files(path: Path) -> list[Path]:
    prefix = f"{path.name}.damaged-"
    found = (other for other in path.parent.iterdir() if other.name.startswith(prefix))
    return sorted(other for other in found if not other.name.endswith(COMPANIONS))


def copy_verified(source: Database, target: Path) -> None:
    """`target` appears only once the copy is whole, checked and on the disk."""
    draft = target.with_name(f"{target.name}.partial")
    leftovers = [Path(f"{draft}{suffix}") for suffix in ("", "-journal", *COMPANIONS)]
    for leftover in leftovers:
        leftover.unlink(missing_ok=True)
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
        for leftover in leftovers:
            leftover.unlink(missing_ok=True)


def sync_directory(directory: Path) -> None:
    """Make a file's new name, or its removal, outlast a power cut."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
