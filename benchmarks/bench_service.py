"""What `pvedge run` costs, against a read-only pymodbus loop over the same healthy devices.

Each device is a system too. The nightly job first rates the stored days while polls are counted;
then CPU, memory and writes are measured for --minutes. 15 of them hold one roll-up and one run of
the checks, as every quarter of an hour does.
"""

import argparse
import compileall
import contextlib
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import pvedge
from benchmarks.modbus_farm import POINTS, plant
from pvedge.common.clock import Clock
from pvedge.edge.model.records import Channel, Flag, Record
from pvedge.edge.service.control import ask
from pvedge.edge.store import Store
from tests.support.process import PVEDGE, wait_until
from tests.uplink.rig import Broker, Receiver, free_port

FARM = (sys.executable, str(Path(__file__).with_name("modbus_farm.py")))
SYSTEMS = 100


def site_text(ports, healthy):
    text = '[site]\nname = "bench"\ntimezone = "UTC"\n'
    text += f"latitude = {plant().latitude}\nlongitude = {plant().longitude}\n"
    for number, port in enumerate(ports):
        text += f'[devices.d{number}]\ndriver = "modbus"\nurl = "tcp://127.0.0.1:{port}"\n'
        for index, (name, unit) in enumerate(POINTS.items()):
            text += (
                f'points.{name} = {{ address = {2 * index}, type = "float32", unit = "{unit}" }}\n'
            )
    for number in range(min(healthy, SYSTEMS)):
        text += f'[systems.s{number}]\nnameplate_w = 6000\npower = ["d{number}.ac_power"]\n'
        text += "".join(f'{r} = ["d{number}.{r}"]\n' for r in ("poa", "t_amb", "t_mod", "wind"))
    return text


def store_days(database, devices, days):
    source, last = plant(), int(time.time() // 900 * 900)
    with Store(database, "write") as store:
        store.add_late(
            Record(end, 900, Channel(f"d{n}.{name}", unit), values[name], *[None] * 3, 1, 900,
                   flags=int(Flag.IMPORTED))
            for end in range(last - days * 86400, last + 1, 900)
            for values in [source.measure(end - 450)]
            for n in range(devices)
            for name, unit in POINTS.items()
        )  # fmt: skip


def usage(pid):
    """CPU seconds of the process and of its ended children, and the bytes that both wrote."""
    ticks = [int(n) for n in Path(f"/proc/{pid}/stat").read_text().split()[13:17]]
    own_s, jobs_s = (sum(ticks[n : n + 2]) / os.sysconf("SC_CLK_TCK") for n in (0, 2))
    return own_s, jobs_s, field(pid, "io", "write_bytes")


def checkpoint(database):
    """The bytes that the log still owes the file, which a short run would leave uncounted."""
    before = field(os.getpid(), "io", "write_bytes")
    with Store(database, "write") as store:
        store.database.rows("PRAGMA wal_checkpoint(RESTART)")
    return field(os.getpid(), "io", "write_bytes") - before


def field(pid, file, name):
    return int(re.search(rf"^{name}:\s*(\d+)", Path(f"/proc/{pid}/{file}").read_text(), re.M)[1])


def main(options, folder, stack):
    def start(*command, **keys):
        process = stack.enter_context(subprocess.Popen(command, text=True, **keys))
        stack.callback(process.kill)
        return process

    count, database = options.devices, folder / "pvedge.db"
    compileall.compile_dir(Path(pvedge.__file__).parent, quiet=1)  # as an install does
    farm = start(*FARM, "serve", str(count), str(count // 10), stdout=subprocess.PIPE)
    ports = farm.stdout.readline().split()
    text = site_text(ports, count)
    if options.uplink:
        broker = stack.enter_context(Broker(folder))
        receiver = stack.enter_context(Receiver(broker))
        text += f'[uplink]\nurl = "{broker.url}"\n'
    if options.metrics:
        text += f"[metrics]\nport = {free_port()}\n"
    (folder / "pvedge.toml").write_text(text)
    store_days(database, min(count, SYSTEMS), options.days)
    Clock(folder / "pvedge.db.clock").confirm("the benchmark")
    service = start(*PVEDGE, "run", cwd=folder, stderr=subprocess.DEVNULL)
    baseline = start(*FARM, "poll", *ports[:count])
    core = {min(os.sched_getaffinity(0))}
    for process in (service, baseline):
        os.sched_setaffinity(process.pid, core)

    def night_is_over():
        time.sleep(3)
        job = (ask(database, "status") or {}).get("jobs", {}).get("nightly", {})
        assert not job.get("error"), job
        return job.get("succeeded_at")

    started_at = time.time()
    night_s = wait_until(night_is_over, "the nightly job ends", 3600) - started_at
    time.sleep(150 - time.time() % 60)  # past the first commits, which make the channels
    checkpoint(database)
    before = usage(service.pid), usage(baseline.pid)
    time.sleep(60 * options.minutes)
    (own_s, jobs_s, written), (baseline_s, _, _) = (
        [now - then for now, then in zip(usage(process.pid), earlier, strict=True)]
        for process, earlier in zip((service, baseline), before, strict=True)
    )
    written += checkpoint(database)
    peak_mb, baseline_mb = (field(p.pid, "status", "VmHWM") / 976.6 for p in (service, baseline))
    healthy = list(ask(database, "status")["devices"].values())[:count]
    with Store(database) as store:
        first, last = store.extent("1min")
        counts = [record.count for record in store.read("1min", first + 60, last)]
    print(f"{count} devices and {count // 10} silent ones, {options.minutes} minutes")
    print(f"CPU: {own_s:.2f} s, {own_s / baseline_s:.2f} x the baseline's {baseline_s:.2f} s")
    print(f"  with its jobs: {own_s + jobs_s:.2f} s, {(own_s + jobs_s) / baseline_s:.2f} x")
    print(f"peak memory: {peak_mb:.1f} MB; the baseline has {baseline_mb:.1f} MB")
    print(f"written: {written / 1e6 / options.minutes:.3f} MB a minute")
    lost = sum(device["missed"] + device["errors"] for device in healthy)
    print(f"polls missed: {lost} of {sum(device['polls'] for device in healthy)}", end="")
    print(f", through a nightly job of {night_s:.0f} s")
    print(f"stored samples missing: {(last - first - 60) // 3 * count * 10 - sum(counts)}")
    if options.uplink:
        print(f"records received: {len(receiver.entries())}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=100)
    parser.add_argument("--minutes", type=int, default=15)
    parser.add_argument("--days", type=int, default=3, help="stored, for the nightly job to rate")
    parser.add_argument("--uplink", action="store_true")
    parser.add_argument("--metrics", action="store_true")
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    # Not in /tmp, which may be in memory, where writes are not counted.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch, contextlib.ExitStack() as exits:
        main(parser.parse_args(), Path(scratch), exits)
