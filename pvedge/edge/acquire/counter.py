"""How much a counter really grew, given that devices glitch, reset and roll over."""

import math

import msgspec

from pvedge.edge.model.records import Flag

RESOLUTION_WH = 1100.0  # many inverters count in whole kWh
HEADROOM = 1.5
CONFIRMING_SAMPLES = 3
_ROLLOVERS = sorted(
    [2.0**bits * 10**power for bits in (16, 32) for power in range(4)]
    + [10.0**digits for digits in range(6, 13)]
)


class Counter(msgspec.Struct, array_like=True):
    """Its state is stored, so that a restart loses no increase."""

    baseline: float | None = None
    changed_at: float = 0.0
    seen_at: float = 0.0
    before_reset: float = 0.0
    candidate: float = 0.0  # a new level that has yet to prove itself
    candidate_samples: int = 0
    was_zero: bool = False

    def step(
        self, time: float, value: float, interval_s: float, rated_power_w: float | None
    ) -> tuple[float | None, int]:
        """The increase since the last good value, or None if unknown, and the flags it earns."""
        if self.baseline is None:
            if value:  # an inverter that is waking up says 0
                self._rebase(time, value)
            return None, 0
        elapsed_h = max(time - self.changed_at, interval_s) / 3600
        limit = HEADROOM * rated_power_w * elapsed_h + RESOLUTION_WH if rated_power_w else math.inf
        increase = self._increase(self.baseline, value, limit)
        if increase is not None:
            flags = int(Flag.SPANS_GAP) if time - self.seen_at > 2 * interval_s else 0
            if increase:
                self._rebase(time, value)
            self.seen_at, self.candidate_samples, self.was_zero = time, 0, False
            return increase, flags
        if not value:
            self.candidate_samples, self.was_zero = 0, True
            return None, int(Flag.COUNTER_GLITCH)
        is_steady = self.candidate_samples and 0 <= value - self.candidate <= limit
        self.candidate, self.candidate_samples = value, self.candidate_samples * is_steady + 1
        if self.candidate_samples < CONFIRMING_SAMPLES:
            return None, int(Flag.COUNTER_GLITCH)
        has_restarted = self.was_zero and value < self.baseline and value <= limit < math.inf
        self.before_reset = self.baseline
        self._rebase(time, value)
        return (value if has_restarted else None), int(Flag.COUNTER_RESET)

    def _increase(self, baseline: float, value: float, limit: float) -> float | None:
        if 0 < 2 * baseline < self.before_reset <= value:  # that reset was a long glitch
            baseline = self.before_reset
        if value >= baseline:
            return value - baseline if value - baseline <= limit else None
        if value > baseline * 0.999:  # the last digit flickers
            return 0.0
        rollover = next((size for size in _ROLLOVERS if size > baseline), math.inf)
        wrapped = value + rollover - baseline
        return wrapped if value > 0 and wrapped <= min(limit, rollover / 1000) else None

    def _rebase(self, time: float, value: float) -> None:
        self.baseline, self.changed_at, self.seen_at = value, time, time
        self.candidate_samples, self.was_zero = 0, False
