"""A logger, the real service and the real store, through outages."""

import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

from pvedge.common.clock import Clock
from pvedge.edge.model.records import Flag
from pvedge.edge.service.schedule import NIGHTLY
from pvedge.edge.store import Store
from pvedge.simulators.campbell.logger import SimulatedLogger
from pvedge.simulators.campbell.pakbus import serve_tcp
from pvedge.simulators.campbell.quirks import Quirks
from pvedge.simulators.campbell.web import serve_http
from tests.campbell.rig import DEVICE_TOML, OFFSET_S, START, Rig, minute_of, program, weather
from tests.support.cli import in_background, run_cli
from tests.support.fake_time import run_on
from tests.support.site import FakeSite, write_config

DAY_S = 86400
each_protocol = pytest.mark.parametrize("serve", [serve_tcp, serve_http])


class Gateway:
    """Each run is a new process's worth of service, on the one database."""

    def __init__(self, directory, serve=serve_tcp, **options):
        self.rig, self.jobs = Rig(serve, **options), []
        self._directory, self._serve = directory, serve

    def run(self, seconds, *timed_actions):
        async def launch(_site, job, *_):
            self.jobs.append(job)

        async def served():
            async with self._serve(self.rig.logger, self.rig.quirks) as url:
                self.site = FakeSite(self._directory, DEVICE_TOML % url, clock=self.rig.clock)
                self.site.launch = launch
                return await self.site.serve(seconds, *timed_actions)

        return run_on(self.rig.clock, served())

    def minutes(self):
        return {round((r.time - START + 20) / 60): r for r in self.site.records("logger.power")}

    def collected(self):
        return [minute for minute, r in self.minutes().items() if r.flags & Flag.COLLECTED]


@each_protocol
def test_three_days_off_are_filled_and_rated_again_and_live_minutes_are_kept(tmp_path, serve):
    gateway = Gateway(tmp_path, serve)
    gateway.run(200)
    with Store(gateway.site.database) as store:
        revision = store.revision()
    gateway.rig.clock.advance(3 * DAY_S)
    gateway.jobs.clear()
    gateway.run(160)
    minutes = gateway.minutes()
    assert list(minutes)[: 10 + 4325] == list(range(-9, 4326))
    assert {record.mean for record in minutes.values()} == {1250}
    assert gateway.collected() == [*range(-9, 2), *range(4, 4325)]  # 1 and 4 were sampled in part
    assert [minutes[minute].count for minute in (2, 3, 4325)] == [20, 20, 20]
    stamped = [r for r in gateway.site.records("logger.minute") if r.flags & Flag.COLLECTED]
    assert all(record.mean == minute_of(record.time) for record in stamped)
    with Store(gateway.site.database) as store:
        assert len(store.changed_since(revision)) >= 3 * 96
    assert NIGHTLY in gateway.jobs


@each_protocol
def test_an_outage_of_the_link_is_filled_while_the_service_runs(tmp_path, serve):
    gateway = Gateway(tmp_path, serve)

    def set_silent(is_silent):
        return lambda: setattr(gateway.rig.quirks, "drop_every", int(is_silent))

    gateway.run(720, (100, set_silent(True)), (400, set_silent(False)))
    assert list(gateway.minutes())[:21] == list(range(-9, 12))
    assert set(range(3, 8)) <= set(gateway.collected()) and gateway.minutes()[11].count == 20


@each_protocol
@pytest.mark.parametrize("delay_s", [1.3, 8.6])
def test_a_slow_link_gives_fewer_samples_and_no_errors(tmp_path, serve, delay_s):
    gateway = Gateway(tmp_path, serve, minutes=300)
    gateway.rig.quirks.delay_s = delay_s
    service = gateway.run(900)
    health = service.sampler.health["logger"]
    assert health.errors == 0 and 900 / (4 * delay_s) < health.polls < 300
    assert list(gateway.minutes())[:310] == list(range(-299, 11))


def test_records_from_a_fast_clock_never_take_the_place_of_live_ones(tmp_path):
    gateway = Gateway(tmp_path, clock_offset_s=OFFSET_S + 180)
    gateway.run(400)
    minutes = gateway.minutes()
    assert all((minutes[m].count, minutes[m].flags) == (20, 0) for m in range(2, 7))
    assert minutes[0].flags == Flag.COLLECTED | Flag.LOGGER_CLOCK
    assert "clock_off" in [event.kind for event in gateway.site.events()]


def test_an_overwritten_stretch_is_in_the_site_log(tmp_path):
    gateway = Gateway(tmp_path, runs=program(size=30))
    gateway.run(60)
    gateway.rig.wait(100)
    gateway.run(30)
    (gap,) = [event for event in gateway.site.events() if event.kind == "gap"]
    assert "overwritten" in gap.message
    assert list(gateway.minutes())[:13] == [*range(-9, 3), 72]


class _Earlier(Clock):
    behind_s = 3 * DAY_S

    def now(self):
        return super().now() - self.behind_s


def test_killed_in_mid_catch_up_after_three_days_off_it_stores_what_the_logger_holds(tmp_path):
    """Real time, a real process and SIGKILL. The logger alone starts three days ago."""
    clock, quirks = _Earlier(), Quirks()
    stall_at = [clock.now() + DAY_S]

    def source(time):
        """The link dies a day into the catch-up, so that the kill cannot come too late."""
        if stall_at and 0 < time - stall_at[0] < 3600:
            quirks.drop_every = 1
        return weather(time)

    logger = SimulatedLogger(clock, source, program(), clock_offset_s=OFFSET_S, running_for_s=600)

    def stored():
        with closing(sqlite3.connect(tmp_path / "pvedge.db")) as connection:
            query = "SELECT mean FROM records_1min WHERE channel = 'logger.minute' ORDER BY time"
            return [mean for (mean,) in connection.execute(query)]

    def kill_once_stored(count):
        command = [sys.executable, "-m", "pvedge", "run", "--config", config]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, process_group=0) as service:
            deadline = time.monotonic() + 90
            try:
                while len(stored()) < count:
                    assert service.poll() is None and time.monotonic() < deadline
                    time.sleep(0.05)
            finally:
                os.killpg(service.pid, signal.SIGKILL)  # and any job that it has started

    with in_background(serve_tcp(logger, quirks)) as url:
        # With no live table, no minute holds a mean of samples in place of the logger's record.
        config = write_config(tmp_path, (DEVICE_TOML % url).replace("live_table", "# live_table"))
        run_cli("logger", "collect", "--config", config)
        before = len(stored())
        clock.behind_s = 0
        kill_once_stored(before + 1)
        assert before < len(stored()) < before + 4320
        stall_at.clear()
        quirks.drop_every = 0
        kill_once_stored(before + 4320)
    ring, means = logger.ring("OneMin"), stored()
    held = [logger.values(ring.spec, record)[0] for record in ring.stored(ring.held)]
    assert means == held[: len(means)] and len(means) >= before + 4320
