"""`pvedge import`, checked through `pvedge records`."""

import math
import sqlite3
import statistics
from contextlib import closing
from datetime import datetime, timedelta

import pytest

from pvedge.edge.formats import lines
from pvedge.edge.importer import writing
from tests.support.cli import one_line, run_cli, run_json

NOON = datetime(2024, 6, 1, 12)
pytestmark = pytest.mark.usefixtures("site")


def rows(values, step_s, header="power", start=NOON):
    """The first row is stamped one step after `start`."""
    body = (f"{start + timedelta(seconds=step_s * n)},{v}\n" for n, v in enumerate(values, 1))
    return f"time,{header}\n" + "".join(body)


def load(*arguments, device="met"):
    return run_json("import", *arguments, "--device", device)


def stored(*keys, tier="15min", channel="*"):
    found = run_json("records", "--interval", tier, "--channel", channel)["records"]
    return [tuple(r[key][11:16] if key == "time" else r[key] for key in keys) for r in found]


def test_fine_rows_in_any_order_become_minutes_and_quarters(write, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 300)
    values = [n * n % 97 for n in range(90)]
    header, *body = rows(values, 10).splitlines()
    load(write("\n".join([header, *body[1::2], *body[::2], body[0]])))
    keys = ("time", "mean", "min", "max", "std", "count", "flags")
    for tier, end, part in (("1min", "12:01", values[:6]), ("15min", "12:15", values)):
        mean, std = pytest.approx(statistics.mean(part)), pytest.approx(statistics.pstdev(part))
        expected = (end, mean, min(part), max(part), std, len(part), ["imported"])
        assert stored(*keys, tier=tier)[0] == expected


@pytest.mark.parametrize(("stamp", "first"), [("end", "13:00"), ("start", "14:00")])
def test_coarse_rows_keep_their_interval(write, stamp, first):
    load(write(rows([5, "", 7], 3600)), "--stamp", stamp)
    assert stored("time", "interval_s", "mean", "min", "count")[0] == (first, 3600, 5, None, 1)
    assert (len(stored("time")), stored("time", tier="1min")) == (2, [])


def test_jittered_rows_land_on_the_quarter_hours(write):
    clocks = ["12:14:58", "12:30:03", "12:45:16", "13:29:55"]
    load(write("time,power\n" + "".join(f"2024-06-01 {clock},1\n" for clock in clocks)))
    assert stored("time", "interval_s") == [(t, 900) for t in ("12:15", "12:30", "12:45", "13:30")]


def test_rows_off_the_quarter_hour_are_moved_aloud(write):
    path = write(rows([1, 2], 900, start=NOON + timedelta(minutes=7)))
    assert "420 s off" in one_line(run_cli("import", path, "--device", "met").stderr)
    assert stored("time") == [("12:15",), ("12:30",)]


def test_a_change_of_interval_in_mid_file_is_followed(write):
    later = rows([2] * 30, 60, start=NOON + timedelta(minutes=200)).partition("\n")[2]
    load(write(rows([1] * 20, 600) + later))
    assert stored("mean", tier="1min") == [(2,)] * 30
    assert stored("interval_s", "mean").count((600, 1)) == 20


def test_a_loggers_file_is_read_as_its_driver_would(write):
    text = rows(
        ["68,50,86,9,8", "NAN,NAN,NAN,NAN,8"], 60, "AirTF_Avg,AirTF_Min,AirTF_Max,AirTF_Std,Pyr_Avg"
    )
    load(write(text), device="logger")
    [air] = stored("time", "mean", "min", "max", "std", tier="1min", channel="t_amb")
    assert air == ("13:01", *map(pytest.approx, (20, 10, 30, 5)))  # UTC-7, shown in summer time
    assert stored("mean", tier="1min", channel="poa") == [(800,), (800,)]


def test_a_mapped_column_is_converted_and_a_wild_value_flagged(write):
    path = write(rows(["1.5,20", "2,400"], 900, "Pac (kW),Air"))
    load(path, "--map", "power=pac", "--map", "t_amb=Air", "--unit", "Air=degC")
    assert stored("mean", channel="power") == [(1500,), (2000,)]
    assert stored("mean", "flags", channel="t_amb")[1] == (400, ["out_of_range", "imported"])


def test_counters_states_and_directions_follow_their_kind(write):
    values = ["100,1,350", "110,1,10", "0,2,90", "130,2,90", "135,2,90", "139,2,90"]
    load(write(rows(values, 30, "energy,state,vane")))
    assert stored("last", "delta", tier="1min", channel="energy") == [
        (110, 10),
        (130, 20),
        (139, 9),
    ]
    assert stored("last", "delta", tier="1min", channel="state") == [(1, 0), (2, 1), (2, 0)]
    assert stored("mean", tier="1min", channel="vane")[0] == (0,)


def test_derived_channels_are_filled_too(write, site):
    site.write_text(site.read_text() + '[derived]\nratio = "met.power / met.poa"\n')
    load(write(rows(["1000,500", "1000,"], 900, "power,poa")))
    assert stored("mean", "flags", channel="derived") == [(2, ["imported", "approximate"])]


def test_the_imported_day_is_rated(write, site):
    system = 'nameplate_w = 5000\npower = ["met.power"]\npoa = ["met.poa"]\nt_amb = ["met.t_amb"]\n'
    site.write_text(f"{site.read_text()}[systems.roof]\n{system}")
    poa = [max(0, 1050 * math.sin(math.pi * (n - 24) / 48)) for n in range(96)]
    values = [f"{5 * sun},{sun},{15 + n / 8}" for n, sun in enumerate(poa)]
    load(write(rows(values, 900, "power,poa,t_amb", start=datetime(2024, 6, 1))))
    with closing(sqlite3.connect(site.with_name("pvedge.db"))) as database:
        query = "SELECT day, power_w FROM ratings WHERE method = 'pvusa' AND scope = 'day'"
        assert database.execute(query).fetchall() == [("2024-06-01", pytest.approx(5000, rel=0.01))]


def test_a_repeat_changes_nothing_and_nothing_is_replaced(write, tmp_path):
    def dump():
        with closing(sqlite3.connect(tmp_path / "pvedge.db")) as database:
            return list(database.iterdump())

    assert load(write(rows([1] * 20, 60)))["added"] == 20
    before = dump()
    again = load(write(rows([2] * 20, 60)))
    assert (again["added"], again["skipped"], dump()) == (0, 20, before)


def test_a_dry_run_counts_and_leaves_nothing(write, tmp_path):
    path = write(rows([1, 2, 3], 900))
    assert load(path, "--dry-run")["added"] == 3
    assert {found.name for found in tmp_path.iterdir()} == {"data.csv", "pvedge.toml"}
    load(write(rows([1, 2], 900), "part.csv"))
    assert load(path, "--dry-run")["added"] == 1
    assert len(stored("time")) == 2


def test_a_bad_second_file_adds_nothing_of_the_first(write):
    run_cli("import", write(rows([1, 2], 900)), write("", "b.csv"), "--device", "met", expect=1)
    assert stored("time") == []


def test_a_failure_while_storing_adds_nothing(write, monkeypatch):
    def fail_at_the_end(*arguments, batches=writing._batches):
        yield from batches(*arguments)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writing, "_batches", fail_at_the_end)
    run_cli("import", write(rows([1] * 25_000, 60)), "--device", "met", expect=1)
    assert stored("time", tier="1min") == []


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        (rows([1, 2], 60, "Pac"), [], "--map power=Pac"),
        (rows([1, 2], 60), ["--map", "powr=power"], 'Did you mean "power"'),
        (rows([1, 2], 60), ["--map", "power=power", "--map", "poa=sun"], 'no column "sun"'),
        (rows([1, 2], 60, "power (V)"), [], "is in V, but met.power is in W"),
        (rows([1], 60), [], "--interval"),
        ("1,2024,1,100,1.5\n2,2024,1,100,1.5\n", [], "--array-id"),
    ],
)
def test_what_is_unclear_names_the_option(write, text, options, advice):
    result = run_cli("import", write(text), "--device", "met", *options, expect=2)
    assert advice in one_line(result.stderr)
