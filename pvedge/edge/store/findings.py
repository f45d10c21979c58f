"""What the anomaly checks found, which episodes are made from. Each is kept as JSON text."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pvedge.edge.store.database import Database
from pvedge.edge.store.rows import LATEST


class Row(NamedTuple):
    episode: str
    until: float  # infinite while it is open
    masks: bool  # it holds readings that are not to be believed
    body: str


class Findings:
    def __init__(self, database: Database) -> None:
        self._database = database

    def lasting_past(self, time: float, *, masks_only: bool = False) -> list[str]:
        query = f"SELECT body FROM findings WHERE until >= ? {'AND masks' * masks_only}"
        return [body for (body,) in self._database.rows(query, [time])]

    def of_episode(self, episode: str) -> list[str]:
        query = "SELECT body FROM findings WHERE episode = ?"
        return [body for (body,) in self._database.rows(query, [episode])]

    def __contains__(self, episode: object) -> bool:
        return bool(self.of_episode(str(episode)))

    def exchange(self, old: Iterable[Row], new: Iterable[Row]) -> None:
        """An old row is found by its text, so a new field of a finding needs a default."""
        query = "DELETE FROM findings WHERE episode = ? AND body = ?"
        self._database.run_many(query, [(row.episode, row.body) for row in old])
        self._database.run_many(
            "INSERT INTO findings VALUES (?, ?, ?, ?)",
            [row._replace(until=LATEST if row.until == math.inf else row.until) for row in new],
        )
