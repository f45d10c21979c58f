"""Records to and from the two tiers' rows. What may replace what is decided elsewhere."""

import json
import operator
from collections.abc import Collection, Iterable, Iterator
from typing import Any, Literal

from pvedge.edge.model.records import Channel, Record
from pvedge.edge.store.database import Database, Parameters

Tier = Literal["1min", "15min"]
TABLES: dict[Tier, str] = {"1min": "fine", "15min": "coarse"}
STATISTICS = "mean, min, max, std, count, covered_s, last, delta, flags"
_COLUMNS = {
    "fine": f"time, 60, channel, {STATISTICS}",
    "coarse": f"time, interval_s, channel, {STATISTICS}",
    "set_aside": f"time, interval_s, channel, {STATISTICS}",
}
PAGE_RECORDS = 20_000
EARLIEST, LATEST = -(2**40), 2**40


def stamps(table: str) -> str:
    """SQL for the distinct times in (:start, :end], found by seeks and not by a scan."""
    return f"""WITH RECURSIVE stamps(stamp) AS (
        SELECT min(time) FROM {table} WHERE time > :start
        UNION ALL SELECT (SELECT min(time) FROM {table} WHERE time > stamp)
        FROM stamps WHERE stamp < :end LIMIT :limit)"""


class Rows:
    def __init__(self, database: Database) -> None:
        self.database = database
        self._by_id: dict[int, Channel] = {}
        self._ids: dict[Channel, int] = {}
        database.on_rollback += [self._by_id.clear, self._ids.clear]

    def channels(self, names: Collection[str] | None = None) -> dict[int, Channel]:
        """Every channel that has ever been stored, or these, in the order of first records."""
        named = "" if names is None else "WHERE name IN (SELECT value FROM json_each(?))"
        query = f"SELECT id, name, unit, kind FROM channels {named} ORDER BY id"
        rows = self.database.rows(query, [] if names is None else [json.dumps(list(names))])
        found = {row[0]: Channel(*row[1:]) for row in rows}
        self._by_id.update(found)
        return found

    def id_of(self, channel: Channel) -> int:
        """Units are converted on the way in, so a new unit or kind corrects the old label."""
        if channel not in self._ids:
            self.database.run(
                """INSERT INTO channels (name, unit, kind) VALUES (?1, ?2, ?3) ON CONFLICT (name)
                DO UPDATE SET unit = iif(?2 = '', unit, ?2), kind = ?3
                WHERE kind != ?3 OR ?2 NOT IN ('', unit)""",
                channel,
            )
            query = "SELECT id, unit FROM channels WHERE name = ?"
            [(number, unit)] = self.database.rows(query, [channel.name])
            self._ids[channel], self._by_id[number] = number, channel._replace(unit=unit)
        return self._ids[channel]

    def among(self, channels: Iterable[Channel]) -> str:
        """SQL that narrows to these channels."""
        return f"channel IN ({','.join(map(str, sorted(map(self.id_of, channels))))})"

    def record_of(self, row: tuple[Any, ...]) -> Record:
        if row[2] not in self._by_id:
            self.channels()
        return Record(row[0], row[1], self._by_id[row[2]], *row[3:12])

    def select(
        self, table: str, where: str, parameters: Parameters
    ) -> Iterator[tuple[Record, Any]]:
        """Each record with its `rolled_up` if it is coarse, or else with its `clock_span`."""
        extra = "rolled_up" if table == "coarse" else "clock_span"
        with self.database.explained():
            query = f"SELECT {_COLUMNS[table]}, {extra} FROM {table} WHERE {where}"
            for row in self.database.connection.execute(query, parameters):
                yield self.record_of(row), row[12]

    def read(
        self, tier: Tier, start: float, end: float, names: Collection[str] | None
    ) -> Iterator[Record]:
        """Page by page, so that a slow reader holds no snapshot and the WAL stays small."""
        table, ids = TABLES[tier], list(self.channels(names))
        if not ids:
            return
        narrowed = "" if names is None else f"AND channel IN ({','.join(map(str, ids))})"
        page = {"start": start, "end": end, "limit": max(PAGE_RECORDS // len(ids), 1)}
        find_page_end = f"{stamps(table)} SELECT max(stamp) FROM stamps WHERE stamp <= :end"
        query = f"""{stamps(table)} SELECT {_COLUMNS[table]} FROM stamps CROSS JOIN {table}
            WHERE time = stamp AND stamp <= :end {narrowed}"""
        while (page_end := self.database.value(find_page_end, page)) is not None:
            rows = self.database.rows(query, page | {"end": page_end, "limit": -1})
            yield from map(self.record_of, rows)
            page["start"] = page_end

    def put_fine(self, records: Iterable[Record], clock_span: int | None = None) -> None:
        rows = [(r[0], self.id_of(r[2]), *r[3:], clock_span) for r in records]
        rows.sort(key=operator.itemgetter(0, 1))  # in the key's order, pages fill up whole
        self.database.run_many("INSERT OR REPLACE INTO fine VALUES (?,?,?,?,?,?,?,?,?,?,?,?)", rows)

    def put_coarse(self, records: Iterable[Record], *, rolled_up: bool) -> None:
        self.database.run_many(
            "INSERT OR REPLACE INTO coarse VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?)",
            [(r[0], self.id_of(r[2]), r[1], *r[3:], rolled_up) for r in records],
        )

    def delete_coarse(self, record: Record) -> None:
        self.database.run(
            "DELETE FROM coarse WHERE time = ? AND channel = ? AND interval_s = ?",
            (record.time, self.id_of(record.channel), record.interval_s),
        )

    def set_aside(self, record: Record, reason: str, clock_span: int | None = None) -> None:
        """Keep a record that lost its place to another."""
        self.database.run(
            "INSERT INTO set_aside VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
            (record[0], self.id_of(record[2]), record[1], *record[3:], clock_span, reason),
        )

    def mark_changed(self, quarter: int) -> None:
        self.database.run("INSERT OR REPLACE INTO changes (quarter) VALUES (?)", [quarter])
