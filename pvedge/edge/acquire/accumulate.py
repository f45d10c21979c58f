"""One channel's samples into one record."""

import math
from collections.abc import Sequence
from typing import TypeGuard

from pvedge.common.units import PLAUSIBLE_RANGES
from pvedge.drivers.contract import Point
from pvedge.edge.acquire.counter import Counter
from pvedge.edge.config.site import Site
from pvedge.edge.model.records import Channel, Flag, Record, direction_of

RATED_POWER_MARGIN = 1.5
NAMEPLATE_MARGIN = 2.0
_NUMBERS = (float, int)
_HUGE = 1e100  # beyond it, a square overflows


class Limits:
    """What each channel can plausibly read. A value outside is kept and flagged."""

    def __init__(self, site: Site) -> None:
        self._nameplates_w: dict[str, float] = {}
        for system in site.systems.values():
            for era in (system, *(system.on(change.from_day) for change in system.changes)):
                for channel in era.power if era.nameplate_w else ():
                    known_w = self._nameplates_w.get(channel, 0.0)
                    self._nameplates_w[channel] = max(known_w, era.nameplate_w or 0.0)

    def range_of(self, name: str, point: Point, rated_power_w: float | None) -> tuple[float, float]:
        low, high = PLAUSIBLE_RANGES.get(point.unit, (-math.inf, math.inf))
        if point.unit == "W":
            high = NAMEPLATE_MARGIN * self._nameplates_w.get(name, math.inf)
            high = RATED_POWER_MARGIN * rated_power_w if rated_power_w else high
            low = -high
        return low if point.low is None else point.low, high if point.high is None else point.high

    def counter_power_w(self, channel: Channel, rated_power_w: float | None) -> float | None:
        """The most that can feed an energy counter, if that is known."""
        if channel.unit != "Wh" or channel.kind != "counter":
            return None
        prefix = channel.name.partition(".")[0] + "."
        fed = (watts for name, watts in self._nameplates_w.items() if name.startswith(prefix))
        return rated_power_w or max(fed, default=None)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, _NUMBERS) and -_HUGE < value < _HUGE


class Accumulator:
    """Summarises intervals in order, and remembers what counters and states need between them."""

    def __init__(self, counters: dict[str, Counter]) -> None:
        self.counters = counters
        self._states: dict[str, float] = {}

    def summarise(
        self,
        channel: Channel,
        samples: Sequence[tuple[float, float]],
        *,
        end: int,
        interval_s: int,
        period_s: float,
        plausible: tuple[float, float],
        rated_power_w: float | None = None,
        flags: int = 0,
    ) -> Record:
        """`samples` are (time, value), oldest first, and each stands for `period_s`."""
        values = [value for _, value in samples]
        count = len(values)
        low: float | None
        high: float | None
        low, high = min(values), max(values)
        if low < plausible[0] or high > plausible[1]:
            flags |= int(Flag.OUT_OF_RANGE)
        mean = std = last = delta = None
        if channel.kind == "gauge":
            mean = values[0] if low == high else math.fsum(values) / count
            std = math.dist(values, [mean] * count) / math.sqrt(count)
        elif channel.kind == "direction":
            angles = [math.radians(value) for value in values]
            east, north = (math.fsum(map(part, angles)) / count for part in (math.sin, math.cos))
            (mean, std), low, high = direction_of(east, north), None, None
        elif channel.kind == "state":
            last = values[-1]
            delta = float(low != high or self._states.get(channel.name, last) != last)
            self._states[channel.name] = last
        else:
            counter = self.counters.setdefault(channel.name, Counter())
            for time, value in samples:
                increase, step_flags = counter.step(time, value, interval_s, rated_power_w)
                flags |= step_flags
                if increase is not None:
                    delta = (delta or 0.0) + increase
                if not step_flags & Flag.COUNTER_GLITCH:
                    last = value
        covered_s = min(count * period_s, interval_s)
        return Record(
            end, interval_s, channel, mean, low, high, std, count, covered_s, last, delta, flags
        )
