"""The daily rating, the trailing window and the trend, on a plant whose truth is known."""

from dataclasses import fields
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pvedge.edge.analysis import Measurements, Reference, rate_days, rate_period, year_on_year
from pvedge.edge.analysis.quality.masks import Filter
from pvedge.edge.analysis.ratings.levels import Term, fit_levels
from pvedge.edge.analysis.ratings.reference import site_reference
from pvedge.edge.analysis.ratings.screening import Points
from tests.ratings import simulated
from tests.ratings.plants import day, quarters, samples, system, true_power_w


@pytest.mark.parametrize("climate", ["desert", "cloudy"])
def test_the_random_uncertainty_covers_the_truth_on_most_days_and_is_not_inflated(climate):
    found = simulated.daily_errors(100, climate=climate)
    errors, two_sigmas = np.concatenate(list(found.values())).T

    assert len(errors) > 80
    assert np.mean(np.abs(errors) <= two_sigmas) >= 0.9
    assert np.sqrt(np.mean((2 * errors / two_sigmas) ** 2)) > 0.6  # 1 if σ is just right


def test_under_broken_cloud_the_robust_weekly_ppi_is_steadier_and_higher_than_ols():
    runs = [simulated.weekly_ppi(11, 45.0, plain=True, seed=seed) for seed in (1, 2)]
    weeks = {key: np.concatenate([run[key] for run in runs]) for key in ("ols", "robust")}
    assert weeks["robust"].std() < weeks["ols"].std()
    assert weeks["ols"].mean() + 0.003 < weeks["robust"].mean() == pytest.approx(1, abs=0.002)


def test_later_days_and_those_older_than_30_move_a_healthy_days_rating_by_a_trace_at_most():
    frame = samples(45, 180)
    window = frame[(frame.index.date > day(10)) & (frame.index.date <= day(40))]
    whole, alone = (
        list(rate_days(quarters(each), system(), days=[day(40)], windows=True))
        for each in (frame, window)
    )
    for one, other in zip(whole, alone, strict=True):
        assert (one.status, one.filters) == (other.status, other.filters)
        assert one.power_w == pytest.approx(other.power_w, rel=1e-4)
    assert all(rating.power_w for rating in whole)


def test_a_file_that_begins_at_midnight_has_no_day_before_it():
    frame = samples(2).resample("15min", closed="right", label="right").mean()
    frame.loc[frame.index[0].normalize()] = 0.0
    ratings = rate_days(Measurements.from_frame(frame, "end"), system(), methods=["ppi"])
    assert [rating.day for rating in ratings] == [day(0), day(1)]


def test_a_days_coefficients_give_its_rating():
    pvusa, ppi = rate_days(quarters(samples(14)), system(reference="nte"), days=[day(11)])
    a1, a2, a3, a4 = pvusa.coefficients.values()
    assert 800 * (a1 + 800 * a2 + 20 * a3 + a4) == pytest.approx(
        true_power_w("pvusa", 800), rel=0.01
    )
    assert 800 * ppi.coefficients["slope"] + ppi.coefficients["intercept_w"] == pytest.approx(
        true_power_w("ppi", 800), rel=0.01
    )


def test_a_wrong_gamma_gives_way_to_the_data():
    [rating] = rate_days(
        quarters(samples(30, 180, first=date(2026, 7, 1), gamma=-0.002)),
        system(gamma=None),
        methods=["pvusa"],
        days=[date(2026, 7, 30)],
    )
    assert rating.power_w == pytest.approx(true_power_w("pvusa", gamma=-0.002), rel=0.01)


def window_of(frame, number, **settings):
    _, window = rate_days(
        quarters(frame), system(**settings), methods=["ppi"], days=[day(number)], windows=True
    )
    return window, (pd.Timestamp(window.end).date() - pd.Timestamp(window.start).date()).days


def test_the_window_is_a_week_if_that_holds_750_minutes():
    window, days = window_of(samples(14, ac_limit_w=9000.0), 13)
    assert (window.status, days) == ("valid", 7)
    assert window.data_rules["e2848_met"]
    assert not window.data_rules["pvusa_met"]


def test_the_window_stretches_no_further_than_it_must():
    frame = samples(45, 180)
    window, days = window_of(frame[frame.index.day % 5 == 0], 44)
    shorter = rate_period(
        quarters(frame[frame.index.day % 5 == 0]), system(), first=day(46 - days), last=day(44)
    )[1]
    assert 7 < days < 28
    assert shorter.data_rules["minutes"] < 750 <= window.data_rules["minutes"]


def test_four_weeks_with_too_little_are_indicative():
    frame = samples(45, 180, ac_limit_w=9000.0)
    window, days = window_of(frame[frame.index.hour == 12][lambda f: f.index.day % 3 == 0], 44)
    assert (window.status, days) == ("indicative", 28)
    assert not window.data_rules["e2848_met"]
    assert any("750" in reason for reason in window.reasons)


def test_a_month_of_bright_sun_meets_the_pvusa_rule():
    [rating] = rate_period(
        quarters(samples(45, 180, ac_limit_w=9000.0)), system(), methods=["pvusa"]
    )
    assert rating.data_rules["pvusa_met"]
    assert not rating.data_rules["e2848_met"]


@pytest.mark.parametrize(
    ("settings", "method", "words"),
    [({"wind": []}, "pvusa", "No wind sensor"), ({"t_mod": []}, "ppi", "modelled")],
)
def test_a_site_without_an_optional_sensor_is_rated_and_told_how(settings, method, words):
    plant = system(**settings)
    [rating] = rate_days(quarters(samples(14)), plant, methods=[method], days=[day(11)])
    assert rating.status == "valid"
    assert words in rating.reasons[0]
    assert rating.power_w == pytest.approx(true_power_w(method), rel=0.02)


@pytest.mark.parametrize(
    ("column", "value", "method"),
    [("wind", np.nan, "pvusa"), ("wind", 0.0, "pvusa"), ("t_mod", np.nan, "ppi")],
)
def test_a_failed_optional_sensor_makes_the_rating_indicative(column, value, method):
    data = quarters(samples(14).assign(**{column: value}))
    [rating] = rate_days(data, system(), methods=[method], days=[day(11)])
    assert rating.status == "indicative"
    assert "sensor" in rating.reasons[0]


def test_a_module_sensor_that_came_off_does_not_move_the_pvusa_rating():
    frame = samples(14)
    before, _ = rate_days(quarters(frame), system(wind=[]), days=[day(11)])
    frame["t_mod"] = frame.t_mod.where(frame.index.date < day(11), frame.t_amb + 2)
    after, _ = rate_days(quarters(frame), system(wind=[]), days=[day(11)])
    assert after.power_w == pytest.approx(before.power_w, rel=0.015)


def test_a_reference_outside_the_data_is_indicative_and_the_sites_own_is_valid():
    data = quarters(samples(14))

    far, _ = rate_period(data, system(reference=Reference(t_amb=-10)))
    near = rate_period(data, system(reference="site"))

    assert far.status == "indicative"
    assert "air temperature, -10 °C, is outside the data" in far.reasons[0]
    assert [rating.status for rating in near] == ["valid", "valid"]


@pytest.fixture(scope="module")
def three_years():
    return simulated.degrading_years("ppi")


def test_the_trend_recovers_half_a_percent_a_year(three_years):
    low, high = year_on_year(three_years).interval_percent_per_year
    assert -0.6 < low < -0.5 < high < -0.4


def test_the_trend_does_not_compare_days_across_a_new_reference(three_years):
    at_nte = [
        rating | {"reference": {"poa": 800}, "power_w": rating["power_w"] * 0.8}
        for rating in three_years[500:]
        if rating["power_w"]
    ]
    trend = year_on_year(three_years[:500] + at_nte)
    assert trend.percent_per_year == pytest.approx(-0.5, abs=0.1)
    assert "left out" in trend.reasons[0]


@pytest.mark.parametrize("kept", [slice(0), slice(500), slice(None, None, 200)])
def test_a_short_or_sparse_record_has_no_trend(three_years, kept):
    trend = year_on_year(three_years[kept])
    assert (trend.status, trend.percent_per_year) == ("none", None)
    assert "too short" in trend.reasons[0]


@pytest.mark.parametrize(("clipped", "level"), [(1.0, 1.0), (0.7, 0.9)])
def test_clipped_hours_count_only_where_they_did_better_than_the_rest(clipped, level):
    hours = np.array([0.9, 0.9, *[clipped] * 6, 0.9])
    found = fit_levels(
        np.concatenate([np.ones(90), hours]),
        [Term(np.zeros(99), 0, 1)],
        day=np.repeat(np.arange(11), 9),
        minutes=np.full(99, 60.0),
        poa_w_m2=np.full(99, 900.0),
        is_bound=np.append(np.zeros(90, bool), hours == clipped),
        regression="robust",
    )
    assert found.levels[-1] == pytest.approx(level)


def test_the_sites_condition_is_moved_to_where_summer_and_winter_both_reach_it():
    days = np.repeat(np.arange(300), 11)
    t_amb = np.where(days < 210, 20.0, 7.0) + np.tile(np.arange(11.0), 300)
    columns = {"day": days, "t_amb": t_amb, "removed": np.full(len(days), Filter.KEPT.value)}
    points = Points(**{each.name: np.full(len(days), 5.0) for each in fields(Points)} | columns)
    # Summer has 20 to 30 °C and winter 7 to 17, and a rating may reach 2 °C beyond its data.
    assert 18 <= site_reference(points).t_amb <= 19
