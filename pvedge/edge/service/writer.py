"""The service's one way into the store: a thread of its own, so a slow disk delays no sample."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pvedge.edge.config.site import Site, beside
from pvedge.edge.service.backlog import Backlog
from pvedge.edge.service.batch import Batch
from pvedge.edge.store import Store, StoreCorruptError, StoreError, StoreUnavailableError
from pvedge.edge.store.backup import move_aside
from pvedge.edge.store.logs import Event

log = logging.getLogger(__name__)

LOCK_WAIT_S = 5.0
CACHE_KB = 300  # a minute's pages; the kernel caches the rest
Result = TypeVar("Result")


class Writer:
    def __init__(self, site: Site, events: list[Event]) -> None:
        self.backlog = Backlog(beside(site.database, "pending"))
        self.problem: str | None = None
        self.lost_minutes = 0
        self._path = site.database
        self._clock = site.context.clock
        self._events = events
        self._failing_since = 0.0
        self._losing_since: float | None = None
        self._store: Store | None = None
        self._thread = ThreadPoolExecutor(1, "store")

    async def call(self, work: Callable[[Store], Result]) -> Result:
        """Run `work` on the store, after every batch that waits. May raise StoreError."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._call, work)

    def add(self, batch: Batch) -> None:
        """Queue a batch for the next `call` or `flush`."""
        if not self.backlog.add(batch.encode()):
            self.lost_minutes += 1
            self._losing_since = self._losing_since or batch.time
            log.error("The buffer is full: new records are lost until the disk is back.")
        elif self._losing_since is not None:
            message = "Records were lost, since the disk was unusable and the buffer full."
            period = self._losing_since - 60, batch.time - 60
            self._events.append(Event(batch.time, "gap", "store", message, *period))
            self._losing_since = None

    async def flush(self) -> bool:
        try:
            await self.call(lambda store: None)
        except StoreError:
            return False
        return True

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._close_store)
        self._thread.shutdown()

    def _call(self, work: Callable[[Store], Result]) -> Result:
        try:
            try:
                result = work(self._drained_store())
            except StoreCorruptError:
                self._set_aside()
                self._drained_store()
                # What `work` knew, such as a cursor, came from the old file.
                raise StoreUnavailableError("The database was damaged, and is new now.") from None
        except (StoreError, OSError) as error:
            if self.backlog or self._store is None:
                self._note_problem(str(error))
            self._close_store()
            self.backlog.spill()
            raise error if isinstance(error, StoreError) else StoreUnavailableError(error) from None
        return result

    def _drained_store(self) -> Store:
        if self._store is not None and not self._path.exists():
            self._close_store()  # or the records would go on into a file that has been deleted
        if self._store is None:
            self._store = Store(self._path, "write", LOCK_WAIT_S)
            self._store.database.limit_cache(CACHE_KB)
        store = self._store
        has_written = bool(self.backlog)
        while self.backlog:
            name, encoded = self.backlog.oldest()
            try:
                batch = Batch.decode(encoded)
            except ValueError:
                log.error("The waiting batch %s is damaged, and was set aside.", name)
                self.backlog.remove_oldest(is_damaged=True)
                continue
            with store.transaction():
                if store.state.get("last_batch") != name:  # else a crash left its file behind
                    batch.write(store)
                    store.state.set("last_batch", name)
            self.backlog.remove_oldest()
        if self.problem and has_written:
            log.info("The database works again, and the waiting records are stored.")
            now = self._clock.now()
            self._events.append(
                Event(now, "store", "store", self.problem, self._failing_since, now)
            )
            self.problem = None
        return store

    def _note_problem(self, problem: str) -> None:
        if self.problem is None:
            self._failing_since = self._clock.now()
            log.error("%s Sampling goes on, and its records wait in a buffer.", problem)
        self.problem = problem

    def _close_store(self) -> None:
        if self._store is not None:
            self._store.close()
            self._store = None

    def _set_aside(self) -> None:
        now = self._clock.now()
        self._close_store()
        target = move_aside(self._path, "damaged", now)
        message = (
            f"The database was damaged. It is kept as {target.name}, and recording goes on in a "
            "new one. Run `pvedge doctor --salvage` to merge what can be read."
        )
        log.error(message)
        self._events.append(Event(now, "store_damaged", "store", message))
