"""Real data: the reference fits made with statsmodels, and the daily rating's steadiness."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest

from tests.ratings import field
from tests.support.cli import run_json


def arguments_of(case, directory):
    words = [directory / part["file"] for part in (case, case["join"]) if part]
    for role, columns in case["columns"].items():
        for column in [columns] if isinstance(columns, str) else columns or []:
            words += [f"--{role.replace('_', '-')}", column]
    for key, value in case["pvusa"]["reference"].items():
        words += [] if value is None else [f"--ref-{key.replace('_', '-')}", value]
    if period := case["period"]:
        words += [
            "--from",
            period["start"],
            "--to",
            date.fromisoformat(period["end"]) - timedelta(1),
        ]
    words += ["--gamma", case["ppi"]["gamma_per_c"]] if case.get("ppi") else []
    window = ["--poa-min", case["filter"]["poa_min"], "--poa-max", case["filter"]["poa_max"]]
    return [*words, *window, "--power-unit", case["power_unit"], "--plain"]


@pytest.mark.parametrize("number", range(18))
def test_plain_fits_match_statsmodels(shared_data, number):
    directory = shared_data / "field"
    case = json.loads((directory / "expected.json").read_text())["cases"][number]
    ols, robust = (
        run_json("rate", *arguments_of(case, directory), "--regression", regression)["ratings"]
        for regression in ("ols", "robust")
    )

    for index, method, key in ((0, "pvusa", "rating_w"), (1, "ppi", "p0_w")):
        if expected := case.get(method):
            assert ols[index]["n"] == robust[index]["n"] == expected["n"]
            assert ols[index]["power_w"] == pytest.approx(expected["ols"][key], rel=1e-6)
            for name, value in ols[index]["coefficients"].items():
                wanted = expected["ols"].get(name)
                assert value == (None if wanted is None else pytest.approx(wanted, rel=1e-6))
            converged_w = expected["robust"][f"{key}_converged"]
            assert robust[index]["power_w"] == pytest.approx(converged_w, rel=1e-4)


def test_the_daily_rating_of_29_months_is_steady_and_sees_a_loss(shared_data):
    directory = shared_data / "field"
    found = run_json("rate", directory / "pvplr_test_df.csv", "--daily", "--method", "pvusa")
    table = field.table_of(found["ratings"])

    median, worst = field.changes_percent(table)
    assert table.power_w.count() >= 780
    assert median <= 0.8
    assert worst <= 2.5
    assert field.coverage(table) >= 0.85
    losses = field.losses_seen_percent(field.read_set(directory, "RTC"), table, trials=6)
    assert losses == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("name", ["Golden", "PVPolyfit"])
def test_other_climates_see_a_loss_too(shared_data, name):
    frame = field.read_set(shared_data / "field", name)
    table = field.daily_table(frame)
    assert field.coverage(table) >= 0.85
    assert field.losses_seen_percent(frame, table, trials=6) == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize(("column", "clips"), [("Sys1Wac_Avg", True), ("Sys2Wac_Avg", False)])
def test_only_the_real_inverter_that_clips_at_3100_w_is_seen_to(shared_data, column, clips):
    path = shared_data / "field" / "Baseline6kW_2015_11_11.dat"
    columns = ["--power", column, "--poa", "POAIrrad1_Avg", "--t-mod", "ModTemp1_Avg"]
    [rating] = run_json("rate", path, *columns, "--method", "ppi", "--poa-max", 1400)["ratings"]

    at_limit = (pd.read_csv(path, skiprows=[0, 2, 3])[column] > 3050).sum()
    assert rating["filters"]["clipping"] == pytest.approx(at_limit * clips, abs=2)
