import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvedge.edge.model.records import Channel, Flag, Record, flag_names
from pvedge.edge.store import Store, rows

X = Channel("d.x", "W")
COLLECTED, IMPORTED = Flag.COLLECTED.value, Flag.IMPORTED.value


def live(time, mean=1.0, count=20, channel=X):
    return Record(time, 60, channel, mean, mean, mean, 0.0, count, 3.0 * count)


def late(time, mean=2.0, interval_s=60, flags=COLLECTED):
    return Record(time, interval_s, X, mean, None, None, None, 1, interval_s, flags=flags)


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "test.db", "write") as opened:
        yield opened


def sample(store, records):
    store.add_live(records)
    store.close_quarters()


def means(store, tier):
    return [(r.time, r.interval_s, r.mean) for r in store.read(tier)]


def set_aside(store):
    return store.database.rows("SELECT time, mean, reason FROM set_aside")


def test_collected_minutes_fill_only_what_lacks_good_live_data(store):
    sample(store, [live(60), live(120, count=3)])

    counts = store.add_late([late(60), late(120), late(180)])

    assert counts == (2, 1)
    assert means(store, "1min") == [(60, 60, 1), (120, 60, 2), (180, 60, 2)]
    assert set_aside(store) == [(120, 1, "thin")]
    [quarter] = store.read("15min")
    assert (quarter.mean, flag_names(quarter.flags)) == (pytest.approx(5 / 3), ("collected",))


def test_an_import_never_replaces_anything(store):
    sample(store, [live(60, count=3)])

    store.add_late([late(60, flags=IMPORTED), late(900, interval_s=900, flags=IMPORTED)])

    assert (means(store, "1min"), means(store, "15min")) == ([(60, 60, 1)], [(900, 900, 1)])


@pytest.mark.parametrize("interval_s", [60, 300, 600, 900, 3600])
def test_a_repeat_changes_nothing(store, interval_s):
    records = [late(n * interval_s, n, interval_s) for n in range(1, 40)]
    store.add_late(records)
    before = store.revision(), list(store.database.connection.iterdump())

    assert store.add_late(records) == (0, 39)
    assert (store.revision(), list(store.database.connection.iterdump())) == before


def test_other_intervals_keep_their_own_and_invent_no_minutes(store):
    sample(store, [live(time) for time in range(60, 661, 60)])

    store.add_late([late(time, interval_s=600) for time in (600, 1200, 1800)])

    assert means(store, "15min") == [(900, 900, 1), (1200, 600, 2), (1800, 600, 2)]
    assert store.extent("1min") == (60, 660)


@pytest.mark.parametrize("interval_s", [60, 300, 900])
def test_good_live_data_wins_over_a_fast_loggers_record_that_came_first(store, interval_s):
    store.add_late([late(900, interval_s=interval_s)])

    sample(store, [live(time) for time in range(60, 901, 60)])

    assert (means(store, "15min"), set_aside(store)) == ([(900, 900, 1)], [])


def test_late_data_marks_its_quarters_for_rating_again(store):
    sample(store, [live(60), live(9000)])
    rated = store.revision()

    store.add_late([late(60), late(1000 - 40)])

    assert [quarter for _, quarter in store.changed_since(rated)] == [1800]


def test_a_failure_half_way_stores_nothing(store):
    def breaks():
        yield from (late(60 * n) for n in range(1, rows.PAGE_RECORDS + 5))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        store.add_late(breaks())

    assert (store.extent("1min"), store.channels()) == (None, [])
    assert store.add_late([late(60)]).added == len(list(store.read("1min"))) == 1


@given(
    st.sets(st.tuples(st.integers(1, 50), st.sampled_from("abc"))),
    st.integers(0, 3000),
    st.integers(0, 3000),
    st.none() | st.sets(st.sampled_from(["d.a", "d.b", "d.z"])),
)
def test_paged_reads_give_each_wanted_record_once(tmp_path_factory, keys, start, end, names):
    with (
        Store(tmp_path_factory.getbasetemp() / "absent.db") as store,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(rows, "PAGE_RECORDS", 7)
        store.add_live(live(60 * n, channel=Channel(f"d.{name}")) for n, name in keys)

        found = [(r.time, r.channel.name) for r in store.read("1min", start, end, names)]

    stored = [(60 * n, f"d.{name}") for n, name in keys]
    wanted = [k for k in stored if start < k[0] <= end and (names is None or k[1] in names)]
    assert sorted(found) == sorted(wanted)
    assert [time for time, _ in found] == sorted(time for time, _ in wanted)


def test_plain_sql_reads_everything_and_text_stays_text(store):
    hostile = Channel("d'); DROP TABLE fine; --.x", "W")
    sample(store, [live(1_800_000_000, channel=hostile)._replace(flags=sum(Flag))])
    store.ratings.put(
        [{"system": "s", "method": "ppi", "scope": "day", "day": "2027-01-15", "ratio": 0.9}]
    )
    store.anomalies.put([{"id": "a1", "kind": "outage", "open": True}])

    with closing(sqlite3.connect(store.path)) as plain:
        for view, interval_s in (("records_1min", 60), ("records_15min", 900)):
            query = f"SELECT time, interval_s, channel, unit, mean, count, flags FROM {view}"
            assert plain.execute(query).fetchall() == [
                (
                    "2027-01-15T08:00:00Z",
                    interval_s,
                    hostile.name,
                    "W",
                    1,
                    20,
                    " ".join(flag_names(sum(Flag))),
                )
            ]
        assert plain.execute("SELECT day, ratio FROM ratings").fetchall() == [("2027-01-15", 0.9)]
        assert plain.execute("SELECT kind, open FROM anomalies").fetchall() == [("outage", 1)]
        assert plain.execute("PRAGMA journal_mode").fetchone() == ("wal",)
    assert store.database.value("PRAGMA synchronous") == 2  # FULL
