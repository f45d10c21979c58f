"""The service's polls and memory while it serves SCADA, a browser and an export.

It samples 100 devices, each a system, and 10 silent ones. Each second, pysunspec2 reads model 113
and the results of every system. Chromium reloads the first page every 5 s.
"""

import argparse
import compileall
import contextlib
import math
import shutil
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from playwright.sync_api import sync_playwright
from sunspec2.modbus.modbus import ModbusClientTCP

import pvedge
from benchmarks.bench_service import FARM, field, site_text, store_days, usage
from pvedge.common.clock import Clock
from pvedge.edge.service.control import ask
from tests.support.process import PVEDGE, wait_until
from tests.uplink.rig import free_port

SYSTEMS = 100
MEMORY_LIMIT_MB = 52


def poll(port, seconds):
    """How long each round of reads took, and how many powers had no value."""
    client, rounds_s, unknown = ModbusClientTCP(1, "127.0.0.1", port, timeout=10), [], 0
    client.connect()
    ends_at = time.monotonic() + seconds
    while (began := time.monotonic()) < ends_at:
        for client.slave_id in range(1, SYSTEMS + 1):
            unknown += math.isnan(struct.unpack_from(">f", client.read(40070, 62), 44)[0])
            client.read(41000, 33)
        rounds_s.append(time.monotonic() - began)
        time.sleep(max(1 - rounds_s[-1], 0))
    return rounds_s, unknown


def main(minutes, folder, stack):
    def start(*command, **keys):
        process = stack.enter_context(subprocess.Popen(command, text=True, cwd=folder, **keys))
        stack.callback(process.kill)
        return process

    database = folder / "pvedge.db"
    compileall.compile_dir(Path(pvedge.__file__).parent, quiet=1)  # as an install does
    farm = start(*FARM, "serve", str(SYSTEMS), str(SYSTEMS // 10), stdout=subprocess.PIPE)
    text = site_text(farm.stdout.readline().split(), SYSTEMS)
    modbus_port, web_port = free_port(), free_port()  # not before: the devices might take them
    text += f"[modbus_server]\nport = {modbus_port}\n[web]\nport = {web_port}\n"
    (folder / "pvedge.toml").write_text(f'{text}[exports.owner]\nurl = "out"\n')
    store_days(database, SYSTEMS, 2)
    Clock(folder / "pvedge.db.clock").confirm("the benchmark")
    service = start(*PVEDGE, "run", stderr=subprocess.DEVNULL)
    web = start(*PVEDGE, "web", stderr=subprocess.PIPE)
    assert (said := web.stderr.readline()).startswith("Serving"), said
    wait_until(lambda: (ask(database, "status") or {}).get("modbus_server"), "it serves", 300)
    time.sleep(10)
    playwright = stack.enter_context(sync_playwright())
    page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
    loads, before_s = 0, usage(service.pid)[0]
    polling = stack.enter_context(ThreadPoolExecutor(1)).submit(poll, modbus_port, 60 * minutes)
    while not polling.done():
        assert page.goto(f"http://127.0.0.1:{web_port}/", timeout=120_000).ok
        loads += 1
        time.sleep(5)
    rounds_s, unknown = polling.result()
    cpu_s = usage(service.pid)[0] - before_s
    healthy = list(ask(database, "status")["devices"].values())[:SYSTEMS]
    lost = sum(device["missed"] + device["errors"] for device in healthy)
    peak_mb, web_mb = (field(each.pid, "status", "VmHWM") / 976.6 for each in (service, web))
    print(f"polls missed: {lost} of {sum(device['polls'] for device in healthy)}")
    print(f"sampling process: peak {peak_mb:.1f} MB, {cpu_s / (60 * minutes):.1%} of a core")
    print(f"SCADA: {len(rounds_s)} rounds of {2 * SYSTEMS} reads; {unknown} powers had no value")
    print(f"  a round takes {statistics.median(rounds_s):.2f} s, and at most {max(rounds_s):.2f} s")
    print(f"web: {loads} pages, peak {web_mb:.1f} MB")
    print(f"exported: {len(list(folder.glob('out/*.csv')))} files")
    assert peak_mb < MEMORY_LIMIT_MB and not lost, "a target was missed"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch, contextlib.ExitStack() as exits:
        main(parser.parse_args().minutes, Path(scratch), exits)
