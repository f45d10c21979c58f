"""Find the hours in which a tracker stood at one angle, from what it saw or made.

Everything here is a share of what the ideal angle would give. `seen` is such a share of a reading,
and NaN where the reading is of no use.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.measurements import HOUR_S, Floats, Integers, Mask
from pvedge.edge.analysis.physics.sky import Horizontal, Sky, turned
from pvedge.edge.analysis.quality.timeline import Timeline
from pvedge.edge.analysis.runs import Span, bridged, divide, lasting, quantile, spans
from pvedge.edge.model.expected import Tracker

_LOWEST_SUN_DEG = 12.0  # lower, every model of the light is poor
_ANGLES_DEG = np.arange(-60.0, 61.0, 7.5)
_OFF_DEG = 7.0  # trackers are held to 5°, and a record's mean lags a little
_OFF_S = HOUR_S
_MOVING_DEG = 0.5  # from one record to the next
_BACKTRACKING_SUN_DEG = 28.0  # below it the right angle depends on settings that are often wrong
_SHORTEST_S, _FEWEST_ROWS = 2 * HOUR_S, 3

_ODD, _TELLING = 0.08, 0.15  # a departure that is looked into; one that tells two angles apart
_LARGEST = 0.6  # beyond it a misfit is another fault, and no worse for being larger
_DOUBT = 0.02  # an hour must favour a stall by this much to count for it
_LEAST_EVIDENCE_H = 0.25
_LARGEST_MISFIT = 0.1
_BETTER = 0.45  # of the misfit of a plain loss, or under a clear sky of that of tracking
_EDGE_DOUBT = 0.002  # so that a stall does not spread over days that show nothing
# Rows that share one meter may stall apart. Less than this looks like shade from the next row.
_STALLED_SHARES = (1.0, 0.7, 0.45, 0.3)
_LARGEST_PART_MISFIT = 0.025
_LEAST_SIGNAL_H = 0.05  # of squared departures, to tell what share of an array follows an angle
_SNOW_H = 3.0  # of full light, lost in frost

_AEROSOLS = (0.02, 0.1, 0.2, 0.35)  # optical depths of cloudless skies
_CLEAR_GAINS = np.linspace(0.9, 1.1, 9)
_CLOUD = 0.1  # any deeper dip below a clear sky's course is a cloud
_LARGEST_CLEAR_MISFIT = 0.04
_LARGEST_DAY_MISFIT = 0.025  # one calm day with a cloudy half comes nearly as close by chance
_DULL_DAYS = 7
# So many days, and which brightest of them: the very brightest may be a cloud's edge.
_BRIGHTEST_OF_DAYS = ((7, 2), (14, 3))


class Stall(NamedTuple):
    span: Span
    angles_deg: Floats  # in each row of the span

    def overlaps(self, other: "Stall") -> bool:
        return self.span.first <= other.span.last and self.span.last >= other.span.first


class _Fit(NamedTuple):
    rows: slice
    angle: int  # its place in _ANGLES_DEG
    share: float
    left: float  # the misfit of the whole day
    is_proof: bool


class Views:
    """How the light at other angles compares with that at the ideal one."""

    def __init__(
        self, timeline: Timeline, sky: Sky, tracker: Tracker, light: Callable[[], Horizontal]
    ) -> None:
        self._timeline, self._sky, self._tracker, self._find_light = timeline, sky, tracker, light
        self._is_high = sky.elevation_deg > _LOWEST_SUN_DEG

    @cached_property
    def ideal_deg(self) -> Floats:
        return self._sky.ideal_angle_deg(self._tracker)

    @cached_property
    def ideal_w_m2(self) -> Floats:
        return self._sky.on(turned(self._tracker, self.ideal_deg), self._light)

    @cached_property
    def _light(self) -> Horizontal:
        return self._find_light()

    @cached_property
    def _fixed(self) -> Floats:
        """A line for each of _ANGLES_DEG."""
        return divide(self._at_each_angle_w_m2(self._sky, self._light), self.ideal_w_m2)

    def _at_each_angle_w_m2(self, sky: Sky, light: Horizontal) -> Floats:
        planes = (turned(self._tracker, np.array([angle])) for angle in _ANGLES_DEG)
        return np.array([sky.on(plane, light) for plane in planes])

    def during(self, stall: Stall) -> Floats:
        """What the stalled rows get, in each row of the stall."""
        rows = stall.span.rows
        light = Horizontal(*(part[rows] for part in self._light))
        light_w_m2 = self._sky[rows].on(turned(self._tracker, stall.angles_deg), light)
        return divide(light_w_m2, self.ideal_w_m2[rows])

    def stalled_share(self, seen: Floats, stall: Stall, room: Floats | None = None) -> float:
        """1 if all that was seen stood still, and 0 if it tracked. NaN if the sky did not tell."""
        rows = stall.span.rows
        due = 1 - _capped(self.during(stall), None if room is None else room[rows])
        lost = 1 - seen[rows]
        hours = self._timeline.duration_s[rows] / HOUR_S * self._is_high[rows]
        signal_h = np.nansum((due**2 * hours)[np.isfinite(lost)])
        is_told = signal_h > _LEAST_SIGNAL_H
        return float(np.nansum(due * lost * hours) / signal_h) if is_told else np.nan

    def stalls(
        self, seen: Floats, room: Floats | None = None, *, may_be_partial: bool = False
    ) -> list[Stall]:
        """Against what tracking would give under the sky that there was.

        `room` is an array's limit over what it would give without one.
        """
        timeline, seen = self._timeline, np.where(self._is_high, seen, np.nan)
        angles, shares = np.full((2, len(timeline)), np.nan)
        is_odd = lasting(seen < 1 - _ODD, timeline.duration_s, _OFF_S)
        if not is_odd.any():
            return []
        fixed = _capped(self._fixed, room)
        for day in np.unique(timeline.day[is_odd]):
            at = self._known_on(day, seen + fixed[0])
            fits = (
                _part_of_day(seen[at], fixed[:, at], timeline.duration_s[at], share)
                for share in (_STALLED_SHARES if may_be_partial else (1.0,))
            )
            found = list(filter(None, fits))
            if any(fit.is_proof for fit in found):
                best = min(found, key=lambda fit: fit.left)
                angles[at[best.rows]], shares[at[best.rows]] = best.angle, best.share
        if np.isnan(angles).all():
            return []
        nearest = _nearest(timeline.time, angles)
        due = fixed[nearest.astype(int), np.arange(len(timeline))]
        due = 1 + (due - 1) * _nearest(timeline.time, shares)
        favour = np.nan_to_num(_misfit(seen - 1) - _misfit(seen - due) - _EDGE_DOUBT)
        is_tracking = (np.abs(due - 1) > _TELLING) & (np.abs(seen - 1) < np.abs(seen - due) / 3)
        is_stalled = np.isfinite(angles)
        for span in spans(is_stalled, is_tracking * timeline.duration_s, _OFF_S):
            is_stalled[_spread(span, favour * timeline.duration_s / HOUR_S)] = True
        return self._joined(is_stalled, is_tracking, _ANGLES_DEG[nearest.astype(int)])

    def stalls_by_clear_sky(self, read_w_m2: Floats, is_windy: Mask) -> list[Stall]:
        """With nothing else to go by, cloudless hours must tell: a day's, a gale's or a week's."""
        timeline, high = self._timeline, np.flatnonzero(self._is_high)
        sky, ideal = self._sky[high], turned(self._tracker, self.ideal_deg[high])
        courses = np.full((len(_AEROSOLS), len(_ANGLES_DEG) + 1, len(timeline)), np.nan, np.float32)
        for course, light in zip(courses, map(sky.cloudless, _AEROSOLS), strict=True):
            course[:, high] = [*self._at_each_angle_w_m2(sky, light), sky.on(ideal, light)]
        seen, courses = read_w_m2 / courses[0, -1], courses / courses[0, -1]
        angles = np.full(len(timeline), np.nan)

        def try_rows(rows: Integers, largest_misfit: float) -> None:
            new = rows[np.isnan(angles[rows])]
            if 2 * len(new) > len(rows) and timeline.duration_s[rows].sum() >= 2 * _SHORTEST_S:
                angles[new] = _clear_course(seen[rows], courses[..., rows], largest_misfit)

        for day in range(len(timeline.days)):
            at = self._known_on(day, seen)
            try_rows(at, _LARGEST_DAY_MISFIT)
            try_rows(at[is_windy[at]], _LARGEST_CLEAR_MISFIT)
        is_of_one_day = np.isfinite(angles)
        for rows in self._brightest_rows(seen):
            try_rows(rows, _LARGEST_CLEAR_MISFIT)
        if np.isnan(angles).all():
            return []
        nearest = _nearest(timeline.time, angles).astype(int)
        brightest = courses[:, nearest, np.arange(len(timeline))].max(axis=0)
        # Cloud can bring a tracking row down to a stalled one's light, and seldom the other way.
        is_tracking = (seen > brightest + _TELLING) & (seen > (1 + brightest) / 2)
        is_tracking = lasting(is_tracking, timeline.duration_s, _OFF_S / 2)
        # So it is taken to have stood on the duller days around, until it is seen to track.
        may_stand = np.bincount(timeline.day, is_tracking)[timeline.day] == 0
        is_stalled = np.isfinite(angles) & (is_of_one_day | may_stand)
        for span in spans(is_stalled, is_tracking * timeline.duration_s, _OFF_S):
            is_stow = is_windy[span.rows].mean() > 0.5
            days_off = np.abs(timeline.day - np.clip(timeline.day, *timeline.day[[*span[:2]]]))
            may = may_stand & (days_off <= _DULL_DAYS) & (is_windy | ~is_stow | ~self._is_high)
            is_stalled[_spread(span, np.where(may, self._is_high, -1.0))] = True
        return self._joined(is_stalled, is_tracking, _ANGLES_DEG[nearest])

    def _brightest_rows(self, seen: Floats) -> Iterator[Integers]:
        """Where no day is cloudless, the bright moments of several days make up one that is."""
        timeline, slots = self._timeline, np.arange(self._timeline.slots)
        places = timeline.table(np.arange(len(timeline), dtype=float))
        table = np.nan_to_num(timeline.table(seen), nan=-np.inf)
        for count, rank in _BRIGHTEST_OF_DAYS:
            for first in range(len(table) - count + 1):
                days = first + np.argsort(table[first : first + count], axis=0)[-rank]
                rows = places[days, slots][np.isfinite(table[days, slots])].astype(int)
                yield rows[np.isfinite(seen[rows])]

    def by_angle(self, angles_deg: Floats) -> list[Stall]:
        """Where an angle channel is off, and not for backtracking or a nearer end stop."""
        timeline, reach_deg = self._timeline, quantile(np.abs(angles_deg), 0.98)
        ideal_deg, sun_deg = self.ideal_deg, self._sky.elevation_deg
        if reach_deg > self._tracker.max_angle * 2 / 3:
            ideal_deg = np.clip(ideal_deg, -reach_deg, reach_deg)
        # A record's mean lies anywhere on the way that the tracker went within it.
        slack_deg = _OFF_DEG + np.minimum(np.abs(np.gradient(ideal_deg)), 2 * _OFF_DEG) / 2
        is_off = np.abs(angles_deg - ideal_deg) > slack_deg
        step_deg = np.abs(np.gradient(angles_deg))
        is_backtracking = (np.abs(angles_deg) < np.abs(ideal_deg)) | self._tracker.backtrack
        is_backtracking &= (step_deg > 2 * _MOVING_DEG) & (sun_deg < _BACKTRACKING_SUN_DEG)
        is_judged = np.isfinite(angles_deg) & (sun_deg > _BACKTRACKING_SUN_DEG / 2)
        is_judged &= ~is_backtracking
        # It must also stand: one that moves on another course has other settings, or another sign.
        is_stalled = lasting(is_off & is_judged, timeline.duration_s, _OFF_S, 2)
        before, after = np.abs(
            [np.diff(angles_deg, prepend=np.nan), np.diff(angles_deg, append=np.nan)]
        )
        way_deg = np.abs(np.gradient(ideal_deg))
        is_still = np.fmin(before, after) < np.maximum(way_deg / 3, 2 * _MOVING_DEG)
        is_still = lasting(is_still & (way_deg > 0), timeline.duration_s, _OFF_S, 2)
        is_tracking = is_judged & ~is_off & ~is_still & (way_deg > 0)
        filled_deg = np.nan_to_num(bridged(timeline.time, angles_deg))
        return self._joined(is_stalled & is_still, is_tracking, filled_deg)

    def unless_snow(self, stalls: list[Stall], seen: Floats, is_cold: Mask) -> list[Stall]:
        """Snow that slides off in the morning looks like a row that faces west, but soon ends."""
        lost_h = np.nan_to_num(np.maximum(1 - seen, 0) * self._timeline.duration_s / HOUR_S)
        lost_h *= self._is_high

        def is_snow(rows: slice) -> bool:
            total_h = lost_h[rows].sum()
            return bool(total_h < _SNOW_H and lost_h[rows] @ is_cold[rows] > total_h / 2)

        return [stall for stall in stalls if not is_snow(stall.span.rows)]

    def _known_on(self, day: int, values: Floats) -> Integers:
        rows = self._timeline.rows_of(Span(day, day)).rows
        return np.asarray(rows.start + np.flatnonzero(np.isfinite(values[rows])))

    def _joined(self, is_stalled: Mask, is_tracking: Mask, angles_deg: Floats) -> list[Stall]:
        found = spans(is_stalled, is_tracking * self._timeline.duration_s, _OFF_S)
        whole = (self._widened(span, is_tracking) for span in found)
        return [Stall(span, angles_deg[span.rows]) for span in whole]

    def _widened(self, span: Span, is_tracking: Mask) -> Span:
        """To the ends of its first and last day, unless the tracker was seen to move then."""
        timeline = self._timeline
        days = timeline.rows_of(Span(*timeline.day[[span.first, span.last]]))
        first = span.first if is_tracking[days.first : span.first].any() else days.first
        last = span.last if is_tracking[span.last : days.last + 1].any() else days.last
        is_up = np.flatnonzero(self._sky.elevation_deg[first : last + 1] > 0) + first
        return Span(int(is_up[0]), int(is_up[-1]), span.open)


def _misfit(departures: Floats) -> Floats:
    return np.minimum(np.abs(departures), _LARGEST)


def _capped(shares: Floats, room: Floats | None) -> Floats:
    return shares if room is None else np.fmin(shares, room) / np.fmin(1, room) + 0 * shares


def _nearest(time_s: Floats, values: Floats) -> Floats:
    """Each missing value is taken from the nearest row that has one."""
    known = np.flatnonzero(np.isfinite(values))
    place = np.interp(time_s, time_s[known], np.arange(len(known)))
    return np.asarray(values[known[place.round().astype(int)]])


def _spread(span: Span, favour_h: Floats) -> slice:
    """A stall that sunshine has shown also takes in the duller hours next to it that favour it."""

    def reach(side: Floats) -> int:
        totals = np.append(0, np.cumsum(side))
        has_tracked = np.maximum.accumulate(totals) - totals > _LEAST_EVIDENCE_H
        return int(totals[: has_tracked.argmax() or None].argmax())

    before, after = favour_h[: span.first][::-1], favour_h[span.last + 1 :]
    return slice(span.first - reach(before), span.last + 1 + reach(after))


def _part_of_day(seen: Floats, fixed: Floats, seconds: Floats, share: float) -> _Fit | None:
    """The run of rows, and the angle, that explain the most, were that share of it stalled."""
    if len(seen) < _FEWEST_ROWS:
        return None
    misfits = _misfit(seen - 1 - share * (fixed - 1))
    favour = (_misfit(seen - 1) - 2 * misfits - _DOUBT * share) * seconds / HOUR_S
    totals = np.cumsum(np.pad(favour, ((0, 0), (1, 0))), axis=1)
    gains = totals - np.minimum.accumulate(totals, axis=1)
    angle, stop = np.unravel_index(gains.argmax(), gains.shape)
    rows = slice(int(totals[angle, : stop + 1].argmin()), int(stop))
    if share < 1:  # shade could pass for it in one half of the day
        rows = slice(0, len(seen))
    is_long = seconds[rows].sum() >= _SHORTEST_S and rows.stop - rows.start >= _FEWEST_ROWS
    if not is_long:
        return None
    as_plain_loss = _misfit(seen[rows] - np.median(seen[rows])).mean()
    largest = min(_LARGEST_MISFIT if share == 1 else _LARGEST_PART_MISFIT, _BETTER * as_plain_loss)
    left = _misfit(seen - 1)
    left[rows] = misfits[angle, rows]
    is_proof = gains.max() >= _LEAST_EVIDENCE_H and left[rows].mean() < largest
    return _Fit(rows, int(angle), share, left.mean(), is_proof)


def _clear_course(seen: Floats, courses: Floats, largest_misfit: float) -> float:
    """The angle whose cloudless course the rows follow, or NaN. `courses` end with tracking's."""
    above = seen - _CLEAR_GAINS[:, None, None, None] * courses
    misfits = np.clip(np.abs(above), 0, np.where(above > 0, _LARGEST, _CLOUD))
    best = misfits.mean(axis=-1).min(axis=(0, 1))
    angle = int(best[:-1].argmin())
    return angle if best[angle] < min(largest_misfit, _BETTER * best[-1]) else np.nan
