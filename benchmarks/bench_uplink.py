"""The real service drains a backlog to a real Mosquitto, while it samples.

Usage: python benchmarks/bench_uplink.py [DAYS [CHANNELS]]. The defaults are 30 and 1000. The
baseline is `pvedge records --json` writing the same records to /dev/null.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from pvedge.edge.service import control
from tests.uplink.rig import MOSQUITTO, Broker, Gateway, Receiver, fill, free_port, wait_until

PVEDGE = [sys.executable, "-m", "pvedge"]
MEMORY_LIMIT_MB = 45
DEVICE = '[devices.plant]\ndriver = "simulated"'


class Tally(Receiver):
    """Counts, and keeps only a little."""

    records = payload_bytes = 0

    def take(self, message) -> None:
        if message.topic.endswith("15min"):
            self.records += message.payload.count(b'"channel":"inv')
            self.payload_bytes += len(message.payload)
        if len(self.messages) < 20:
            super().take(message)


def memory_mb(pid: int, kind: str) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(kind)) * 1024 / 1e6


def cpu_s_at_exit(process: subprocess.Popen) -> float:
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{process.args} failed"
    return usage.ru_utime + usage.ru_stime


def main(days: int, channels: int, folder: Path) -> None:
    gateway, total = Gateway(folder), days * 96 * channels
    fill(gateway.database, days * 96, channels)
    with Broker(folder, common="max_queued_messages 0") as broker, Tally(broker) as tally:
        gateway.configure(broker.url, f"[metrics]\nport = {free_port()}\n{DEVICE}")
        service = subprocess.Popen([*PVEDGE, "run", "--config", gateway.config])
        try:
            wait_until(lambda: tally.records)
            began, resident_mb = time.perf_counter(), []
            for share in (0.1, 0.5, 1):
                wait_until(lambda share=share: tally.records >= total * share, 1800)
                resident_mb.append(memory_mb(service.pid, "VmRSS"))
            elapsed_s, peak_mb = time.perf_counter() - began, memory_mb(service.pid, "VmHWM")
            state = control.ask(gateway.database, "status")
        finally:
            service.terminate()
        cpu_s = cpu_s_at_exit(service)
    export = [*PVEDGE, "records", "--json", "--from", "2020-01-01", "--config", gateway.config]
    baseline_s = cpu_s_at_exit(subprocess.Popen(export, stdout=subprocess.DEVNULL))

    assert tally.records == total, "records were sent twice"
    sample = [message.payload for message in tally.on("records/15min")]
    assert all(json.loads(payload)["records"] for payload in sample)
    packing = sum(len(zlib.compress(payload)) for payload in sample) / sum(map(len, sample))
    plant = state["devices"]["plant"]
    print(f"{total:,} records ({days} days of {channels} channels) in {elapsed_s:.0f} s")
    print(f"CPU: {cpu_s:.1f} s, {cpu_s / baseline_s:.2f} times that of `records --json`")
    print(
        f"resident at 10%, 50% and 100%: {', '.join(f'{mb:.1f}' for mb in resident_mb)} MB; "
        f"peak {peak_mb:.1f} MB (limit {MEMORY_LIMIT_MB})"
    )
    print(f"polls meanwhile: {plant['polls']}, missed: {plant['missed']}")
    print(
        f"bytes a record: {tally.payload_bytes / total:.0f} of payload, "
        f"{state['uplink']['bytes_today'] / total:.0f} as the daily cap counts, "
        f"{tally.payload_bytes / total * packing:.0f} compressed, "
        f"{gateway.database.stat().st_size / total:.0f} in SQLite"
    )
    assert peak_mb <= MEMORY_LIMIT_MB and not plant["missed"], "a target was missed"


if __name__ == "__main__":
    if MOSQUITTO is None:
        sys.exit("This needs mosquitto: apt install mosquitto")
    sizes = [int(word) for word in sys.argv[1:3]]
    with tempfile.TemporaryDirectory() as scratch:
        main(*sizes, *[30, 1000][len(sizes) :], Path(scratch))
