"""`pvedge status` on a full database, against `python -c "import pandas"`.

The site has 100 devices of 10 channels, each a system, with 90 days of 1-minute records and five
years of ratings. Only every 500th minute of the past is stored, and the last hour whole: `status`
seeks and never scans, and --all-minutes (10 GB) shows it.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.bench_service import site_text
from benchmarks.modbus_farm import POINTS
from pvedge.edge.model.records import Channel, Record
from pvedge.edge.store import Store

RUNS = 15


def fill(database, devices, step_minutes):
    now = int(time.time() // 60 * 60)
    channels = [Channel(f"d{n}.{p}", unit) for n in range(devices) for p, unit in POINTS.items()]
    with Store(database, "write") as store, store.transaction():
        store.rows.put_fine(Record(now, 60, c, 600.5, 590.5, 610.5, 3.5, 20, 60) for c in channels)
        for back in sorted({*range(1, 60), *range(60, 90 * 1440, step_minutes)}, reverse=True):
            store.database.run(
                """INSERT INTO fine SELECT time - ?, channel, mean, min, max, std, count, covered_s,
                last, delta, flags, clock_span FROM fine WHERE time = ?""",
                (60 * back, now),
            )
        store.ratings.put(
            {"system": f"s{n}", "day": date.today() - timedelta(back), "method": method}
            | {"scope": scope, "status": "valid", "power_w": 5000.5 + back % 9}
            | {"random_uncertainty_w": 20.5, "filters": dict.fromkeys(map(str, range(150)), 0)}
            for back in range(5 * 365, 0, -1)
            for n in range(devices)
            for method in ("pvusa", "ppi")
            for scope in ("day", "window")
        )


def seconds(command, folder):
    started_at = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started_at


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=100)
    parser.add_argument("--all-minutes", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        database = Path(scratch, "pvedge.db")
        ports = range(20000, 20000 + options.devices)
        Path(scratch, "pvedge.toml").write_text(site_text(ports, options.devices))
        fill(database, options.devices, 1 if options.all_minutes else 500)
        status = [Path(sys.executable).with_name("pvedge"), "status"]
        commands = (status, [sys.executable, "-c", "import pandas"])
        runs = [[seconds(command, scratch) for command in commands] for _ in range(RUNS)]
        ours_s, pandas_s = (sorted(column)[RUNS // 2] for column in zip(*runs, strict=True))
        print(
            f"{options.devices} systems, {database.stat().st_size / 1e9:.1f} GB, median of {RUNS}"
        )
        print(
            f"status: {ours_s:.3f} s, {ours_s / pandas_s:.2f} x importing pandas ({pandas_s:.3f} s)"
        )
