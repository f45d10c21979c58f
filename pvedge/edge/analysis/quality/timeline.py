"""The rows' times, and their places in a table of solar days by time of day."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pvedge.edge.analysis.finding import ByDay
from pvedge.edge.analysis.measurements import (
    DAY_S,
    HOUR_S,
    Floats,
    Mask,
    unix_seconds,
    usual_interval_s,
)
from pvedge.edge.analysis.physics.light import STC_POA_W_M2
from pvedge.edge.analysis.physics.sun import Place, orbit
from pvedge.edge.analysis.quality.daylight import Daylit
from pvedge.edge.analysis.runs import Span, divide

_MOST_NOON_ERROR_S = 2 * HOUR_S  # beyond it the clock is wrong, and days are cut by the light
_FINEST_SLOT_S = 900
_FIRST_ROWS = 500


class Timeline:
    """Days run from solar midnight, so that a clock in UTC does not cut the daylight in two."""

    def __init__(self, rows: Daylit, light_w_m2: Floats, place: Place | None) -> None:
        self.time, self.duration_s = unix_seconds(rows.data.time), rows.data.duration_s
        self.middle = middle = self.time - self.duration_s / 2
        self.local_day, self.daylight_s = rows.data.day, rows.daylight_s
        self.is_recorded = rows.is_recorded
        self.interval_s = usual_interval_s(self.time[rows.is_recorded])
        noon_s = _noon_of_light_s(middle, light_w_m2)
        if place:
            apart_s = ((noon_s or 0) - place.mean_noon_s + DAY_S / 2) % DAY_S - DAY_S / 2
            is_wrong = noon_s is not None and abs(apart_s) > _MOST_NOON_ERROR_S
            noon_s = place.mean_noon_s + apart_s * is_wrong
        noon_s = DAY_S / 2 if noon_s is None else noon_s
        self.slots = DAY_S // max(math.ceil(self.interval_s / _FINEST_SLOT_S), 1) // _FINEST_SLOT_S
        self.slot_s = DAY_S / self.slots
        self.noon_s = round(noon_s / _FINEST_SLOT_S) * _FINEST_SLOT_S
        cell = np.maximum.accumulate((middle - self.noon_s + DAY_S / 2) // self.slot_s).astype(int)
        # Days with no row take no line, so that one stamp from 1970 costs nothing.
        self.days, self.day_starts, self.day = np.unique(
            cell // self.slots, return_index=True, return_inverse=True
        )
        self.slot = cell % self.slots
        self.slot_hours = ((np.arange(self.slots) + 0.5) * self.slot_s - DAY_S / 2) / HOUR_S
        self._true_noon_s = noon_s if place else self.noon_s
        self._cell = self.day * self.slots + self.slot
        self._enough_s = min(self.slot_s / 2, self.interval_s)
        self._is_enough = self.duration_s >= self._enough_s
        self._has_a_row_to_a_slot = bool((np.diff(self._cell) > 0).all())

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def solar_hour(self) -> Floats:
        since_noon_s = self.middle + orbit(self.middle)[1] - self._true_noon_s
        return np.asarray(((since_noon_s + DAY_S / 2) % DAY_S - DAY_S / 2) / HOUR_S)

    def table(self, values: Floats, where: Mask | bool = True) -> Floats:
        """The mean in each slot of each day; NaN where less than half of a slot has a value."""
        is_known = np.isfinite(values) if where is True else np.isfinite(values) & where
        if self._has_a_row_to_a_slot:
            table = np.full(len(self.days) * self.slots, np.nan)
            table[self._cell] = np.where(is_known & self._is_enough, values, np.nan)
            return table.reshape(-1, self.slots)
        weight = np.where(is_known, self.duration_s, 0)
        size = len(self.days) * self.slots
        seconds = np.bincount(self._cell, weight, size)
        total = np.bincount(self._cell, np.where(weight > 0, values, 0) * weight, size)
        enough = seconds >= self._enough_s
        return divide(total.astype(float), seconds * enough).reshape(-1, self.slots)

    def rows_of(self, days: Span) -> Span:
        """All the rows of those days."""
        stop = np.searchsorted(self.day, days.last, "right")
        return Span(int(self.day_starts[days.first]), int(stop) - 1, days.open)

    def first_row(self, day: int | None) -> int:
        """Past the last row for no day."""
        return len(self) if day is None else int(self.day_starts[day])

    def within(self, span: Span, where: Mask | bool = True) -> Mask:
        """The rows of a span for which `where` holds."""
        mask = np.zeros(len(self), bool)
        mask[span.rows] = True
        return mask & where

    def seconds(self, span: Span, where: Mask) -> float:
        """For how long `where` holds in a span."""
        return float(self.duration_s[span.rows] @ where[span.rows])

    def by_day(self, span: Span, rates: Floats | Mask) -> ByDay:
        """The sum of rate × seconds on each local day of a span. NaN adds nothing."""
        amounts = np.nan_to_num(rates[span.rows] * self.duration_s[span.rows])
        days = self.local_day[span.rows]
        totals = np.bincount(days - days[0], amounts)
        return {int(days[0] + n): float(totals[n]) for n in np.flatnonzero(totals)}

    def daily(self, span: Span, figures: Floats) -> ByDay:
        """A figure for each solar day, by the local days of a span."""
        days = np.arange(self.day[span.first], self.day[span.last] + 1)
        middles = (self.day_starts[days] + np.append(self.day_starts[1:], len(self))[days]) // 2
        pairs = zip(self.local_day[middles].tolist(), figures[days].round(4).tolist(), strict=True)
        return {day: figure for day, figure in pairs if math.isfinite(figure)}

    def days_within(self, rows: slice) -> Mask:
        """The solar days that those rows touch."""
        numbers = np.arange(len(self.days))
        first, last = self.day[[rows.start, rows.stop - 1]]
        return np.asarray((numbers >= first) & (numbers <= last))

    def at_rows(self, table: Floats | Mask) -> Any:
        """Each row's cell of a table."""
        return table.ravel()[self._cell]

    def row_after(self, good: Mask, hold_s: float) -> int:
        """The row by which the good ones amount to that long; past the last if they never do."""
        for rows in (slice(_FIRST_ROWS), slice(None)):  # most often, the first few settle it
            total_s = np.cumsum(good[rows] * self.duration_s[rows])
            if (row := int(total_s.searchsorted(hold_s))) < len(total_s):
                break
        return row


def _noon_of_light_s(middle: Floats, light: Floats) -> float | None:
    """The time of day around which the light is centred."""
    is_lit = light > 0
    turn = np.exp(2j * np.pi * middle[is_lit] / DAY_S) @ np.minimum(light[is_lit], STC_POA_W_M2)
    return float(np.angle(turn) / (2 * np.pi) % 1 * DAY_S) if abs(turn) > 0 else None
