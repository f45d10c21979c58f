"""Steps in power or daily energy with nothing to hold it against but its own best days."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvedge.edge.analysis.anomalies.losses import FIND_THE_LOSS
from pvedge.edge.analysis.anomalies.runs import Span, divide, quantile, quantiles, runs
from pvedge.edge.analysis.anomalies.scene import Scene
from pvedge.edge.analysis.measurements import Floats, Integers

_SIDE_DAYS = 30
_NEAR_DAYS = 10
_YEAR_DAYS = 365
_STEP = 1.35  # less than this, and a dull month would pass for a fault


def check_envelope(scene: Scene, channel: str, *, is_daily: bool) -> None:
    """The best days of the month after a date against those of the month before it."""
    timeline, power = scene.timeline, scene.values[channel]
    best = quantiles(timeline.table(power, ~np.isnan(power)), 1.0)
    at = np.flatnonzero(best > 0.01 * quantile(best, 0.95))
    if len(at) < 2 * _SIDE_DAYS:
        scene.outcome.skipped["level_shift"] = "with power alone it needs two months"
        return
    scene.outcome.checked.add("level_shift")
    steps = _steps(best[at] / _seasons(timeline.days[at], best[at]))
    while steps:
        (first, factor), stop = steps.pop(0), len(at)
        if steps and abs(np.log(factor * steps[0][1])) < abs(np.log(factor)) / 2:
            stop = steps.pop(0)[0]
        elif steps:
            stop = steps[0][0]
        span = timeline.rows_of(Span(at[first], at[stop - 1], stop == len(at)))
        lit = np.flatnonzero(power[span.rows] > 0) + span.first
        lost_w = power * (1 / factor - 1) if factor < 1 and not is_daily else None
        scene.report(
            "envelope", channel, "level_shift", Span(lit[0], lit[-1], span.open), lost_w=lost_w,
            severity="warning" if factor < 1 else "info", cause="unknown",
            message=f"Its best days stepped {'down' if factor < 1 else 'up'} by about "
            f"{abs(factor - 1):.0%}. With no irradiance, a changed meter would look the same.",
            advice=f"Check the meter's scale. {FIND_THE_LOSS}" if factor < 1
            else "Check the meter's scale, unless the array was repaired or enlarged.",
            evidence={"change": factor - 1},
        )  # fmt: skip


def _seasons(days: Integers, best: Floats) -> Floats:
    """The shape of the year that most years agree on; flat with fewer than three."""
    if days[-1] - days[0] < 3 * _YEAR_DAYS:
        return np.ones(len(days))
    year, day = np.divmod(days - days[0], 365.2422)
    table = np.full((int(year[-1]) + 1, _YEAR_DAYS + 1), np.nan)
    table[year.astype(int), day.astype(int)] = best
    wrapped = np.pad(table, ((0, 0), (_NEAR_DAYS, _NEAR_DAYS)), mode="wrap")
    tops = np.fmax.reduce(sliding_window_view(wrapped, 2 * _NEAR_DAYS + 1, axis=1), axis=2)
    shapes = divide(tops, quantiles(tops)[:, None])
    return np.asarray(
        quantiles(shapes[np.isfinite(table).sum(axis=1) > _YEAR_DAYS / 2].T)[day.astype(int)]
    )


def _steps(best: Floats) -> list[tuple[int, float]]:
    """The first day of each new level, and its factor on the old one."""
    drops = _drops(best)
    rises = [(len(best) - first, 1 / factor) for first, factor in _drops(best[::-1])]
    return sorted(drops + rises)


def _drops(best: Floats) -> list[tuple[int, float]]:
    padded = np.pad(best, _SIDE_DAYS, constant_values=np.nan)
    months = sliding_window_view(padded, _SIDE_DAYS)
    before, after = months[: len(best)], months[_SIDE_DAYS : _SIDE_DAYS + len(best)]
    ceiling = quantiles(after, 0.97)
    # Several days just before must stand clear above all that follows: a season is never so quick.
    is_drop = (before[:, -_NEAR_DAYS:] > _STEP * ceiling[:, None]).sum(axis=1) >= 4
    is_drop &= np.isfinite(after).sum(axis=1) >= 2 * _NEAR_DAYS
    found: list[tuple[int, float]] = []
    for start, stop in zip(*runs(is_drop), strict=True):
        first = start + int(np.argmax(best[start:stop] <= 1.15 * ceiling[stop - 1]))
        factor = quantile(after[first], 0.9) / quantile(before[first, -2 * _NEAR_DAYS :], 0.9)
        if not found or first - found[-1][0] > _SIDE_DAYS:
            found.append((int(first), factor))
    return found
