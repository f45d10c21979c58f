"""`pvedge run` as a real process, and adapters that come and go."""

import asyncio
import signal
import socket
from pathlib import Path

from pvedge.edge.service.control import ask
from pvedge.edge.store import Store
from tests.support.cli import one_line, run_cli
from tests.support.fake_time import FakeClock, run_on
from tests.support.modbus import Bus, at
from tests.support.process import running_service, wait_until
from tests.support.site import NOON, FakeSite, write_config

SITE = """
[devices.sim]
driver = "simulated"
[devices.inv]
driver = "sunspec"
url = "serial:///dev/pvedge-no-such-port"
[systems.roof]
power = ["sim.ac_power"]
poa = ["sim.poa"]
"""


def test_it_stays_small_refuses_a_twin_and_stores_the_open_minute_on_sigterm(tmp_path):
    config = write_config(tmp_path, SITE, "sample_period_s = 0.2")
    database = tmp_path / "pvedge.db"
    with running_service(config, polls=1) as service:
        twin = run_cli("run", "--config", config, expect=1)
        wait_until(lambda: ask(database, "status")["jobs"]["nightly"]["succeeded_at"], "the job")
        libraries = Path(f"/proc/{service.pid}/maps").read_text()
        polls = ask(database, "status")["devices"]["sim"]["polls"]

        service.send_signal(signal.SIGTERM)
        log = service.communicate(timeout=30)[1]

    assert "already recording" in twin.stderr
    assert "sqlite" in libraries
    assert [name for name in ("numpy", "pandas", "scipy") if name in libraries] == []
    assert service.returncode == 0
    assert log.count("/dev/pvedge-no-such-port does not exist") == 1
    with Store(database) as store:
        assert sum(record.count for record in store.read("15min", channels=["sim.poa"])) >= polls


def test_a_busy_port_gets_a_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = run_cli("simulate", "--dir", tmp_path, "--port", port, "--days", 1, expect=1)

    assert f"port {port}: address already in use" in one_line(result.stderr)


def test_an_adapter_that_is_unplugged_and_back_is_reopened_with_no_descriptor_leaked(tmp_path):
    port, clock = tmp_path / "usb-adapter", FakeClock(NOON + 0.5)
    text = f'[devices.d]\ndriver = "modbus"\nurl = "serial://{port}"\npoints.x = {{ address = 0 }}'
    site = FakeSite(tmp_path, text, clock=clock)
    descriptors = []

    async def plug_in_and_out():
        for number in range(1, 6):
            async with Bus({1: at(0, [number])}, "serial") as bus:
                port.symlink_to(bus.url.partition("://")[2].partition("?")[0])
                await asyncio.sleep(150)
                descriptors.append(len(list(Path("/proc/self/fd").iterdir())))
                port.unlink()
            await asyncio.sleep(90)

    async def run():
        await asyncio.gather(site.serve(1200), plug_in_and_out())

    run_on(clock, run())

    whole_minutes = {record.mean for record in site.records("d.x") if record.count == 20}
    assert whole_minutes == {1, 2, 3, 4, 5}
    assert len(set(descriptors)) == 1
