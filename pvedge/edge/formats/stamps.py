"""Time stamps in any spelling, a whole column at a time.

Cells are grouped by shape. One regular expression match for each shape says where the fields lie,
and numpy then reads them from all of its cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvedge.edge.formats.request import DateOrder
from pvedge.edge.formats.stamp_shapes import ZONE_OFFSETS_S, Shape, month_number, shape_of
from pvedge.edge.formats.zones import MICROSECONDS, NO_OFFSET, Ints

DAY_US = 86_400 * MICROSECONDS
INVALID = np.iinfo(np.int64).min
TYPICAL_YEAR = 1990  # PVsyst's stand-in, used here for every file that names no year
_SERIAL_OF_1970 = 25_569


@dataclass
class Stamps:
    """A column's fields, before the order of day and month is settled."""

    date: Ints  # three rows: year, month and day, or as written where `unordered`
    unordered: NDArray[np.bool_]
    clock_us: Ints  # INVALID where the cell is no time
    offset_s: Ints

    def new_dates(self) -> Ints:
        """The rows whose date is not that of the row before."""
        differs = np.ones(len(self.clock_us), bool)
        differs[1:] = (self.date[:, 1:] != self.date[:, :-1]).any(axis=0) | np.diff(self.unordered)
        return np.flatnonzero(differs)

    def wall_us(self, order: DateOrder) -> Ints:
        """Microseconds since 1970 on the file's clock, or INVALID."""
        runs = self.new_dates()
        date = self.date[:, runs]
        date = np.where(self.unordered[runs], date[[order.index(part) for part in "ymd"]], date)
        days = np.repeat(days_since_1970(*date), np.diff(runs, append=len(self.clock_us)))
        valid = (days != INVALID) & (self.clock_us != INVALID)
        return np.where(valid, days * DAY_US + self.clock_us, INVALID)


def days_since_1970(year: Ints, month: Ints, day: Ints) -> Ints:
    """INVALID for a date that does not exist. Two-digit years run from 1969 to 2068."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    valid = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1900) * 12 + month - 1, 0)
    days = _MONTH_STARTS[months] + day - 1
    return np.where(valid & (days < _MONTH_STARTS[months + 1]), days, INVALID)


_MONTH_STARTS = np.arange("1900-01", "2200-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)


def parse_stamps(cells: Sequence[str] | NDArray[Any], year: int, numeric: bool = False) -> Stamps:
    """Read a column of str, or an array of UTF-8 bytes. `year` serves stamps that have none."""
    count = len(cells)
    stamps = Stamps(
        np.zeros((3, count), np.int64),
        np.zeros(count, bool),
        np.full(count, INVALID),
        np.full(count, NO_OFFSET),
    )
    if not count:
        return stamps
    texts = np.asarray(cells)
    if texts.dtype.kind == "S" and texts.view(np.uint8).max() > 127:
        texts = np.strings.decode(texts, "utf-8", "replace")
    code_type = np.uint8 if texts.dtype.kind == "S" else np.uint32
    characters: NDArray[Any] = texts.view(code_type).reshape(count, -1)
    width = int(np.strings.str_len(texts).max()) or 1
    characters = np.ascontiguousarray(characters[:, :width])
    digits = characters - ord("0")  # unsigned, so all but digits come to 10 or more
    zeroed = characters - digits * (digits < 10)
    shapes = zeroed.view(f"S{width * zeroed.itemsize}").ravel()
    runs = np.flatnonzero(np.append(True, shapes[1:] != shapes[:-1]))  # neighbours are mostly alike
    codes = np.repeat(np.unique(shapes[runs], return_inverse=True)[1], np.diff(runs, append=count))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for rows in groups:
        if shape := shape_of("".join(map(chr, characters[rows[0]])).rstrip("\0"), numeric):
            where = rows if len(groups) > 1 else slice(None)
            _read_shape(shape, digits[where], stamps, where, year)
    return stamps


def _read_shape(
    shape: Shape, digits: NDArray[Any], into: Stamps, rows: Ints | slice, year: int
) -> None:
    def field(name: str, default: int = 0, most_digits: int = 16) -> Ints:
        start, end = shape.spans.get(name, (0, 0))
        value = np.full(len(digits), default if start == end else 0, np.int64)
        for position in range(start, min(end, start + most_digits)):
            value *= 10
            value += digits[:, position]
        return value

    def fraction(name: str) -> NDArray[np.float64]:
        return field(name, most_digits=12) / 10.0 ** min(len(shape.words.get(name, "")), 12)

    words = shape.words
    if "whole" in words:
        into.date[:, rows] = [[1970], [1], [1]]
        length = len(words["whole"])
        if length == 5:  # a spreadsheet's days, which hold a time only to about a second
            seconds = np.rint((field("whole") - _SERIAL_OF_1970 + fraction("part")) * 86_400)
            into.clock_us[rows] = seconds.astype(np.int64) * MICROSECONDS
        else:
            tick_us = 10 ** (16 - min(max(length, 10), 16))
            into.clock_us[rows] = field("whole") * tick_us + np.rint(fraction("part") * tick_us)
            into.offset_s[rows] = 0
        return
    if "first" in words:
        into.date[:, rows] = field("first"), field("second"), field("third", year)
        into.unordered[rows] = True
    elif "day" in words:
        month = field("month", month_number(words.get("name", "")))
        into.date[:, rows] = field("year", year), month, field("day")
    hour, minute, second = field("hour"), field("minute"), field("seconds")
    valid = (minute < 60) & (second <= 60) & ((hour < 24) | (hour + minute + second == 24))
    valid &= hour <= 24
    if "half" in words:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (words["half"] == "p"))
    clock_us = ((hour * 60 + minute) * 60 + second) * MICROSECONDS
    if "since" in words:
        clock_us[clock_us == 0] = DAY_US
    if "fraction" in words:
        clock_us += np.rint(fraction("fraction") * MICROSECONDS).astype(np.int64)
    if "sign" in words:
        offset_s = field("zone_hour") * 3600 + field("zone_minute") * 60
        valid &= offset_s <= 14 * 3600
        into.offset_s[rows] = -offset_s if words["sign"] == "-" else offset_s
    elif "zone" in words:
        into.offset_s[rows] = ZONE_OFFSETS_S[words["zone"]]
    into.clock_us[rows] = np.where(valid, clock_us, INVALID)
