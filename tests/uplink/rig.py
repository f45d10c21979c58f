"""A real Mosquitto on loopback, a fleet's receiver, and a gateway with records that wait."""

import asyncio
import contextlib
import getpass
import json
import random
import shutil
import socket
import subprocess
import threading
import time

from paho.mqtt import client as mqtt

from pvedge.edge.config.site import load_site
from pvedge.edge.model.records import Channel, Record
from pvedge.edge.service.writer import Writer
from pvedge.edge.store import Store
from pvedge.edge.uplink.fleet import Fleet
from tests.support.fake_time import FakeClock, utc
from tests.support.site import write_config

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
MIDNIGHT = int(utc("2026-06-01T06:00:00"))  # in Denver
PATIENCE_S = 30


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, limit_s=PATIENCE_S):
    ends_at = time.monotonic() + limit_s
    while not (found := condition()):
        assert time.monotonic() < ends_at, "it did not happen in time"
        time.sleep(0.01)
    return found


class Broker:
    """`port` has the given settings. `open_port`, for receivers, has none. Nothing is persisted."""

    def __init__(self, directory, settings="allow_anonymous true", common=""):
        self.port, self.open_port = free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = directory / f"mosquitto-{self.port}.log"
        self._config = directory / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            f"per_listener_settings true\nuser {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"log_type error\nlog_type notice\nlog_type subscribe\n{common}\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
            f"listener {self.open_port} 127.0.0.1\nallow_anonymous true\n"
        )

    def __enter__(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", self._config], stderr=log)
        wait_until(self._listens)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def crash_and_restart(self):
        self.__exit__()
        self.__enter__()

    def _listens(self):
        assert self.process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.open_port)) == 0


class Receiver:
    """Subscribes to everything, comes back by itself, and keeps what it gets."""

    def __init__(self, broker):
        self.messages = []
        self._port, self._subscribed = broker.open_port, threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(0.2, 0.2)
        self._client.on_connect = lambda client, *_: client.subscribe("pvedge/#", qos=1)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = lambda _c, _d, message: self.take(message)

    def take(self, message):
        self.messages.append(message)

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        assert self._subscribed.wait(PATIENCE_S)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def on(self, stream):
        return [message for message in self.messages[:] if message.topic.endswith(f"/{stream}")]

    def entries(self, stream="records/15min"):
        key = stream.partition("/")[0]
        return [entry for message in self.on(stream) for entry in json.loads(message.payload)[key]]

    def statuses(self):
        return [json.loads(message.payload) for message in self.on("status")]

    def catch_up(self):
        """Wait for all that the broker has taken so far."""
        seen = len(self.on("marker"))
        self._client.publish("pvedge/marker", qos=1)
        wait_until(lambda: len(self.on("marker")) > seen)


def upserted(records):
    return {(r["time"], r["interval_s"], r["channel"]): r for r in records}


class Relay:
    """The link between gateway and broker. It can be slow, break, or swallow what is sent."""

    def __init__(self, broker, bytes_per_s=None, breaks_after_bytes=None):
        self.bytes = 0
        self.swallows = False
        self._port, self._rate, self._limit = broker.port, bytes_per_s, breaks_after_bytes
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def turns_away(self, near):
        return False

    def _serve(self, near):
        with near, contextlib.suppress(OSError), socket.socket() as far:
            if not self.turns_away(near):
                far.connect(("127.0.0.1", self._port))
                back = threading.Thread(target=self._carry, args=(far, near), daemon=True)
                back.start()
                self._carry(near, far)
                back.join()

    def _carry(self, source, sink):
        carried = 0
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (chunk := source.recv(4096)) and carried < (self._limit or float("inf")):
                carried += len(chunk)
                self.bytes += len(chunk)
                if not self.swallows:
                    sink.sendall(chunk)
                if self._rate:
                    time.sleep(len(chunk) / self._rate)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def made_up_records(quarters, channels, *, start=MIDNIGHT, interval_s=900, flags=0, name="inv"):
    """Values with all their digits, as means of real samples have."""
    noise = random.Random(start)
    names = [Channel(f"{name}{n // 10}.point_{n % 10}", "W") for n in range(channels)]
    for stamp in range(start + interval_s, start + quarters * 900 + 1, interval_s):
        for channel in names:
            mean = noise.uniform(100, 5000)
            spread = (mean * 0.93, mean * 1.07, mean * 0.021)
            yield Record(
                stamp, interval_s, channel, mean, *spread, interval_s // 3, interval_s, flags=flags
            )


def fill(database, quarters, channels, **keys):
    with Store(database, "write") as store:
        store.add_late(made_up_records(quarters, channels, **keys))


def rating(day, power_w=5000.0, **keys):
    identity = {"system": "roof", "method": "pvusa", "scope": "day", "day": day}
    return identity | {"status": "valid", "power_w": power_w} | keys


def anomaly(name, *, is_open=True, end="2026-06-01T12:00:00-06:00", severity="warning"):
    return {"id": name, "kind": "outage", "end": end, "open": is_open, "severity": severity}


QUIET_SERVICE = {
    "devices": {"inv": {"is_answering": True}, "pyr": {"is_answering": False}},
    "clock_voucher": "NTP",
    "store": {"problem": None},
}


class Gateway:
    """The uplink on the service's own writer, without the sampling."""

    def __init__(self, directory):
        self.directory = directory
        self.database = directory / "pvedge.db"
        self.clock = FakeClock(MIDNIGHT + 30 * 86400)

    def configure(self, url, keys="", name="test"):
        self.config = write_config(self.directory, f'[uplink]\nurl = "{url}"\n{keys}')
        text = self.config.read_text().replace('name = "test"', f"name = {json.dumps(name)}", 1)
        self.config.write_text(text)
        self.site = load_site(self.config, self.clock)
        return self

    @property
    def state(self):
        return self.fleet.state()["uplink"] or {}

    async def until(self, condition):
        async with asyncio.timeout(PATIENCE_S):
            while not (self.state and condition(self.state)):
                await asyncio.sleep(0.005)
        return self.state

    async def drained(self):
        return await self.until(lambda s: s["backlog"] and not any(s["backlog"].values()))

    @contextlib.asynccontextmanager
    async def running(self):
        writer = Writer(self.site, [])
        self.fleet = Fleet(writer.call, lambda: QUIET_SERVICE)
        self.fleet.configure(self.site)
        try:
            yield
        finally:
            await self.fleet.stop()
            await writer.close()

    def run(self, until=None):
        """Until all is sent, unless told. Gives the state at that moment."""

        async def main():
            async with self.running():
                return await (self.until(until) if until else self.drained())

        return asyncio.run(main())

    def error(self):
        return self.run(lambda state: state["error"])["error"]
