"""Reading the queue and moving through it, with no network."""

import json
import math

from hypothesis import given, settings
from hypothesis import strategies as st

from pvedge.edge.model.records import Flag
from pvedge.edge.store import Store, outbox
from pvedge.edge.store.outbox import Position
from pvedge.edge.uplink.lane import Lane
from pvedge.edge.uplink.messages import next_message
from pvedge.edge.uplink.route import Route
from tests.uplink.rig import MIDNIGHT, Gateway, made_up_records, upserted

LATE_DATA = st.tuples(st.integers(0, 5), st.sampled_from([60, 300, 900]), st.sampled_from("abc"))


@settings(max_examples=25)
@given(st.lists(LATE_DATA | st.integers(1, 3000), max_size=25))
def test_however_writes_and_sends_interleave_the_receiver_ends_with_the_views(
    tmp_path_factory, steps
):
    gateway = Gateway(tmp_path_factory.mktemp("site")).configure("mqtt://192.0.2.30")
    route = Route.of(gateway.site)
    positions = {outbox.QUARTERS: Position(), outbox.MINUTES: Position()}
    received = {stream: {} for stream in positions}

    def send(store, stream, max_bytes):
        if message := next_message(store, route, stream, positions[stream], max_bytes):
            positions[stream] = message.reaches
            records = json.loads(message.payload)["records"] if message.payload else []
            assert len(message.payload) <= max_bytes or len(records) == 1
            received[stream] |= upserted(records)
        return message

    with Store(gateway.database, "write") as store:
        store.database.rows("PRAGMA synchronous = OFF")
        for step in steps:
            if isinstance(step, int):
                for stream in positions:
                    send(store, stream, step)
            else:
                quarter, interval_s, name = step
                keys = {"interval_s": interval_s, "name": name, "flags": Flag.COLLECTED}
                records = list(made_up_records(1, 3, start=MIDNIGHT + 900 * quarter, **keys))
                store.add_late(records[: len(records) // 2 + quarter])
        for stream in positions:
            while send(store, stream, 1500):
                pass
            query = f"SELECT channel, mean, count FROM {stream.replace('/', '_')}"
            got = [(r["channel"], r["mean"], r["count"]) for r in received[stream].values()]
            assert sorted(got) == sorted(store.database.rows(query))


@given(st.lists(st.sampled_from(["send", "send", "take", "take", "refuse", "settle", "lose"])))
def test_a_lane_never_settles_past_a_message_that_was_not_taken(steps):
    lane, in_flight, taken = Lane("ratings", Position()), [], set()
    for now, step in enumerate(steps, 1):
        if step == "send":
            in_flight.append((now, lane.sent.revision + 1))
            lane.add(Position(lane.sent.revision + 1), now)
        elif step == "settle":
            lane.settle(now - 2)
        elif step == "lose":
            lane.rewind()
            in_flight.clear()
        elif in_flight:
            message_id, revision = in_flight.pop(0)
            if step == "take":
                taken.add(revision)
            if lane.awaits(message_id) and step == "take":
                lane.acknowledge(message_id, now)
            elif lane.awaits(message_id):
                lane.refuse(message_id, "no", now)
        assert taken >= set(range(1, lane.acknowledged.revision + 1))
        assert lane.settled <= lane.acknowledged <= lane.sent


def test_what_a_broker_acknowledged_just_before_it_died_is_sent_again():
    lane = Lane("ratings", Position())
    for revision, acknowledged_at in enumerate([10.0, 11.0, 19.0, math.inf], 1):
        lane.add(Position(revision), revision)
        lane.acknowledge(revision, acknowledged_at)
    lane.settle(acknowledged_by=14.0)
    lane.rewind()
    assert lane.sent == Position(2)
