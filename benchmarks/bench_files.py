"""Parsing against plain pandas.read_csv, and an import against that plus a bare executemany.

Usage: python benchmarks/bench_files.py [DAYS ...]. The default imports 60 days; 3650 needs about
12 GB of disk. Times are CPU time. Each import and each baseline is a process of its own.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.measure import Cost, cost, least
from pvedge.edge.formats.inputs import read_files

NAMES = [f"c{number}" for number in range(20)]
TIME_FORMATS = {"ISO": "%Y-%m-%d %H:%M:%S", "US, 12-hour": "%m/%d/%Y %I:%M %p"}
SITE = """[site]
name = "bench"
timezone = "UTC"
[devices.logger]
driver = "file"
path = "unused.dat"
utc_offset = "+00:00"
""" + "".join(f'points.{name} = {{ field = "{name}" }}\n' for name in NAMES)
BASELINE = """import sqlite3, numpy as np, pandas as pd
database = sqlite3.connect("bare.db")
database.execute("CREATE TABLE r (time, channel, mean, PRIMARY KEY (time, channel)) WITHOUT ROWID")
for rows in pd.read_csv("data.csv", index_col=0, parse_dates=True, chunksize=100_000):
    times = np.repeat(rows.index.as_unit("s").asi8, rows.shape[1])
    channels = np.tile(np.arange(rows.shape[1]), len(rows))
    values = zip(times.tolist(), channels.tolist(), rows.to_numpy().ravel().tolist())
    database.executemany("INSERT INTO r VALUES (?, ?, ?)", values)
database.commit()"""


def write_minutes(path: Path, days: int, time_format: str) -> None:
    random = np.random.default_rng(1)
    with path.open("w") as stream:
        stream.write(",".join(["time", *NAMES]) + "\n")
        for day in pd.date_range("2015-01-01", periods=days):
            stamps = pd.date_range(day, periods=1440, freq="min").strftime(time_format)
            values = random.uniform(0, 1000, (1440, len(NAMES))).round(3).tolist()
            tails = (",".join(map(str, row)) for row in values)
            stream.writelines(f"{s},{tail}\n" for s, tail in zip(stamps, tails, strict=True))


def cpu_s(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def bench_parse(path: Path) -> None:
    for label, time_format in TIME_FORMATS.items():
        write_minutes(path, 365, time_format)
        # Plain read_csv leaves the times as text. The best of five each, taken in turn.
        actions = (lambda: pd.read_csv(path), lambda: read_files([path]))
        plain_s, ours_s = np.min([list(map(cpu_s, actions)) for _ in range(5)], axis=0)
        print(f"parse a year, {label}: {ours_s:.2f} s, {ours_s / plain_s:.2f} x pandas.read_csv")


def run(folder: str, *arguments: str) -> Cost:
    """Python with these arguments, in a folder with no database."""
    for database in Path(folder).glob("*.db*"):
        database.unlink()
    return cost(*arguments, cwd=folder)


def bench_import(days: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pvedge.toml").write_text(SITE)
        write_minutes(Path(folder, "data.csv"), days, TIME_FORMATS["ISO"])
        ours, bare = least(
            3 if days < 100 else 1,
            lambda: run(folder, "-m", "pvedge", "import", "data.csv", "--device", "logger"),
            lambda: run(folder, "-c", BASELINE),
        )
        assert f"Added {days * 1440 * len(NAMES):,} records" in ours.said
        print(
            f"import {days} days: {ours.cpu_s:.1f} s, {ours.cpu_s / bare.cpu_s:.2f} x read_csv and "
            f"executemany ({bare.cpu_s:.1f} s), {ours.peak_mb:.0f} MB"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", type=int, nargs="*", default=[60])
    parser.add_argument("--import-only", action="store_true")
    asked = parser.parse_args()
    if not asked.import_only:
        with tempfile.TemporaryDirectory() as scratch:
            bench_parse(Path(scratch, "year.csv"))
    for length in asked.days:
        bench_import(length)
