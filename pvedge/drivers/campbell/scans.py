"""Whether a live table's record is still the logger's present value. No I/O."""

import math

from pvedge.drivers.campbell.cursor import ahead
from pvedge.drivers.campbell.model import Record

SHORTEST_HOLD_S = 2.5  # so that `pvedge read` and the sampler can both have one record
LONGEST_SCAN_S = 60.0
_POLL_JITTER_S = 0.5


class Scans:
    """A record stands until the next is due, as a register does between a meter's updates.

    Were each sampled only once, a program that scans every 10 s would cover 30 % of each minute.
    """

    def __init__(self) -> None:
        self._record: Record | None = None
        self._seen_at = self._changed_at = -math.inf
        self._scan_s = 0.0

    @property
    def age_s(self) -> float:
        """For how long the record had been the same when it was last seen."""
        return self._seen_at - self._changed_at

    @property
    def is_current(self) -> bool:
        return self.age_s < max(self._scan_s - _POLL_JITTER_S, SHORTEST_HOLD_S)

    def see(self, record: Record, now: float, recent_s: float) -> bool:
        """True if the record is not the one that we saw, less than `recent_s` ago."""
        last, was_watched = self._record, now - self._seen_at < recent_s
        self._record, self._seen_at = record, now
        if record == last:
            return False
        self._changed_at, self._scan_s = now, 0.0
        if last is None or not was_watched:
            return False
        scan_s = (record.logger_time - last.logger_time) / max(ahead(record.number, last.number), 1)
        self._scan_s = scan_s if scan_s <= LONGEST_SCAN_S else 0.0
        return True
