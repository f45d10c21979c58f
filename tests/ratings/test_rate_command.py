"""`pvedge rate` and `pvedge trend` on a file, and the settings that a user can write."""

import re
import tomllib
from datetime import date

import pandas as pd
import pytest

from pvedge.common.errors import UsageError
from pvedge.common.typed_toml import to_struct
from pvedge.edge import analysis
from pvedge.edge.model.system import System
from tests.ratings.plants import day, samples, true_power_w
from tests.support.cli import one_line, run_cli, run_json

COLUMNS = ["--power", "ac_power", "--poa", "poa", "--t-amb", "t_amb", "--wind", "wind"]
COLUMNS += ["--t-mod", "t_mod", "--gamma", "-0.0035"]
PUBLIC_KEYS = """system method scope regression day start end status reasons n reference
    coefficients power_w ratio uncertainty_w sensor_uncertainty_w random_uncertainty_w
    variance_shares filters"""


@pytest.fixture(scope="module")
def csv(tmp_path_factory):
    path = tmp_path_factory.mktemp("rate") / "plant.csv"
    frame = samples(14).resample("15min", closed="right", label="right").mean().dropna()
    frame.tz_localize(None).to_csv(path, index_label="time")
    return path


def test_a_file_is_rated_by_both_methods_in_watts_and_against_a_nameplate(csv):
    watts_only = run_json("rate", csv, *COLUMNS)["ratings"]
    with_nameplate = run_json("rate", csv, *COLUMNS, "--nameplate", 6000)["ratings"]

    for rating, other in zip(watts_only, with_nameplate, strict=True):
        assert set(PUBLIC_KEYS.split()) <= set(rating)
        assert rating["power_w"] == pytest.approx(true_power_w(rating["method"]), rel=0.01)
        assert (rating["ratio"], other["ratio"]) == (None, rating["power_w"] / 6000)


def test_daily_gives_only_the_days_asked_for_yet_learns_from_those_before(csv):
    everything = run_json("rate", csv, *COLUMNS, "--daily")["ratings"]
    two = run_json("rate", csv, *COLUMNS, "--daily", "--from", day(8), "--to", day(9))["ratings"]
    assert two == everything[16:20]
    assert {rating["scope"] for rating in everything} == {"day"}


def test_a_period_that_ends_at_midnight_is_titled_by_its_own_last_day(csv):
    shown = run_cli("rate", csv, *COLUMNS, "--method", "ppi", "--from", day(2), "--to", day(9))
    assert f"PPI, {day(2)} to {day(9)}\n" in shown.stdout


def test_the_reference_is_named_and_then_adjusted(csv):
    rating, _ = run_json("rate", csv, *COLUMNS, "--at", "nte", "--ref-wind", 3)["ratings"]
    assert rating["reference"] == {"poa": 800, "t_amb": 20, "wind": 3}


def test_at_site_keeps_one_reference_for_all_days(csv):
    options = ["--at", "site", "--daily", "--method", "pvusa"]
    [reference] = {
        str(r["reference"]) for r in run_json("rate", csv, *COLUMNS, *options)["ratings"]
    }
    assert "1000" not in reference


def test_where_ptc_is_out_of_reach_the_rating_at_the_sites_condition_is_shown_too(csv, tmp_path):
    frame = pd.read_csv(csv)
    frame.assign(ac_power=frame.ac_power.clip(upper=4200)).to_csv(tmp_path / "a.csv", index=False)
    words = "rate", tmp_path / "a.csv", *COLUMNS

    found, shown = run_json(*words), run_cli(*words).stdout

    assert [rating["status"] for rating in found["ratings"]] == ["indicative"] * 2
    assert found["ratings_at_site"] == run_json(*words, "--at", "site")["ratings"]
    for rating in found["ratings_at_site"]:
        assert rating["status"] == "valid"
        assert f"valid, at {rating['reference']['poa']:g} W/m²" in one_line(shown)
    assert found["ratings_at_site"][0]["power_w"] < 4200
    assert max(map(len, shown.splitlines())) <= 80
    assert run_json(*words, "--ref-poa", 1100)["ratings_at_site"] == []


def test_a_rating_that_reaches_ptc_stands_alone(csv):
    found = run_json("rate", csv, *COLUMNS, "--method", "ppi")
    assert (found["ratings"][0]["status"], found["ratings_at_site"]) == ("valid", [])


def test_explain_shows_every_part_within_80_columns(csv):
    shown = run_cli("rate", csv, *COLUMNS, "--nameplate", 6000, "--at", "nte", "--explain").stdout
    for part in ("Filters", "a4", "Cross-checks", "budget", "other sensors", "max_poa_spread"):
        assert part in shown
    assert "scaled to 1000 W/m²" in shown
    assert max(map(len, shown.splitlines())) <= 80


def test_days_outside_the_file_are_no_failure_and_its_span_is_told(csv):
    result = run_cli("rate", csv, *COLUMNS, "--from", "2031-01-01")
    assert "no rating" in result.stdout
    assert f"from {day(0)} to {day(13)}" in one_line(result.stderr)


def test_a_fortnight_is_too_short_for_a_trend(csv):
    assert "too short: it spans 14 days" in one_line(run_cli("trend", csv, *COLUMNS).stdout)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--gamma", "-0.35"], "write -0.0035"),
        (["--gamma", "nan"], "--gamma"),
        (["--nameplate", "nan"], "finite"),
        (["--nameplate", "0"], "--nameplate"),
        (["--poa-min", "1300"], "below poa_max"),
        (["--plain", "--daily"], "Leave out"),
        (["--system", "roof"], "stored site"),
        (["--power", "ac_power"], "--poa"),
    ],
)
def test_wrong_options_are_refused_with_the_way_out(csv, options, words):
    assert words in one_line(run_cli("rate", csv, *options, expect=2).stderr)


def test_every_name_of_the_python_api_can_be_imported():
    assert all(callable(getattr(analysis, name)) for name in analysis.__all__)
    assert not hasattr(analysis, "no_such_name")


def read_system(text):
    return to_struct(tomllib.loads(f'power = "a.p"\npoa = "a.e"\n{text}'), System, "systems.roof")


def test_changes_add_up_in_order_of_date():
    system = read_system(
        'changes = [{ from = 2026-06-01, poa = "b.e" }, { from = 2026-03-01, gamma = -0.003 }]'
    )
    settings = [system.on(date(2026, month, 1)) for month in (2, 3, 6)]
    assert [(s.gamma, *s.poa) for s in settings] == [
        (None, "a.e"),
        (-0.003, "a.e"),
        (-0.003, "b.e"),
    ]
    assert system.channels() == ["a.p", "a.e", "b.e"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("changes = [{ from = 2026-06-01, gama = -0.003 }]", 'Did you mean "gamma"'),
        ("changes = [{ from = 2026-06-01, gamma = -0.3 }]", "write -0.0035"),
        ("changes = [{ from = 2026-06-01, poa = [] }]", "needs poa"),
        ("changes = [{ gamma = -0.003 }]", '"from" is missing'),
        ("power_floor = 75", "power_floor = 75 is not valid"),
        ('t_mod = ["a.t", "a.t"]', "twice"),
    ],
)
def test_a_wrong_setting_is_named(text, words):
    with pytest.raises(UsageError, match=re.escape(words)):
        read_system(text)
