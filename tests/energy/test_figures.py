"""Energy figures against pvlib run directly, pvanalytics, and the simulated plant's truth."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem, temperature

from pvedge.edge.analysis import Expected, Measurements, Tracker, assess_energy
from pvedge.edge.jobs.child import run_job
from pvedge.edge.model.system import Change
from pvedge.simulators.faults import Fault, FaultyPlant
from tests.anomalies.rig import APRIL, DAY_S, LivedSite, sunny_moment
from tests.ratings import plants
from tests.support.cli import run_cli, run_json

PLACE = {"latitude": 35.05, "longitude": -106.54}


def figures(frame, asked=None, **settings):
    data = Measurements.from_frame(frame, "end")
    return assess_energy(data, plants.system(**settings), **(asked or {}))[0]


def test_pr_and_corrected_pr_agree_with_pvanalytics(shared_data):
    """`performance_ratio_nrel` of pvanalytics 0.2.2 gave these; with gamma 0 it is the plain PR."""
    columns = """--power inv2_ac_power_w__1047 --poa poa_irradiance__1055 --t-amb ambient_temp__1053
        --wind wind_speed__1051 --nameplate 204120 --gamma -0.00433"""
    command = ["energy", shared_data / "field" / "nrel_RSF_II.csv", *columns.split()]
    [whole] = run_json(*command)["energy"]
    print(whole["pr"], whole["pr_corrected"])
    assert (whole["pr"], whole["pr_corrected"]) == pytest.approx((0.585196, 0.585196), abs=5e-4)


def test_the_corrected_pr_at_25_degrees_is_that_of_pvlibs_own_chain():
    frame = plants.samples(3, 900)
    t_cell = temperature.sapm_cell(frame.poa, frame.t_amb, frame.wind, -3.56, -0.075, 3)
    rated_w = pvsystem.pvwatts_dc(frame.poa.clip(0), t_cell, 6000, -0.0035)
    found = figures(frame, t_mod=[], expected=Expected(pr_reference_c=25))
    assert found.pr_corrected == pytest.approx(frame.ac_power.sum() / rated_w.sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("model", "table", "module"),
    [
        ("sapm", "SandiaMod", "Canadian_Solar_CS5P_220M___2009_"),
        ("cec", "CECMod", "Canadian_Solar_Inc__CS6K_275M"),
    ],
)
def test_a_named_module_gives_what_pvlib_does(model, table, module):
    frame = plants.samples(2, 900).query("poa > 5")
    listed, t_cell = pvsystem.retrieve_sam(table)[module], frame.t_mod + 3 * frame.poa / 1000
    if model == "sapm":
        module_w = pvsystem.sapm(frame.poa, t_cell, listed)["p_mp"]
    else:
        keys = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
        diode = pvsystem.calcparams_cec(frame.poa, t_cell, *listed[keys])
        module_w = pvsystem.singlediode(*diode)["p_mp"]
    expected = Expected(model=model, module=module, modules=20, losses=0, side="dc")
    found = figures(frame, expected=expected)
    assert found.expected_wh == pytest.approx(20 * module_w.sum() / 4, rel=1e-4)


def test_a_tracker_expects_more_from_the_same_horizontal_light_than_a_flat_array():
    frame = plants.samples(2, 900, tilt=0.0)
    horizontal = {"irradiance": "horizontal", "ghi": ["poa"]}
    flat = figures(frame, PLACE, tilt=0, azimuth=180, expected=Expected(**horizontal))
    tracked = figures(frame, PLACE, expected=Expected(tracker=Tracker(), **horizontal))
    assert flat.expected_wh == pytest.approx(figures(frame).expected_wh, rel=0.02)
    assert 1.15 < tracked.expected_wh / flat.expected_wh < 1.5


def test_a_burst_of_rows_counts_for_its_time_alone():
    frame = plants.samples(3, 900)
    noon = frame.index[20]
    burst = pd.DataFrame([frame.loc[noon]] * 20, noon + pd.to_timedelta(range(3, 63, 3), "s"))
    found = figures(pd.concat([frame, burst.assign(ac_power=0.0)]))
    assert found.pr == pytest.approx(figures(frame).pr, rel=0.005)


def test_both_sides_of_a_ratio_cover_the_same_rows():
    frame = plants.samples(4, 900).assign(ac_power=lambda f: 4.8 * f.poa.clip(0))
    frame.iloc[10:30, 0] = frame.iloc[60:80, 1] = np.nan
    found = figures(frame)
    assert found.pr == pytest.approx(0.8)
    assert found.pr_lower_bound < 0.75
    assert (found.unknown_s, found.plant_availability < 0.9) == (20 * 900, True)


def test_a_file_that_starts_at_midnight_keeps_its_first_day():
    time = pd.date_range("2026-04-01", periods=48, freq="h")
    frame = pd.DataFrame({"poa": 900 * np.sin(np.pi * (time.hour - 6) / 12)}, time).clip(0)
    found = figures(frame.assign(ac_power=5 * frame.poa), t_amb=[], t_mod=[], wind=[])
    assert found.measured_wh == pytest.approx(5 * frame.poa.sum())


def test_a_metric_that_lacks_an_input_says_which():
    found = figures(plants.samples(4, 900), nameplate_w=None, t_amb=[], t_mod=[])
    assert (found.pr, found.per, found.ratings_wh["rrc"]) == (None, None, None)
    assert "nameplate" in found.missing["pr"]
    assert "temperature" in found.missing["rrc"]


def test_the_epi_shows_a_loss_since_the_baseline_within_its_uncertainty():
    frame = plants.samples(60, 900)
    frame.loc["2026-05-16":, "ac_power"] *= 0.9
    expected = Expected(baseline_to=date(2026, 5, 15))
    found = figures(frame, {"first": date(2026, 5, 16)}, expected=expected)
    assert 0 < found.epi_regression_uncertainty < 0.03
    assert found.epi_regression == pytest.approx(0.9, abs=found.epi_regression_uncertainty)


def test_the_six_ratings_and_the_noct_of_the_simulated_plant():
    found, plant = figures(plants.samples(20, 900)), FaultyPlant()
    sun_hours = found.insolation_wh_m2 / 1000
    assert found.ratings_wh["esrc"] == pytest.approx(6000 * sun_hours)
    assert found.ratings_wh["eptc"] == pytest.approx(plant.true_rating_w() * sun_hours, rel=0.02)
    assert found.ratings_wh["ente"] == pytest.approx(
        plant.true_rating_w(800) / 0.8 * sun_hours, rel=0.02
    )
    assert abs(found.ratings_difference["rrc"]) < 0.03
    assert found.ratings_wh["enra"] / found.ratings_wh["ampm"] == pytest.approx(
        6787 / 4711, rel=0.1
    )
    assert found.noct_c == pytest.approx(temperature.sapm_module(800, 20, 1, -3.56, -0.075), abs=2)


@pytest.mark.parametrize("was_down", [False, True])
def test_a_silent_inverters_energy_comes_from_its_counter(tmp_path, was_down):

    start = sunny_moment(FaultyPlant(), APRIL + 4 * DAY_S)
    faults = (Fault("outage", start, start + 3 * 3600),) * was_down
    site = LivedSite(tmp_path, FaultyPlant(faults=faults))
    site.mute = lambda device, time: device == "inv" and start <= time < start + 3 * 3600
    site.record_until(APRIL + 8 * DAY_S)
    days = ("--from", "2026-04-02", "--to", "2026-04-07", "--config", site.path)
    [found] = run_json("energy", *days)["energy"]
    times = np.arange(APRIL + DAY_S + 60, APRIL + 7 * DAY_S, 120)
    true_wh = sum(site.plant.truth(time).ac_power_w for time in times) / 30
    assert found["measured_wh"] == pytest.approx(true_wh, rel=0.01)
    assert found["unavailable_s"] == pytest.approx(3 * 3600 * was_down, abs=900)


def test_the_nightly_job_stores_the_days_that_the_command_gives(tmp_path):
    site = LivedSite(tmp_path, start=APRIL - 365 * DAY_S)
    site.record_until(site.start + 6 * DAY_S)
    run_job(site.site, "nightly")
    with site.open() as store:
        stored = store.energy.read("roof", "2025-04-02", "2025-04-06")
    days = ("--from", "2025-04-02", "--to", "2025-04-06", "--by", "day", "--config", site.path)
    given = run_json("energy", *days)["energy"]
    assert len(given) == 5
    for key in ("measured_wh", "pr", "per"):
        assert [day[key] for day in stored] == pytest.approx([day[key] for day in given])
    assert max(map(len, run_cli("energy", *days).stdout.splitlines())) <= 80


def of_file(tmp_path, frame, command="energy"):
    frame.tz_localize(None).to_csv(tmp_path / "a.csv", index_label="time")
    return run_json(command, tmp_path / "a.csv", "--nameplate", 6000, "--gamma", -0.0035)


def test_a_change_of_interval_loses_no_energy(tmp_path):
    coarse, fine = plants.samples(4, 1800), plants.samples(8, 300, first=plants.day(4))
    [found] = of_file(tmp_path, pd.concat([coarse, fine]))["energy"]
    true_wh = coarse.ac_power.sum() / 2 + fine.ac_power.sum() / 12
    assert found["produced_wh"] == pytest.approx(true_wh, rel=0.002)


@pytest.mark.parametrize("fault", ["late", "coarse"])
def test_power_that_is_stamped_late_or_rounded_is_still_produced(tmp_path, fault):
    frame = plants.samples(24, 900, ac_limit_w=9000.0)
    if fault == "late":
        frame.loc["2026-04-13":, "ac_power"] = frame.ac_power.shift(4)["2026-04-13":]
    else:
        frame["ac_power"] = frame.ac_power.round(-2)
    [found] = of_file(tmp_path, frame)["energy"]
    assert found["produced_wh"] == pytest.approx(frame.ac_power.sum() / 4, rel=0.005)


@pytest.mark.parametrize(("running", "availability"), [(1, 1), (0, 0.8)])
def test_an_outage_with_no_irradiance_is_not_available(running, availability):
    frame = plants.samples(10, 900)
    frame.loc["2026-04-09":, ["poa", "ac_power"]] *= [np.nan, running]
    assert figures(frame).plant_availability == pytest.approx(availability, abs=0.02)


def test_curtailment_that_only_the_data_shows_is_left_out_of_the_per(tmp_path):
    frame = plants.samples(16, 900, ac_limit_w=9000.0)
    [healthy] = of_file(tmp_path, frame)["energy"]
    frame.loc["2026-04-11":, "ac_power"] = frame.ac_power.clip(upper=3000)
    [held] = of_file(tmp_path, frame)["energy"]
    assert held["per"] == pytest.approx(healthy["per"], abs=0.01)
    assert held["lost_wh"] == pytest.approx(healthy["produced_wh"] - held["produced_wh"], rel=0.1)


def test_the_epi_is_not_taken_across_a_change_of_nameplate():
    changes = [Change(from_day=date(2026, 4, 8), nameplate_w=9000)]
    found = figures(plants.samples(12, 900), changes=changes)
    assert found.epi_regression is None
    assert "nameplate changed on 2026-04-08" in found.missing["epi_regression"]
