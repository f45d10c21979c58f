"""Write the sampler's 1-minute records. Nothing is overwritten, and nothing is counted twice."""

import itertools
from collections.abc import Iterable

from pvedge.edge.model.records import LATE, MINUTE_S, QUARTER_S, Flag, Record, interval_end, merge
from pvedge.edge.store.quarters import is_good, leave_open
from pvedge.edge.store.rows import Rows

THIN, CLOCK = "thin", "clock"  # why a record was set aside


def add_live(rows: Rows, records: Iterable[Record], clock_span: int | None) -> None:
    """`clock_span` is None if the clock that stamped them was trusted."""
    in_order = sorted(records, key=lambda record: record.time)
    for time, minute in itertools.groupby(in_order, key=lambda record: record.time):
        found = rows.select("fine", "time = ?", [time])
        stored = {record.channel.name: (record, span) for record, span in found}
        winners: dict[str, Record] = {}
        for new in minute:
            name = new.channel.name
            old = stored.get(name)
            winner = new if old is None else _settle(rows, *old, new, clock_span)
            if winner is not None:
                winners[name], stored[name] = winner, (winner, clock_span)
        rows.put_fine(winners.values(), clock_span)
        leave_open(rows, interval_end(time, QUARTER_S))


def _settle(
    rows: Rows, old: Record, old_span: int | None, new: Record, new_span: int | None
) -> Record | None:
    """What to store where two records claim one minute, or None to keep the old one."""
    is_trusted = new_span is None
    if old.flags & LATE:
        is_collected = bool(old.flags & Flag.COLLECTED)
        if not is_good(new) or not (is_trusted or is_collected):
            rows.set_aside(new, CLOCK if is_good(new) else THIN, new_span)
            return None
        if not (is_trusted and is_collected):  # a logger's twin of good live data is never kept
            rows.set_aside(old, CLOCK)
        return new
    if old_span == new_span and old.covered_s + new.covered_s <= MINUTE_S + 1e-6:
        return merge([old, new], new.time, MINUTE_S)  # a restart within the minute
    if is_trusted and old_span is not None:
        rows.set_aside(old, CLOCK, old_span)
        return new
    rows.set_aside(new, CLOCK, new_span)
    return None
