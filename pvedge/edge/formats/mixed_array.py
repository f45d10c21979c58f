"""Mixed-array files of the CR10X and CR21X: no header, and each row starts with its array's id."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pvedge.common.errors import UsageError
from pvedge.edge.formats.columns import Column
from pvedge.edge.formats.delimited import Blocks
from pvedge.edge.formats.layout import split_line
from pvedge.edge.formats.numbers import decimal_mark, is_number, parse_cells
from pvedge.edge.formats.request import ReadOptions
from pvedge.edge.formats.stamp_shapes import shape_of
from pvedge.edge.formats.stamps import DAY_US, INVALID
from pvedge.edge.formats.table import CUT_SHORT, MAX_COLUMNS, NO_TIME, Floats, Table
from pvedge.edge.formats.time_columns import stamps_from_parts

_PARTS = {"year": "year", "day": "day_of_year", "hhmm": "hhmm", "seconds": "seconds"}
_SAMPLE_ROWS = 500
_ARRAY_ID = re.compile(r"(\d{1,3})(?:[.,]0+)?")


def recognise(rows: Sequence[Sequence[str]]) -> bool:
    def fits(row: Sequence[str]) -> bool:
        numeric = all(is_number(cell) or not cell for cell in row[:3])
        return len(row) > 2 and numeric and bool(_ARRAY_ID.fullmatch(row[0]))

    width = max(map(len, rows), default=0)
    if not rows or any(shape_of(cell) for cell in rows[len(rows) // 2]):
        return False
    above = itertools.takewhile(lambda row: not fits(row), rows)
    names = (sum(bool(cell) and not is_number(cell) for cell in row) for row in above)
    return max(names, default=0) < max(3, width / 2) and sum(map(fits, rows)) > 0.8 * len(rows)


class MixedArrayTable(Table):
    """Columns are named by array and position: "115_5" is the fifth field of array 115."""

    def __init__(self, path: Path, options: ReadOptions, blocks: Blocks, delimiter: str) -> None:
        super().__init__(path, options)
        self.format = "mixed-array"
        self._blocks, self._delimiter = blocks, delimiter
        self._new_years: dict[int, tuple[float, int]] = {}  # by array: last day, years passed
        samples: dict[int, list[list[str]]] = defaultdict(list)
        for _, array_id, cells in itertools.chain.from_iterable(self._rows()):
            if array_id is not None and len(samples[array_id]) < _SAMPLE_ROWS:
                samples[array_id].append(cells)
        if options.array_id is not None:
            if options.array_id not in samples:
                found = ", ".join(map(str, samples))
                raise UsageError(f"{path.name} has no array {options.array_id}, only {found}.")
            samples = {options.array_id: samples[options.array_id]}
        self.widths = {key: _usual_width(rows) for key, rows in samples.items()}
        if sum(self.widths.values()) > MAX_COLUMNS:
            raise self.error(f"more than {MAX_COLUMNS:,} columns. Choose an array with --array-id.")
        self._fields = {key: self._time_fields(key, rows) for key, rows in samples.items()}
        if not any(self._fields.values()):
            raise UsageError(
                f"{path.name} looks like a mixed-array file, but its time is not clear. "
                "Name the fields after the id, such as --time-fields year,day,hhmm."
            )
        self._first_column: dict[int, int] = {}
        for key, fields in self._fields.items():
            self._first_column[key] = len(self.columns)
            positions = range(len(fields) + 2, self.widths[key] + 1) if fields else ()
            self.columns += [Column(f"{key}_{position}") for position in positions]

    def _rows(self) -> Iterator[list[tuple[int, int | None, list[str]]]]:
        for block in self._blocks():
            self.fraction_read = block.fraction_read
            rows = []
            for number, line in enumerate(block.lines, block.first_line):
                cells = split_line(line, self._delimiter)
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    known = _ARRAY_ID.fullmatch(cells[0])
                    rows.append((number, int(known[1]) if known else None, cells))
            yield rows

    def _numbers(self, rows: list[list[str]]) -> Floats:
        try:
            return np.array(rows, dtype=np.float64)
        except ValueError:
            commas = (cell for cell in itertools.chain(*rows) if "," in cell)
            mark = self.options.decimal or decimal_mark(commas) or "."
            columns = (pd.Series(cells) for cells in zip(*rows, strict=True))
            return np.array([parse_cells(cells, mark)[0] for cells in columns]).T

    def _time_fields(self, array_id: int, rows: list[list[str]]) -> tuple[str, ...]:
        fields = self.options.time_fields
        if not fields:
            whole = self._numbers([row for row in rows if len(row) == self.widths[array_id]])
            if fields := _guess_fields(whole):
                self.note(
                    f"Array {array_id} is read as starting with {', '.join(fields)}. "
                    "Override with --array-id and --time-fields."
                )
        if len(fields) >= self.widths[array_id]:
            return ()
        if fields and "year" not in fields and self.options.year is None:
            raise UsageError(
                f"{self.path.name}: array {array_id} holds no year. Give that of its first row "
                "with --year, or choose another array with --array-id."
            )
        return fields

    def chunks(self) -> Iterator[pd.DataFrame]:
        for rows in self._rows():
            by_array: dict[int, list[tuple[int, list[str]]]] = defaultdict(list)
            for number, key, cells in rows:
                if key is None or (key in self.widths and not self._fields[key]):
                    self.tally(NO_TIME, [number])
                elif key in self.widths and len(cells) == self.widths[key]:
                    by_array[key].append((number, cells))
                elif key in self.widths:
                    too_long = "Rows skipped, longer than the others of their array"
                    self.tally(CUT_SHORT if len(cells) < self.widths[key] else too_long, [number])
            for key, found in by_array.items():
                yield self._chunk(key, found)

    def _chunk(self, key: int, rows: list[tuple[int, list[str]]]) -> pd.DataFrame:
        places = np.array([number for number, _ in rows])
        cells = self._numbers([row for _, row in rows]).T
        fields = self._fields[key]
        parts = {_PARTS[name]: cells[at] for at, name in enumerate(fields, 1) if name in _PARTS}
        if "year" not in parts:
            days = parts["day_of_year"]
            last_day, passed = self._new_years.get(key, (days[0], 0))
            turns = passed + np.cumsum(np.diff(days, prepend=last_day) < -180)
            self._new_years[key] = days[-1], int(turns[-1])
            parts["year"] = (self.options.year or 0) + turns
        wall_us = stamps_from_parts(parts, 0).wall_us("ymd")
        timed = wall_us != INVALID
        self.tally(NO_TIME, places[~timed])
        if "hhmm" not in parts:  # a daily array is written as its day ends
            wall_us += DAY_US
        own = cells[len(fields) + 1 :, timed]
        values = np.full((len(self.columns), own.shape[1]), np.nan)
        values[self._first_column[key] : self._first_column[key] + len(own)] = own
        return self.frame(self.zone.index(wall_us[timed]), values, places[timed])


def _usual_width(rows: list[list[str]]) -> int:
    widths = [len(row) for row in rows]
    return max(set(widths), key=lambda width: (widths.count(width), width))


def _guess_fields(rows: Floats) -> tuple[str, ...]:
    """The usual order is year, day, hhmm and seconds, of which a program writes some."""

    def holds(position: int, low: int, high: int) -> bool:
        if position >= rows.shape[1] - 1:
            return False
        values = rows[:, position]
        fits = (values >= low) & (values <= high) & (values % 1 == 0)
        return bool((fits & ((values % 100 < 60) | (high != 2400))).mean() > 0.95)

    fields = ["year"] if holds(1, 1980, 2100) else []
    if not holds(len(fields) + 1, 1, 366):
        return ()
    fields.append("day")
    if holds(len(fields) + 1, 0, 2400):
        fields.append("hhmm")
        minutes = np.unique(rows[:, 1 : len(fields) + 1], axis=0)
        following = rows[:, len(fields) + 1]
        if len(minutes) < 0.6 * len(rows) and ((following >= 0) & (following < 60)).all():
            fields.append("seconds")
    return tuple(fields) if len(fields) > 1 else ()
