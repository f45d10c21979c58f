"""The 15-minute records, always made again from the stored 1-minute ones."""

from collections.abc import Iterable, Iterator

from pvedge.edge.model.records import LATE, MINUTE_S, QUARTER_S, Flag, Record, merge
from pvedge.edge.store.rows import Rows

GOOD_COVERAGE = 0.8  # live data that covers less of its interval gives way to a logger's
IN_QUARTER = f"time > ?1 - {QUARTER_S} AND time <= ?1"


def is_good(record: Record) -> bool:
    return record.covered_s >= GOOD_COVERAGE * record.interval_s


def leave_open(rows: Rows, quarter: int) -> None:
    """Note a quarter that is to be rolled up, so that a crash cannot forget it."""
    rows.database.run("INSERT OR IGNORE INTO open_quarters VALUES (?)", [quarter])


def close_quarters(rows: Rows, except_quarter: int | None = None) -> None:
    query = "SELECT quarter FROM open_quarters WHERE quarter IS NOT ? ORDER BY quarter"
    for (quarter,) in rows.database.rows(query, [except_quarter]):
        _drop_needless_collected(rows, quarter)
        roll_up(rows, quarter, _minutes_by_channel(rows, quarter))
        rows.database.run("DELETE FROM open_quarters WHERE quarter = ?", [quarter])


def _minutes_by_channel(rows: Rows, quarter: int) -> Iterator[list[Record]]:
    """By seeks, since sorting a quarter of 1,000 channels would take a megabyte."""
    query = f"SELECT DISTINCT channel FROM fine WHERE {IN_QUARTER}"
    stamps = range(quarter - QUARTER_S + MINUTE_S, quarter + 1, MINUTE_S)
    where = f"channel = ? AND time IN ({','.join('?' * len(stamps))}) ORDER BY time"
    for (channel,) in rows.database.rows(query, [quarter]):
        yield [record for record, _ in rows.select("fine", where, [channel, *stamps])]


def roll_up(rows: Rows, quarter: int, minutes: Iterable[list[Record]], among: str = "1") -> None:
    """Make the quarter's records from each channel's minutes. `among` is their SQL filter."""
    found = rows.select("coarse", f"time = ? AND interval_s = {QUARTER_S} AND {among}", [quarter])
    stored = {record.channel.name: (record, is_ours) for record, is_ours in found}
    changed = []
    for parts in minutes:
        record = merge(parts, quarter, QUARTER_S)
        old, is_ours = stored.pop(record.channel.name, (None, True))
        if is_ours and (old is None or old[3:] != record[3:]):
            changed.append(record)
    rows.put_coarse(changed, rolled_up=True)
    vacated = [record for record, is_ours in stored.values() if is_ours]  # by restamping
    for record in vacated:
        rows.delete_coarse(record)
    rows.mark_changed(quarter)  # its minutes have changed, whether or not their sum has


def _drop_needless_collected(rows: Rows, quarter: int) -> None:
    """A logger whose clock runs fast delivers an interval before it has been sampled."""
    where = f"{IN_QUARTER} AND NOT rolled_up AND flags & {Flag.COLLECTED:d}"
    for record, _ in list(rows.select("coarse", where, [quarter])):
        live_s = rows.database.value(
            f"""SELECT total(covered_s) FROM fine WHERE time > ? AND time <= ? AND channel = ?
            AND NOT flags & {LATE} AND clock_span IS NULL""",
            (record.time - record.interval_s, record.time, rows.id_of(record.channel)),
        )
        if live_s >= GOOD_COVERAGE * record.interval_s:
            rows.delete_coarse(record)
            rows.mark_changed(quarter)
