"""How a device has been answering, and when a failing one is asked again."""

import logging
from dataclasses import dataclass, field

from pvedge.drivers.contract import Reading
from pvedge.drivers.errors import DeviceError, NoReplyError

log = logging.getLogger(__name__)

MAX_BACKOFF_S = 60.0


@dataclass(slots=True)
class Health:
    name: str
    polls: int = 0
    errors: int = 0
    missed: int = 0  # ticks at which a device that was answering was not asked
    failures_in_a_row: int = 0
    error: str | None = None
    failing_since: float | None = None
    sampled_at: float | None = None
    latency_s: float = 0.0  # of the last good poll
    reading: Reading = field(default_factory=lambda: Reading({}))
    retry_at: float = 0.0  # loop time
    asked_at: float = 0.0  # loop time
    _is_reported: bool = False

    @property
    def is_answering(self) -> bool:
        return self.sampled_at is not None and not self.failures_in_a_row

    def succeeded(self, now: float, reading: Reading, latency_s: float) -> None:
        if self._is_reported:
            log.info("%s answers again.", self.name)
        self.polls += 1
        self.sampled_at, self.reading, self.latency_s = now, reading, latency_s
        self.failures_in_a_row, self.error, self.failing_since = 0, None, None
        self.retry_at, self._is_reported = 0.0, False

    def failed(self, now: float, error: Exception) -> None:
        self.polls += 1
        self.errors += 1
        self.failures_in_a_row += 1
        self.failing_since = self.failing_since or now
        self.error, self.reading = describe(error), Reading({})
        self.retry_at = self.asked_at + min(
            2.0 ** min(self.failures_in_a_row - 1, 9), MAX_BACKOFF_S
        )
        # One lost reply is ordinary on a long bus.
        is_news = self.failures_in_a_row > 1 or not isinstance(error, NoReplyError)
        if is_news and not self._is_reported:
            self._is_reported = True
            log.warning("%s: %s Its readings are stored as missing.", self.name, self.error)


def describe(error: Exception) -> str:
    if isinstance(error, DeviceError):
        return str(error)
    if isinstance(error, TimeoutError):
        return "Its driver never finished the poll, and was interrupted."
    return f"Its driver failed ({type(error).__name__}: {error}). Please report this as a bug."
