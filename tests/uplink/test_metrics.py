"""The endpoint of the real service, read with Prometheus's own parser."""

import asyncio
import contextlib
import re
import socket
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pvedge.common.clock import Clock
from pvedge.drivers.errors import NoReplyError
from pvedge.edge.service.service import Service
from pvedge.edge.store import Store
from pvedge.edge.uplink.endpoint import MAX_CLIENTS
from tests.support.site import FakeSite
from tests.uplink.rig import MIDNIGHT, anomaly, fill, free_port, rating, wait_until

HOSTILE = 'a"} 1\\'
SYSTEM = """
[devices.plant]
driver = "simulated"
[systems.roof]
nameplate_w = 6000
power = ["plant.ac_power"]
poa = ["plant.poa"]
t_amb = ["plant.t_amb"]
"""


def get(port, path="/metrics"):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
        return response.read().decode()


def scrape(port):
    with contextlib.suppress(urllib.error.URLError):
        families = text_string_to_metric_families(get(port))
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    return {}


def beside_the_service(tmp_path, text, visit, prepare=lambda site: None):
    """Runs `visit(service, in_loop)` on another thread."""

    async def no_job(*_):
        return None

    async def main():
        site = FakeSite(tmp_path, text, clock=Clock(), site_keys="sample_period_s = 0.1")
        prepare(site)
        service, loop = Service(site.site, no_job), asyncio.get_running_loop()
        running = asyncio.create_task(service.run())
        try:
            return await asyncio.to_thread(visit, service, loop.call_soon_threadsafe)
        finally:
            service.stop()
            await running

    return asyncio.run(main())


def test_every_documented_metric_is_served(tmp_path):
    port = free_port()

    def prepare(site):
        def silent(_):
            raise NoReplyError("No reply.")

        site.add(HOSTILE, silent)
        fill(site.database, quarters=3, channels=1)
        with Store(site.database, "write") as store:
            figures = {"ratio": 0.85, "uncertainty_w": 150.0}
            store.ratings.put([rating("2026-05-31"), rating("2026-06-01", 5100.0, **figures)])
            store.ratings.put([rating("2026-06-02", None, status="none")])
            store.anomalies.put([anomaly("a", severity="critical"), anomaly("b", is_open=False)])

    def visit(*_):
        wait_until(lambda: scrape(port).get(("pvedge_device_polls_total", "plant"), 0) >= 2)
        wait_until(lambda: scrape(port).get(("pvedge_uplink_error",)))
        return scrape(port)

    text = f'{SYSTEM}[metrics]\nport = {port}\n[uplink]\nurl = "mqtt://127.0.0.1:{free_port()}"'
    found = beside_the_service(tmp_path, text, visit, prepare)

    assert found["pvedge_device_errors_total", "plant"] == 0
    assert found["pvedge_device_errors_total", HOSTILE] >= 1
    assert (found["pvedge_device_up", "plant"], found["pvedge_device_up", HOSTILE]) == (1, 0)
    assert 0 <= found["pvedge_device_sample_age_seconds", "plant"] < 5
    assert ("pvedge_device_sample_age_seconds", HOSTILE) not in found
    assert ("pvedge_device_latency_seconds", HOSTILE) not in found
    labels = ("pvusa", "day", "roof")
    assert found["pvedge_rating_watts", *labels] == 5100
    assert found["pvedge_rating_day_timestamp_seconds", *labels] == MIDNIGHT
    assert [found["pvedge_open_anomalies", s] for s in ("warning", "critical")] == [0, 1]
    assert found[("pvedge_uplink_backlog_quarters",)] == 3
    assert found[("pvedge_disk_free_bytes",)] > found[("pvedge_database_bytes",)] > 0
    page = (Path(__file__).parents[2] / "docs" / "fleet.md").read_text()
    served = {name for name, *_ in found if name.startswith("pvedge_")}
    assert served == set(re.findall(r"`(pvedge_\w+)`", page))


def test_it_listens_on_loopback_and_outlasts_bad_clients(tmp_path):
    port = free_port()

    def visit(*_):
        wait_until(lambda: scrape(port))
        listening = re.findall(rf" (\w+):{port:04X} \S+ 0A ", Path("/proc/net/tcp").read_text())
        assert listening == ["0100007F"]
        with contextlib.ExitStack() as stack:
            for noise in [b"\x16\x03\x01\n\n", b"x" * 50_000, *[b"GET"] * 2 * MAX_CLIENTS]:
                stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(noise)
            assert scrape(port)
        with pytest.raises(urllib.error.HTTPError, match="404"):
            get(port, "/pvedge.toml")

    beside_the_service(tmp_path, f"[metrics]\nport = {port}", visit)


def test_a_taken_port_is_reported_and_tried_again_and_a_reload_closes_it(tmp_path, caplog):
    squatter = socket.create_server(("127.0.0.1", 0))
    port = squatter.getsockname()[1]

    def visit(service, in_loop):
        with squatter:
            wait_until(lambda: "Address already in use. Change [metrics]" in caplog.text)
        in_loop(service.fleet.poke)
        wait_until(lambda: scrape(port))
        config = service.site.path
        config.write_text(config.read_text().partition("[metrics]")[0])
        in_loop(service.reload)
        wait_until(lambda: service.fleet.state()["metrics"] is None)
        with pytest.raises(urllib.error.URLError, match="refused"):
            get(port)

    beside_the_service(tmp_path, f"[metrics]\nport = {port}", visit)
