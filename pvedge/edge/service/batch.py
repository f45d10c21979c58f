"""What one commit holds. Encoded, it is also the format of the files in DATABASE.pending."""

import zlib
from typing import Any

import msgspec

from pvedge.edge.model.records import QUARTER_S, Record, interval_end
from pvedge.edge.store import Store
from pvedge.edge.store.logs import Event


class Minute(msgspec.Struct):
    boot_id: str
    boot_time: float
    is_trusted: bool
    records: list[Record]


class Batch(msgspec.Struct, kw_only=True):
    time: float
    minutes: list[Minute]
    events: list[Event] = []
    state: dict[str, Any] = {}
    true_boot: tuple[str, float] | None = None  # the boot's id and time, by a trusted clock
    is_last: bool = False

    def encode(self) -> bytes:
        return zlib.compress(msgspec.msgpack.encode(self), 1)

    @classmethod
    def decode(cls, encoded: bytes) -> "Batch":
        try:
            return msgspec.msgpack.decode(zlib.decompress(encoded), type=cls)
        except (zlib.error, msgspec.DecodeError) as error:
            raise ValueError(error) from error

    def write(self, store: Store) -> None:
        with store.transaction():
            for minute in self.minutes:
                if minute.is_trusted:
                    store.add_live(minute.records)
                elif minute.records:
                    store.clock_spans.add(minute.boot_id, minute.boot_time, minute.records)
            store.close_quarters(None if self.is_last else interval_end(self.time, QUARTER_S))
            if self.true_boot:
                store.clock_spans.learn_true_time(*self.true_boot)
            for event in self.events:
                store.events.add(event)
            for key, value in self.state.items():
                store.state.set(key, value)
