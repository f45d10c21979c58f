"""Catch-up gives each record once, and reports what it cannot give."""

import asyncio
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvedge.drivers.contract import Context, Summary
from pvedge.drivers.errors import DeviceError
from pvedge.simulators.campbell.logger import CR200X, Output, Program, Ring, TableSpec
from pvedge.simulators.campbell.pakbus import serve_tcp
from pvedge.simulators.campbell.web import serve_http
from tests.campbell.rig import KEYS, OFFSET_S, START, Rig, program, span, weather
from tests.support.fake_time import FakeClock


@pytest.fixture(params=[serve_tcp, serve_http])
def serve(request):
    return request.param


def gaps(rig):
    """Each reported gap's first and last missing minute."""
    found = [notice for notice in rig.notices if notice.kind == "gap"]
    return [((n.start - START + 20) / 60 + 1, (n.end - START + 20) / 60) for n in found]


def test_first_contact_takes_everything_in_bounded_batches_and_then_only_what_is_new(serve):
    rig = Rig(serve, minutes=2500)
    first = rig.run(lambda driver: driver.collect({}))
    assert (len(first.rows), first.remaining, first.interval_s) == (1000, 1500, 60)
    rig.collect()
    assert rig.collect() == []
    rig.wait(3)
    assert len(rig.collect()) == 3
    assert rig.minutes() == span(-2499, 3) and rig.notices == []


def test_a_web_logger_that_sends_all_at_once_is_cut_short():
    rig = Rig(serve_http, minutes=4500)
    rig.quirks.page_records, rig.quirks.chunked = None, True
    page = rig.run(lambda driver: driver.logger.since("OneMin", None))
    assert page.more and 100 < len(page.records) < 4500
    rig.collect()
    assert rig.minutes() == span(-4499, 0)


@pytest.mark.parametrize("bits", [31, 32])
@pytest.mark.parametrize("before_wrap", [1, 5, 10, 11, 25])
@pytest.mark.parametrize("wrap_at", [2**31, 2**32])
def test_record_numbers_may_wrap_at_either_width(serve, bits, before_wrap, wrap_at):
    rig = Rig(serve, first_number=(wrap_at - before_wrap) % 2**bits, number_bits=bits)
    rig.quirks.max_reply_bytes, rig.quirks.page_records = 72, 5
    for minutes in (0, 1, 30):
        rig.wait(minutes)
        rig.collect()
    assert rig.minutes() == span(-9, 31) and rig.notices == []


def test_overwritten_records_are_reported_as_a_gap(serve):
    rig = Rig(serve, runs=program(size=50))
    rig.collect()
    rig.wait(80)
    rig.collect()
    assert rig.minutes() == span(-9, 0) + span(31, 80) and gaps(rig) == [(1, 30)]
    assert "30 records were overwritten" in rig.notices[0].message


def test_a_ring_that_lost_only_what_we_have_is_no_gap(serve):
    rig = Rig(serve, runs=program(size=50))
    rig.collect()
    rig.wait(50)
    rig.collect()
    assert rig.minutes() == span(-9, 50) and rig.notices == []


@pytest.mark.parametrize("since_reset", [4, 10, 30], ids=["fewer", "as many", "more records"])
@pytest.mark.parametrize("first_number", [0, 2**31 - 500])
def test_a_reset_is_noticed_even_when_the_numbers_have_come_round(serve, since_reset, first_number):
    rig = Rig(serve, first_number=first_number)
    rig.collect()
    rig.wait(5)
    rig.logger.reset_tables()
    rig.wait(since_reset)
    rig.collect()
    assert rig.minutes() == span(-9, 0) + span(6, 5 + since_reset)
    assert rig.kinds == ["table_reset", "gap"] and gaps(rig) == [(1, 5)]


def test_a_new_program_is_followed_by_the_running_driver(serve):
    rig = Rig(serve, source=lambda time: weather(time) | {"New": 99.0})

    async def scenario(driver):
        await rig.catch_up(driver)
        rig.wait(2)
        rig.logger.send_program(program("CPU:new.CR1", extra=[Output("New")]))
        for _ in range(20):
            await rig.catch_up(driver)
            rig.wait(1)

    rig.run(scenario)
    assert rig.minutes() == span(-9, 0) + span(3, 21)
    assert rig.kinds == ["program_changed", "gap"] and "new program" in rig.notices[1].message


def test_a_swapped_logger_adds_nothing_from_its_time_on_the_bench(serve):
    rig = Rig(serve)
    rig.collect()
    rig.wait(5)
    rig.logger.swap("20002", running_for_s=1500 * 60)
    rig.collect()
    assert rig.minutes() == span(-9, 5)
    assert set(rig.kinds) == {"logger_swapped", "repeated_time"}


def test_time_that_the_logger_was_off_is_a_gap(serve):
    rig = Rig(serve)
    rig.logger.stop()
    rig.wait(7)
    rig.logger.resume()
    rig.wait(3)
    rig.collect()
    assert rig.minutes() == span(-9, 0) + span(8, 10) and gaps(rig) == [(1, 7)]


def test_a_clock_set_back_gives_no_time_twice(serve):
    rig = Rig(serve, clock_offset_s=OFFSET_S + 180)
    rig.collect()
    rig.logger.step_clock(-180)
    rig.wait(6)
    rig.collect()
    times = [time for time, _ in rig.rows]
    assert times == [START - 20 + 60 * minute for minute in span(-6, 6)]
    assert rig.kinds == ["clock_off", "repeated_time"]


def test_a_clock_that_was_a_year_fast_does_not_block_the_year(serve):
    rig = Rig(serve, clock_offset_s=OFFSET_S + 365 * 86400)
    assert len(rig.collect()) == 10 and rig.history.clock_offset_s == pytest.approx(365 * 86400)
    rig.wait(2)
    rig.logger.step_clock(-365 * 86400)
    rig.wait(3)
    rig.rows = []
    rig.collect()
    assert rig.minutes() == span(3, 5) and "implausible_time" in rig.kinds


def test_a_clock_that_falls_to_1990_costs_only_the_records_that_it_stamped(serve):
    rig = Rig(serve)
    rig.logger.step_clock(-(START // 60 * 60 - 631_152_000 - 86400))
    rig.wait(5)
    rig.collect()
    assert rig.minutes() == span(-9, 0) and rig.kinds == ["clock_off", "implausible_time"]


def test_a_gateway_that_boots_in_the_past_still_collects(serve):
    rig = Rig(serve)
    rig.context = Context(Path(), FakeClock(0, trusted=False))
    rig.collect()
    assert rig.minutes() == span(-9, 0)


def test_a_changed_unit_is_withheld_until_the_point_is_mended(serve):
    rig = Rig(serve)
    rig.collect()
    rig.logger.send_program(program(power_unit="W"))
    rig.wait(4)
    assert [set(row) for _, row in rig.collect()] == [{"minute", "t_amb"}] * 4
    assert rig.kinds == ["program_changed", "unit_conflict"]
    mended = KEYS["points"] | {"power": {"field": "Power", "unit": "W"}}
    assert [row["power"].mean for _, row in rig.collect(points=mended)] == [1.25] * 4


def test_a_changed_unit_behind_a_scale_is_reported(serve):
    rig, points = Rig(serve), {"power": {"field": "Power", "unit": "W", "scale": 1000}}
    rig.collect(points=points)
    rig.logger.send_program(program(power_unit="MW"))
    rig.collect(points=points)
    assert rig.kinds == ["program_changed", "unit_changed"]


def test_a_mistyped_field_is_reported_once_and_its_past_comes_when_mended():
    rig, mistyped = Rig(), KEYS["points"] | {"t_amb": {"field": "AirT"}}
    rig.collect(points=mistyped)
    rig.collect(points=mistyped)
    assert rig.kinds == ["missing_field"] and "AirTC_Avg" in rig.notices[0].message
    assert [row["t_amb"].mean for _, row in rig.collect()] == [21.5] * 10


def test_twins_fill_the_summary_and_a_direction_never_takes_an_arithmetic_mean():
    outputs = [Output("T", "", how) for how in ("Avg", "Min", "Max", "Std")]
    table = TableSpec("OneMin", outputs, 60, 100, samples_per_record=2)
    rig = Rig(source=lambda t: {"T": 50 if t % 60 < 30 else 68}, runs=Program("p", [table]))
    points = {
        "celsius": {"field": "T", "unit": "degF"},
        "negated": {"history_field": "T_Avg", "scale": -1},
        "vane": {"field": "T", "kind": "direction"},
        "live_only": {"field": "T", "history_field": ""},
    }
    _, row = rig.collect(points=points)[0]
    assert row == {
        "celsius": pytest.approx(Summary(15, 10, 20, 5)),
        "negated": Summary(-59, -68, -50, 9),
    }


@pytest.mark.parametrize(
    "options", [{"serve": serve_http}, {"model": CR200X}], ids=["web", "cr200x"]
)
def test_an_undeclared_interval_is_learnt_from_the_records(options):
    rig = Rig(minutes=30, runs=program(interval_s=900), **options)
    assert rig.collect() == []
    rig.wait(15)
    assert len(rig.collect()) == 3 and rig.history.interval_s == 900


def test_a_table_of_seconds_is_refused_as_history(serve):
    with pytest.raises(DeviceError, match="a record each 5 s"):
        Rig(serve, runs=program(interval_s=5)).collect()


def test_an_unreadable_cursor_means_starting_again():
    rig = Rig()
    rig.cursor = {"number": "seven"}
    assert len(rig.collect()) == 10


def test_a_link_that_dies_in_mid_batch_keeps_what_came():
    rig = Rig(minutes=900)
    rig.quirks.delay_s = 1

    async def scenario(driver):
        asyncio.get_running_loop().call_later(12, setattr, rig.quirks, "drop_every", 1)
        history = await driver.collect({})
        assert 0 < len(history.rows) == 900 - history.remaining < 900
        rig.quirks.drop_every, rig.cursor, rig.rows = 0, history.cursor, history.rows
        await rig.catch_up(driver)

    rig.run(scenario)
    assert rig.minutes() == span(-899, 0)


def test_catch_up_leaves_every_live_sample_its_turn(serve):
    rig = Rig(serve, minutes=5000)
    rig.quirks.delay_s, rig.quirks.page_records = 0.4, 100

    async def scenario(driver):
        await driver.read()
        loop, waits = asyncio.get_running_loop(), []
        collecting = asyncio.create_task(rig.catch_up(driver))
        while not collecting.done():
            await asyncio.sleep(3)
            started = loop.time()
            assert (await driver.read()).values["t_amb"] == 21.5
            waits.append(loop.time() - started)
        return waits

    waits = rig.run(scenario)
    assert len(waits) > 5 and max(waits) < 3 and len(rig.rows) >= 5000


def test_a_clock_that_jumped_ahead_and_was_put_right_costs_only_the_times_stamped_twice(serve):
    rig = Rig(serve)
    rig.logger.step_clock(3600)
    rig.wait(5)
    rig.logger.step_clock(-3600)
    rig.wait(120)
    rig.collect()
    minutes = sorted(round((time - START + 20) / 60) for time, _ in rig.rows)
    assert minutes == span(-9, 0) + span(6, 125)
    assert "repeated_time" in rig.kinds


def test_record_numbers_that_skip_do_not_stop_collection(monkeypatch):
    def position(_, number):  # the next that is held
        return number if number < 5 else max(number - 100, 5)

    monkeypatch.setattr(Ring, "number", lambda _, position: position + 100 * (position >= 5))
    monkeypatch.setattr(Ring, "position", position)
    rig = Rig(serve_http)
    rig.quirks.page_records = 1
    rig.collect()
    assert rig.minutes() == span(-9, 0)


EVENTS = {
    "nothing": lambda rig: None,
    "collect": lambda rig: rig.collect(),
    "reset": lambda rig: rig.logger.reset_tables(),
    "swap": lambda rig: rig.logger.swap(str(int(rig.logger.serial) + 1), running_for_s=600),
    "program": lambda rig: rig.logger.send_program(program(size=len(rig.rows) % 7 + 30)),
    "stop": lambda rig: rig.logger.stop(),
    "resume": lambda rig: rig.logger.resume(),
}


@settings(max_examples=40)
@given(
    st.sampled_from([serve_tcp, serve_http]),
    st.lists(st.tuples(st.sampled_from(list(EVENTS)), st.integers(0, 50)), max_size=8),
)
def test_whatever_happens_each_minute_is_given_once_or_lies_in_a_reported_gap(serve, story):
    rig = Rig(serve, runs=program(size=40), first_number=2**31 - 30)
    rig.collect()
    for event, minutes in story:
        EVENTS[event](rig)
        rig.wait(minutes)
    rig.logger.resume()
    rig.wait(5)
    rig.collect()
    in_gaps = [minute for first, last in gaps(rig) for minute in span(int(first), int(last))]
    assert sorted(rig.minutes() + in_gaps) == span(-9, 5 + sum(minutes for _, minutes in story))
