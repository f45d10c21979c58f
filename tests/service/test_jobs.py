"""The schedule, and jobs that go wrong."""

import asyncio
import os
import signal
from datetime import datetime
from pathlib import Path

import pytest

from pvedge.edge.service import schedule
from tests.support.fake_time import scheduler_on, utc
from tests.support.site import FakeSite

SYSTEM = """
[devices.sim]
driver = "simulated"
[systems.roof]
power = ["sim.ac_power"]
poa = ["sim.poa"]
"""


def with_launcher(site, outcome=lambda job: None):
    runs = []

    async def launch(_, job, service):
        runs.append((job, site.clock.now()))
        return await asyncio.sleep(1e6) if outcome(job) == "hangs" else outcome(job)

    site.launch = launch
    return runs


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Denver", "2027-03-13T20:00:00"),
        ("America/Denver", "2027-11-06T20:00:00"),
        ("America/Havana", "2027-03-13T20:00:00"),  # the hour after midnight is skipped
        ("America/Havana", "2027-11-06T20:00:00"),  # and here repeated
    ],
)
@pytest.mark.usefixtures("slow_heartbeat")
def test_the_nightly_job_runs_once_a_day_across_daylight_saving(tmp_path, zone, start):
    site = FakeSite(tmp_path, start=utc(start))
    site.config.write_text(site.config.read_text().replace("America/Denver", zone))
    site.site = type(site.site)(**vars(site.site) | {"zone": type(site.site.zone)(zone)})
    runs = with_launcher(site)

    with scheduler_on(site.clock):
        site.run(40 * 3600)

    nights = [datetime.fromtimestamp(at, site.site.zone) for job, at in runs if job == "nightly"]
    first_day = datetime.fromisoformat(start).day
    assert [(night.day, night.hour < 2) for night in nights] == [
        (first_day + 1, True), (first_day + 2, True),
    ]  # fmt: skip
    checks = [round(at - utc(start)) for job, at in runs if job == "checks"]
    assert checks == list(range(60, 40 * 3600, 900))


def test_a_failed_job_is_reported_once_and_retried_while_sampling_goes_on(tmp_path):
    site = FakeSite(tmp_path, SYSTEM)
    runs = with_launcher(site, lambda job: "It broke." if site.clock.elapsed_s < 300 else None)

    with scheduler_on(site.clock):
        site.run(600)

    assert [round(at - runs[0][1]) for job, at in runs if job == "nightly"] == [0, 60, 360]
    assert [e.subject for e in site.events() if "It broke." in e.message] == ["nightly", "checks"]
    assert site.service.schedule.jobs["nightly"].error is None
    assert site.counts("sim.poa") == [20] * 10


def test_a_job_that_hangs_is_stopped_and_tried_again(tmp_path):
    site = FakeSite(tmp_path, SYSTEM)
    runs = with_launcher(site, lambda job: "hangs" if site.clock.elapsed_s < 1 else None)

    with scheduler_on(site.clock):
        site.run(3720)

    assert [round(at - runs[0][1]) for job, at in runs if job == "nightly"] == [0, 3660]
    assert "stopped after 60 minutes" in site.events()[0].message
    assert site.counts("sim.poa") == [20] * 62


def test_the_checks_do_not_wait_for_a_long_nightly_job(tmp_path):
    site = FakeSite(tmp_path, SYSTEM)
    runs = with_launcher(site, lambda job: "hangs" if job == "nightly" else None)

    with scheduler_on(site.clock):
        site.run(1000)

    assert [job for job, _ in runs] == ["nightly", "checks", "checks"]


def job_processes():
    found = []
    for path in Path("/proc/self/task").glob("*/children"):
        found += map(int, path.read_text().split())
    return [pid for pid in found if b"jobs.child" in Path(f"/proc/{pid}/cmdline").read_bytes()]


@pytest.mark.parametrize("fate", ["killed", "hangs", "crashes"])
def test_the_fate_of_a_real_child_process(tmp_path, fate):
    site = FakeSite(tmp_path, SYSTEM).site
    if fate == "crashes":
        site.database.write_bytes(b"no database" * 999)

    async def run():
        job = asyncio.create_task(schedule.run_in_child(site, "nightly", {}))
        while not job_processes():
            await asyncio.sleep(0.005)
        if fate != "crashes":  # SIGKILL is what the kernel sends when memory runs out
            os.kill(job_processes()[0], signal.SIGKILL if fate == "killed" else signal.SIGSTOP)
        try:
            return await asyncio.wait_for(job, 0.1 if fate == "hangs" else 120)
        except TimeoutError:
            return "timed out"

    expected = {"killed": "out of memory", "hangs": "timed out", "crashes": "is damaged"}
    assert expected[fate] in asyncio.run(run())
    assert job_processes() == []
