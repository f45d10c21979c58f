"""The nightly job: its first run after an import, and then one ordinary night.

Usage: python benchmarks/bench_nightly.py [SYSTEMSxDAYS ...]. The first size is the one that the
others are held against. The systems share their sensors, and each has its own noisy power and its
counter. The baseline is `import pandas`, which says how fast the machine is.
"""

import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.measure import cost, least
from pvedge.edge.config.site import load_site
from pvedge.edge.model.records import Flag, Record
from pvedge.edge.store import Store
from pvedge.simulators.plant import UNITS, Plant

DAY_S = 86400
# The last day of a piece, when a night has the most to judge: 91 days, and the 45 before them.
LAST_NIGHT = int(datetime(2026, 11, 1, 7, tzinfo=UTC).timestamp())
SENSORS = ("poa", "t_amb", "t_mod", "wind")
SIZES = ("10x365", "100x365", "10x3650")
TARGET_S = 3
JOB = """import pathlib, sys, time
from pvedge.edge.config.site import load_site
from pvedge.edge.jobs.nightly import catch_up
from pvedge.edge.store import Store
site, times = load_site(pathlib.Path("pvedge.toml")), {"BEGIN": [], "COMMI": []}
with Store(site.database, "write") as store:
    store.database.connection.set_trace_callback(
        lambda sql: sql[:5] in times and times[sql[:5]].append(time.process_time())
    )
    rated = catch_up(site, store, float(sys.argv[1]))
print(rated, max(end - start for start, end in zip(*times.values())))"""


def site_text(count):
    plant, text = Plant(), '[site]\nname = "bench"\ntimezone = "Etc/GMT+7"\n'
    text += f"latitude = {plant.latitude}\nlongitude = {plant.longitude}\n"
    devices = {"met": SENSORS} | {f"inv{n}": ("ac_power", "ac_energy") for n in range(count)}
    for device, points in devices.items():
        text += f'[devices.{device}]\ndriver = "file"\npath = "none.dat"\nutc_offset = "-07:00"\n'
        for point in points:
            unit = f'"{UNITS[point]}"' if point in UNITS else '"Wh", kind = "counter"'
            text += f'points.{point} = {{ field = "{point}", unit = {unit} }}\n'
    for n in range(count):
        text += f'[systems.s{n}]\nnameplate_w = 6000\npower = ["inv{n}.ac_power"]\n'
        text += "".join(f'{role} = ["met.{role}"]\n' for role in SENSORS)
    return text


def records(site, start, end, made_wh):
    """Of the weather and the first inverter."""
    plant = Plant()
    channels = {name: site.channel(f"met.{name}") for name in SENSORS}
    channels["ac_power"], counter = site.channel("inv0.ac_power"), site.channel("inv0.ac_energy")
    for stamp in range(start + 900, end + 1, 900):
        values, flags = plant.measure(stamp - 450), int(Flag.IMPORTED)
        made_wh[0] += max(values["ac_power"], 0) / 4
        yield Record(stamp, 900, counter, *[None] * 4, 1, 900, round(made_wh[0]), flags=flags)
        for name, channel in channels.items():
            yield Record(stamp, 900, channel, values[name], *[None] * 3, 1, 900, flags=flags)


def store_days(site, start, end, made_wh):
    """The other inverters are copies of the first, but for their noise."""
    with Store(site.database, "write") as store, store.transaction():
        store.add_late(records(site, start, end, made_wh))
        for name in list(site.devices)[2:]:
            for point in ("ac_power", "ac_energy"):
                store.rows.id_of(site.channel(f"{name}.{point}"))
        store.database.run(
            """INSERT INTO coarse SELECT time, copy.id, interval_s,
            mean * (1 + ((time / 900 * copy.id * 7919 + time / 900 * time) % 201 - 100) / 2e4),
            min, max, std, count, covered_s, last, delta, flags, rolled_up
            FROM coarse CROSS JOIN channels first ON first.id = channel AND first.name GLOB 'inv0.*'
            CROSS JOIN channels copy ON copy.kind = first.kind AND copy.name GLOB 'inv[1-9]*'
            WHERE time > ? AND time <= ? ORDER BY 1, 2""",
            (start, end),
        )


def measure(folder, count, days):
    """The first run and the next night, each with the CPU time of its longest transaction."""
    (folder / "pvedge.toml").write_text(site_text(count))
    site, made_wh, eve = load_site(folder / "pvedge.toml"), [1e6], LAST_NIGHT - DAY_S
    for start, end in ((eve - days * DAY_S, eve), (eve, LAST_NIGHT)):
        store_days(site, start, end, made_wh)
        run = cost("-c", JOB, end + 1200, cwd=folder)
        rated, locked_s = map(float, run.said.split())
        assert rated >= count * (end - start) / DAY_S
        yield run, locked_s


def main(sizes):
    [pandas], first = least(3, lambda: cost("-c", "import pandas")), None
    print(f"import pandas: {pandas.cpu_s:.2f} s of CPU")
    for count, days in (map(int, size.split("x")) for size in sizes):
        with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
            (whole, locked_s), (night, _) = measure(Path(scratch), count, days)
        each_s = whole.cpu_s / (count * days / 365)
        first = first or each_s
        print(
            f"{count} systems, {days} days\n"
            f"  first run: {whole.cpu_s:.0f} s, {whole.peak_mb:.0f} MB, "
            f"the write lock for {locked_s:.2f} s at most\n"
            f"  a system-year: {each_s:.2f} s (target {TARGET_S}), {each_s / pandas.cpu_s:.1f} x "
            f"import pandas, {each_s / first:.2f} x the first size's\n"
            f"  one night: {night.cpu_s:.1f} s, {night.peak_mb:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or SIZES)
