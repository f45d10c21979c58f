"""Stalls and stows are named, and costed against the same plant without them."""

import pytest

from pvedge.edge.analysis import Tracker
from tests.plants.findings import episodes, warnings
from tests.plants.pvlib_plant import Outage, PvlibPlant, SensorRowStall, Stall, Stow
from tests.support.cli import run_json

# These days lie within one piece of time, which halves the work.
DAYS = {"start": "2023-04-17", "days": 20, "tracking": True}
PLANT, LONE = PvlibPlant(**DAYS), PvlibPlant(**DAYS, strings=(10,))
SENSORS = [{}, pytest.param({"ghi": True}, marks=pytest.mark.campaign), {"angles": True}]
with_each_sensor = pytest.mark.parametrize("sensors", SENSORS, ids=["nothing", "ghi", "angles"])


def found(plant, *faults, **keys):
    systems = plant.systems(**keys) if len(plant.strings) > 1 else {"plant": plant.system(**keys)}
    every = episodes(plant.frame(*faults), systems)
    return [each for each in every if each["kind"] != "clipping"]


def assert_costed(episode, true_wh):
    print(f"{episode['lost_energy_wh'] / true_wh:.2f} of the true cost")
    assert episode["lost_energy_wh"] == pytest.approx(true_wh, rel=0.25)


def test_backtracking_is_healthy_even_if_the_settings_deny_it():
    system = LONE.system(angles=True, ghi=True)
    tracker = Tracker(backtrack=False, max_angle=50)
    for each in (system, system.with_expected(tracker=tracker)):
        assert warnings(episodes(LONE.frame(), {"plant": each})) == []


def test_wind_alone_is_no_stow():
    assert found(LONE, Stow(day=2, days=16, inverters=[])) == []


@with_each_sensor
@pytest.mark.parametrize("inverter", [1, 2], ids=["with the sensor", "apart from it"])
def test_a_stall_is_named_on_the_inverter_that_it_feeds(inverter, sensors):
    fault = Stall(day=9.45, days=6, inverters=[inverter])
    [stall] = found(PLANT, fault, **sensors)
    assert (stall["kind"], stall["subject"]) == ("tracker_stalled", f"inv{inverter}.ac_power")
    assert stall["evidence"]["angle_deg"] == pytest.approx(30, abs=8)
    assert_costed(stall, PLANT.cost_wh(fault))


@with_each_sensor
def test_a_lone_array_that_stalls_with_its_sensor_is_found(sensors):
    fault = Stall(day=10, days=7, angle_deg=0)
    [stall] = found(LONE, fault, **sensors)
    assert (stall["kind"], stall["severity"]) == ("tracker_stalled", "warning")
    assert_costed(stall, LONE.cost_wh(fault))


def long_stall(start, angle_deg, **sensors):
    plant = PvlibPlant(start=start, days=40, tracking=True, strings=(10,))
    fault = Stall(day=15, days=20, angle_deg=angle_deg)
    [stall] = warnings(found(plant, fault, **sensors))
    assert stall["kind"] == "tracker_stalled"
    return stall, plant.cost_wh(fault)


def test_a_stall_with_no_cloudless_day_shows_in_the_bright_moments_of_several():
    assert_costed(*long_stall("2023-05-08", 0))


def test_a_long_stall_is_not_learned_as_the_arrays_answer_to_strong_light():
    assert_costed(*long_stall("2023-02-06", -45, ghi=True))


def test_the_gain_of_turning_is_not_understated_in_a_hazy_summer():
    assert_costed(*long_stall("2023-05-08", 30, angles=True))


def test_one_cloudy_morning_is_no_stall_to_the_west():
    plant = PvlibPlant(start="2023-08-07", days=76, tracking=True, strings=(10,))
    assert found(plant) == []


@pytest.mark.campaign
@with_each_sensor
def test_long_stalls_of_every_row_in_every_season(sensors):
    """With no other sensor, the light is a guess while the sun is behind the modules."""
    starts = "2023-02-06", "2023-05-08", "2023-08-07", "2023-11-06"
    costs = (long_stall(start, angle, **sensors) for start in starts for angle in (-45, 0, 30))
    shares = sorted(stall["lost_energy_wh"] / true_wh for stall, true_wh in costs)
    print(*(f"{share:.2f}" for share in shares), "of the true cost")
    assert shares[not sensors :] == pytest.approx([1] * (12 - (not sensors)), abs=0.25)


def test_a_stall_of_half_the_rows_behind_one_meter_is_found():
    plant, fault = PvlibPlant(**DAYS, strings=(5, 5)), Stall(day=11, days=6, inverters=[2])
    [stall] = warnings(episodes(plant.frame(fault), {"plant": plant.system()}))
    assert stall["kind"] == "tracker_stalled"
    assert_costed(stall, plant.cost_wh(fault))


@with_each_sensor
def test_a_stow_in_wind_is_only_noted(sensors):
    fault = Stow(day=14, days=2)
    [stow] = found(PLANT, fault, **sensors)
    assert (stow["kind"], stow["severity"]) == ("tracker_stowed", "info")
    assert_costed(stow, PLANT.cost_wh(fault))


def test_a_stow_in_calm_air_is_a_warning():
    [stow] = found(PLANT, Stow(day=14, days=3, wind_m_s=None), ghi=True)
    assert (stow["kind"], stow["severity"]) == ("tracker_stowed", "warning")


def test_a_stalled_row_under_the_sensor_alone_is_the_sensors_fault():
    [fault] = found(LONE, SensorRowStall(day=11, days=6))
    assert (fault["kind"], fault["subject"]) == ("sensor_tilted", "met.poa")
    assert fault["lost_energy_wh"] is None


def test_a_rear_sensor_that_faces_the_sun_does_not_swell_the_cost_of_a_clipping_plant():
    plant = PvlibPlant(**DAYS, bifaciality=0.8, dc_to_ac=1.3)
    fault = Stall(day=11, days=6, inverters=[1])
    [stall] = found(plant, fault, ghi=True)
    assert_costed(stall, plant.cost_wh(fault))


def test_an_outage_during_a_stall_is_charged_once():
    stall, outage = Stall(day=11, days=6, inverters=[2]), Outage(day=15, inverters=[2])
    lost_wh = {each["kind"]: each["lost_energy_wh"] for each in found(PLANT, stall, outage)}
    assert lost_wh.keys() == {"tracker_stalled", "outage"}
    true_wh = PLANT.cost_wh(stall) + PLANT.cost_wh(outage, stall)
    assert sum(lost_wh.values()) == pytest.approx(true_wh, rel=0.05)


def test_a_stall_in_frost_is_no_snow():
    plant = PvlibPlant(start="2023-01-23", days=22, tracking=True)
    fault = Stall(day=7, days=10, inverters=[1])
    [stall] = found(plant, fault)
    assert stall["kind"] == "tracker_stalled"
    assert_costed(stall, plant.cost_wh(fault))


@pytest.mark.campaign
def test_snow_on_a_real_tracker_is_no_stall(shared_data):
    file = shared_data / "plants" / "nrel_best_aligned.csv.gz"
    options = ["--power", "E_Wm2", "--unit", "E_Wm2=W", "--poa", "Q_abs_front", "--tracker"]
    options += ["--t-amb", "Dry-bulb (C)", "--poa-rear", "Q_abs_rear", "--timezone", "-07:00"]
    every = run_json("anomalies", file, *options, "--latitude", 39.74, "--longitude", -105.17)
    assert [each for each in every["anomalies"] if each["kind"].startswith("tracker")] == []
