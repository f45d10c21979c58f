"""A site in a temporary folder, run by the real service on fake time."""

import asyncio
import sqlite3
from contextlib import closing

from pvedge.drivers.contract import Driver, Options, Point, Reading
from pvedge.edge.config.site import load_site
from pvedge.edge.jobs.child import run_job
from pvedge.edge.service.service import Service
from pvedge.edge.store import Store
from tests.support.fake_time import FakeClock, run_on, utc

NOON = utc("2027-06-15T19:00:00")  # in Denver, by standard time
SITE_TABLE = """
[site]
name = "test"
latitude = 35.05
longitude = -106.54
timezone = "America/Denver"
"""


def write_config(directory, text="", site_keys=""):
    path = directory / "pvedge.toml"
    path.write_text(f"{SITE_TABLE}{site_keys}\n{text}", encoding="utf-8")
    return path


class ScriptedDriver(Driver):
    """Its values are `script(time)`, which may also raise. Its points are gauges unless given."""

    def __init__(self, name, context, script, points=None, *, link=None, takes_s=0.0, **options):
        super().__init__(name, Options(driver="scripted", **options), context)
        self.points = points or {"x": Point()}
        self.link = link or name
        self.script, self.takes_s, self._clock = script, takes_s, context.clock
        self.asked_at = []

    async def read(self):
        now = self._clock.now()
        self.asked_at.append(now)
        await asyncio.sleep(self.takes_s)
        values = self.script(now)
        return values if isinstance(values, Reading) else Reading(values)


async def run_job_here(site, job, service):
    run_job(site, job, service)


async def skip_job(site, job, service):
    return None


class FakeSite:
    def __init__(
        self, directory, text="", *, start=NOON + 0.5, trusted=True, site_keys="", clock=None
    ):
        confirmation = directory / "pvedge.db.clock"
        self.clock = clock or FakeClock(start, trusted=trusted, confirmation_path=confirmation)
        self.database = directory / "pvedge.db"
        self.config = write_config(directory, text, site_keys)
        self.site = load_site(self.config, self.clock)
        self.launch = run_job_here if self.site.systems else skip_job

    def add(self, name, script, points=None, **keys):
        self.site.devices[name] = ScriptedDriver(name, self.site.context, script, points, **keys)
        return self.site.devices[name]

    def run(self, seconds, *timed_actions):
        """Actions are (seconds from now, function)."""
        return run_on(self.clock, self.serve(seconds, *timed_actions))

    async def serve(self, seconds, *timed_actions):
        self.service = Service(self.site, self.launch)

        async def act(after_s, action):
            await asyncio.sleep(after_s)
            action()

        await asyncio.gather(self.service.run(seconds), *(act(*item) for item in timed_actions))
        return self.service

    def records(self, channel, tier="1min"):
        with Store(self.database) as store:
            return list(store.read(tier, channels=[channel]))

    def counts(self, channel):
        return [record.count for record in self.records(channel)]

    def events(self):
        with Store(self.database) as store:
            return store.events.read()

    def sql(self, query):
        with closing(sqlite3.connect(self.database)) as connection:
            return connection.execute(query).fetchall()
