"""Tables that stack several devices or tags in the same columns, read as columns of their own."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvedge.edge.formats.columns import Column, fold, numbered_apart, unit_in_name
from pvedge.edge.formats.delimited import DelimitedTable
from pvedge.edge.formats.table import MAX_COLUMNS, Table
from pvedge.edge.formats.zones import microseconds

_KEY_NAME = re.compile(
    r"(inv|inverter|wechselrichter|device|equipment|asset|meter|sensor|source|entity|tag|channel|"
    r"point|field|metric|parameter|variable|signal|series|measurement|serial|sn|site|plant|system|"
    r"station|manageobject|name|id)(id|name|key|no|nr|number|sn|serial)?\.?"
)
_VALUE_NAME = re.compile(r"value|val|state|reading|wert|valor|valeur")
_UNIT_NAME = re.compile(r"units?|uom|unitofmeasure(ment)?|einheit")
_LEAST_ROWS_EACH = 3  # on average; with fewer, the column numbers the rows
_MAX_CHUNK_CELLS = 1_000_000

Key = tuple[str, ...]


@dataclass
class _Series:
    first_us: int
    last_us: int
    unit: str


def _named(table: DelimitedTable, pattern: re.Pattern[str]) -> list[int]:
    return [at for at in table.positions if pattern.fullmatch(fold(table.layout.names[at]))]


def key_positions(table: DelimitedTable) -> list[int]:
    """The columns that may say whose row it is. They hold text or whole numbers, with no unit."""

    def holds_names(at: int) -> bool:
        cells = [row[at] for row in table.layout.sample if at < len(row)]
        is_measured = any(re.fullmatch(r"-?\d*[.,]\d+|-\d+", cell) for cell in cells)
        numbers = {cell for cell in cells if cell.isdecimal()}
        # "Inverter" over 0, 0, 0, 12, 85 is its power.
        is_measured |= len(numbers) > 1 and len({row[0] for row in stamps}) > 0.7 * len(stamps)
        return any(cells) and not is_measured and not table.layout.columns[at].unit

    times = sorted(table.layout.time.parts.values())
    stamps = [["".join(row[at] for at in times if at < len(row))] for row in table.layout.sample]
    return list(filter(holds_names, _named(table, _KEY_NAME))) if table.format != "TOA5" else []


def unstacked(rows: DelimitedTable, scout: DelimitedTable) -> Table:
    """`rows` as it is, unless series overlap in time. `scout` is its twin, used up to find out."""
    positions, unit_at = key_positions(rows), _named(rows, _UNIT_NAME)[:1]
    found: dict[Key, _Series] = {}
    row_count = 0
    for index, cells, _ in scout.timed_cells([*positions, *unit_at]):
        row_count += len(index)
        times_us = microseconds(index)
        for key, chosen in _rows_by_key(cells, positions).items():
            first, last = times_us[chosen].min(), times_us[chosen].max()
            unit = _text(cells[unit_at[0]].iloc[chosen[:1]]).iloc[0] if unit_at else ""
            series = found.setdefault(key, _Series(first, last, unit))
            series.first_us, series.last_us = min(series.first_us, first), max(series.last_us, last)
        if len(found) > MAX_COLUMNS:
            return rows
    spans = sorted((series.first_us, series.last_us) for series in found.values())
    overlap = any(later[0] < earlier[1] for earlier, later in itertools.pairwise(spans))
    if not overlap or row_count < _LEAST_ROWS_EACH * len(found):
        return rows
    return StackedTable(rows, positions, {key: series.unit for key, series in found.items()})


def _text(cells: "pd.Series[str]") -> "pd.Series[str]":
    return cells.fillna("").astype(str).str.strip()


def _rows_by_key(cells: pd.DataFrame, positions: list[int]) -> dict[Key, np.ndarray]:
    codes, keys = pd.MultiIndex.from_arrays([_text(cells[at]) for at in positions]).factorize()
    order = np.argsort(codes, kind="stable")
    return dict(zip(keys, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


class StackedTable(Table):
    """Columns are named by key and column, as "INV1 ac_power", or by key alone for a "value"."""

    def __init__(self, rows: DelimitedTable, positions: list[int], units: dict[Key, str]) -> None:
        super().__init__(rows.path, rows.options)
        self.format, self.zone, self.stated_stamp = rows.format, rows.zone, rows.stated_stamp
        self._rows, self._key_positions = rows, positions
        self._numbers = {key: number for number, key in enumerate(units)}
        lone = _named(rows, _VALUE_NAME)
        others = [at for at in rows.positions if at not in positions]
        is_lone = len(lone) == 1 and (
            fold(rows.layout.names[lone[0]]) != "state" or len(others) < 3
        )
        self._positions = lone if is_lone else others
        if len(units) * len(self._positions) > MAX_COLUMNS:
            raise self.error(f"its devices have over {MAX_COLUMNS:,} columns. Export fewer.")
        telling = [n for n in range(len(positions)) if len({key[n] for key in units}) > 1]
        names, column_units = [], []
        for key, unit in units.items():
            whose = " ".join(
                f"{rows.layout.names[positions[n]]} {key[n]}" if key[n].isdecimal() else key[n]
                for n in telling
            )
            for column in (rows.layout.columns[at] for at in self._positions):
                names.append(whose if is_lone else f"{whose}: {column.name}")
                column_units.append((is_lone and (unit or unit_in_name(whose))) or column.unit)
        self.columns = list(map(Column, numbered_apart(names), column_units))
        by = " and ".join(f'"{rows.layout.names[positions[n]]}"' for n in telling)
        self.note(f"The rows are of {len(units):,} series, told apart by {by}. Each gets columns.")

    def notes(self) -> list[str]:
        return [*self._rows.notes(), *super().notes()]

    def chunks(self) -> Iterator[pd.DataFrame]:
        width = len(self._positions)
        for index, cells, places in self._rows.timed_cells(self._key_positions):
            self.fraction_read = self._rows.fraction_read
            values = np.array(
                [self._rows.to_numbers(cells[at], at, places) for at in self._positions]
            )
            numbers = np.empty(len(index), np.int64)
            for key, chosen in _rows_by_key(cells, self._key_positions).items():
                numbers[chosen] = self._numbers.get(key, -1)  # a file may grow while it is read
            # A row that repeats its time and key stays a row of its own, to be counted later.
            rows = pd.DataFrame({"time": microseconds(index), "number": numbers})
            rows["repeat"] = rows.groupby(["time", "number"]).cumcount()
            slots = rows.groupby(["repeat", "time"]).ngroup().to_numpy()
            firsts = np.unique(slots, return_index=True)[1]
            step = max(1, _MAX_CHUNK_CELLS // len(self.columns))
            for start in range(0, len(firsts), step):
                part = firsts[start : start + step]
                inside = (slots >= start) & (slots < start + step) & (numbers >= 0)
                spread = np.full((len(self.columns), len(part)), np.nan)
                for offset in range(width):
                    spread[numbers[inside] * width + offset, slots[inside] - start] = values[
                        offset, inside
                    ]
                yield self.frame(index[part], spread, places[part])
