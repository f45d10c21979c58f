import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pvedge.edge.acquire.accumulate import Accumulator
from pvedge.edge.acquire.counter import Counter
from pvedge.edge.model.records import Channel, Flag, flag_names, merge


def summarise(pieces, kind="gauge", rated_power_w=None):
    accumulator, time, records = Accumulator({}), 0, []
    for piece in pieces:
        samples = [(time := time + 3, value) for value in piece]
        records.append(
            accumulator.summarise(
                Channel("d.x", "", kind),
                samples,
                end=time,
                interval_s=60,
                period_s=3,
                plausible=(-np.inf, np.inf),
                rated_power_w=rated_power_w,
            )
        )
    return records


def pieces_of(values):
    return st.lists(st.lists(values, min_size=1, max_size=20), min_size=1, max_size=15)


@given(pieces_of(st.floats(-1e4, 1e4)), st.sampled_from([0, 1e9]))
def test_merged_gauges_equal_numpy_over_all_samples(pieces, offset):
    pieces = [[value + offset for value in piece] for piece in pieces]
    samples = np.concatenate(pieces)

    record = merge(summarise(pieces), 900, 900)

    assert (record.min, record.max, record.count) == (samples.min(), samples.max(), len(samples))
    assert record.mean == pytest.approx(samples.mean(), rel=1e-12, abs=1e-9)
    assert record.std == pytest.approx(samples.std(), rel=1e-7, abs=1e-5)


@given(pieces_of(st.floats(-80, 80)), st.floats(0, 360))
def test_merged_directions_equal_scipy(pieces, centre):
    pieces = [[(value + centre) % 360 for value in piece] for piece in pieces]
    samples = np.concatenate(pieces)

    record = merge(summarise(pieces, "direction"), 900, 900)

    assert 0 <= record.mean < 360
    assert (record.mean - stats.circmean(samples, 360) + 180) % 360 == pytest.approx(180, abs=1e-6)
    assert record.std == pytest.approx(stats.circstd(samples, 360), abs=1e-4)


def test_a_state_keeps_its_last_value_and_whether_it_changed():
    records = summarise([[4, 4], [4, 7, 4], [4], [2, 2]], "state")

    assert [(r.last, r.delta, r.mean) for r in records] == [
        (4, 0, None), (4, 1, None), (4, 0, None), (2, 1, None),
    ]  # fmt: skip
    assert merge(records, 900, 900)[9:11] == (2, 1)


@pytest.mark.parametrize(
    ("values", "increase", "flags"),
    [
        ([5e6, 5e6 + 4, 5e6 + 9], 9, ()),
        ([5e6, 0, 0, 0, 0, 5e6 + 5], 5, ("counter_glitch",)),  # 0 at wake-up
        ([0, 0, 5e6, 5e6 + 5], 5, ()),
        ([5e6, 4e9, 5e6 + 5], 5, ("counter_glitch",)),
        ([5e6, 5e6 - 1, 5e6 + 2], 2, ()),
        ([5e6, 5e6, 5e6 + 1000], 1000, ()),  # it counts whole kWh
        ([2**32 - 3, 2**32 - 1, 4], 7, ()),
        ([5e6, 8e4, 8e4 + 1, 8e4 + 2, 8e4 + 7], 5, ("counter_reset", "counter_glitch")),  # swapped
        ([3e4, 0, 0, 1, 2, 3, 9], 9, ("counter_reset", "counter_glitch")),  # a daily counter
    ],
)
def test_a_counters_increase_is_what_was_produced(values, increase, flags):
    [record] = summarise([values], "counter", rated_power_w=5000)

    assert (record.delta, record.last, flag_names(record.flags)) == (increase, values[-1], flags)


def test_the_return_from_a_long_glitch_is_not_production_even_with_no_rated_power():
    [record] = summarise([[5e6, 7, 7, 7, 7, 5e6 + 20]], "counter")

    assert record.delta == 20


def test_an_increase_across_a_gap_is_kept_and_flagged():
    counter = Counter()
    counter.step(0, 5e6, 60, 5000)

    assert counter.step(7200, 5e6 + 9000, 60, 5000) == (9000, Flag.SPANS_GAP)


@given(st.lists(st.tuples(st.integers(0, 4), st.sampled_from([None, None, 0, 3e9])), max_size=20))
def test_lone_glitches_never_change_a_counters_total(steps):
    total, values = 5e6, [5e6]
    for increase, glitch in steps:
        total += increase
        values += [total] if glitch is None else [glitch, total]

    assert (
        sum(r.delta or 0 for r in summarise([[v] for v in values], "counter", 5000)) == total - 5e6
    )
