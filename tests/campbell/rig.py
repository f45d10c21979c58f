"""A simulated logger and a driver for it, on a fake clock."""

import contextlib
import json
from pathlib import Path

from pvedge.common.toml_text import keys_as_toml
from pvedge.drivers.contract import Context
from pvedge.drivers.registry import build_driver
from pvedge.simulators.campbell.logger import FP2, Output, Program, SimulatedLogger, TableSpec
from pvedge.simulators.campbell.pakbus import serve_tcp
from pvedge.simulators.campbell.quirks import Quirks
from tests.support.fake_time import FakeClock, run_on, utc

START = utc("2026-06-01T12:00:20")
OFFSET_S = -7 * 3600


def weather(time):
    """`Minute` names the interval that it was read in, so a row shows where it belongs."""
    return {"Minute": minute_of(time), "AirTC": 21.5, "Power": 1.25}


def minute_of(time):
    return -(-time // 60) % 100_000


def program(name="CPU:met.CR1", size=5000, interval_s=60, power_unit="kW", extra=()):
    stored = (
        *extra,
        Output("Minute", processing="Smp"),
        Output("AirTC", "Deg C", "Avg", FP2),
        Output("Power", power_unit, "Avg"),
    )
    public = [Output(output.variable, output.unit, shape=output.shape) for output in stored]
    return Program(
        name, (TableSpec("OneMin", stored, interval_s, size), TableSpec("Public", public))
    )


KEYS = {
    "driver": "campbell",
    "utc_offset": "-07:00",
    "live_table": "Public",
    "history_table": "OneMin",
    "points": {
        "minute": {"field": "Minute"},
        "t_amb": {"field": "AirTC", "unit": "degC"},
        "power": {"field": "Power", "unit": "kW"},
    },
}
DEVICE_TOML = "[devices.logger]\n" + keys_as_toml(KEYS | {"url": "%s"})


class Rig:
    def __init__(self, serve=serve_tcp, *, minutes=10, source=weather, runs=None, **options):
        self.clock = FakeClock(START)
        self.quirks = Quirks()
        options.setdefault("clock_offset_s", OFFSET_S)
        self.logger = SimulatedLogger(
            self.clock, source, runs or program(), running_for_s=60 * minutes, **options
        )
        self.context = Context(Path(), self.clock)
        self.cursor = {}
        self.rows = []
        self.notices = []
        self._serve = serve

    def driver_with(self, **keys):
        """A key given as None is left out."""
        table = KEYS | {"url": self.url} | keys
        return build_driver(
            "logger", {k: v for k, v in table.items() if v is not None}, self.context
        )

    def run(self, scenario, **keys):
        """Run `scenario(driver)` while the logger is served."""

        async def served():
            async with self._serve(self.logger, self.quirks) as self.url:
                driver = self.driver_with(**keys)
                with contextlib.closing(self.context.links):
                    try:
                        return await scenario(driver)
                    finally:
                        await driver.close()

        return run_on(self.clock, served())

    def read(self, **keys):
        return self.run(lambda driver: driver.read(), **keys)

    def collect(self, **keys):
        """Catch up with a new driver, as after a restart. Gives the new rows."""
        return self.run(self.catch_up, **keys)

    async def catch_up(self, driver):
        before = len(self.rows)
        while True:
            self.history = await driver.collect(self.cursor)
            self.cursor = json.loads(json.dumps(self.history.cursor))
            self.rows += self.history.rows
            self.notices += self.history.notices
            if not self.history.remaining:
                return self.rows[before:]

    def wait(self, minutes):
        self.clock.advance(60 * minutes)

    @property
    def kinds(self):
        return [notice.kind for notice in self.notices]

    def minutes(self):
        """Each row's end, in minutes from the start. Checks that it holds that minute's data."""
        assert all(row["minute"].mean == minute_of(time) for time, row in self.rows)
        return [round((time - (START - 20)) / 60) for time, _ in self.rows]


def span(first, last):
    return list(range(first, last + 1))
