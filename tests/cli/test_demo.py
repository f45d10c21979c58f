"""The demo, and then the other commands on what it leaves behind."""

import subprocess

import pytest
from click.testing import CliRunner

from pvedge.edge.cli.main import cli
from tests.cli import examples
from tests.support.cli import run_json
from tests.support.process import PVEDGE

LOOKING = ("status", "ratings", "anomalies", "energy", "rate --explain", "trend", "doctor", "clock")


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert "true PVUSA rating" in examples.build_demo(folder)
    return folder / "pvedge.toml"


def test_it_leaves_ratings_an_anomaly_and_a_report(config):
    ratings = run_json("ratings", "--config", config)["ratings"]
    assert len({rating["day"] for rating in ratings if rating["power_w"]}) >= 7
    assert any(e["open"] for e in run_json("anomalies", "--config", config)["anomalies"])
    assert config.with_name("report.html").stat().st_size > 20_000


def test_the_manual_shows_what_the_commands_print(config):
    found = list(examples.on_the_demo(config.parent))
    assert len(found) >= 8
    for page, command, shown, printed in found:
        advice = f"{page.name}, {command}: run python -m tests.cli.examples"
        assert examples.agree(shown, printed), f"{advice}\n{printed}"


@pytest.mark.campaign
def test_the_walk_through_a_commercial_site_goes_as_the_manual_says():
    for _, command, shown, printed in examples.on_the_walk():
        advice = f"{command}: run python -m tests.cli.examples --walk\n{printed}"
        assert examples.agree(shown, printed, tolerance=0.05), advice  # the sun moves meanwhile


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("inv2  2027-05-21  1,204.0 kWh  0.92  9 s ago", True),
        ("inv2 2027-05-21 1,200.5 kWh 0.90 3 s ago", True),
        ("inv2 2027-05-21 1,250.5 kWh 0.91 3 s ago", False),
        ("inv2 2027-05-21 1,200.5 kWh 0.89 3 s ago", False),
        ("inv2 2027-05-22 1,200.5 kWh 0.91 3 s ago", False),
        ("inv3 2027-05-21 1,200.5 kWh 0.91 3 s ago", False),
        ("inv2 2027-05-21 1,200.5 MWh 0.91 3 s ago", False),
    ],
)
def test_only_last_digits_and_waits_may_differ_from_the_manual(printed, is_same):
    assert examples.agree("inv2 2027-05-21 1,200.5 kWh 0.91 3 s ago", printed) is is_same


def test_every_view_fits_80_columns_of_an_ascii_pipe(config):
    environment = examples.shifted_environment()
    environment |= {"PYTHONIOENCODING": "ascii", "PVEDGE_CONFIG": str(config)}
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
