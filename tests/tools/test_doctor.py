"""Each cause that `doctor` names, and what its bundle leaves out."""

import os
import shutil
import zipfile

import pytest

from pvedge.edge.store import Store
from pvedge.edge.store.logs import Event
from tests.support.cli import one_line, run_cli, run_json
from tests.support.site import write_config

SECRETS = ("hunter2-hunter2", "T0K3N-abcdef", "in-a-comment", "48151")


def on_port(tmp_path, path):
    return write_config(tmp_path, f'[devices.d]\ndriver = "sunspec"\nurl = "serial://{path}"')


def shown(config, expect):
    return one_line(run_cli("doctor", "--config", config, expect=expect).stdout)


def test_a_missing_port(tmp_path):
    assert "There is no such port" in shown(on_port(tmp_path, tmp_path / "absent"), 1)


def test_an_unstable_port_name_and_a_port_that_is_not_ours(tmp_path, monkeypatch):
    ours, theirs = os.openpty()
    (tmp_path / "ttyUSB0").symlink_to(os.ttyname(theirs))
    config = on_port(tmp_path, tmp_path / "ttyUSB0")
    try:
        assert "/dev/serial/by-id" in shown(config, 0)
        monkeypatch.setattr(os, "access", lambda path, _: "ttyUSB0" not in str(path))
        assert "sudo adduser" in shown(config, 1)
    finally:
        os.close(ours)
        os.close(theirs)


def test_a_full_disk_and_a_failed_job(tmp_path, monkeypatch):
    config = write_config(tmp_path)
    with Store(tmp_path / "pvedge.db", "write") as store:
        store.events.add(Event(2**32, "job_failed", "nightly", "It ran out of memory."))
    usage = shutil.disk_usage(tmp_path)._replace(free=5_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)

    text = shown(config, 1)

    assert "PROBLEM: disk: Only 5 MB" in text
    assert "It ran out of memory." in text


@pytest.mark.parametrize("mistake", ["", 'webhook = T0K3N-abcdef"', "webhook = 48151"])
def test_the_bundle_holds_no_secret_even_of_a_broken_configuration(tmp_path, mistake):
    (tmp_path / "pw").write_text("hunter2-hunter2")
    config = write_config(
        tmp_path,
        f"""
        [devices.logger] # the password is in-a-comment
        driver = "campbell"
        url = "tcp://192.0.2.20"
        security_code = 48151
        live_table = "Public"
        points.x = {{ field = "X" }}
        [alarms]
        command = ["sms", "--key", "hunter2-hunter2"]
        {mistake or 'webhook = "https://192.0.2.9/hook/T0K3N-abcdef"'}
        """,
    )
    target = tmp_path / "support.zip"

    result = run_cli("doctor", "--config", config, "--bundle", target, expect=2 * bool(mistake))

    with zipfile.ZipFile(target) as bundle:
        text = "".join(bundle.read(name).decode() for name in bundle.namelist())
    assert "pymodbus" in text
    assert mistake or "192.0.2.20" in text
    assert [secret for secret in SECRETS if secret in text + result.output] == []


def test_a_sound_gateway_has_no_problem(tmp_path):
    config = write_config(tmp_path, "[retention]\nbudget_mb = 10")
    run_cli("clock", "--confirm", "--config", config)
    Store(tmp_path / "pvedge.db", "write").close()

    levels = {c["subject"]: c["level"] for c in run_json("doctor", "--config", config)["checks"]}

    assert levels == dict.fromkeys(("config", "clock", "disk", "database", "jobs"), "ok") | {
        "service": "warning"
    }
