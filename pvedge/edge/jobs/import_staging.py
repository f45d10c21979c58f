"""Sort a file's rows into days on disk, so that any size and any order takes the same memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pvedge.edge.formats.request import Stamp
from pvedge.edge.formats.stamps import DAY_US
from pvedge.edge.formats.table import Floats, Ints
from pvedge.edge.formats.zones import microseconds


class Stage:
    """The rows of one file: a time, and the value of each of `names`."""

    def __init__(self, directory: Path, names: list[str], stamp: Stamp) -> None:
        directory.mkdir()
        self.names = names
        self.days: set[int] = set()
        self.rows = 0
        self._directory = directory
        self._stamp = stamp
        self._row = np.dtype([("time_us", np.int64), ("values", np.float64, (len(names),))])

    def add(self, chunk: pd.DataFrame) -> None:
        rows = np.empty(len(chunk), self._row)
        rows["time_us"], rows["values"] = microseconds(chunk.index), chunk[self.names].to_numpy()
        days = (rows["time_us"] - (self._stamp == "end")) // DAY_US
        order = np.argsort(days, kind="stable")
        distinct, starts = np.unique(days[order], return_index=True)
        for day, part in zip(distinct.tolist(), np.split(rows[order], starts[1:]), strict=True):
            with (self._directory / str(day)).open("ab") as stream:
                stream.write(part.tobytes())
            self.days.add(day)
        self.rows += len(rows)

    def read(self) -> Iterator[tuple[Ints, Floats]]:
        """Each day's times in order, and a row of values for each. Equal times keep file order."""
        for day in sorted(self.days):
            rows = np.fromfile(self._directory / str(day), self._row)
            rows = rows[np.argsort(rows["time_us"], kind="stable")]
            yield rows["time_us"], rows["values"]
