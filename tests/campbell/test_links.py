"""The driver against each way in which a link or a logger misbehaves."""

import asyncio
import contextlib
import dataclasses
import itertools
import math

import pytest

from pvedge.common.errors import UsageError
from pvedge.drivers.campbell.history import whole_table
from pvedge.drivers.errors import DeviceError, LinkError, NoReplyError
from pvedge.simulators.campbell import bmp5
from pvedge.simulators.campbell.logger import (
    CR200X,
    CR300,
    CR1000,
    CR1000X,
    FP2,
    INT4,
    Output,
    Program,
    TableSpec,
)
from pvedge.simulators.campbell.pakbus import serve_pty, serve_tcp
from pvedge.simulators.campbell.web import serve_http
from tests.campbell.rig import Rig, program, span, weather

each_protocol = pytest.mark.parametrize("serve", [serve_tcp, serve_http])


def reads_and_collects(rig, **keys):
    async def scenario(driver):
        values = (await driver.read()).values
        await rig.catch_up(driver)
        return values

    values = rig.run(scenario, **keys)
    assert (values["t_amb"], values["power"]) == (21.5, 1250)
    assert rig.minutes() == span(-119, rig.minutes()[-1]) and rig.minutes()[-1] >= 0
    assert rig.notices == []


@pytest.mark.parametrize("serve", [serve_tcp, serve_pty, serve_http])
@pytest.mark.parametrize("model", [CR1000, CR1000X, CR300, CR200X], ids=lambda model: model.name)
def test_every_model_is_read_and_collected_on_every_link(serve, model):
    reads_and_collects(Rig(serve, minutes=120, model=model))


@pytest.mark.parametrize(
    ("quirks", "keys"),
    [
        pytest.param({"chatter": True}, {}, id="empty packets and its own Hello before each reply"),
        pytest.param({"chatter": True, "split_bytes": 3}, {}, id="split and merged frames"),
        pytest.param({"router": 7, "address": 3}, {"router": 7, "address": 3}, id="router"),
        pytest.param({"router": 7, "address": 3}, {"address": 3}, id="a router not configured"),
        pytest.param(
            {"router": 7, "greets": False, "chatter": True, "delay_s": 8.6}, {}, id="a slow one"
        ),
        pytest.param({"hides_clock": True}, {}, id="it will not tell its time"),
        pytest.param({"drop_every": 3}, {}, id="lost replies"),
        pytest.param({"corrupt_every": 2}, {}, id="signature errors"),
        pytest.param({"delay_s": 8.6}, {}, id="replies later than the timeout"),
        pytest.param({"please_wait_s": 25}, {}, id="please wait"),
        pytest.param({"security_code": 65531}, {"security_code": -5}, id="security code"),
        pytest.param({"max_reply_bytes": 26}, {}, id="every record in fragments"),
        pytest.param({"greets": False}, {}, id="no greeting"),
    ],
)
def test_pakbus_quirks_cost_nothing(quirks, keys):
    rig = Rig(minutes=120)
    rig.quirks = dataclasses.replace(rig.quirks, **quirks)
    reads_and_collects(rig, **keys)


@pytest.mark.parametrize(
    "quirks",
    [
        {"chunked": True, "split_bytes": 50},
        {"keeps_alive": False},
        {"page_records": 7},
        {"page_records": 1, "next_record_starts_over": True},
        {"delay_s": 8},
        {"hides_clock": True},
    ],
    ids=str,
)
def test_web_quirks_cost_nothing(quirks):
    rig = Rig(serve_http, minutes=120)
    rig.quirks = dataclasses.replace(rig.quirks, **quirks)
    reads_and_collects(rig)


@pytest.mark.parametrize("style", ["no_block", "count_zero", "count_zero_and_time"])
def test_a_table_with_no_records_yet_is_no_error(style):
    rig = Rig(minutes=0)
    rig.quirks.empty_reply = style
    assert rig.collect() == [] and rig.notices == []


@pytest.mark.parametrize(
    ("quirks", "keys", "error_type", "words"),
    [
        ({"security_code": 1234}, {}, DeviceError, "Give its security_code"),
        ({"encrypted": True}, {}, NoReplyError, "Hello works.*encryption key"),
        ({"address": 9}, {}, NoReplyError, "address 9 is on this link"),
        ({"router": 7}, {"router": 7, "address": 4}, DeviceError, "no route"),
        ({"drop_every": 1, "greets": False}, {}, NoReplyError, "did not answer"),
        ({"corrupt_every": 1}, {}, NoReplyError, "baud rate"),
        ({}, {"live_table": "Pubilc"}, DeviceError, 'Did you mean "Public"'),
        ({}, {"points": {"t": {"field": "AirTemp"}}}, DeviceError, 'Did you mean "AirTC"'),
    ],
)
def test_a_failure_names_its_cause(quirks, keys, error_type, words):
    rig = Rig()
    rig.quirks = dataclasses.replace(rig.quirks, **quirks)
    with pytest.raises(error_type, match=words):
        rig.read(**keys)


def test_a_sleeping_serial_port_is_woken_without_a_retry():
    rig = Rig(serve_pty)
    rig.quirks.sleeps_after_s = 40

    async def scenario(driver):
        await driver.read()
        await asyncio.sleep(45)
        return await driver.read()

    assert rig.run(scenario).values["t_amb"] == 21.5
    assert rig.clock.elapsed_s < 46


def test_the_wait_grows_with_a_slow_baud_rate():
    rig = Rig(lambda logger, quirks: serve_pty(logger, quirks, baud=1200))
    rig.quirks.delay_s = 1000 * 10 / 1200  # a full packet
    assert rig.read(timeout_s=0.5).values["t_amb"] == 21.5


@each_protocol
def test_the_driver_comes_back_after_silence_and_after_a_lost_connection(serve):
    rig = Rig(serve)

    async def scenario(driver):
        await driver.read()
        rig.quirks.drop_every = 1
        with pytest.raises(NoReplyError):
            await driver.read()
        rig.quirks.drop_every = 0
        assert (await driver.read()).values["t_amb"] == 21.5

        async with serve(rig.logger) as url:
            other = rig.driver_with(url=url)
            await other.read()
        with pytest.raises(LinkError):
            await other.read()
        async with serve(rig.logger, port=int(url.rpartition(":")[2])):
            await asyncio.sleep(3)
            assert (await other.read()).values["t_amb"] == 21.5
            await other.close()

    rig.run(scenario)


def test_an_upload_that_breaks_off_is_never_kept(monkeypatch):
    rig, answer = Rig(), bmp5.Responder._upload
    rig.quirks.max_reply_bytes = 100
    calls = itertools.count()

    async def scenario(driver):
        with monkeypatch.context() as patch:
            patch.setattr(
                bmp5.Responder, "_upload", lambda *a: answer(*a) if next(calls) < 3 else None
            )
            with pytest.raises(NoReplyError):
                await driver.read()
        return await driver.read()

    assert rig.run(scenario).values["t_amb"] == 21.5


def test_two_devices_share_a_link_and_never_get_each_others_replies():
    rig = Rig()
    rig.quirks.router, rig.quirks.delay_s = 7, 0.5

    async def scenario(driver):
        absent = rig.driver_with(router=7, address=2)
        assert absent.link is driver.link
        return await asyncio.gather(driver.read(), absent.read(), return_exceptions=True)

    reading, failure = rig.run(scenario, router=7)
    assert reading.values["t_amb"] == 21.5 and "no route" in str(failure)


@each_protocol
def test_arrays_and_a_record_larger_than_a_packet_are_read_whole(serve):
    extra = (Output("Cell", "V", "Avg", shape=(20, 30)),)
    rig = Rig(
        serve, source=lambda t: weather(t) | {"Cell": list(range(600))}, runs=program(extra=extra)
    )
    points = {"last": {"field": "cell(20, 30)"}, "second_row": {"field": "Cell(2,1)"}}
    assert rig.read(points=points).values.items() >= {"last": 599, "second_row": 30}.items()
    assert [row["last"].mean for _, row in rig.collect(points=points)] == [599] * 10


def test_the_status_table_is_joined_from_its_fragments():
    points = {"battery": {"field": "Battery"}}
    assert Rig().read(live_table="Status", points=points).values["battery"] == pytest.approx(13.2)


@each_protocol
@pytest.mark.parametrize(
    ("code", "bad"),
    [
        (FP2, math.nan),
        (FP2, -math.inf),
        (FP2, 12000),
        (9, math.nan),
        (9, math.inf),
        (INT4, math.nan),
    ],
)
def test_a_bad_value_is_missing_and_costs_no_other(serve, code, bad):
    extra = (Output("Bad", processing="Smp", type_code=code),)
    rig = Rig(serve, source=lambda t: weather(t) | {"Bad": bad}, runs=program(extra=extra))
    points = {"bad": {"field": "Bad"}, "t_amb": {"field": "AirTC"}}
    assert [set(row) for _, row in rig.collect(points=points)] == [{"t_amb"}] * 10
    assert rig.read(points=points).values["bad"] == (12000 if bad == 12000 else None)


@each_protocol
def test_a_10_hz_table_keeps_its_fractions_and_every_record(serve):
    fast = Program("CPU:fast.CR6", [TableSpec("Fast", [Output("AirTC")], 0.1, 5000)])
    rig = Rig(serve, minutes=2, runs=fast)

    async def scenario(driver):
        return [r async for page, _ in whole_table(driver.logger, "Fast") for r in page.records]

    records = rig.run(scenario)
    assert [record.number for record in records] == span(0, len(records) - 1)
    steps = [b.logger_time - a.logger_time for a, b in itertools.pairwise(records)]
    assert steps == pytest.approx([0.1] * 1199, abs=1e-5)


@each_protocol
def test_a_stopped_program_is_never_sampled_as_fresh(serve):
    rig = Rig(serve)

    async def scenario(driver):
        await driver.read()
        rig.logger.stop()
        await asyncio.sleep(3)
        assert (await driver.read()).values["t_amb"] is None
        await asyncio.sleep(200)
        for reader in (driver, driver, rig.driver_with()):
            with pytest.raises(DeviceError, match=r"not running|has not updated"):
                await reader.read()
        rig.logger.resume()
        await asyncio.sleep(3)
        assert (await driver.read()).values["t_amb"] == 21.5

    rig.run(scenario)


@pytest.mark.parametrize("scan_s", [1, 5, 10, 30])
def test_a_scan_stands_until_the_next_is_due_and_no_longer(scan_s):
    rig = Rig(serve_http, runs=program()._replace(scan_s=scan_s))

    async def minute_of_samples(driver):
        count = 0
        for _ in range(20):
            await asyncio.sleep(3)
            count += (await driver.read()).values["t_amb"] == 21.5
        return count

    async def scenario(driver):
        assert await driver.read() == await driver.read()
        await minute_of_samples(driver)
        assert await minute_of_samples(driver) == 20
        rig.logger.stop()
        assert await minute_of_samples(driver) <= scan_s / 3

    rig.run(scenario)


@each_protocol
def test_a_wrong_name_for_one_table_does_not_cost_the_other(serve):
    assert Rig(serve).read(history_table="Nope").values["t_amb"] == 21.5
    assert len(Rig(serve).collect(live_table="Nope")) == 10


@each_protocol
def test_a_logger_with_only_history_is_read_from_its_newest_record(serve):
    rig = Rig(serve, minutes=60, runs=program(interval_s=900))
    rig.wait(14)
    assert rig.read(live_table=None).values["power"] == 1250


def test_definitions_that_take_longer_than_any_poll_still_arrive():
    rig = Rig()
    rig.quirks.delay_s, rig.quirks.max_reply_bytes = 4, 40

    async def scenario(driver):
        for polls in range(1, 10):
            with contextlib.suppress(TimeoutError):
                return polls, (await asyncio.wait_for(driver.read(), 40)).values["t_amb"]
        return None

    polls, t_amb = rig.run(scenario)
    assert polls > 2 and t_amb == 21.5


@each_protocol
def test_a_new_program_is_mapped_by_name_and_a_changed_unit_is_suspect(serve):
    rig = Rig(serve, source=lambda time: weather(time) | {"New": 99.0})

    async def scenario(driver):
        await driver.read()
        rig.logger.send_program(program(extra=[Output("New")], power_unit="W"))
        await asyncio.sleep(3)
        return await driver.read(), driver.identity

    reading, identity = rig.run(scenario)
    assert reading.values["t_amb"] == 21.5 and reading.suspect == {"power"}
    assert "gives Power in W" in identity["refused"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"utc_offset": None}, "utc_offset"),
        ({"utc_offset": "MST"}, "must look like"),
        ({"address": 4095}, "4094"),
        ({"our_address": 1}, "must differ"),
        ({"username": "admin"}, "security_code"),
        ({"url": "rtu+tcp://192.0.2.20"}, "must look like"),
        ({"points": {"clock_drift": {}}}, "another name"),
    ],
)
def test_a_wrong_key_is_refused_before_anything_is_dialled(keys, words):
    rig = Rig()
    rig.url = "tcp://192.0.2.20"
    with pytest.raises(UsageError, match=words):
        rig.driver_with(**keys)
