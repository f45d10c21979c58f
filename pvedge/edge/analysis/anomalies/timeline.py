"""The rows' times, and their places in a table of solar days by time of day."""

import math

import numpy as np

from pvedge.edge.analysis.anomalies.finding import DAY_S, HOUR_S
from pvedge.edge.analysis.anomalies.runs import Span, divide, runs
from pvedge.edge.analysis.measurements import Floats, Mask, usual_interval_s

_FINEST_SLOT_S = 900


class Timeline:
    """Days run from solar midnight, so that a clock in UTC does not cut the daylight in two."""

    def __init__(self, time: Floats, duration_s: Floats, middle: Floats, noon_s: float) -> None:
        self.time, self.duration_s, self.middle = time, duration_s, middle
        self.interval_s = usual_interval_s(time)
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
        self._cell = self.day * self.slots + self.slot

    def __len__(self) -> int:
        return len(self.time)

    def table(self, values: Floats, where: Mask | bool = True) -> Floats:
        """The mean in each slot of each day; NaN where less than half of a slot has a value."""
        weight = np.where(np.isfinite(values) & where, self.duration_s, 0)
        size = len(self.days) * self.slots
        seconds = np.bincount(self._cell, weight, size)
        total = np.bincount(self._cell, np.where(weight > 0, values, 0) * weight, size)
        enough = seconds >= min(self.slot_s / 2, self.interval_s)
        return divide(total.astype(float), seconds * enough).reshape(-1, self.slots)

    def rows_of(self, days: Span) -> Span:
        """All the rows of those days."""
        stop = np.searchsorted(self.day, days.last, "right")
        return Span(int(self.day_starts[days.first]), int(stop) - 1, days.open)

    def within(self, span: Span, where: Mask | bool = True) -> Mask:
        """The rows of a span for which `where` holds."""
        mask = np.zeros(len(self), bool)
        mask[span.rows] = True
        return mask & where

    def seconds(self, span: Span, where: Mask) -> float:
        """For how long `where` holds in a span."""
        return float(self.duration_s[span.rows] @ where[span.rows])

    def periods(self, span: Span, where: Mask) -> list[tuple[float, float]]:
        """(start, end] of each run of `where` in a span."""
        starts, stops = (edges + span.first for edges in runs(where[span.rows]))
        begins = self.time[starts] - self.duration_s[starts]
        return list(zip(begins.tolist(), self.time[stops - 1].tolist(), strict=True))

    def energy_wh(self, span: Span, power_w: Floats) -> dict[int, float]:
        """By UTC day. A row with no value adds nothing."""
        energy = np.nan_to_num(power_w[span.rows]) * self.duration_s[span.rows] / HOUR_S
        days, index = np.unique(np.ceil(self.time[span.rows] / DAY_S) - 1, return_inverse=True)
        totals = np.bincount(index, energy).round(3)
        return dict(zip(days.astype(int).tolist(), totals.tolist(), strict=True))


def noon_of_light_s(middle: Floats, light: Floats) -> float:
    """The time of day around which the light is centred; 12:00 if there is none."""
    turn = np.exp(2j * np.pi * middle / DAY_S) @ np.nan_to_num(np.maximum(light, 0))
    return float(np.angle(turn) / (2 * np.pi) % 1 * DAY_S) if abs(turn) > 0 else DAY_S / 2


def in_periods(time: Floats, duration_s: Floats, periods: list[tuple[float, float]]) -> Mask:
    """The rows, stamped at their ends, that overlap any (start, end]."""
    mask = np.zeros(len(time), bool)
    begins = np.maximum.accumulate(time - duration_s)
    for start, end in periods:
        mask[np.searchsorted(time, start, "right") : np.searchsorted(begins, end)] = True
    return mask
