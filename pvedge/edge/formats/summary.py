"""What `inspect` tells of a file, found in one pass and in bounded memory."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvedge.edge.formats.reader import read_chunks
from pvedge.edge.formats.table import Ints, Table
from pvedge.edge.formats.zones import MICROSECONDS, microseconds

_SAMPLE_CELLS = 1_000_000


@dataclass
class FileSummary:
    rows: int
    first: pd.Timestamp
    last: pd.Timestamp
    interval_s: float | None  # the usual step
    columns: pd.DataFrame  # by name: missing, low and high
    sample: pd.DataFrame  # rows from all through the file


def summarise(table: Table) -> FileSummary:
    rows, stride = 0, 1
    ends: list[pd.Timestamp] = []
    steps_us: list[Ints] = []
    missing = np.zeros(len(table.columns), np.int64)
    low = high = np.full(len(table.columns), np.nan)
    sample: list[pd.DataFrame] = []
    for chunk in read_chunks(table):
        rows += len(chunk)
        ends += [chunk.index.min(), chunk.index.max()]
        values = chunk.to_numpy()
        missing += np.isnan(values).sum(axis=0)
        low = np.fmin(low, np.fmin.reduce(values, axis=0))
        high = np.fmax(high, np.fmax.reduce(values, axis=0))
        steps_us.append(np.diff(np.unique(microseconds(chunk.index)))[:2000].astype(np.int64))
        sample.append(chunk.iloc[::stride].copy())
        if sum(part.size for part in sample) > _SAMPLE_CELLS:
            sample, stride = [pd.concat(sample).iloc[::2].copy()], stride * 2
    names = [column.name for column in table.columns]
    # Text in a column of text is not missing.
    missing -= np.isnan(low) * np.array([table.text_cells[name] for name in names], np.int64)
    steps: Ints = np.concatenate(steps_us)
    interval_s = float(np.median(steps)) / MICROSECONDS if len(steps) else None
    columns = pd.DataFrame({"missing": missing, "low": low, "high": high}, index=names)
    return FileSummary(
        rows, min(ends), max(ends), interval_s, columns, pd.concat(sample).sort_index()
    )
