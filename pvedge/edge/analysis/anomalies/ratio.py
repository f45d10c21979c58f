"""One channel against another: its level on each sunny day, and its shape within the day."""

from functools import cached_property
from typing import Any

import numpy as np

from pvedge.edge.analysis.anomalies.departures import Departure, departures
from pvedge.edge.analysis.anomalies.finding import HOUR_S
from pvedge.edge.analysis.anomalies.runs import Span, divide, lasting, quantile, quantiles, spans
from pvedge.edge.analysis.anomalies.scene import SUNLIT_W_M2, Scene
from pvedge.edge.analysis.measurements import Floats, Mask

SUNNY_S = 1.5 * HOUR_S  # of bright light make a sunny day
DIP = 0.16  # as a logarithm
_DIP_S = 2700
_RECURRING_DAYS = 3
_RECURRING_WITHIN_DAYS = 10


class Ratio:
    """Logarithms of `above` over `below`, in the sunlit slots whose rows are `usable`."""

    def __init__(
        self, scene: Scene, above: Floats, below: Floats, light: Floats, usable: Mask | bool = True
    ) -> None:
        self._scene, self.timeline = scene, scene.timeline
        self.usable = usable & np.isfinite(above + below) & (light > SUNLIT_W_M2 / 5)
        self.above, self.below = above, below
        self._is_past_dawn = light > 0.8 * SUNLIT_W_M2
        table = self.timeline.table
        self._light = table(light, self.usable)
        ratio = divide(table(above, self.usable), table(below, self.usable))
        self.log = np.where(self._light > SUNLIT_W_M2, np.log(np.clip(ratio, 0.02, None)), np.nan)
        # Where the sun stays low for months, the best hours are judged all the same.
        self._bright_w_m2 = np.clip(np.nan_to_num(0.6 * quantile(light, 0.98)), 300, 400)

    @cached_property
    def _bright(self) -> Floats:
        return np.where(self._light > self._bright_w_m2, self.log, np.nan)

    @cached_property
    def sunny_s(self) -> Floats:
        """How long each day was bright."""
        return np.asarray(np.isfinite(self._bright).sum(axis=1) * self.timeline.slot_s)

    @cached_property
    def level(self) -> Floats:
        """The median of each sunny day."""
        return np.where(self.sunny_s >= SUNNY_S, quantiles(self._bright), np.nan)

    @cached_property
    def lean(self) -> Floats:
        """How far morning and afternoon lie on opposite sides of noon; above 0 if it climbs."""
        hours = self.timeline.slot_hours
        parts = []
        for part in (hours < -1.5, np.abs(hours) <= 1.5, hours > 1.5):
            table = self._bright[:, part]
            is_seen = np.isfinite(table).sum(axis=1) * self.timeline.slot_s >= _DIP_S
            parts.append(np.where(is_seen, quantiles(table), np.nan))
        noon = np.where(np.isnan(parts[1]), quantile(self.level), parts[1])  # clipping may hide it
        early, late = noon - parts[0], parts[2] - noon
        return np.asarray(
            np.minimum(np.abs(early), np.abs(late)) * np.sign(late) * (early * late > 0)
        )

    def dips(self, sign: int = -1) -> Mask:
        """The slots that stay far below the rest of their day, or with +1 far above."""
        away = sign * (self.log - self.level[:, None])
        slots_s = np.full(away.size, self.timeline.slot_s)
        return lasting((away > DIP).ravel(), slots_s, _DIP_S).reshape(away.shape)

    def recurring(self, family: str, key: str, sign: int = -1) -> list[tuple[Span, Mask]]:
        """Dips that return at the same time of day: the rows of each stretch, and those dipped."""
        dips, timeline = self.dips(sign), self.timeline
        total = np.vstack([np.zeros(timeline.slots), np.cumsum(dips, axis=0)])
        reach = _RECURRING_WITHIN_DAYS
        first, stop = np.searchsorted(timeline.days, [timeline.days - reach, timeline.days + reach])
        is_habit = total[stop] - total[first] >= _RECURRING_DAYS
        is_hit = (dips & is_habit).any(axis=1)
        is_seen = np.isfinite(self._bright)
        # A day clears the habit only if the sun shone at that time of day.
        last_hit = np.maximum.accumulate(np.where(is_hit, np.arange(len(dips)), 0))
        habit = dips[last_hit] & is_habit[last_hit]
        is_clear = (is_seen & habit).sum(axis=1) >= 0.7 * habit.sum(axis=1)
        good = 1.0 * (is_clear & (self.sunny_s >= 2 * SUNNY_S) & ~is_hit)
        if good.sum() >= _RECURRING_DAYS:
            self._note_sound(family, key, int(np.flatnonzero(good)[_RECURRING_DAYS - 1]))
        found = []
        for days in spans(is_hit, good, _RECURRING_DAYS):
            hours = np.zeros_like(dips)
            hours[days.rows] = (dips[days.rows] & is_hit[days.rows, None]) | is_habit[days.rows]
            rows = hours[timeline.day, timeline.slot]
            dipped = np.flatnonzero(rows & dips[timeline.day, timeline.slot])
            found.append((Span(int(dipped[0]), int(dipped[-1]), days.open), rows))
        return found

    def away(self) -> Floats:
        """For each row, the logarithm against the level of its day or the nearest sunny ones."""
        return self._row_log() - self.filled_level()[self.timeline.day]

    def filled_level(self) -> Floats:
        """The level of every day, drawn between the sunny ones."""
        days, known = self.timeline.days, np.isfinite(self.level)
        return np.interp(days, days[known], self.level[known]) if known.any() else self.level

    def filled_inside(self, departure: Departure) -> Floats:
        """The same from a departure's own days alone, since it may begin and end in a step."""
        days, level = self.timeline.days[departure.days.rows], self.level[departure.days.rows]
        known = np.isfinite(level)
        return np.asarray(np.interp(self.timeline.days, days[known], level[known]))

    def departures(
        self, family: str, key: str, values: Floats, limit: float, **options: Any
    ) -> list[Departure]:
        """The departures of a daily figure, from the baseline that an older finding remembers."""
        if (carried := self._scene.carried(family, key)) and carried.baseline is not None:
            options["baseline"] = carried.baseline
        found, sound_day = departures(self.timeline.days, values, limit, **options)
        if sound_day is not None:
            self._note_sound(family, key, sound_day)
        return found

    def _note_sound(self, family: str, key: str, day: int) -> None:
        self._scene.note_sound(family, key, int(self.timeline.day_starts[day]))

    def rows_of(self, departure: Departure) -> Span:
        """From the row at which the ratio moved to the one at which it came back."""
        days, judged = departure.days, np.flatnonzero(np.isfinite(self.level))
        before, after = judged[judged < days.first], judged[judged > days.last]
        around = Span(int(before[-1]) if len(before) else 0, days.first)
        first = self._turn(around, departure.baseline, self.level[days.first], 1)
        around = Span(days.last, int(after[0]) if len(after) else len(self.level) - 1)
        last = self._turn(around, departure.baseline, self.level[days.last], -1)
        return Span(first, max(last, first), days.open)

    def _turn(self, days: Span, healthy: float, faulty: float, direction: int) -> int:
        rows = self.timeline.rows_of(days).rows
        # At dusk any plant's ratio is low, which would date a night's fault to the evening before.
        can_vote = self.usable[rows] & (self.below[rows] > 0) & self._is_past_dawn[rows]
        at = np.flatnonzero(can_vote)[::direction] + rows.start
        # Each row votes with its light, and no row with more than the size of the step.
        health = (self._row_log(at) - faulty) / (healthy - faulty)
        votes = (np.clip(np.nan_to_num(health, nan=0.5), 0, 1) - 0.5) * self.below[at] ** 2
        totals = np.concatenate([[0.0], np.cumsum(votes * self.timeline.duration_s[at])[:-1]])
        return int(at[totals.argmax()])

    def _row_log(self, rows: Any = slice(None)) -> Floats:
        return np.asarray(np.log(np.clip(divide(self.above[rows], self.below[rows]), 0.02, None)))


def hours_text(scene: Scene, span: Span, rows: Mask) -> str:
    """The first and last time of day of the rows, as on the span's last day."""
    timeline = scene.timeline
    day = timeline.day[span.last]
    at = np.flatnonzero(rows & (timeline.day == day))
    breaks = np.flatnonzero(np.diff(timeline.time[at]) > HOUR_S)
    firsts, lasts = at[np.append(0, breaks + 1)], at[np.append(breaks, -1)]
    pairs = zip(firsts, lasts, strict=True)
    return " and ".join(
        f"{scene.clock_text(max(a - 1, 0))} to {scene.clock_text(z)}" for a, z in pairs
    )
