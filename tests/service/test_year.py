"""Months of random faults on a fake clock: no sample is lost, and nothing grows."""

import asyncio
import contextlib
import gc
import logging
import random
import re
from pathlib import Path

import pytest

from pvedge.drivers.errors import NoReplyError
from tests.service.test_disk_faults import full_disk, locked, read_only
from tests.support.fake_time import run_on, scheduler_on
from tests.support.site import FakeSite

DAY_S = 86400
DEVICE_FAULTS = (NoReplyError("silent"), RuntimeError("a bug"), {"x": float("nan")}, {"x": "text"})


def footprint():
    gc.collect()
    resident_kb = int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return resident_kb / 976.6, len(list(Path("/proc/self/fd").iterdir()))


@pytest.mark.parametrize("days", [2, pytest.param(365, marks=pytest.mark.campaign)])
def test_random_faults(tmp_path, monkeypatch, days):
    site = FakeSite(tmp_path, site_keys="sample_period_s = 30")
    chance, broken, given, footprints = random.Random(days), {}, {"a": 0, "b": 0}, []

    def script(name):
        def read(now):
            site.site.devices[name].asked_at.clear()
            if isinstance(fault := broken.get(name), Exception):
                raise type(fault)(*fault.args)
            given[name] += fault is None
            return fault or {"x": 1.0}

        return read

    @contextlib.contextmanager
    def device_fault(site, monkeypatch):
        broken["b"] = chance.choice(DEVICE_FAULTS)
        yield
        broken.clear()

    @contextlib.contextmanager
    def failing_jobs(site, monkeypatch):
        broken["jobs"] = chance.choice([0, 1e6])  # it fails at once, or hangs
        yield
        broken.clear()

    @contextlib.contextmanager
    def clock_step(site, monkeypatch):
        site.clock.step(chance.randrange(1, 120) * 60)
        yield

    async def launch(running, job, service):
        return await asyncio.sleep(broken["jobs"], "It crashed.") if "jobs" in broken else None

    async def torment():
        faults = [full_disk, read_only, locked, device_fault, failing_jobs, clock_step]
        count, measured_at_s = 0, 0
        while site.clock.uptime_s() < (days - 0.4) * DAY_S:
            await asyncio.sleep(chance.uniform(600, 4 * 3600))
            if site.clock.uptime_s() > measured_at_s + days / 12 * DAY_S:
                measured_at_s = site.clock.uptime_s()
                footprints.append(footprint())
            with monkeypatch.context() as patch, chance.choice(faults)(site, patch):
                await asyncio.sleep(chance.uniform(10, 2 * 3600))
            count += 1
        return count

    async def both():
        return await asyncio.gather(site.serve(days * DAY_S), torment())

    for name in given:
        site.add(name, script(name))
    site.launch = launch
    logging.disable()  # pytest would keep every line
    try:
        with scheduler_on(site.clock):
            _, faults = run_on(site.clock, both())
    finally:
        logging.disable(logging.NOTSET)

    stored = dict(site.sql("SELECT channel, sum(count) FROM records_15min GROUP BY 1"))
    memory_mb, descriptors = zip(*footprints[1:], strict=True)
    print(f"\n{faults} faults, {sum(given.values())} samples, MB {memory_mb}, fds {descriptors}")
    assert stored == {f"{name}.x": count for name, count in given.items()}
    assert given["a"] >= days * 2880 - faults
    # It may fall, when the kernel pages out what earlier tests left.
    assert max(max(memory_mb[i:]) - earlier for i, earlier in enumerate(memory_mb)) < 5
    assert max(descriptors) == min(descriptors)
