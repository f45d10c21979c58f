"""Parsing against plain pandas.read_csv, and the time and memory of an import.

Usage: python benchmarks/bench_files.py [DAYS ...]. The default imports 36 and 365 days; 3650 needs
about 12 GB of disk. Times are CPU time, and each import runs in a process of its own.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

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
# A child's ru_maxrss starts from its parent's, so the child reports its own peak.
IMPORT = """import atexit, re
from pvedge.edge.cli.main import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main()"""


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


def bench_import(days: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pvedge.toml").write_text(SITE)
        write_minutes(Path(folder, "data.csv"), days, TIME_FORMATS["ISO"])
        command = [sys.executable, "-c", IMPORT, "import", "data.csv", "--device", "logger"]
        before = os.times()
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        used_s = sum(os.times()[2:4]) - sum(before[2:4])
        assert f"Added {days * 1440 * len(NAMES):,} records" in result.stdout
        peak_mb = int(result.stdout.split()[-1]) * 1024 / 1e6
        print(f"import {days} days: {used_s:.0f} s, {used_s / days:.3f} s a day, {peak_mb:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        bench_parse(Path(scratch, "year.csv"))
    for length in map(int, sys.argv[1:] or (36, 365)):
        bench_import(length)
