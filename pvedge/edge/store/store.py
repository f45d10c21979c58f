"""A site's database, opened."""

import contextlib
import itertools
import os
import stat
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Literal, Self

from pvedge.edge.model.records import Channel, Record
from pvedge.edge.store import late, live, quarters, schema
from pvedge.edge.store.amendments import Amendments
from pvedge.edge.store.clock_spans import ClockSpans
from pvedge.edge.store.database import Database, StoreError
from pvedge.edge.store.findings import Findings
from pvedge.edge.store.journal import covered_by
from pvedge.edge.store.logs import Events, SiteLog
from pvedge.edge.store.objects import Anomalies, DailyObjects, Ratings, State
from pvedge.edge.store.ownership import hand_over
from pvedge.edge.store.rows import EARLIEST, LATEST, TABLES, Rows, Tier
from pvedge.edge.store.vouched import Vouched

WAL_LIMIT_BYTES = 16_000_000  # what the WAL shrinks back to after a long import


class Store:
    """Use it in a `with`, from one thread. To group writes, use `with store.transaction()`."""

    def __init__(
        self, path: Path, mode: Literal["read", "write"] = "read", wait_s: float = 30.0
    ) -> None:
        """Writing creates and migrates. Before the first record, reading finds an empty store."""
        self.path = path
        self.database = _open_to_write(path, wait_s) if mode == "write" else _open_to_read(path)
        self.transaction = self.database.transaction
        self.rows = Rows(self.database)
        self.state = State(self.database)
        self.events = Events(self.database)
        self.clock_spans = ClockSpans(self.rows)
        self.vouched = Vouched(self.rows, self.clock_spans)
        self.log = SiteLog(self.rows)
        self.amendments = Amendments(self.database)
        rating_key = ("system", "day", "method", "scope")
        self.ratings = Ratings(self.database, "rating_objects", rating_key)
        self.energy = DailyObjects(self.database, "energy_objects", ("system", "day"))
        self.anomalies = Anomalies(self.database, "anomaly_objects", ("id",))
        self.findings = Findings(self.database)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    def channels(self) -> list[Channel]:
        """Each name once. If its unit was changed, older records have another than is given."""
        return list({channel.name: channel for channel in self.rows.channels().values()}.values())

    def read(
        self,
        tier: Tier,
        start: float = EARLIEST,
        end: float = LATEST,
        channels: Collection[str] | None = None,
    ) -> Iterator[Record]:
        """Stream the records stamped in (start, end], oldest first.

        Beside 15-minute records, that tier holds those that came at another interval. At the edges
        of a gap that they fill, or where a finer file followed a coarser one, the two overlap.
        """
        return self.rows.read(tier, start, end, channels)

    def extent(self, tier: Tier) -> tuple[int, int] | None:
        """The first and the last stamp."""
        first, last = (
            self.database.value(f"SELECT {end}(time) FROM {TABLES[tier]}") for end in ("min", "max")
        )
        return None if first is None else (first, last)

    def flagged_channels(self, start: float, end: float, flags: int) -> list[str]:
        """Those with any of these flags in the 15-minute tier."""
        query = """SELECT name FROM channels WHERE id IN
            (SELECT channel FROM coarse WHERE time > ? AND time <= ? AND flags & ?)"""
        return [name for (name,) in self.database.rows(query, (start, end, int(flags)))]

    def add_live(self, records: Iterable[Record]) -> None:
        """Store sampled 1-minute records. `close_quarters` then makes the 15-minute ones."""
        with self.transaction():
            live.add_live(self.rows, records, None)

    def close_quarters(self, except_quarter: int | None = None) -> None:
        with self.transaction():
            quarters.close_quarters(self.rows, except_quarter)

    def add_late(self, records: Iterable[Record], now: float | None = None) -> late.LateCounts:
        """Stream records flagged COLLECTED or IMPORTED into gaps, in one transaction.

        Only a collected record replaces a stored one, and only one that is live and thin, which is
        then set aside. 1-minute records are rolled up. Time order is the fastest. With `now`, the
        quarter hour in progress is left for the service to close. What a person has removed stays
        out, though a logger gives it again.
        """
        with self.transaction():
            if removals := self.amendments.read("kind = 'remove' AND undone IS NULL"):
                records = itertools.filterfalse(covered_by(self.rows, removals), records)
            return late.add_late(self.rows, records, now)

    def revision(self) -> int:
        """Grows with each change to the 15-minute tier or to an exclusion."""
        return int(self.database.value("SELECT coalesce(max(revision), 0) FROM changes"))

    def changed_since(self, revision: int, limit: int = -1) -> list[tuple[int, int]]:
        """(revision, quarter's end) of each quarter hour that changed later, by revision.

        Live and late data both count. A longer record marks the quarter in which it ends.
        """
        query = "SELECT revision, quarter FROM changes WHERE revision > ? ORDER BY 1 LIMIT ?"
        return self.database.rows(query, (revision, limit))


def _open_to_write(path: Path, wait_s: float) -> Database:
    with contextlib.suppress(OSError):  # SQLite alone never lets the group write
        os.mknod(path, 0o664 | stat.S_IFREG)
        hand_over(path, path)
    database = Database(path, "rwc", wait_s)
    try:
        version = schema.stored_version(database)
        database.rows("PRAGMA synchronous = FULL")
        if version < len(schema.MIGRATIONS):
            schema.migrate(database, version)
        database.rows("PRAGMA journal_mode = WAL")  # a restored backup is not
        database.rows(f"PRAGMA journal_size_limit = {WAL_LIMIT_BYTES}")
    except BaseException:
        database.close()
        raise
    return database


def _open_to_read(path: Path) -> Database:
    if path.exists():
        database = Database(path, "ro", 30.0)
        try:
            version = schema.stored_version(database)
        except StoreError:
            database.close()
            raise
        if schema.read_as_it_is(database, version):
            return database
        database.close()
        if version:
            return _open_to_write(path, 30.0)
    empty = Database(path, "memory", 0)
    schema.migrate(empty, 0)
    return empty
