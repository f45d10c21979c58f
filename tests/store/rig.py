"""A site whose file can be edited, a receiver for its uplink, and kills at a chosen statement."""

import json
import os
import signal
from datetime import UTC, datetime

from pvedge.common.errors import PvedgeError
from pvedge.drivers.point_spec import PointSpec
from pvedge.edge.config import site as config
from pvedge.edge.model.records import Channel, Flag, Record
from pvedge.edge.model.uplink import Uplink
from pvedge.edge.store import Store, database, outbox, retention
from pvedge.edge.store.imports import importing
from pvedge.edge.uplink.messages import next_message
from pvedge.edge.uplink.route import Route
from tests.support.cli import run_cli
from tests.support.site import NOON, FakeSite, ScriptedDriver, skip_job, write_config

T0 = int(NOON)


def device(name, point="x", keys='unit = "W"'):
    return f'[devices.{name}]\ndriver = "scripted"\npoints.{point} = {{ {keys} }}\n'


def at(minutes):
    return datetime.fromtimestamp(T0 + 60 * minutes, UTC).isoformat()


def between(first_minute, last_minute):
    return "--from", at(first_minute), "--to", at(last_minute)


def imported(time, value, interval_s=60, name="d.x", unit="W", flags=Flag.IMPORTED):
    statistics = value, None, None, None, 1, interval_s
    return Record(time, interval_s, Channel(name, unit), *statistics, flags=int(flags))


class EditedSite(FakeSite):
    """Each point of each device reads `raw(time)`, in the unit that the file gives it."""

    def __init__(self, directory, monkeypatch, text, period_s=60, **keys):
        self.raw = lambda now: 100.0
        self._site_keys = f"sample_period_s = {period_s}"
        monkeypatch.setattr(config, "build_driver", self._build)
        super().__init__(directory, text, site_keys=self._site_keys, **keys)
        self.launch = skip_job

    def _build(self, name, table, context):
        specs = {point: PointSpec(**keys) for point, keys in table["points"].items()}

        def script(now):
            return {point: spec.convert(self.raw(now)) for point, spec in specs.items()}

        return ScriptedDriver(name, context, script, {p: s.describe() for p, s in specs.items()})

    def edit(self, text):
        write_config(self.config.parent, text, self._site_keys)
        self.site = config.load_site(self.config, self.clock)

    def reload(self, text):
        self.edit(text)
        assert self.service.reload() is None

    def cli(self, *arguments, **keys):
        return run_cli(*arguments, "--config", self.config, **keys)

    def means(self, channel, tier="1min"):
        return [record.mean for record in self.records(channel, tier)]

    def views(self):
        return [
            sorted(self.sql(f"SELECT * FROM records_{tier}"), key=str) for tier in ("1min", "15min")
        ]

    def import_records(self, records, *, replace=False, now=T0 + 10**7):
        with Store(self.database, "write") as store:
            with importing(store, device="d", reason="", now=now, replace=replace) as work:
                work.add(records)
            return work

    def prune(self, until):
        with Store(self.database, "write") as store:
            while (quarter := retention.oldest_prunable(store.rows)) and quarter <= until:
                retention.prune_quarter(store.rows, quarter, 0)


class Receiver:
    """Upserts what the uplink has to send, as the manual tells it to."""

    def __init__(self, site):
        self._site, self.means, self.records_sent = site, {}, 0

    def receive(self):
        route = Route(self._site.site, Uplink(url="mqtt://192.0.2.30", minute_records=True))
        with Store(self._site.database, "write") as store:
            cursor = route.cursor(store)
            for stream in (outbox.QUARTERS, outbox.MINUTES):
                while message := next_message(store, route, stream, cursor.positions[stream], 4000):
                    cursor.positions[stream] = message.reaches
                    for r in json.loads(message.payload)["records"] if message.payload else ():
                        time = datetime.fromisoformat(r["time"]).timestamp()
                        self.means[time, r["interval_s"], r["channel"]] = r["mean"]
                        self.records_sent += 1
            outbox.write_cursor(store, cursor)
        return {key: mean for key, mean in self.means.items() if mean is not None}


def killed_at(statement, work):
    """Do `work` in a child, which gets SIGKILL as that SQL statement starts. False if it ended."""
    if child := os.fork():
        status = os.waitpid(child, 0)[1]
        assert status in (0, signal.SIGKILL)
        return status == signal.SIGKILL
    opened, left, status = database.Database.__init__, [statement], 1

    def count(_):
        left[0] -= 1
        if not left[0]:
            os.kill(os.getpid(), signal.SIGKILL)

    def traced(self, *arguments):
        opened(self, *arguments)
        self.connection.set_trace_callback(count)

    database.Database.__init__ = traced
    try:
        work()
        status = 0
    except PvedgeError:
        status = 0
    finally:
        os._exit(status)
