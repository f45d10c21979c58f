"""Results that are kept as the JSON objects that users see: ratings, energy, anomalies."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from pvedge.edge.store.database import Database

Json = dict[str, Any]


def to_json(value: object) -> str:
    """NaN becomes null, and a date its ISO text."""
    return msgspec.json.encode(value).decode()


class Objects:
    """A table of objects, each under the key that it holds itself."""

    def __init__(self, database: Database, table: str, key: tuple[str, ...]) -> None:
        self._database = database
        self._table = table
        self._key = key
        self._matches_key = " AND ".join(f"{name} = ?" for name in key)

    def put(self, objects: Iterable[Mapping[str, Any]]) -> int:
        """Store or replace them, and count those that changed. An equal one is left alone."""
        changed = 0
        find = f"SELECT body FROM {self._table} WHERE {self._matches_key}"
        insert = f"""INSERT OR REPLACE INTO {self._table} ({", ".join(self._key)}, body)
            VALUES ({"?, " * len(self._key)}?)"""
        with self._database.transaction():
            for item in objects:
                key, body = [str(item[name]) for name in self._key], to_json(item)
                if self._database.value(find, key) != body:
                    changed += self._database.run(insert, [*key, body])
        return changed

    def delete(self, item: Mapping[str, Any]) -> None:
        key = [str(item[name]) for name in self._key]
        self._database.run(f"DELETE FROM {self._table} WHERE {self._matches_key}", key)

    def changed_since(self, revision: int, limit: int) -> list[tuple[int, Json]]:
        """Objects with their revisions, in the order in which they last changed."""
        query = f"SELECT revision, body FROM {self._table} WHERE revision > ? ORDER BY 1 LIMIT ?"
        rows = self._database.rows(query, (revision, limit))
        return [(number, msgspec.json.decode(body)) for number, body in rows]

    def count_since(self, revision: int) -> int:
        query = f"SELECT count(*) FROM {self._table} WHERE revision > ?"
        return int(self._database.value(query, [revision]))

    def _select(self, conditions: Mapping[str, object]) -> list[Json]:
        """Conditions whose value is None are left out."""
        given = {sql: value for sql, value in conditions.items() if value is not None}
        query = f"""SELECT body FROM {self._table} WHERE {" AND ".join(given) or "1"}
            ORDER BY {", ".join(self._key)}"""
        return [msgspec.json.decode(b) for (b,) in self._database.rows(query, [*given.values()])]


class DailyObjects(Objects):
    """Objects keyed by system and day, and perhaps more."""

    def read(
        self, system: str | None = None, first_day: object = None, last_day: object = None
    ) -> list[Json]:
        """Both days are included, and are dates or their ISO text."""
        first, last = (None if day is None else str(day) for day in (first_day, last_day))
        return self._select({"system = ?": system, "day >= ?": first, "day <= ?": last})

    def last_day(self, system: str) -> str | None:
        query = f"SELECT max(day) FROM {self._table} WHERE system = ?"
        day: str | None = self._database.value(query, [system])
        return day

    def systems(self) -> list[str]:
        query = f"SELECT DISTINCT system FROM {self._table} ORDER BY 1"
        return [name for (name,) in self._database.rows(query)]


class Ratings(DailyObjects):
    def headlines(self, system: str, first_day: str) -> list[Json]:
        """The few keys that a glance needs, of each day's rating that has a number."""
        keys = ("day", "method", "status", "power_w", "random_uncertainty_w")
        query = f"""SELECT json_extract(body, {", ".join(f"'$.{key}'" for key in keys)})
            FROM {self._table} WHERE system = ? AND day >= ? AND scope = 'day' ORDER BY day"""
        rows = (
            msgspec.json.decode(row) for (row,) in self._database.rows(query, (system, first_day))
        )
        return [dict(zip(keys, row, strict=True)) for row in rows if row[3] is not None]


class Anomalies(Objects):
    def read(self, *, is_open: bool | None = None, anomaly_id: str | None = None) -> list[Json]:
        return self._select({"json_extract(body, '$.open') = ?": is_open, "id = ?": anomaly_id})


class State:
    """Small JSON values by key: cursors, baselines, and what a job has done."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, key: str, default: Any = None) -> Any:
        text = self._database.value("SELECT value FROM state WHERE key = ?", [key])
        return default if text is None else msgspec.json.decode(text)

    def set(self, key: str, value: object) -> None:
        self._database.run(
            """INSERT INTO state VALUES (?1, ?2)
            ON CONFLICT (key) DO UPDATE SET value = ?2 WHERE value != ?2""",
            (key, to_json(value)),
        )

    def forget(self, prefix: str) -> None:
        self._database.run("DELETE FROM state WHERE substr(key, 1, length(?1)) = ?1", [prefix])
