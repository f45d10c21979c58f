"""The demo, and then the other commands on what it leaves behind."""

import os
import subprocess

import pytest
from click.testing import CliRunner

from pvedge.edge.cli.main import cli
from tests.support.cli import run_json
from tests.support.process import PVEDGE

LOOKING = ("status", "ratings", "anomalies", "energy", "rate --explain", "trend", "doctor", "clock")


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    command = [*PVEDGE, "demo", "--dir", folder, "--days", "14"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
    assert done.returncode == 0, done.stderr
    assert "true PVUSA rating" in done.stdout
    return folder / "pvedge.toml"


def test_it_leaves_ratings_an_anomaly_and_a_report(config):
    ratings = run_json("ratings", "--config", config)["ratings"]
    assert len({rating["day"] for rating in ratings if rating["power_w"]}) >= 7
    assert any(e["open"] for e in run_json("anomalies", "--config", config)["anomalies"])
    assert config.with_name("report.html").stat().st_size > 20_000


def test_every_view_fits_80_columns_of_an_ascii_pipe(config):
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PVEDGE_CONFIG": str(config)}
    for command in LOOKING:
        done = subprocess.run(
            [*PVEDGE, *command.split()], capture_output=True, env=environment, check=False
        )
        assert b"Traceback" not in done.stderr
        lines = done.stdout.decode("ascii").splitlines()
        assert max(len(line) for line in lines if "/" not in line) <= 80, command
        assert not any("\x1b" in line or "??" in line for line in lines), command


@pytest.mark.parametrize(("no_color", "is_bold"), [("", True), ("1", False)])
def test_no_color(config, monkeypatch, no_color, is_bold):
    monkeypatch.setenv("NO_COLOR", no_color)
    on_a_terminal = CliRunner().invoke(cli, ["anomalies", "--config", str(config)], color=True)
    assert ("\x1b[1m" in on_a_terminal.stdout) is is_bold
