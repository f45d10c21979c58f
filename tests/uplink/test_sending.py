"""What reaches the fleet, on a healthy link."""

import asyncio
import json

import pytest

from pvedge.edge.model.records import Flag
from pvedge.edge.store import Store
from tests.support.cli import run_json
from tests.uplink.rig import (
    MIDNIGHT,
    Receiver,
    anomaly,
    fill,
    made_up_records,
    rating,
    upserted,
    wait_until,
)


def stored(gateway, interval="15min"):
    words = ("records", "--interval", interval, "--config", gateway.config)
    return run_json(*words, "--from", "2020-01-01")["records"]


def sent_by_a_run(gateway, receiver, stream="records/15min"):
    receiver.messages.clear()
    gateway.run()
    receiver.catch_up()
    return receiver.entries(stream)


def test_a_new_uplink_sends_what_the_records_command_prints_oldest_first(gateway, broker, receiver):
    fill(gateway.database, quarters=6, channels=30, interval_s=60)
    fill(gateway.database, quarters=4, channels=2, start=MIDNIGHT + 86400, interval_s=600)
    gateway.configure(broker.url, "max_message_kb = 2")

    assert sent_by_a_run(gateway, receiver) == stored(gateway)
    assert len(receiver.entries()) == 6 * 30 + 6 * 2
    assert receiver.entries()[0]["time"] == "2026-06-01T00:15:00-06:00"
    for message in receiver.on("records/15min"):
        assert (message.topic, message.qos) == ("pvedge/test/records/15min", 1)
        assert len(message.payload) <= 2000
        assert b"\n" not in message.payload
    assert not receiver.on("records/1min")
    assert sent_by_a_run(gateway, receiver) == []


def test_minutes_are_an_option_and_go_last(gateway, broker, receiver):
    fill(gateway.database, quarters=3, channels=7, interval_s=60)
    with Store(gateway.database, "write") as store:
        store.ratings.put([rating("2026-06-01")])
        store.anomalies.put([anomaly("a1")])
    gateway.configure(broker.url, "minute_records = true\nmax_message_kb = 3")

    assert sent_by_a_run(gateway, receiver, "records/1min") == stored(gateway, "1min")
    assert len(receiver.entries("records/1min")) == 3 * 15 * 7
    assert receiver.entries("ratings") == [rating("2026-06-01")]
    assert receiver.entries("anomalies") == [anomaly("a1")]
    order = dict.fromkeys(m.topic.removeprefix("pvedge/test/") for m in receiver.messages)
    assert [*order][:5] == ["status", "anomalies", "ratings", "records/15min", "records/1min"]


def test_late_and_re_rated_data_comes_again_under_the_same_keys(gateway, broker, receiver):
    minutes = list(made_up_records(4, 2, interval_s=60, flags=Flag.COLLECTED))
    with Store(gateway.database, "write") as store:
        store.add_late(minutes[10:])
        store.ratings.put([rating("2026-06-01"), rating("2026-06-02")])
        store.anomalies.put([anomaly("a1")])
    first = sent_by_a_run(gateway.configure(broker.url), receiver)

    with Store(gateway.database, "write") as store:
        store.add_late(minutes[:10])
        store.ratings.put([rating("2026-06-01", 4900.0), rating("2026-06-02")])
        store.anomalies.put([anomaly("a1", is_open=False)])
    second = sent_by_a_run(gateway, receiver)

    assert [r["count"] for r in first[:2] + second] == [200, 200, 300, 300]
    assert upserted(first + second) == upserted(stored(gateway))
    assert receiver.entries("ratings") == [rating("2026-06-01", 4900.0)]
    assert receiver.entries("anomalies") == [anomaly("a1", is_open=False)]


def test_restamped_records_come_again_at_their_true_times(gateway, broker, receiver):
    with Store(gateway.database, "write") as store, store.transaction():
        store.clock_spans.add("boot", MIDNIGHT, list(made_up_records(2, 1, interval_s=60)))
        store.close_quarters()
    doubtful = sent_by_a_run(gateway.configure(broker.url), receiver)

    with Store(gateway.database, "write") as store:
        store.clock_spans.learn_true_time("boot", MIDNIGHT + 7200)
        while store.clock_spans.restamp_step():
            pass
    mended = sent_by_a_run(gateway, receiver)

    assert [(r["time"][11:16], *r["flags"]) for r in doubtful + mended] == [
        ("00:15", "untrusted_clock"),
        ("00:30", "untrusted_clock"),
        ("02:15", "restamped"),
        ("02:30", "restamped"),
    ]


@pytest.mark.parametrize("start", ["2026-06-02", '"2026-06-02"'])
def test_it_can_start_on_a_day(gateway, broker, receiver, start):
    fill(gateway.database, quarters=98, channels=1)
    with Store(gateway.database, "write") as store:
        store.ratings.put([rating("2026-06-01"), rating("2026-06-02")])
        store.anomalies.put([anomaly("over", is_open=False), anomaly("still")])

    sent = sent_by_a_run(gateway.configure(broker.url, f"start = {start}"), receiver)

    assert [r["time"][:16] for r in sent] == ["2026-06-02T00:15", "2026-06-02T00:30"]
    assert receiver.entries("ratings") == [rating("2026-06-02")]
    assert receiver.entries("anomalies") == [anomaly("still")]


def test_start_now_skips_only_what_was_there_the_first_time(gateway, broker, receiver):
    fill(gateway.database, quarters=5, channels=1)
    assert sent_by_a_run(gateway.configure(broker.url, 'start = "now"'), receiver) == []
    fill(gateway.database, quarters=2, channels=1, start=MIDNIGHT + 86400)
    assert len(sent_by_a_run(gateway, receiver)) == 2
    assert len(sent_by_a_run(gateway.configure(broker.url), receiver)) == 7


def test_a_reload_keeps_the_connection_unless_the_broker_changes(gateway, start_broker):
    old, new = start_broker(), start_broker()
    fill(gateway.database, quarters=3, channels=2)

    async def reload_twice():
        async with gateway.configure(old.url).running():
            await gateway.drained()
            gateway.fleet.configure(gateway.configure(old.url).site)
            gateway.fleet.configure(gateway.configure(new.url).site)
            await gateway.until(lambda state: state["broker"].endswith(str(new.port)))
            await gateway.drained()

    with Receiver(old) as at_old, Receiver(new) as at_new:
        asyncio.run(reload_twice())
        at_old.catch_up()
        at_new.catch_up()
    assert len(at_old.entries()) == len(at_new.entries()) == 6
    assert old.log.read_text().count("as pvedge-test") == 1
    assert "pvedge-test 1 " not in old.log.read_text()  # how a subscription is logged


def test_the_status_is_retained_and_follows_the_backlog(gateway, broker, receiver):
    fill(gateway.database, quarters=3, channels=2)
    with Store(gateway.database, "write") as store:
        store.anomalies.put([anomaly("a1"), anomaly("a0", is_open=False)])

    gateway.configure(broker.url).run(lambda _: len(receiver.statuses()) >= 2)

    first, second = receiver.statuses()[:2]
    assert first["backlog"] == {
        "quarters": 3,
        "oldest": "2026-06-01T00:15:00-06:00",
        "ratings": 0,
        "anomalies": 2,
    }
    assert (first["devices"], first["devices_answering"], first["online"]) == (2, 1, True)
    assert (second["backlog"]["quarters"], second["open_anomalies"]) == (0, ["a1"])
    with Receiver(broker) as latecomer:
        [kept] = wait_until(lambda: latecomer.messages)
    assert kept.retain
    assert json.loads(kept.payload) == {"online": False, "reason": "stopped"}


def test_names_stay_text_in_topics_and_payloads(gateway, broker, receiver):
    fill(gateway.database, quarters=1, channels=1, name='"a"\n\\')
    sent = sent_by_a_run(gateway.configure(broker.url, name="Süd/+ #1%\n"), receiver)
    [message] = receiver.on("records/15min")
    assert message.topic == "pvedge/Süd%2F%2B %231%25%0A/records/15min"
    assert b"\n" not in message.payload
    assert sent[0]["channel"] == '"a"\n\\0.point_0'


def test_a_database_that_took_the_place_of_another_is_sent_from_its_start(
    gateway, broker, receiver
):
    fill(gateway.database, quarters=9, channels=1)

    async def replace_it():
        async with gateway.configure(broker.url).running():
            await gateway.drained()
            for path in gateway.directory.glob("pvedge.db*"):
                path.unlink()
            gateway.fleet.poke()
            await gateway.until(lambda _: gateway.database.exists())
            fill(gateway.database, quarters=2, channels=1, start=MIDNIGHT + 86400)
            gateway.fleet.poke()
            await gateway.until(lambda _: len(upserted(receiver.entries())) == 11)

    asyncio.run(replace_it())
    assert upserted(stored(gateway)).keys() < upserted(receiver.entries()).keys()
