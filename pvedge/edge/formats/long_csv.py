"""Our own long export, a row for each time and channel, read as a column for each channel."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvedge.edge.formats.columns import INTERVAL_COLUMN, Column
from pvedge.edge.formats.delimited import DelimitedTable
from pvedge.edge.formats.table import MAX_COLUMNS, Table

_SUFFIXES = {
    "mean": "",
    "min": "_Min",
    "max": "_Max",
    "std": "_Std",
    "count": "_Count",
    "last": "_Last",
    "delta": "_Delta",
}
_MAX_CHUNK_CELLS = 1_000_000


def recognise(table: DelimitedTable) -> bool:
    return {INTERVAL_COLUMN, "channel", "unit", "mean"} <= set(map(str.lower, table.layout.names))


class LongTable(Table):
    def __init__(self, rows: DelimitedTable) -> None:
        super().__init__(rows.path, rows.options)
        self.format = "pvedge"
        self.zone = rows.zone
        self._rows = rows
        self._at = {name.lower(): position for position, name in enumerate(rows.layout.names)}
        self._statistics = [name for name in _SUFFIXES if name in self._at]
        self._channels: dict[str, str] = {}
        for cells in rows.text_columns([self._at["channel"], self._at["unit"]]):
            pairs = cells[[self._at["channel"], self._at["unit"]]].fillna("").drop_duplicates()
            for channel, unit in pairs.to_numpy():
                if channel.lower() not in ("", "channel"):
                    self._channels.setdefault(channel, unit.removeprefix("'"))
            if len(self._channels) > MAX_COLUMNS:
                raise self.error(f"more than {MAX_COLUMNS:,} channels. Export fewer to each file.")
        self.columns = [Column(INTERVAL_COLUMN, "s")] + [
            Column(channel.removeprefix("'") + _SUFFIXES[name], "" if name == "count" else unit)
            for channel, unit in self._channels.items()
            for name in self._statistics
        ]

    def notes(self) -> list[str]:
        return self._rows.notes()

    def chunks(self) -> Iterator[pd.DataFrame]:
        held = pd.DataFrame()
        for index, cells, places in self._rows.timed_cells([self._at["channel"]]):
            self.fraction_read = self._rows.fraction_read
            rows = pd.DataFrame(
                {
                    name: self._rows.to_numbers(cells[self._at[name]], self._at[name], places)
                    for name in (INTERVAL_COLUMN, *self._statistics)
                },
                index=index,
            )
            channels = pd.Index(cells[self._at["channel"]])
            rows["channel"] = pd.Index(list(self._channels)).get_indexer(channels)
            rows = pd.concat([held, rows]) if len(held) else rows
            # The channels of the last time may go on in the next block.
            is_last = rows.index == rows.index[-1]
            held = rows[is_last]
            yield from self._spread(rows[~is_last])
        if len(held):
            yield from self._spread(held)

    def _spread(self, rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
        rows = rows[(rows["channel"] >= 0) & (rows[INTERVAL_COLUMN] > 0)]
        every_key = pd.MultiIndex.from_arrays([rows.index, rows[INTERVAL_COLUMN]])
        keys = every_key.unique()
        codes = keys.get_indexer(every_key)
        step = max(1, _MAX_CHUNK_CELLS // len(self.columns))
        for start in range(0, len(keys), step):
            part, inside = keys[start : start + step], (codes >= start) & (codes < start + step)
            values = np.full((len(part), len(self.columns)), np.nan)
            values[:, 0] = part.get_level_values(1)
            first = 1 + rows["channel"].to_numpy()[inside] * len(self._statistics)
            for offset, name in enumerate(self._statistics):
                values[codes[inside] - start, first + offset] = rows[name].to_numpy()[inside]
            names = [column.name for column in self.columns]
            yield pd.DataFrame(values, index=part.get_level_values(0), columns=names)
