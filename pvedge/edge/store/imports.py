"""Store a file's records as one amendment, which can be undone."""

import contextlib
import itertools
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator

from pvedge.edge.model.records import MINUTE_S, Channel, Record
from pvedge.edge.store.amendments import Amendment, Details, Kind
from pvedge.edge.store.journal import ADDED, Journal
from pvedge.edge.store.late import add_late
from pvedge.edge.store.rows import LONGEST_RECORD_S, PAGE_RECORDS, Stored
from pvedge.edge.store.store import Store
from pvedge.edge.store.withdrawn import Run


class Import:
    def __init__(self, store: Store, journal: Journal, now: float, *, replace: bool) -> None:
        self.added = 0
        self.skipped = 0  # their intervals had data already
        self.replaced = 0  # stored records that gave way
        self.future = 0  # refused, since they end after now
        self.number: int | None = None  # the amendment's, at the end, if anything was changed
        self._rows = store.rows
        self._journal = journal
        self._now = now
        self._replace = replace

    def add(self, records: Iterable[Record]) -> None:
        """Stream records that are flagged IMPORTED. Time order is the fastest."""
        records = iter(records)
        while page := list(itertools.islice(records, PAGE_RECORDS)):
            past = [record for record in page if record.time <= self._now]
            self.future += len(page) - len(past)
            if self._replace:
                self._make_way(past)
            added, skipped = add_late(self._rows, past, None, self._journal.note_added)
            self._journal.touched.roll_up()
            self.added += added
            self.skipped += skipped

    def note_added(self, channel: Channel, first: int, last: int, interval_s: int = 60) -> None:
        """For records that the caller has written itself: one at each stamp from first to last."""
        self._journal.add_run(ADDED, Run(self._rows.id_of(channel), interval_s, first, last))
        self.added += (last - first) // interval_s + 1

    def _make_way(self, records: list[Record]) -> None:
        by_name = defaultdict(list)
        for record in sorted(records, key=lambda record: record.time):
            by_name[record.channel.name].append(record)
        for name, new in by_name.items():
            for old in self._overlapped(name, new):
                if not self._journal.has_added(old.record):
                    self._journal.exchange(old, None)
                    self.replaced += 1
        self._journal.touched.roll_up()

    def _overlapped(self, name: str, new: list[Record]) -> Iterator[Stored]:
        """The stored records that share any time with one of `new`, and differ from it."""
        ends, same = [record.time for record in new], set(new)
        # The earliest start of any record from each on.
        starts = [*itertools.accumulate((r.time - r.interval_s for r in reversed(new)), min)][::-1]
        for table, longest_s in (("fine", MINUTE_S), ("coarse", LONGEST_RECORD_S)):
            ids = self._rows.ids_named(name)
            for old in self._rows.scan(table, starts[0], ends[-1] + longest_s, ids):
                after = bisect_right(ends, old.record.time - old.record.interval_s)
                overlaps = after < len(new) and starts[after] < old.record.time
                if overlaps and not old.is_rolled_up and old.record not in same:
                    yield old


@contextlib.contextmanager
def importing(
    store: Store, *, device: str, reason: str, now: float, replace: bool = False
) -> Iterator[Import]:
    """One transaction. With `replace`, what the records overlap gives way, and is kept."""
    with store.transaction():
        kind: Kind = "replace" if replace else "import"
        number = store.amendments.next_number()
        entry = Amendment(number, now, kind, device, reason, None, None, 0, Details(), None)
        journal = Journal(store.rows, entry)
        work = Import(store, journal, now, replace=replace)
        yield work
        if work.added or work.replaced:
            done = journal.finish(work.added)
            work.number = number
            if work.replaced:
                store.log.add_amendment(done, f"Replaced records of {device} from a file")
