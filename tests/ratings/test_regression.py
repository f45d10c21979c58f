"""The fits and the quick bootstrap, against statsmodels and against plain refitting."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pvedge.edge.analysis import Reference
from pvedge.edge.analysis.ratings import models, uncertainty
from pvedge.edge.analysis.regression import fit, two_sigma_factor
from pvedge.edge.analysis.runs import quantile

SIGMAS = {"power": 0.023, "poa": 0.017, "t_amb": 1, "wind": 0.1, "t_mod": 2, "gamma": 0.0003}
GAMMA = -0.004


@pytest.fixture(scope="module")
def cloudy():
    random = np.random.default_rng(3)
    poa, t_amb, wind = (random.uniform(*ends, 300) for ends in ((600, 1000), (5, 30), (0, 8)))
    t_mod = t_amb + poa * (0.03 - 0.001 * wind)
    power = 5 * poa * (1 + GAMMA * (t_mod - 25)) * (1 + 0.01 * random.standard_t(2, 300))
    return power, poa, t_amb, wind, t_mod


def statsmodels_fit(terms, response, regression):
    if regression == "ols":
        return sm.OLS(response, terms).fit().params
    model = sm.RLM(response, terms, M=sm.robust.norms.TukeyBiweight())
    return model.fit(conv="coefs", tol=1e-11, maxiter=500).params


@pytest.mark.parametrize("regression", ["ols", "robust"])
def test_the_quick_pvusa_bootstrap_equals_refitting_each_draw(cloudy, regression):
    power, poa, t_amb, wind, _ = cloudy
    coefficients = fit(models.pvusa_terms(poa, t_amb, wind), power, regression).coefficients

    quick_w = uncertainty.pvusa_bootstrap(coefficients, Reference(poa=800), SIGMAS).ratings_w

    errors = uncertainty.draw_errors(SIGMAS)
    for draw in range(0, 1000, 100):
        e = {name: values[draw] for name, values in errors.items()}
        sun, air, breeze = poa * (1 + e["poa"]), t_amb + e["t_amb"], wind * (1 + e["wind"])
        terms = np.column_stack([sun, sun**2, sun * air, sun * breeze])
        refit = statsmodels_fit(terms, power * (1 + e["power"]), regression)
        assert quick_w[draw] == pytest.approx(refit @ [800, 800**2, 800 * 20, 800], rel=1e-8)


@pytest.mark.parametrize(("regression", "within"), [("ols", 1e-8), ("robust", 1e-4)])
def test_the_quick_ppi_bootstrap_equals_refitting_each_draw(cloudy, regression, within):
    power, poa, _, _, t_mod = cloudy

    def refit(gammas):
        first = fit(models.ppi_terms(poa), power / (1 + GAMMA * (t_mod - 25)), regression)
        return first.coefficients_for(power / (1 + gammas * (t_mod - 25)))

    quick_w = uncertainty.ppi_bootstrap(refit, GAMMA, 800, SIGMAS).ratings_w

    errors = uncertainty.draw_errors(SIGMAS)
    for draw in [*range(0, 1000, 100), errors["gamma"].argmin(), errors["gamma"].argmax()]:
        e = {name: values[draw] for name, values in errors.items()}
        corrected = (
            power * (1 + e["power"]) / (1 + (GAMMA + e["gamma"]) * (t_mod + e["t_mod"] - 25))
        )
        line = statsmodels_fit(sm.add_constant(poa * (1 + e["poa"])), corrected, regression)
        assert quick_w[draw] == pytest.approx(line @ [1, 800], rel=within)


def test_the_standard_error_is_statsmodels(cloudy):
    power, poa, *_ = cloudy
    terms, at = models.ppi_terms(poa), np.array([900.0, 1.0])
    expected = sm.OLS(power, terms).fit().get_prediction(at).se_mean[0]
    assert fit(terms, power, "ols").standard_error(at) == pytest.approx(expected)


def test_leaving_out_a_day_equals_refitting_without_it(cloudy):
    power, poa, t_amb, wind, _ = cloudy
    terms, day = models.pvusa_terms(poa, t_amb, wind), np.arange(300) // 60 + 1
    at = 800 * np.array([1, 800, 20, 1])
    whole = fit(terms, power, "ols")

    refits = [sm.OLS(power[day != n], terms[day != n]).fit().params @ at for n in range(1, 6)]

    assert whole.coefficients @ at + whole.errors_without_each_day(at, day) == pytest.approx(refits)


def test_a_record_twice_as_long_counts_as_two(cloudy):
    power, poa, *_ = cloudy
    repeats = np.arange(300) % 2 + 1
    weighted = fit(models.ppi_terms(poa), power, "robust", repeats * 15.0)
    expected = statsmodels_fit(
        models.ppi_terms(poa.repeat(repeats)), power.repeat(repeats), "robust"
    )
    assert weighted.coefficients @ [800, 1] == pytest.approx(expected @ [800, 1], rel=1e-4)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30), st.floats(0, 1))
def test_the_quantile_is_numpys(values, share):
    assert quantile(np.array(values), share) == pytest.approx(np.quantile(values, share), abs=1e-6)


@pytest.mark.parametrize("freedom", [2, 3, 6, 27])
def test_the_coverage_factor_is_students(freedom):
    expected = stats.t.ppf(stats.norm.cdf(2), freedom)
    assert two_sigma_factor(freedom) == pytest.approx(expected, rel=0.04)


def test_leaving_out_each_of_many_days_takes_memory_for_the_records_alone():
    random, day = np.random.default_rng(1), np.repeat(np.arange(1000), 10)
    terms = random.uniform(size=(len(day), 4))
    whole = fit(terms, terms.sum(axis=1) + random.normal(size=len(day)), "ols")
    tracemalloc.start()
    whole.errors_without_each_day(np.ones(4), day)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20 * terms.nbytes
