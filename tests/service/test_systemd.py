"""The unit as systemd's own tools see it, and the notify protocol on a real socket."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from pvedge.edge.service import systemd
from pvedge.edge.service.control import ask
from tests.support.process import started, wait_until
from tests.support.site import FakeSite, write_config

UNIT = Path(__file__).parents[2] / "systemd" / "pvedge.service"
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd-analyze")


@pytest.fixture
def listener(tmp_path_factory, monkeypatch):
    path = tmp_path_factory.mktemp("notify") / "socket"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as bound:
        bound.bind(str(path))
        bound.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", str(path))
        yield bound


def analyze(*arguments):
    return subprocess.run(
        ["systemd-analyze", *map(str, arguments)], capture_output=True, text=True, check=False
    )


@needs_systemd
def test_the_unit_verifies(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/pvedge/current", sys.prefix))
    result = analyze("verify", unit)
    assert (result.returncode, result.stderr) == (0, "")


@needs_systemd
def test_the_unit_is_confined_but_reaches_serial_ports():
    said = analyze("security", "--offline=true", UNIT).stdout
    score = float(re.search(r"exposure level for \S+ (\d+\.\d)", said)[1])
    print(score)
    assert score <= 2.5
    assert not re.search(r"^(PrivateDevices|DevicePolicy|DeviceAllow)=", UNIT.read_text(), re.M)
    assert "\nSupplementaryGroups=dialout\n" in UNIT.read_text()


def test_ready_reload_and_stop_are_told_and_a_bad_file_leaves_the_old_running(tmp_path, listener):
    def hear(word):
        while word not in (message := listener.recv(4096).decode()):
            pass
        return message

    def devices():
        return list(ask((tmp_path / "pvedge.db").resolve(), "status")["devices"])

    device = '[devices.{}]\ndriver = "simulated"\n'
    config = write_config(tmp_path, device.format("a"))
    with started("run", "--config", config, env=os.environ) as service:
        hear("READY=1")
        for text in (device.format("a") + device.format("b"), "[devices"):
            write_config(tmp_path, text)
            service.send_signal(signal.SIGHUP)
            assert "MONOTONIC_USEC=" in hear("RELOADING=1")
            hear("READY=1")
            assert wait_until(devices, "it answers") == ["a", "b"]
        service.terminate()
        hear("STOPPING=1")
        assert service.wait(60) == 0
        assert "The old configuration stays in force" in service.stderr.read()


def test_the_watchdog_is_fed_only_while_sampling_makes_progress(tmp_path, listener, monkeypatch):
    site, fed_at = FakeSite(tmp_path), []
    site.add("d", lambda now: {"x": 1})
    notify, start = systemd.notify, site.clock.now()

    def overheard(*lines):
        notify(*lines)
        if "WATCHDOG=1" in listener.recv(4096).decode():
            fed_at.append(site.clock.now() - start)

    def freeze():
        for task in site.service.sampler._tasks.values():
            task.cancel()

    monkeypatch.setattr(systemd, "notify", overheard)
    site.run(900, (300, freeze))
    assert max(later - earlier for earlier, later in zip([0, *fed_at], fed_at, strict=False)) < 30
    assert 290 < fed_at[-1] < 500
