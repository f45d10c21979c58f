"""Where a site's uplink sends, which streams, and from when. It needs no network."""

import os
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any, Self
from urllib.parse import quote

import msgspec

from pvedge.edge.config.site import Site
from pvedge.edge.model.uplink import DEFAULT_PORTS, Uplink
from pvedge.edge.store import Store, outbox
from pvedge.edge.store.outbox import Cursor, Position
from pvedge.edge.store.rows import EARLIEST


def topic_level(name: str) -> str:
    """Percent-encode what MQTT would read as a separator or a wildcard, or would refuse."""
    return "".join(
        letter if letter.isprintable() and letter not in "/+#%" else quote(letter, safe="")
        for letter in name
    )


@dataclass(frozen=True)
class Route:
    site: Site
    settings: Uplink

    @classmethod
    def of(cls, site: Site) -> Self | None:
        return cls(site, site.config.uplink) if site.config.uplink else None

    @property
    def client_id(self) -> str:
        return self.settings.client_id or f"pvedge-{topic_level(self.site.name)}"

    def topic(self, stream: str) -> str:
        return f"pvedge/{topic_level(self.site.name)}/{stream}"

    @property
    def streams(self) -> list[str]:
        """The most urgent first."""
        minutes = [outbox.MINUTES] if self.settings.minute_records else []
        return [outbox.ANOMALIES, outbox.RATINGS, outbox.QUARTERS, *minutes]

    @property
    def since(self) -> float:
        day = self.settings.first_day
        return datetime.combine(day, time(), self.site.zone).timestamp() if day else EARLIEST

    def cursor(self, store: Store) -> Cursor:
        """The stored one, unless that was for another broker, site name or start."""
        host, port, _ = self.settings.broker
        usual_port = port in DEFAULT_PORTS.values()  # so that turning TLS on sends nothing twice
        destination = f"{host} {'' if usual_port else port} {self.topic('')} {self.settings.start}"
        cursor = outbox.read_cursor(store)
        if cursor.destination != destination:
            cursor.destination, cursor.token = destination, os.urandom(8).hex()
            cursor.positions = {}
        cursor.positions = {
            stream: cursor.positions.get(stream) or self._first_position(store, stream)
            for stream in self.streams
        }
        return cursor

    def _first_position(self, store: Store, stream: str) -> Position:
        return outbox.end_of(store, stream) if self.settings.start == "now" else Position()

    def unsent_minutes(self, store: Store) -> outbox.Unsent | None:
        position = self.cursor(store).positions.get(outbox.MINUTES)
        return None if position is None else outbox.Unsent(position.whole_revision, self.since)

    def waiting(self, store: Store, positions: dict[str, Position] | None = None) -> dict[str, Any]:
        """The backlog, by the stored cursor unless given positions, and what pruning dropped."""
        positions = positions or self.cursor(store).positions
        return {
            "backlog": outbox.backlog(store, positions, self.since),
            "dropped": msgspec.to_builtins(outbox.dropped(store)),
        }
