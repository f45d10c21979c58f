"""Degradation by the year-on-year method: the median change between days a year apart."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any, Literal

import msgspec
import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers
from pvedge.edge.analysis.rating import Rating

YEAR_DAYS = 365.25
# Two years give every season its pair; a few days short of them still do.
SHORTEST_RECORD_DAYS = 720
_PAIR_SLACK_DAYS = 8
_FEWEST_PAIRS = 60
_BLOCK_DAYS = 30
_FEWEST_BLOCKS = 6
_DRAWS = 1000
_SEED = 365


class Trend(msgspec.Struct, kw_only=True):
    """The fields are the keys of `pvedge trend --json`. A negative rate is a loss."""

    status: Literal["valid", "none"] = "none"
    reasons: list[str] = []
    start: date | None = None
    end: date | None = None
    days: int = 0
    pairs: int = 0
    percent_per_year: float | None = None
    interval_percent_per_year: tuple[float, float] | None = None
    confidence: float = 0.95


def year_on_year(daily_ratings: Iterable[Rating | Mapping[str, Any]]) -> Trend:
    """The yearly change of one system's daily ratings by one method, as a share of its first year.

    Each day is compared with the rated day nearest to a year before, unless the reference condition
    or the nameplate changed between them. The interval comes from resampling whole months of pairs,
    since dirt and weather make neighbouring days err alike. It cannot see a drifting sensor.
    """
    dicts = (each.to_dict() if isinstance(each, Rating) else each for each in daily_ratings)
    rows = sorted(
        (
            date.fromisoformat(rating["day"]).toordinal(),
            rating["power_w"] / (rating["settings"]["nameplate_w"] or 1),
            repr((rating["reference"]["poa"], rating["reference"].get("t_amb"))),
            repr(rating["settings"]["nameplate_w"]),
        )
        for rating in dicts
        if rating["scope"] == "day" and rating["power_w"] is not None
    )
    if not rows:
        return Trend(reasons=["The record is too short: no day has a rating yet."])
    day, level = np.array([row[0] for row in rows]), np.array([row[1] for row in rows])
    basis = np.array([row[2] + row[3] for row in rows])
    trend = Trend(start=date.fromordinal(day[0]), end=date.fromordinal(day[-1]), days=len(day))
    if (span := day[-1] - day[0] + 1) < SHORTEST_RECORD_DAYS:
        trend.reasons = [
            f"The record is too short: it spans {span} days, and the method needs two years."
        ]
        return trend

    earlier = _nearest(day, day - YEAR_DAYS)
    paired = np.abs(day - day[earlier] - YEAR_DAYS) <= _PAIR_SLACK_DAYS
    if (unlike := int(np.sum(paired & (basis != basis[earlier])))) > 0:
        trend.reasons.append(
            f"{unlike} pairs of days span a change of nameplate or reference, and are left out."
        )
    later = np.flatnonzero(paired & (basis == basis[earlier]))
    earlier, blocks = earlier[later], (day[later] - day[0]) // _BLOCK_DAYS
    trend.pairs = len(later)
    if len(later) < _FEWEST_PAIRS or len(np.unique(blocks)) < _FEWEST_BLOCKS:
        trend.reasons.insert(
            0,
            f"The record is too short: {len(later)} days have a rated day a year before, and it "
            f"takes {_FEWEST_PAIRS}, spread over {_FEWEST_BLOCKS} months.",
        )
        return trend

    for each in np.unique(basis):
        same = basis == each
        level[same] /= np.median(level[same & (day < day[same][0] + YEAR_DAYS)])
    rates = 100 * (level[later] - level[earlier]) * YEAR_DAYS / (day[later] - day[earlier])
    trend.status, trend.percent_per_year = "valid", float(np.median(rates))
    trend.interval_percent_per_year = _interval(rates, blocks, trend.confidence)
    return trend


def _nearest(day: Integers, wanted: Floats) -> Integers:
    after = np.clip(np.searchsorted(day, wanted), 1, len(day) - 1)
    return np.where(wanted - day[after - 1] <= day[after] - wanted, after - 1, after)


def _interval(rates: Floats, blocks: Integers, confidence: float) -> tuple[float, float]:
    months = [rates[blocks == block] for block in np.unique(blocks)]
    picks = np.random.RandomState(_SEED).randint(len(months), size=(_DRAWS, len(months)))
    medians = [np.median(np.concatenate([months[month] for month in draw])) for draw in picks]
    low, high = np.quantile(medians, [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(low), float(high)
