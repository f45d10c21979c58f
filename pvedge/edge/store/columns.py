"""The 15-minute tier in bulk, for analysis: bare numbers, with no object for each record."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, time, timedelta, tzinfo
from itertools import chain

from pvedge.edge.model.records import day_of
from pvedge.edge.store.rows import EARLIEST, listed, stamps
from pvedge.edge.store.store import Store

COLUMNS = ("channel", "time", "interval_s", "value", "covered_s", "flags", "std", "max")
COLUMNS_WITHOUT_SPREAD = COLUMNS[:-2]
# One number holds a record's channel, its interval, and the milliseconds that it covers.
INTERVAL_BITS, COVERED_BITS = 17, 27
_ROWS_FOR_A_SEEK = 5  # passing over so many costs as much as seeking one


def numbers(
    store: Store, ids: Collection[int], start: float, end: float, columns: Sequence[str]
) -> Iterator[float | None]:
    """Those columns of each record in (start, end], oldest first. A counter's value is its last."""
    if not ids:
        return iter(())
    wanted = f"channel IN {listed(ids)}"
    if max(ids) - min(ids) < _ROWS_FOR_A_SEEK * len(ids):
        wanted = f"channel BETWEEN {min(ids)} AND {max(ids)} AND +{wanted}"
    selected = ", ".join(columns).replace("value", "coalesce(mean, last)")
    query = f"""{stamps("coarse")} SELECT {selected} FROM stamps CROSS JOIN coarse
        WHERE time = stamp AND stamp <= :end AND {wanted}"""
    pages = store.database.pages(query, {"start": start, "end": end, "limit": -1})
    return chain.from_iterable(chain.from_iterable(pages))


def coverage(store: Store, start: float, end: float) -> list[tuple[int, str]]:
    """Each stamp in (start, end], with a packed number for each of its records, between commas."""
    query = f"""SELECT time, group_concat(
        ((channel << {INTERVAL_BITS} | interval_s) << {COVERED_BITS})
        + CAST(round(1000 * min(max(covered_s, 0), interval_s)) AS INTEGER))
        FROM coarse WHERE time > ? AND time <= ? GROUP BY time"""
    return store.database.rows(query, (start, end))


def recorded_days(store: Store, zone: tzinfo, since: float = EARLIEST) -> Iterator[int]:
    """The local days that have any record, as ordinals, from the last such day by `since`."""
    latest = store.database.value("SELECT max(time) FROM coarse WHERE time <= ?", [since])
    after: float = since if latest is None else latest - 1
    query = "SELECT min(time) FROM coarse WHERE time > ?"
    while (stamp := store.database.value(query, [after])) is not None:
        day = day_of(stamp, zone)
        after = max(datetime.combine(day + timedelta(1), time(), zone).timestamp(), stamp)
        yield day.toordinal()


def revision_within(store: Store, start: float, end: float) -> int:
    """Grows with each change to the records in (start, end]."""
    query = "SELECT coalesce(max(revision), 0) FROM changes WHERE quarter > ? AND quarter <= ?"
    return int(store.database.value(query, (start, end)))


def earliest_change(store: Store, revision: int) -> int | None:
    """The end of the oldest quarter hour that has changed since a revision."""
    query = "SELECT min(+quarter) FROM changes WHERE revision > ?"
    quarter: int | None = store.database.value(query, [revision])
    return quarter
