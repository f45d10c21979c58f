"""Each fault of the simulated plant gives one episode of its kind, in time, at its true cost."""

import pytest

from tests.anomalies.trials import TRIALS, healthy_site, run_trial


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    return healthy_site(tmp_path_factory.mktemp("site") / "healthy", "desert", 10)


@pytest.mark.parametrize("name", TRIALS)
def test_fault(healthy, tmp_path, name):
    verdict = run_trial(TRIALS[name], healthy, tmp_path / "site")
    assert verdict.delay is not None
    assert verdict.others == []
    assert abs(verdict.loss_error or 0) < 0.3


@pytest.mark.parametrize(("climate", "seed"), [("desert", 3), ("temperate", 4), ("cloudy", 5)])
def test_a_healthy_plant_whose_inverter_sleeps_gives_no_warning(tmp_path, climate, seed):
    site = healthy_site(tmp_path / "site", climate, seed)
    for _ in range(96):
        site.quarters(1)
        assert site.warnings() == []
