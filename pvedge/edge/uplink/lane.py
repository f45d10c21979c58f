"""One stream's progress: sent, then acknowledged, then settled. It does no I/O.

A broker acknowledges from memory, and loses what it has not passed on if it dies. So a message is
settled only once the broker has been heard from some time after acknowledging it.
"""

import itertools
import math
from collections import deque
from dataclasses import dataclass

from pvedge.edge.store.outbox import Position

TRIES_UNSETTLED = 3
FIRST_HOLD_S, LONGEST_HOLD_S = 0.5, 300.0


@dataclass(slots=True)
class _Mark:
    reaches: Position
    message_id: int | None
    acknowledged_at: float


class Lane:
    def __init__(self, stream: str, settled: Position) -> None:
        self.stream = stream
        self.settled = settled
        self.may_have_more = True
        self.refusal: str | None = None  # why the last message was not taken
        self._hold_s = 0.0
        self._held_until = -math.inf
        self._marks: deque[_Mark] = deque()
        self._unanswered: dict[int | None, _Mark] = {}
        self._acknowledged_before_losses: list[int] = []

    @property
    def sent(self) -> Position:
        return self._marks[-1].reaches if self._marks else self.settled

    @property
    def acknowledged(self) -> Position:
        count = self._count_acknowledged()
        return self._marks[count - 1].reaches if count else self.settled

    @property
    def is_settled(self) -> bool:
        return self.sent == self.settled

    def is_ready(self, now: float) -> bool:
        """After a refusal, one message at a time tries whether the broker takes them again."""
        is_trying = self.refusal is not None and bool(self._unanswered)
        return self.may_have_more and now >= self._held_until and not is_trying

    def add(self, reaches: Position, message_id: int | None) -> None:
        """Without an id, there was nothing to send."""
        self._marks.append(_Mark(reaches, message_id, math.inf if message_id else -math.inf))
        if message_id:
            self._unanswered[message_id] = self._marks[-1]

    def awaits(self, message_id: int) -> bool:
        return message_id in self._unanswered

    def acknowledge(self, message_id: int, now: float) -> None:
        self._unanswered.pop(message_id).acknowledged_at = now
        self.refusal, self._hold_s = None, 0.0

    def refuse(self, message_id: int, reason: str, now: float) -> None:
        """Go back to just before that message."""
        while self.awaits(message_id):
            self._unanswered.pop(self._marks.pop().message_id, None)
        self.hold(reason, now)

    def hold(self, reason: str, now: float) -> None:
        self._hold_s = min(max(2 * self._hold_s, FIRST_HOLD_S), LONGEST_HOLD_S)
        self.refusal, self._held_until, self.may_have_more = reason, now + self._hold_s, True

    def settle(self, acknowledged_by: float) -> None:
        while self._marks and self._marks[0].acknowledged_at <= acknowledged_by:
            self.settled = self._marks.popleft().reaches
            self._acknowledged_before_losses.clear()

    def rewind(self) -> None:
        """The connection is lost. On a link too flaky to settle anything, repeats stand in."""
        counts = self._acknowledged_before_losses
        if count := self._count_acknowledged():
            counts.append(count)
            if len(counts) == TRIES_UNSETTLED:
                self.settled = self._marks[min(counts) - 1].reaches
                counts.clear()
        self._marks.clear()
        self._unanswered.clear()
        self.may_have_more, self.refusal, self._held_until = True, None, -math.inf

    def _count_acknowledged(self) -> int:
        leading = itertools.takewhile(lambda mark: mark.acknowledged_at < math.inf, self._marks)
        return sum(1 for _ in leading)
