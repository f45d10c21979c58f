"""Runs analysis in a short-lived child process, so it neither delays a sample nor keeps memory."""

import asyncio
import contextlib
import logging
import pickle
import sys
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

import msgspec
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.cron import CronTrigger

from pvedge.edge.config.site import Site
from pvedge.edge.store.logs import Event

log = logging.getLogger(__name__)

NIGHTLY, CHECKS = "nightly", "checks"
TIME_LIMITS_S = {NIGHTLY: 3600.0, CHECKS: 600.0}
RETRY_DELAYS_S = (60.0, 300.0, 900.0, 3600.0)
Snapshot = dict[str, Any]
# Gives None if the job succeeded, or else what went wrong.
Launcher = Callable[[Site, str, Snapshot], Awaitable[str | None]]


async def run_in_child(site: Site, job: str, service: Snapshot) -> str | None:
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "pvedge.edge.jobs.child", job),
        stdin=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,  # Ctrl-C is for the service, which then ends the job
    )
    try:
        # The configuration that is running, since the file may have been edited since.
        order = pickle.dumps((site.path.absolute(), site.table, service))
        _, errors = await child.communicate(order)
    finally:
        with contextlib.suppress(ProcessLookupError):
            child.kill()
        await child.wait()
    if child.returncode and child.returncode < 0:
        return f"It was killed by signal {-child.returncode}; it may have run out of memory."
    lines = errors.decode(errors="replace").strip().splitlines() or ["It gave no reason."]
    return lines[-1][:500] if child.returncode else None


@dataclass
class JobState:
    is_running: bool = False
    succeeded_at: float | None = None
    error: str | None = None
    failures_in_a_row: int = 0


class Schedule:
    """Jobs find their own work, so one run makes up for any number that were missed.

    Each job runs once at a time, but beside the others: a long night must not hold up an alarm.
    """

    def __init__(
        self,
        site: Site,
        events: list[Event],
        launch: Launcher,
        snapshot: Callable[[], Snapshot],
        on_done: Callable[[], None],
    ) -> None:
        self._snapshot = snapshot
        self._on_done = on_done
        self.jobs = {name: JobState() for name in TIME_LIMITS_S}
        self._site = site
        self._events = events
        self._launch = launch
        self._wanted: set[str] = set()
        self._retries: dict[str, asyncio.TimerHandle] = {}
        self._workers: dict[str, asyncio.Task[None]] = {}
        self._last_night: date | None = None
        self._scheduler = AsyncIOScheduler(
            timezone=site.zone, job_defaults={"misfire_grace_time": None, "coalesce": True}
        )

    def configure(self, site: Site) -> None:
        """Call at the start, after a reload, and after the clock has stepped."""
        self._site = site
        if not self._scheduler.running:
            self._scheduler.start()
        self._scheduler.remove_all_jobs()
        # Late enough for a logger's last record. Where daylight saving skips or repeats the hour
        # after midnight, the first of these times that exists runs the job.
        nightly = CronTrigger(hour="0,1", minute=20, timezone=site.zone)
        self._scheduler.add_job(self._on_night, nightly)
        # In UTC, where no hour is skipped or repeated; a minute on, the quarter hour is stored.
        self._scheduler.add_job(self._on_quarter, CronTrigger(minute="1/15", timezone=UTC))
        if site.systems:
            self.request(NIGHTLY)
        if self.jobs[CHECKS].error:  # the new configuration may have mended it
            self.request(CHECKS)

    async def _on_quarter(self) -> None:
        self.request(CHECKS)

    async def _on_night(self) -> None:
        today = datetime.fromtimestamp(self._site.context.clock.now(), self._site.zone).date()
        if today != self._last_night:
            self._last_night = today
            self.request(NIGHTLY)

    def request(self, job: str) -> None:
        if retry := self._retries.pop(job, None):
            retry.cancel()
        self._wanted.add(job)
        if job not in self._workers or self._workers[job].done():
            self._workers[job] = asyncio.create_task(self._work(job))

    async def stop(self, grace_s: float) -> None:
        """Give the jobs that are due `grace_s` to finish. The next start makes up for the rest."""
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)
        with contextlib.suppress(TimeoutError, asyncio.CancelledError):
            await asyncio.wait_for(self._all_ended(), grace_s)
        for retry in self._retries.values():
            retry.cancel()

    def cancel(self) -> None:
        for worker in self._workers.values():
            worker.cancel()

    def restart(self) -> None:
        """A job that is running has the former database open."""
        if not all(worker.done() for worker in self._workers.values()):
            self.cancel()
            self._all_ended().add_done_callback(lambda _: self.request(NIGHTLY))
            self._wanted.clear()

    def _all_ended(self) -> asyncio.Future[Any]:
        return asyncio.gather(*self._workers.values(), return_exceptions=True)

    async def _work(self, job: str) -> None:
        while job in self._wanted:
            self._wanted.remove(job)
            state = self.jobs[job]
            state.is_running = True
            try:
                async with asyncio.timeout(TIME_LIMITS_S[job]):
                    service = msgspec.to_builtins(self._snapshot())
                    state.error = await self._launch(self._site, job, service)
            except TimeoutError:
                state.error = f"It was stopped after {TIME_LIMITS_S[job] / 60:.0f} minutes."
            except OSError as error:
                state.error = f"It could not be started: {error.strerror}."
            finally:
                state.is_running = False
            self._note_outcome(job, state)
            self._on_done()

    def _note_outcome(self, job: str, state: JobState) -> None:
        now = self._site.context.clock.now()
        if state.error is None:
            state.succeeded_at, state.failures_in_a_row = now, 0
            return
        delay_s = RETRY_DELAYS_S[min(state.failures_in_a_row, len(RETRY_DELAYS_S) - 1)]
        message = f"The {job} job failed, and will be tried again. {state.error}"
        log.error(message)
        if not state.failures_in_a_row:
            self._events.append(Event(now, "job_failed", job, message))
        state.failures_in_a_row += 1
        self._retries[job] = asyncio.get_running_loop().call_later(delay_s, self.request, job)
