"""The light's equations, against values from pvlib 0.16.1 and captest 0.17.0."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from pvedge.edge.analysis import Measurements, System, Tracker, assess_energy
from pvedge.edge.analysis.physics import instant, irradiance, sun
from pvedge.edge.analysis.physics.sky import Sky
from pvedge.edge.model.system import Settings

FRONT, REAR = np.array([400.0, 800, 1000, 600]), np.array([60.0, 90, 110, 80])


@pytest.mark.parametrize(
    ("keys", "totals"),
    [
        ({}, [442, 863, 1077, 656]),
        ({"bifacial_share": 0.5, "rear_shade": 0.1}, [418.9, 828.35, 1034.65, 625.2]),
    ],
)
def test_the_rear_counts_by_bifaciality_share_and_shade(keys, totals):
    settings = Settings(bifaciality=0.7, **keys)
    assert irradiance.effective_w_m2(FRONT, 1, REAR, settings) == pytest.approx(totals)


def test_the_bifacial_pr_of_four_hours():
    columns = {"g": FRONT, "r": REAR, "t": [25, 45, 55, 40], "p": [40e3, 74e3, 89e3, 57e3]}
    frame = pd.DataFrame(columns, pd.date_range("2024-06-01 10:00", periods=4, freq="h"))
    roles = {"power": ["p"], "poa": ["g"], "poa_rear": ["r"], "t_mod": ["t"]}
    system = System(**roles, nameplate_w=100e3, gamma=-0.0035, bifaciality=0.7)
    [energy] = assess_energy(Measurements.from_frame(frame), system)
    assert (energy.pr, energy.pr_bifacial) == pytest.approx((0.928571, 0.855826), abs=1e-6)


def test_the_bifacial_pr_of_four_hours_corrected_to_25_c():
    back_c = np.array([25, 45, 55, 40]) - 3 * FRONT / 1000  # Sandia's cells are that much warmer
    columns = {"g": FRONT, "r": REAR, "t": back_c, "p": [40e3, 74e3, 89e3, 57e3]}
    frame = pd.DataFrame(columns, pd.date_range("2024-06-01 10:00", periods=4, freq="h"))
    roles = {"power": ["p"], "poa": ["g"], "poa_rear": ["r"], "t_mod": ["t"]}
    system = System(**roles, nameplate_w=100e3, gamma=-0.0035, bifaciality=0.7)
    system = system.with_expected(temperature="module", pr_reference_c=25)
    [energy] = assess_energy(Measurements.from_frame(frame), system)
    found = energy.pr_corrected, energy.pr_bifacial_corrected
    assert found == pytest.approx((0.997124, 0.918707), abs=1e-6)


@pytest.mark.parametrize(
    ("t_amb_c", "humidity", "water_cm"),
    [(25, 50, 2.5064), (35, 15, 1.3198), (0, 60, 0.6740), (30, 80, 5.3376)],
)
def test_precipitable_water(t_amb_c, humidity, water_cm):
    assert irradiance.precipitable_water_cm(t_amb_c, humidity) == pytest.approx(water_cm, abs=1e-4)


@pytest.mark.parametrize(
    ("water_cm", "air_mass", "factors"),
    [
        (1.42, 1.5, [1.00312, 0.99650, 0.99718]),
        (0.5, 1.5, [0.96990, 0.98738, 0.98421]),
        (4, 1.5, [1.04147, 1.00390, 1.00856]),
        (1.42, 3, [0.98945, 1.02396, 1.02204]),
    ],
)
def test_the_spectral_factor_by_water(water_cm, air_mass, factors):
    kinds = ("cdte", "monosi", "polysi")
    found = [irradiance.spectral_factor(kind, air_mass, water_cm) for kind in kinds]
    assert found == pytest.approx(factors, abs=1e-5)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("cdte", "fs4-2"), ("monosi",) * 2, ("polysi", "multisi"), ("cigs",) * 2, ("asi",) * 2],
)
def test_every_technology_has_pvlibs_coefficients(ours, theirs):
    wet = pvlib.spectrum.spectral_factor_firstsolar(2.2, 1.8, ours)
    dry = pvlib.spectrum.spectral_factor_pvspec(1.8, 0.7, theirs)
    assert irradiance.spectral_factor(ours, 1.8, 2.2) == pytest.approx(wet)
    assert irradiance.spectral_factor_dry(ours, 1.8, 0.7) == pytest.approx(dry)


def test_the_spectral_factor_by_clearness():
    found = [irradiance.spectral_factor_dry(kind, 1.5, 0.8) for kind in ("cdte", "monosi")]
    assert found == pytest.approx([1.028245, 1.008249], abs=1e-6)


def test_air_mass():
    found = irradiance.air_mass_at(np.array([48.2, 60, 75]), altitude_m=0)
    assert found == pytest.approx([1.4983, 1.9943, 3.8129], abs=1e-4)
    thinner = pvlib.atmosphere.alt2pres(2000) / 101325
    assert irradiance.air_mass_at(60.0, 2000) == pytest.approx(1.9943 * thinner, abs=1e-3)


def test_a_reference_cell_is_not_corrected_for_the_spectrum():
    noon_s = pd.Timestamp("2024-07-01 17:00Z").timestamp()
    readings = {"poa": 1000.0, "t_amb": 30.0, "humidity": 80.0}

    def effective(sensor):
        settings = Settings(spectrum="cdte", poa_sensor=sensor)
        return instant.effective_now_w_m2(settings, readings, noon_s, sun.Place(36.1, -79.95))

    assert effective("reference_cell") == 1000
    assert effective("pyranometer") > 1040


def test_the_ideal_angle_backtracks():
    sky = Sky(np.zeros(4), sun.Place(0, 0))
    sky.zenith_deg, sky.azimuth_deg = np.array([30.0, 60, 80, 80]), np.array([120.0, 90, 90, 270])
    found = sky.ideal_angle_deg(Tracker(max_angle=60, gcr=0.35))
    assert found == pytest.approx([-26.565, -60, -19.745, 19.745], abs=1e-3)
