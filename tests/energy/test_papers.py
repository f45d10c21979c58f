"""Kroposki, Emery, Myers and Mrig's numbers, with the misprints that docs/energy.md lists."""

import numpy as np
import pytest

from pvedge.edge.analysis.energy import standard_days as paper

HOURS = np.linspace(6, 18, 7201)
CLEAR_DAY_WH_M2 = 7650


@pytest.mark.parametrize(
    ("src_w", "ptc_w", "measured_wh", "esrc_percent", "eptc_percent"),
    [
        (3.27, 3.1, 23.6, 5.6, 0.4),
        (19.6, 18.9, 141.1, 5.8, 2.4),
        (25.1, 24.7, 186.3, 2.9, 1.4),
        (67.2, 60.8, 454.0, 11.7, 2.4),
        (53.9, 49.2, 371.5, 9.9, 1.3),
        (31.4, 25.8, 187.8, 21.8, 4.9),
        (53.6, 42.9, 329.3, 19.7, -0.3),
    ],
)
def test_tables_2_and_3(src_w, ptc_w, measured_wh, esrc_percent, eptc_percent):
    rated_wh = (paper.sun_hour_energy_wh(watts, 1000, CLEAR_DAY_WH_M2) for watts in (src_w, ptc_w))
    percents = [100 * paper.difference(each, measured_wh) for each in rated_wh]
    assert percents == pytest.approx([esrc_percent, eptc_percent], abs=0.1)


def test_the_nte_rating_is_scaled_to_one_sun():
    assert paper.sun_hour_energy_wh(80, 800, 5000) == pytest.approx(500)


@pytest.mark.parametrize(
    ("day", "peak_w_m2", "insolation_wh_m2"),
    [(paper.enra_day_w_m2, 899, 6787), (paper.ampm_day_w_m2, 670, 4711)],
)
def test_the_standard_days(day, peak_w_m2, insolation_wh_m2):
    assert day(HOURS).max() == pytest.approx(peak_w_m2, abs=1)
    assert np.trapezoid(day(HOURS), HOURS) == pytest.approx(insolation_wh_m2, abs=1)
    assert day(HOURS).min() >= 0


def test_a_linear_module_gives_the_days_insolation():
    assert paper.enra_day_wh(np.array([1.0, 0, 0])) == pytest.approx(6787, abs=1)
    assert paper.ampm_day_wh(np.array([1.0, 0]), 0) == pytest.approx(4711, abs=1)


def test_the_air_of_the_ampm_day():
    assert paper.ampm_day_t_amb_c(np.array([6.0, 12])) == pytest.approx([14.9, 23.6], abs=0.05)


def test_the_thermal_model():
    assert (paper.noct_c(0.15), paper.noct_c(0.314)) == pytest.approx((30.8, 42.6), abs=0.05)
