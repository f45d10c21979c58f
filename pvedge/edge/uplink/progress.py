"""The uplink's side of the store: its lanes and its allowance, loaded, read from and saved."""

import logging
import math
from collections.abc import Callable
from typing import Any, Protocol, Self, TypeVar

from msgspec.structs import replace

from pvedge.edge.store import Store, StoreError, outbox
from pvedge.edge.store.outbox import Cursor
from pvedge.edge.uplink.allowance import Allowance
from pvedge.edge.uplink.credentials import UplinkError
from pvedge.edge.uplink.lane import Lane
from pvedge.edge.uplink.messages import Message, next_message
from pvedge.edge.uplink.route import Route

log = logging.getLogger(__name__)

SAVE_EVERY_S, SAVE_RETRY_S = 2.0, 60.0
Result = TypeVar("Result")


class StoreCall(Protocol):
    """Runs short work on the service's one connection to the store, off the event loop."""

    async def __call__(self, work: Callable[[Store], Result]) -> Result: ...


class Progress:
    def __init__(self, route: Route, call: StoreCall, cursor: Cursor) -> None:
        self.lanes = [Lane(stream, cursor.positions[stream]) for stream in route.streams]
        self.allowance = Allowance(route, cursor.day, cursor.bytes_today)
        self.waiting: dict[str, Any] = {}
        self.is_void = False  # another database has taken the place of ours
        self._route = route
        self._call = call
        self._saved = cursor
        self._save_at = self._retry_at = -math.inf

    @classmethod
    async def load(cls, route: Route, call: StoreCall) -> Self:
        def begin(store: Store) -> Cursor:
            cursor = route.cursor(store)
            outbox.write_cursor(store, cursor)
            return cursor

        return cls(route, call, await call(begin))

    async def on_store(self, work: Callable[[Store], Result]) -> Result:
        def checked(store: Store) -> Result:
            if outbox.read_cursor(store).token != self._saved.token:
                self.is_void = True
                raise UplinkError("The database was replaced, so the uplink starts on it afresh.")
            return work(store)

        return await self._call(checked)

    async def next_message(self, lane: Lane, max_bytes: int) -> Message | None:
        route, stream, sent = self._route, lane.stream, lane.sent
        return await self.on_store(lambda db: next_message(db, route, stream, sent, max_bytes))

    async def count_waiting(self) -> None:
        positions = {lane.stream: lane.acknowledged for lane in self.lanes}
        self.waiting = await self.on_store(lambda store: self._route.waiting(store, positions))

    async def save(self, now: float, *, is_last: bool = False) -> None:
        """If that is due. A disk that is full or locked does not stop the sending."""
        saved, allowance = self._saved, self.allowance
        positions = {lane.stream: lane.settled for lane in self.lanes}
        has_moved = positions != saved.positions and now >= self._save_at
        is_due = has_moved or allowance.outruns(saved.day, saved.bytes_today)
        if not (is_last or (is_due and now >= self._retry_at)):
            return
        used_bytes = round(allowance.used_bytes) if is_last else allowance.bytes_to_store()
        cursor = replace(saved, positions=positions, day=allowance.day, bytes_today=used_bytes)
        try:
            await self.on_store(lambda store: outbox.write_cursor(store, cursor))
        except StoreError as error:
            self._retry_at = now + SAVE_RETRY_S
            log.warning("The uplink cannot note its place, so some data may go twice. %s", error)
        else:
            self._saved, self._save_at = cursor, now + SAVE_EVERY_S
