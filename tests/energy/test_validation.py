"""Residual analysis and the capacity test."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from pvedge.edge.analysis import Measurements, validate_models
from pvedge.edge.analysis.validation.stepwise import forward_stepwise
from pvedge.simulators.plant import Plant
from tests.ratings import plants
from tests.support.cli import run_cli, run_json


def stepwise_on_statsmodels(response, variables, weights):
    entered, steps = [], []
    while rest := [name for name in variables if name not in entered]:
        fits = {
            name: sm.WLS(
                response,
                sm.add_constant(np.column_stack([variables[n] for n in (*entered, name)])),
                weights,
            ).fit()
            for name in rest
        }
        best = max(fits, key=lambda name: fits[name].rsquared)
        if fits[best].pvalues[-1] >= 0.05:
            break
        entered.append(best)
        steps.append((best, fits[best].rsquared, fits[best].pvalues[-1], fits[best].params[-1]))
    return steps


@given(st.integers(0, 10_000))
def test_the_stepwise_regression_equals_one_built_on_statsmodels(seed):
    random = np.random.default_rng(seed)
    table = random.normal(size=(80, 4)) @ random.normal(size=(4, 4))
    response = table @ random.normal(size=4) * 0.3 + random.normal(size=80)
    variables, weights = dict(zip("abcd", table.T, strict=True)), random.uniform(0.5, 2, 80)
    ours = forward_stepwise(response, variables, weights)
    theirs = stepwise_on_statsmodels(response, variables, weights)
    assert [step.variable for step in ours] == [step[0] for step in theirs]
    for step, other in zip(ours, theirs, strict=True):
        assert (step.r2, step.p_value, step.slope) == pytest.approx(other[1:], rel=1e-6)


@pytest.mark.parametrize("climate", ["desert", "cloudy"])
def test_a_wrong_gamma_ranks_temperature_first_and_the_true_model_gives_nothing(climate):
    frame, plant = plants.samples(60, 900, climate=climate), Plant(climate=climate)
    frame["truth"] = [plant.truth(time.timestamp()).ac_power_w for time in frame.index]
    system = plants.system(ac_limit_w=5400, tilt=35, azimuth=180)
    models = {"wrong": system.replacing(gamma=-0.006), "true": "truth", "own": system}
    data = Measurements.from_frame(frame, "end")
    found = validate_models(data, system, models, latitude=35.05, longitude=-106.54)
    wrong, true, own = found.models
    assert (wrong.stepwise[0]["variable"], wrong.leading) == ("t_mod", "t_mod")
    assert "temperature coefficient is too strong" in wrong.findings[0]
    assert (true.leading, own.leading, len(true.findings)) == (None, None, 1)
    assert abs(true.statistics.bias) < 0.001


def test_the_baseline_files_are_validated_and_reported(shared_data, tmp_path):
    files = [shared_data / "field" / f"{name}_2015_11_11.dat" for name in ("Baseline6kW", "MET")]
    models = ("--model", "pvwatts", "--model", "pvusa", "--nameplate", 6000)
    shown = run_cli("validate", *files, *models, "--out", tmp_path / "v.html").stdout
    assert "Stepwise regression" in shown
    assert max(map(len, shown.splitlines())) <= 80
    assert (tmp_path / "v.html").read_text().count("data:image") >= 4


def test_the_capacity_ratio_is_near_captests(shared_data):
    field = shared_data / "field"
    theirs = json.loads((field / "expected.json").read_text())["captest_end_to_end"]
    at, options = theirs["reference"], []
    for role, names in theirs["measured"]["columns"].items():
        for name in [names] if isinstance(names, str) else names:
            options += [f"--{role.replace('_', '-')}", name]
    options += ["--ref-poa", at["poa"], "--ref-t-amb", at["t_amb"], "--ref-wind", at["wind"]]
    options += ["--poa-min", 0.5 * at["poa"], "--poa-max", 1.5 * at["poa"]]
    model = field / theirs["simulated"]["file"]
    found = run_json("rate", field / theirs["measured"]["file"], *options, "--against", model)
    ratio = found["ratings"][0]["capacity_ratio"]
    print(ratio)
    assert ratio == pytest.approx(theirs["capacity_ratio"], abs=0.015)


@pytest.mark.parametrize(("tolerance", "verdict"), [(3, "fail"), (10, "pass")])
def test_a_plant_that_is_8_percent_short_of_its_model(tmp_path, tolerance, verdict):
    names = {"ac_power": "power"}
    model = plants.samples(40, 3600, seed=2).tz_localize(None).rename(columns=names)
    model.to_csv(tmp_path / "model.csv", index_label="time")
    measured = plants.samples(10, 900).tz_localize(None).rename(columns=names)
    measured.assign(power=0.92 * measured.power).to_csv(tmp_path / "a.csv", index_label="time")
    options = ("--against", tmp_path / "model.csv", "--at", "site", "--tolerance", tolerance)
    found = run_json("rate", tmp_path / "a.csv", *options)
    assert found["capacity_ratio"] == pytest.approx(0.92, abs=0.01)
    assert found["capacity_test"]["verdict"] == verdict
