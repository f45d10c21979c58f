"""`status` and `watch`."""

import re
import subprocess
import sys

import pvlib
import pytest

from pvedge.edge.cli.status_screen import screen, sparkline
from pvedge.edge.cli.watch import changes
from pvedge.edge.config.site import load_site
from pvedge.edge.model.records import Channel, Record
from pvedge.edge.store import Store
from pvedge.edge.tools.overview import overview
from tests.support.cli import run_cli, run_json
from tests.support.process import PVEDGE, running_service
from tests.support.site import NOON, write_config

DEVICE = '[devices.sim]\ndriver = "simulated"\n'
SYSTEM = """
[systems."{name}"]
nameplate_w = 6000
gamma = -0.004
ac_limit_w = 5500
power = ["sim.ac_power"]
poa = ["sim.poa"]
t_mod = ["sim.t_mod"]
"""
CALIBRATION = '[[calibrations]]\nchannel = "sim.poa"\nfrom = 2020-01-01\nfactor = 1.25\n'


def episode(number, severity="warning", **keys):
    return {
        "id": f"e{number}", "kind": "outage", "subject": "roof", "severity": severity,
        "start": "2026-01-01T10:00:00-07:00", "open": True, "acknowledged": False,
        "message": "\x1b[2J" + "long " * 40,
    } | keys  # fmt: skip


def stored_site(tmp_path, names, episodes=(), more=""):
    text = DEVICE + "".join(SYSTEM.format(name=name) for name in names) + more
    config = write_config(tmp_path, text)
    values = {"sim.ac_power": 3000.0, "sim.poa": 640.0, "sim.t_mod": 45.0}
    with Store(tmp_path / "pvedge.db", "write") as store:
        store.add_live(
            Record(int(NOON), 60, Channel(c), v, v, v, 0, 20, 60) for c, v in values.items()
        )
        store.anomalies.put(episodes)
        store.ratings.put(
            {"system": name, "day": f"2027-06-{day:02}", "method": "ppi", "scope": "day"}
            | {"status": "valid", "power_w": 5000 - 800 * (day > 12), "random_uncertainty_w": 9}
            for name in names
            for day in (10, 12, 13, 14)
        )
    return config


def test_the_instantaneous_ppi_is_measured_over_pvwatts_on_calibrated_values(tmp_path):
    config = stored_site(tmp_path, ["roof"], more=CALIBRATION)
    dc_w = pvlib.pvsystem.pvwatts_dc(800, 45 + 3 * 0.8, 6000, -0.004) * 0.93
    expected_w = pvlib.inverter.pvwatts(dc_w, 5500 / 0.97, 0.97)

    [system] = run_json("status", "--config", config)["systems"]

    assert system["ppi"] == pytest.approx(3000 / expected_w)
    assert system["recent_ratings_w"][-5:] == [5000, None, 5000, 4200, 4200]
    assert re.search(rf"roof +3000 +{expected_w:.0f} +0.7\d.* 4200 +PPI 06-14 +█ █▁▁",
                     run_cli("status", "--config", config).stdout)  # fmt: skip


def test_a_large_site_in_trouble_fits_one_screen_with_the_worst_first(tmp_path):
    names = [f"a system with a long name {n}" for n in range(60)]
    episodes = [*map(episode, range(40)), episode(99, "critical")]
    state = overview(load_site(stored_site(tmp_path, names, episodes)))
    state["service"] |= {"running": True, "started": state["time"]}
    silent = {"answering": False, "failing_since": state["time"], "error": "No reply. " * 20}
    state["devices"] = [state["devices"][0] | silent] * 50

    lines = screen(state)

    assert len(lines) == 23
    assert max(map(len, lines)) == 80
    assert lines[2].startswith("  CRITICAL roof")
    assert [line.split()[0] for line in lines if line[0] != " "][-2:] == ["Disk", "Clock"]
    assert "\x1b" not in "".join(lines)


def test_the_exit_status_mode(tmp_path):
    config = stored_site(tmp_path, [], [episode(1, "info"), episode(2, acknowledged=True)])
    check = ("status", "--check", "--config", config)
    run_cli("clock", "--confirm", "--config", config)
    assert run_cli(*check, expect=1).stdout == "PROBLEM: not recording\n"

    write_config(tmp_path, DEVICE, "sample_period_s = 0.1")
    with running_service(config):
        assert run_cli(*check).stdout == "OK\n"
        frames = run_cli("watch", "sim.t_*", "--for", 0.35, "--config", config).stdout
        with Store(tmp_path / "pvedge.db", "write") as store:
            store.anomalies.put([episode(3)])
        assert "outage (roof)" in run_cli(*check, expect=1).stdout

    assert "sim.t_amb" in frames
    assert "sim.poa" not in frames
    assert "\x1b" not in frames  # a pipe gets plain frames


def test_it_still_answers_when_the_database_is_damaged(tmp_path):
    config = write_config(tmp_path, DEVICE)
    (tmp_path / "pvedge.db").write_bytes(b"not a database" * 999)

    assert "UNUSABLE" in run_cli("status", "--config", config).stdout


def test_it_loads_no_numeric_library_and_suits_an_ascii_terminal(tmp_path, monkeypatch):
    config = stored_site(tmp_path, ["Südseite"])
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")

    result = subprocess.run(
        [sys.executable, "-X", "importtime", *PVEDGE[1:], "status", "--config", config],
        capture_output=True, check=True,
    )  # fmt: skip

    assert b"S?dseite" in result.stdout
    assert b"@ @__" in result.stdout
    assert b"click" in result.stderr
    assert not re.search(rb"numpy|pandas", result.stderr)


def test_a_steady_plants_noise_does_not_look_like_a_fall():
    assert set(sparkline([1000, 1004, 997, 1001])) == {"█"}


def test_watch_sends_only_what_changed():
    assert changes(["same", "power 4100", "gone"], ["same", "power 4150"]) == (
        "\x1b[2;9H\x1b[K50\x1b[3;1H\x1b[K"
    )


def live_overview(tmp_path, monkeypatch, **device):
    site = load_site(write_config(tmp_path, DEVICE + SYSTEM.format(name="roof")))
    polled = {"polls": 9, "failures_in_a_row": 0, "sampled_at": 1} | device
    service = {"config_digest": 0, "clock_voucher": "NTP", "devices": {"sim": polled}}
    monkeypatch.setattr("pvedge.edge.tools.overview.ask", lambda *_: service)
    return overview(site)


def test_a_dead_plant_is_a_problem_before_any_check_has_run(tmp_path, monkeypatch):
    state = live_overview(tmp_path, monkeypatch, values={"ac_power": 0, "poa": 640, "t_mod": 40})
    assert state["problems"] == ["roof makes no power in sunshine"]


def test_an_open_rtd_gives_no_expected_power(tmp_path, monkeypatch):
    state = live_overview(tmp_path, monkeypatch, values={"ac_power": 9, "poa": 640, "t_mod": 850})
    assert state["systems"][0]["expected_w"] is None


def test_a_database_that_was_set_aside_is_a_problem_until_it_is_salvaged(tmp_path, monkeypatch):
    (tmp_path / "pvedge.db.damaged-20270101").write_bytes(b"")
    [problem] = live_overview(tmp_path, monkeypatch)["problems"]
    assert "--salvage" in problem
