"""Files outlast a power cut, and a configuration that cannot be read stops no recording."""

import os
import pwd
import sqlite3

import pytest

from pvedge.common.durable import drafted
from pvedge.common.errors import UsageError
from pvedge.edge.cli.status_screen import screen
from pvedge.edge.config.last_good import copy_of, load_or_fall_back
from pvedge.edge.config.site import load_site
from pvedge.edge.service import store_alarm
from pvedge.edge.service.service import Service
from pvedge.edge.tools import installation
from pvedge.edge.tools.diagnosis import of_config
from pvedge.edge.tools.overview import overview
from tests.support.cli import one_line, run_cli
from tests.support.fake_time import run_on
from tests.support.process import started
from tests.support.site import FakeSite, skip_job, write_config

DEVICE = '[devices.sim]\ndriver = "simulated"\n'


def test_the_contents_and_then_the_name_reach_the_disk(tmp_path, monkeypatch):
    path, synced = tmp_path / "file", []
    path.write_text("old")
    path.chmod(0o640)
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd), path.read_text())))

    with drafted(path) as draft:
        draft.write_text("new")

    order = [(found.st_ino, text) for found, text in synced]
    assert order == [(path.stat().st_ino, "old"), (tmp_path.stat().st_ino, "new")]
    assert (path.stat().st_mode & 0o777, list(tmp_path.iterdir())) == (0o640, [path])


@pytest.mark.parametrize("text", ["", "[site", "\0" * 300, None])
def test_the_last_good_configuration_stands_in_and_says_so(tmp_path, monkeypatch, text):
    site, told = FakeSite(tmp_path, DEVICE), []
    monkeypatch.setattr(store_alarm, "tell", lambda _, *news: told.append(news))
    site.run(1)
    site.config.unlink() if text is None else site.config.write_text(text)

    fallback, problem = load_or_fall_back(site.config)
    service = Service(fallback, skip_job, problem)

    assert (list(fallback.devices), fallback.path) == (["sim"], site.config)
    run_on(site.clock, service.run(0.1))
    write_config(tmp_path, DEVICE)
    assert [(event, episode["subject"]) for event, episode in told] == [("opened", "config")]
    assert "bad_config" in [event.kind for event in site.events()]
    assert load_or_fall_back(site.config)[1] is None


def test_run_records_with_the_copy_and_every_command_names_it(tmp_path):
    site = FakeSite(tmp_path, DEVICE, site_keys="sample_period_s = 0.2")
    site.config.chmod(0o600)
    site.run(0.01)
    site.config.write_text("")

    with started("run", "--for", 1, "--config", site.config) as service:
        log = service.communicate(timeout=60)[1]

    assert (service.returncode, "last configuration that worked" in log) == (0, True)
    assert site.records("sim.t_amb")
    assert copy_of(site.config).stat().st_mode & 0o777 == 0o600
    said = run_cli("status", "--config", site.config, expect=2).stderr
    assert copy_of(site.config).name in said


def test_a_reload_ends_the_alarm_and_renews_the_copy(tmp_path):
    site = FakeSite(tmp_path, DEVICE)

    def mend():
        site.service.config_problem = "It was empty."
        write_config(tmp_path, DEVICE.replace("sim]", "other]"))
        site.service.reload()

    site.run(2, (1, mend))

    assert site.service.config_problem is None
    assert "devices.other" in copy_of(site.config).read_text()


def test_with_no_copy_the_error_stands(tmp_path):
    (tmp_path / "pvedge.toml").write_text("[site")
    with pytest.raises(UsageError, match=r"pvedge\.toml is not valid TOML"):
        load_or_fall_back(tmp_path / "pvedge.toml")


@pytest.mark.parametrize("closed", ["pvedge.toml", "secret"])
def test_doctor_names_what_the_services_user_cannot_read(tmp_path, monkeypatch, closed):
    uplink = '[uplink]\nurl = "mqtt://127.0.0.1"\nusername = "a"\npassword_file = "secret"'
    config = write_config(tmp_path, uplink)
    (tmp_path / "secret").write_text("x")
    for name in ("pvedge.toml", "secret"):
        (tmp_path / name).chmod(0o600 if name == closed else 0o644)
    monkeypatch.setattr(installation, "SERVICE_USER", pwd.getpwnam("nobody").pw_name)
    monkeypatch.setattr(installation, "INSTALLED_CONFIG", config)
    monkeypatch.setattr(installation, "UNIT", config)

    said = " ".join(result.message for result in of_config(load_site(config)))

    named = [name for name in ("pvedge.toml", "secret") if f"read {tmp_path / name}." in said]
    assert named == [closed]


def test_status_gives_the_whole_command_that_starts_an_installed_site(tmp_path, monkeypatch):
    config = write_config(tmp_path, DEVICE)
    monkeypatch.setattr(installation, "INSTALLED_CONFIG", config)
    monkeypatch.setattr(installation, "UNIT", config)
    monkeypatch.setenv("COLUMNS", "80")
    state = overview(load_site(config))
    state["last_record"] = state["time"]
    assert any(line.endswith("sudo systemctl start pvedge") for line in screen(state))


@pytest.mark.parametrize("command", [("check", "--offline"), ("run", "--for", 1)])
def test_an_sqlite_that_is_too_old_is_refused_at_once(tmp_path, monkeypatch, command):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    result = run_cli(*command, "--config", write_config(tmp_path, DEVICE), expect=1)
    assert "needs SQLite 3.35" in one_line(result.stderr)
