"""Each quick way gives what the plain one does."""

import gc
from dataclasses import replace

import numpy as np
import pytest

from pvedge.edge.analysis import Measurements
from pvedge.edge.analysis.energy.baseline import fit_baselines
from pvedge.edge.analysis.energy.training import BASIC_TERMS, EXTENDED_TERMS
from pvedge.edge.analysis.plant import Plant
from pvedge.edge.analysis.ratings.plants import by_piece
from pvedge.edge.analysis.runs import weighted_medians, weighted_quantile
from pvedge.edge.model.records import Channel, Flag, Record
from pvedge.edge.sources.devices import load_devices
from tests.anomalies.rig import APRIL, DAY_S, LivedSite
from tests.ratings import plants


@pytest.mark.parametrize("weights", [np.ones(9), np.arange(1.0, 10)])
def test_the_medians_of_many_lines_are_those_of_each(weights):
    random = np.random.default_rng(1)
    table = np.where(random.random((40, 9)) < 0.3, np.nan, random.random((40, 9)))
    each = [weighted_quantile(x[np.isfinite(x)], 0.5, weights[np.isfinite(x)]) for x in table]
    assert weighted_medians(table, weights).tolist() == each


def test_baselines_that_are_fitted_together_are_least_squares_without_the_bad_day():
    random, lines, tables, bad_day = np.random.default_rng(2), [], [], 7
    for day in range(25):
        poa, t = random.uniform(100, 1000, 30), random.uniform(0, 30, 30)
        power = 5 * poa * (1 - 0.004 * t) * random.normal(0.5 if day == bad_day else 1, 0.005, 30)
        basic = np.column_stack([np.ones(30), t * poa, poa, poa**2, power])
        extended = np.insert(basic, [4] * (len(EXTENDED_TERMS) - len(BASIC_TERMS)), 0, axis=1)
        halves = [(z.T @ z)[np.triu_indices(z.shape[1])] for z in (basic, extended)]
        lines.append(np.concatenate([[poa.sum(), poa @ t], *halves]))
        tables.append(basic)
    counts = np.array([2, 3, 9, 25])

    few, *fits = fit_baselines(np.arange(25) + 739_000, np.array(lines), counts, seasonal=False)

    assert few.basic == {}
    for count, fit in zip(counts[1:], fits, strict=True):
        rows = np.vstack([own for day, own in enumerate(tables[:count]) if day != bad_day])
        assert fit.basic["all"].abnormal_days == (count > bad_day)
        expected = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
        assert fit.basic["all"].coefficients == pytest.approx(expected, rel=1e-6)
        assert fit.extended["all"].coefficients == pytest.approx([*expected, 0, 0, 0, 0], rel=1e-6)


def test_the_checks_that_trend_leaves_out_change_no_rating():
    frame = plants.samples(40, 900)
    frame.loc[frame.index.date >= plants.day(25), "ac_power"] *= 0.8
    frame = frame[frame.index.date != plants.day(12)]
    plant = Plant.of(Measurements.from_frame(frame), {"roof": plants.system()})

    def rated(plant):
        pieces = by_piece(plant, ["roof"], plant.days)
        return [day for each, days in pieces for day in each.rated_days(days, "ppi")]

    assert len(whole := rated(plant)) > 30
    assert rated(replace(plant, is_for_ratings_only=True)) == whole


def test_a_piece_of_time_is_freed_without_the_collector(tmp_path):
    """Or the next piece would be loaded beside it."""
    site = LivedSite(tmp_path, twin=True)
    site.record_until(APRIL + 3 * DAY_S)
    gc.collect()
    gc.disable()
    try:
        before = set(map(id, gc.get_objects()))
        site.check(nightly=True)
        left = {type(each).__name__ for each in gc.get_objects() if id(each) not in before}
    finally:
        gc.enable()
    assert not left & {"Scene", "ChannelData", "Points", "Rater"}


def test_a_device_covers_each_quarter_as_its_best_channel_does(tmp_path):
    site = LivedSite(tmp_path)
    made = [
        (900, 900, "pyr.poa", 300), (900, 900, "pyr.poa2", 450), (900, 900, "gone.x", 900),
        (3600, 1800, "met.wind", 450), (3600, 900, "met.t_amb", 900), (2100, 300, "pyr.poa", 30),
    ]  # fmt: skip
    with site.open() as store:
        store.add_late(
            Record(int(APRIL) + end, length_s, Channel(name, ""), 1, 1, 1, 0, 1, covered_s,
                   flags=int(Flag.IMPORTED))
            for end, length_s, name, covered_s in made
        )  # fmt: skip
        roll = load_devices(site.site, store, APRIL, APRIL + 3600, None).roll

    assert {each.name: (each.share.tolist(), each.until - APRIL) for each in roll.devices} == {
        "inv": ([0, 0, 0, 0], -np.inf),
        "pyr": ([0.5, 0, 0.1, 0], 2100),
        "met": ([0, 0, 0.25, 1], 3600),
    }
