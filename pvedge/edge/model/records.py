"""A record: one channel's statistics over one interval, and how short ones merge into long."""

import enum
import functools
import math
import operator
from collections.abc import Sequence
from datetime import date, datetime, tzinfo
from typing import NamedTuple

from pvedge.common.units import Kind

MINUTE_S = 60
QUARTER_S = 900


def day_of(stamp: float, zone: tzinfo | None) -> date:
    """The local day of the record that ends then: midnight ends the day before."""
    return datetime.fromtimestamp(stamp - 1, zone).date()


class Flag(enum.IntFlag):
    """Why a record needs a second look. The values are stored: never renumber them."""

    OUT_OF_RANGE = 1
    SUSPECT = 2  # the device itself doubts the value
    COLLECTED = 4  # from a logger's table, not sampled live
    IMPORTED = 8
    APPROXIMATE = 16  # a product or quotient of means, not the mean of products
    LOGGER_CLOCK = 32  # stamped by a logger whose clock was over a minute off
    COUNTER_RESET = 64
    COUNTER_GLITCH = 128
    SPANS_GAP = 256  # a counter's increase includes time before this interval
    UNTRUSTED_CLOCK = 512
    RESTAMPED = 1024


# The other flags say where a value came from, not that it is wrong.
DOUBTFUL = int(Flag.OUT_OF_RANGE | Flag.SUSPECT)
LATE = int(Flag.COLLECTED | Flag.IMPORTED)


@functools.cache
def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in Flag(flags))


class Channel(NamedTuple):
    name: str  # device.point
    unit: str = ""
    kind: Kind = "gauge"


class Record(NamedTuple):
    """Covers (time - interval_s, time]. An interval with no sample has no record.

    A gauge has mean, min, max and std (of the population). A direction has the vector mean and the
    circular std. Counters and states have min, max, `last` and `delta`, which is a counter's
    increase, or 1 if a state changed. A single value from a file or logger has only its mean.
    """

    time: int  # UTC seconds
    interval_s: int
    channel: Channel
    mean: float | None
    min: float | None
    max: float | None
    std: float | None
    count: int  # type: ignore[assignment]  # hides tuple.count
    covered_s: float  # how much of the interval the samples stand for
    last: float | None = None
    delta: float | None = None
    flags: int = 0


def interval_end(time: float, interval_s: int) -> int:
    """The stamp of the interval that holds `time`."""
    return math.ceil(time / interval_s) * interval_s


def merge(parts: Sequence[Record], time: int, interval_s: int) -> Record:
    """The statistics over all the samples of `parts`, which are one channel's, oldest first."""
    if len(parts) == 1:
        return parts[0]._replace(time=time, interval_s=interval_s)
    _, _, channels, means, lows, highs, stds, counts, weights, lasts, deltas, all_flags = zip(
        *parts, strict=True
    )
    channel, flags = channels[-1], functools.reduce(int.__or__, all_flags)
    mean = low = high = std = last = delta = None
    if channel.kind in ("counter", "state"):
        last = next((value for value in reversed(lasts) if value is not None), None)
        steps = [step for step in deltas if step is not None]
        delta = math.fsum(steps) if steps else None
    elif None not in means:  # they lack one only where a point's kind was changed
        pool = _pool_directions if channel.kind == "direction" else pooled
        # Live samples count alike. A logger's or a file's minute has an unknown number of them.
        mean, std = pool(means, stds, weights if flags & LATE else counts)
    if channel.kind != "direction":
        values = means if channel.kind == "gauge" else lasts
        low = min(_known(lows, values), default=None)
        high = max(_known(highs, values), default=None)
    if channel.kind == "state":
        delta = float(bool(delta) or low != high)
    return Record(
        time, interval_s, channel, mean, low, high, std, sum(counts), _added(weights), last, delta,
        flags,
    )  # fmt: skip


def _added(terms: Sequence[float]) -> float:
    """In order, as a bulk import adds. From Python 3.12, `sum` rounds in another way."""
    total: float = functools.reduce(operator.add, terms)
    return total


def _known(extremes: Sequence[float | None], values: Sequence[float | None]) -> list[float]:
    """A part with no extremes of its own counts as one sample."""
    pairs = zip(extremes, values, strict=True)
    return [
        x for extreme, value in pairs if (x := value if extreme is None else extreme) is not None
    ]


def pooled(
    means: Sequence[float], stds: Sequence[float | None], weights: Sequence[float]
) -> tuple[float, float]:
    origin, total = means[0], _added(weights)
    shift = squares = 0.0
    for mean, std, weight in zip(means, stds, weights, strict=True):
        away = mean - origin  # about a nearby origin, the squares lose no digits
        shift += weight * away
        squares += weight * (away * away + std * std if std else away * away)
    shift /= total
    return origin + shift, math.sqrt(max(squares / total - shift * shift, 0.0))


def _pool_directions(
    means: Sequence[float], stds: Sequence[float | None], weights: Sequence[float]
) -> tuple[float, float]:
    east = north = 0.0
    for mean, std, weight in zip(means, stds, weights, strict=True):
        length = weight * math.exp(-(math.radians(std or 0.0) ** 2) / 2)
        east += length * math.sin(math.radians(mean))
        north += length * math.cos(math.radians(mean))
    return direction_of(east / sum(weights), north / sum(weights))


def direction_of(east: float, north: float) -> tuple[float, float]:
    """The direction and circular standard deviation, in degrees, of a mean of unit vectors."""
    length = min(max(math.hypot(east, north), 1e-12), 1.0)
    mean = round(math.degrees(math.atan2(east, north)), 9) % 360
    return mean, math.degrees(math.sqrt(abs(2 * math.log(length))))
