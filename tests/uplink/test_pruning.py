"""Pruning and the uplink's backlog."""

import pytest

from pvedge.edge.service.upkeep import upkeep_step
from pvedge.edge.store import Store, outbox
from pvedge.edge.uplink.route import Route
from tests.uplink.rig import MIDNIGHT, Gateway, fill

DAY_S = 86400
MINUTES = "minute_records = true\n"


def prune(gateway, days_on, *, is_trusted=True):
    """Gives the quarters, counted from MIDNIGHT, that keep their minutes."""
    with Store(gateway.database, "write") as store:
        while upkeep_step(store, gateway.site, MIDNIGHT + days_on * DAY_S, is_trusted=is_trusted):
            pass
        return sorted({(record.time - MIDNIGHT - 1) // 900 for record in store.read("1min")})


def mark_sent(gateway):
    with Store(gateway.database, "write") as store:
        cursor = Route.of(gateway.site).cursor(store)
        cursor.positions = {stream: outbox.end_of(store, stream) for stream in cursor.positions}
        outbox.write_cursor(store, cursor)


def site_with(tmp_path, keys):
    return Gateway(tmp_path).configure("mqtt://192.0.2.30", keys)


def test_unsent_minutes_outlive_their_time_and_go_once_sent(tmp_path):
    gateway = site_with(tmp_path, MINUTES)
    fill(gateway.database, 2, 1, interval_s=60, start=MIDNIGHT + 1800)
    mark_sent(gateway)
    fill(gateway.database, 2, 1, interval_s=60)
    fill(gateway.database, 1, 1, interval_s=60, start=MIDNIGHT + 3600)

    assert prune(gateway, 89) == [0, 1, 2, 3, 4]
    assert prune(gateway, 200) == [0, 1, 4]
    mark_sent(gateway)
    assert prune(gateway, 200) == []
    with Store(gateway.database) as store:
        assert (outbox.dropped(store), store.events.read()) == (None, [])
        assert len(list(store.read("15min"))) == 5


@pytest.mark.parametrize("keys", ["", f"{MINUTES}start = 2026-06-02", f'{MINUTES}start = "now"'])
def test_minutes_that_will_never_be_sent_are_not_spared(tmp_path, keys):
    gateway = site_with(tmp_path, keys)
    fill(gateway.database, 2, 1, interval_s=60)
    assert prune(gateway, 200) == []


def test_over_the_budget_the_sent_go_first(tmp_path):
    gateway = site_with(tmp_path, f"{MINUTES}[retention]\nbudget_mb = 1")
    fill(gateway.database, 10, 100, interval_s=60, start=MIDNIGHT + 1800)
    mark_sent(gateway)
    fill(gateway.database, 2, 100, interval_s=60)

    kept = prune(gateway, 10)

    assert (kept[:2], kept[-1]) == ([0, 1], 11)
    assert 2 not in kept
    with Store(gateway.database) as store:
        assert outbox.dropped(store) is None


def test_what_the_budget_forces_out_unsent_is_reported(tmp_path, caplog):
    gateway = site_with(tmp_path, f"{MINUTES}[retention]\nbudget_mb = 1")
    fill(gateway.database, 14, 100, interval_s=60)
    assert len(prune(gateway, 10, is_trusted=False)) == len(prune(gateway, 1)) == 14

    gone = 14 - len(prune(gateway, 10))

    assert 2 <= gone < 14
    with Store(gateway.database) as store:
        period = {"start": MIDNIGHT, "end": MIDNIGHT + gone * 900}
        dropped = Route.of(gateway.site).waiting(store)["dropped"]
        assert dropped == {"records": gone * 1500} | period
        [event] = store.events.read()
        assert (event.kind, event.start, event.end) == ("uplink_dropped", *period.values())
        assert len(list(store.read("15min"))) == 1400
    assert "deleted before the uplink had sent them" in caplog.text
