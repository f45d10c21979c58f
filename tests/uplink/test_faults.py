"""Bad links, brokers that refuse, and the daily cap."""

import asyncio
import socket
import sqlite3
from contextlib import closing

import pytest

from pvedge.edge.store import Store
from pvedge.edge.uplink.route import Route
from tests.uplink.rig import Receiver, Relay, anomaly, fill, free_port, rating, upserted


def durable_backlog(gateway):
    with Store(gateway.database) as store:
        return Route.of(gateway.site).waiting(store)["backlog"]


def test_with_no_broker_the_backlog_is_shown_and_kept(gateway):
    fill(gateway.database, quarters=5, channels=1)
    port = free_port()
    state = gateway.configure(f"mqtt://127.0.0.1:{port}").run(lambda state: state["error"])
    assert state["error"].startswith(f"Cannot reach the broker at 127.0.0.1:{port}: Connection ref")
    assert not state["connected"]
    assert state["backlog"]["quarters"] == durable_backlog(gateway)["quarters"] == 5


def test_what_was_sent_but_never_acknowledged_still_waits(gateway, broker, receiver, monkeypatch):
    monkeypatch.setattr("pvedge.edge.uplink.connection.ANSWER_LIMIT_S", 0.3)
    monkeypatch.setattr("pvedge.edge.uplink.sender.FIRST_RETRY_S", 100)

    async def go_deaf(relay):
        async with gateway.configure(relay.url).running():
            await gateway.until(lambda _: receiver.statuses())
            relay.swallows = True
            fill(gateway.database, quarters=5, channels=20)
            gateway.fleet.poke()
            return await gateway.until(lambda state: state["error"])

    with Relay(broker) as relay:
        assert "does not answer" in asyncio.run(go_deaf(relay))["error"]
        assert relay.bytes > 15_000
        assert durable_backlog(gateway)["quarters"] == 5
        relay.swallows = False
        gateway.run()
    receiver.catch_up()
    assert len(receiver.entries()) == 100
    assert {"online": False, "reason": "lost"} in receiver.statuses()


def test_a_link_that_always_breaks_soon_still_gets_everything_through(gateway, broker, receiver):
    fill(gateway.database, quarters=10, channels=40)
    with Relay(broker, bytes_per_s=1e6, breaks_after_bytes=30_000) as relay:
        gateway.configure(relay.url, "max_message_kb = 2").run()
    receiver.catch_up()
    assert len(upserted(receiver.entries())) == 400


def test_a_refused_topic_waits_and_holds_up_no_other(gateway, start_broker, tmp_path):
    rules = tmp_path / "acl"
    rules.write_text("topic write pvedge/test/status\ntopic write pvedge/test/records/#\n")
    broker = start_broker(f"allow_anonymous true\nacl_file {rules}")
    fill(gateway.database, quarters=3, channels=2)
    with Store(gateway.database, "write") as store:
        store.ratings.put([rating("2026-06-01")])

    with Receiver(broker):
        state = gateway.configure(broker.url).run(
            lambda state: state["error"] and not state["backlog"]["quarters"]
        )

    assert state["error"] == (
        "The broker refuses pvedge/test/ratings: not authorized. "
        "Allow it in the broker's access list."
    )
    assert durable_backlog(gateway) == {"quarters": 0, "oldest": None, "ratings": 1, "anomalies": 0}


@pytest.mark.parametrize("limit", ["max_packet_size 3000", "message_size_limit 3000"])
def test_messages_fit_what_the_broker_takes(gateway, start_broker, limit):
    broker = start_broker(common=limit)
    fill(gateway.database, quarters=3, channels=40)
    gateway.configure(broker.url)
    with Receiver(broker) as receiver:
        if limit.startswith("message"):  # a limit that the broker does not announce
            assert "uplink.max_message_kb" in gateway.error()
            gateway.configure(broker.url, "max_message_kb = 3")
        gateway.run()
        receiver.catch_up()
    assert len(upserted(receiver.entries())) == 120


def test_data_waits_for_a_receiver_if_asked_to(gateway, broker, monkeypatch):
    monkeypatch.setattr("pvedge.edge.uplink.session.SUBSCRIBER_GRACE_S", 0)
    fill(gateway.database, quarters=3, channels=20)

    async def subscribe_late():
        async with gateway.configure(broker.url, "require_subscriber = true").running():
            state = await gateway.until(lambda state: state["error"])
            assert "Nobody subscribes to pvedge/test/records/15min" in state["error"]
            with Receiver(broker) as receiver:
                assert (await gateway.drained())["error"] is None
                receiver.catch_up()
                return receiver.entries()

    assert len(upserted(asyncio.run(subscribe_late()))) == 60


def test_otherwise_a_broker_that_stores_by_itself_needs_no_subscriber(
    gateway, broker, monkeypatch, caplog
):
    monkeypatch.setattr("pvedge.edge.uplink.session.SUBSCRIBER_GRACE_S", 0.1)
    fill(gateway.database, quarters=3, channels=2)
    gateway.configure(broker.url).run()
    assert durable_backlog(gateway)["quarters"] == 0
    assert "nobody subscribes" in caplog.text


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["says so", "hangs up"])
def test_a_broker_without_mqtt_5_gets_3_1_1(gateway, broker, receiver, answer):
    class OldBroker(Relay):
        def turns_away(self, near):
            is_new = b"MQTT\x05" in near.recv(16, socket.MSG_PEEK | socket.MSG_WAITALL)
            if is_new:
                near.recv(1000)
                near.sendall(answer)
            return is_new

    fill(gateway.database, quarters=2, channels=2)
    with OldBroker(broker) as relay:
        assert gateway.configure(relay.url).run()["mqtt_version"] == "3.1.1"
    receiver.catch_up()
    assert len(receiver.entries()) == 4


def test_a_port_that_is_no_broker_is_named(gateway, broker):
    class WebServer(Relay):
        def turns_away(self, near):
            near.recv(1000)
            return not near.sendall(b"HTTP/1.1 400 Bad Request\r\n" + b"Server: x\r\n" * 20)

    with WebServer(broker) as relay:
        assert "Check the port in uplink.url" in gateway.configure(relay.url).error()


def test_a_locked_database_does_not_stop_the_sending(gateway, broker, receiver, monkeypatch):
    monkeypatch.setattr("pvedge.edge.service.writer.LOCK_WAIT_S", 0.01)
    gateway.configure(broker.url).run()
    fill(gateway.database, quarters=3, channels=2)
    with closing(sqlite3.connect(gateway.database)) as other:
        other.execute("BEGIN IMMEDIATE")
        gateway.run()
    receiver.catch_up()
    assert len(receiver.entries()) == 6
    assert durable_backlog(gateway)["quarters"] == 3  # to go once more


def test_the_daily_cap_holds_across_restarts_and_spares_alarms(gateway, broker, receiver):
    fill(gateway.database, quarters=10, channels=100)  # about 220 kB
    with Relay(broker) as relay:
        gateway.configure(relay.url, "daily_cap_mb = 0.2")
        gateway.run(lambda state: state["capped"])
        with Store(gateway.database, "write") as store:
            store.anomalies.put([anomaly("a1")])
        state = gateway.run(lambda state: state["capped"])
        receiver.catch_up()
        assert receiver.entries("anomalies") == [anomaly("a1")]
        assert 140_000 < relay.bytes < state["bytes_today"] <= 200_000
        assert durable_backlog(gateway)["quarters"] > 0

        gateway.clock.advance(86400)
        assert not gateway.run()["capped"]
    receiver.catch_up()
    assert len(receiver.entries()) == len(upserted(receiver.entries())) == 1000


def test_a_spent_allowance_ends_the_connection_until_midnight(gateway, broker, receiver):
    with Store(gateway.database, "write") as store:
        store.ratings.put(rating("2026-06-01", system=f"roof{n}") for n in range(1200))

    async def through_midnight():
        async with gateway.configure(broker.url, "daily_cap_mb = 0.1").running():
            await gateway.until(lambda state: state["capped"] and not state["connected"])
            await gateway.until(lambda _: receiver.statuses()[-1].get("reason") == "daily_cap")
            gateway.clock.advance(86400)
            gateway.fleet.poke()
            await gateway.drained()

    asyncio.run(through_midnight())
    receiver.catch_up()
    assert len(receiver.entries("ratings")) == 1200
