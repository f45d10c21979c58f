"""One connection: its transactions, and SQLite's errors in a technician's words."""

import contextlib
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pvedge.common.errors import PvedgeError

APPLICATION_ID = 0x70766564  # "pved"
OLDEST_SQLITE = (3, 35)  # for RETURNING
_PAGE_ROWS = 256
Parameters = Sequence[Any] | Mapping[str, Any]


class StoreError(PvedgeError):
    """The database cannot be used until someone acts."""


class StoreUnavailableError(StoreError):
    """The database is locked, or its disk is full or failing. A later try may work."""


class StoreCorruptError(StoreError):
    """The file is damaged."""


def require_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise StoreError(
            f"pvedge needs SQLite {'.'.join(map(str, OLDEST_SQLITE))} or later, and this Python "
            f"has {sqlite3.sqlite_version}. Upgrade the system, as to Debian 12, or use a Python "
            "that brings its own SQLite."
        )


def explain(error: sqlite3.Error, path: Path) -> Exception:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return StoreCorruptError(
            f"{path} is damaged ({error}). `pvedge run` sets it aside and goes on recording; "
            "`pvedge doctor --salvage` then copies what can be read."
        )
    if code == sqlite3.SQLITE_CANTOPEN:
        return StoreError(
            f"Cannot open {path}. Check that its folder exists and that this user may write there."
        )
    problem = {
        sqlite3.SQLITE_BUSY: "is locked by another program. Let that finish, or close it.",
        sqlite3.SQLITE_LOCKED: "is locked by another program. Let that finish, or close it.",
        sqlite3.SQLITE_FULL: "cannot grow: the disk is full. Free some space.",
        sqlite3.SQLITE_READONLY: "is read-only. Check this user's rights to it and to its folder, "
        "and whether the card was remounted read-only.",
        sqlite3.SQLITE_IOERR: "cannot be written or read: the disk is full or failing. "
        "Check `df` and `dmesg`.",
    }.get(code)
    return StoreUnavailableError(f"{path} {problem}") if problem else error


class Database:
    def __init__(self, path: Path, mode: str, wait_s: float) -> None:
        """`mode` is SQLite's: ro, rw or rwc. `wait_s` is how long to wait for another's lock."""
        require_sqlite()
        self.path = path
        self.on_stale: list[Callable[[], None]] = []  # for those that cache what is stored
        self._data_version = None
        with self.explained():
            self.connection = sqlite3.connect(
                f"{path.absolute().as_uri()}?mode={mode}",
                uri=True,
                timeout=wait_s,
                isolation_level=None,
            )

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise explain(error, self.path) from error

    def rows(self, sql: str, parameters: Parameters = ()) -> list[Any]:
        try:
            return self.connection.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise explain(error, self.path) from error

    def pages(self, sql: str, parameters: Parameters = ()) -> Iterator[list[Any]]:
        """The rows, a few at a time."""
        with self.explained():
            cursor = self.connection.execute(sql, parameters)
            while page := cursor.fetchmany(_PAGE_ROWS):
                yield page

    def value(self, sql: str, parameters: Parameters = ()) -> Any:
        rows = self.rows(sql, parameters)
        return rows[0][0] if rows else None

    def run(self, sql: str, parameters: Parameters = ()) -> int:
        """Returns how many rows changed."""
        return self.run_many(sql, [parameters])

    def run_many(self, sql: str, rows: Iterable[Parameters]) -> int:
        try:
            return self.connection.executemany(sql, rows).rowcount
        except sqlite3.Error as error:
            raise explain(error, self.path) from error

    @contextlib.contextmanager
    def transaction(self, *, keep: bool = True) -> Iterator[None]:
        """All or nothing; inside another, it is part of that one. `keep=False` is a dry run."""
        if self.connection.in_transaction:
            yield
            return
        # sqlite-utils' `atomic` defers the lock, and then fails without waiting for it.
        self.rows("BEGIN IMMEDIATE")
        try:
            self.notice_others()
            yield
            if keep:
                self.rows("COMMIT")
                return
        except BaseException:
            self._roll_back()
            raise
        self._roll_back()

    def _roll_back(self) -> None:
        with contextlib.suppress(sqlite3.Error):  # a full disk has rolled back already
            self.connection.rollback()
        self._forget()

    def notice_others(self) -> None:
        """Another program may have renamed a channel since this one last looked."""
        version = self.value("PRAGMA data_version")
        if version != self._data_version:
            self._data_version = version
            self._forget()

    def _forget(self) -> None:
        for forget in self.on_stale:
            forget()

    def limit_cache(self, size_kb: int) -> None:
        self.rows(f"PRAGMA cache_size = -{size_kb:d}")

    def used_bytes(self) -> int:
        """The file's size, less the free pages that new records will reuse."""
        pages = self.value("PRAGMA page_count") - self.value("PRAGMA freelist_count")
        return int(pages * self.value("PRAGMA page_size"))

    def reusable_bytes(self) -> int:
        return int(self.value("PRAGMA freelist_count") * self.value("PRAGMA page_size"))

    def empty_wal(self) -> None:
        """If no reader is in the way. The file is then whole by itself, should it be moved."""
        wait_ms = self.value("PRAGMA busy_timeout")
        self.rows("PRAGMA busy_timeout = 0")
        with contextlib.suppress(StoreUnavailableError):
            self.rows("PRAGMA wal_checkpoint(TRUNCATE)")
        self.rows(f"PRAGMA busy_timeout = {wait_ms:d}")

    def is_sound(self) -> bool:
        """Reads every page."""
        return bool(self.value("PRAGMA quick_check(1)") == "ok")

    def close(self) -> None:
        self.connection.close()
