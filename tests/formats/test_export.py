"""`pvedge records`."""

import csv
import io
from datetime import datetime

import pandas as pd
import pytest

from pvedge.edge.formats import lines
from pvedge.edge.model.records import Channel, Record
from pvedge.edge.store import Store
from tests.support.cli import one_line, run_cli, run_json

START = int(datetime.fromisoformat("2024-11-03T00:00-06:00").timestamp())  # a day of 25 hours
POWER, AIR = Channel("met.power", "W"), Channel("met.t_amb", "degC")
ENERGY = Channel("met.energy", "Wh", "counter")


@pytest.fixture(autouse=True)
def database(site):
    path = site.with_name("pvedge.db")
    with Store(path, "write") as store:
        for n in range(1, 181):
            time = START + 60 * n
            store.add_late(
                [
                    Record(time, 60, POWER, n / 7, 0, 30, 1.5, 20, 60),
                    Record(time, 60, ENERGY, None, None, None, None, 20, 60, 5.0 * n, 5),
                ]
            )
        store.add_late(
            [Record(START + 3600 * n, 3600, AIR, -n, None, None, None, 1, 3600) for n in (1, 2)]
        )
    return path


def test_records_narrow_by_time_and_pattern():
    found = run_json(
        "records", "--channel", "*.pow*", "--from", "2024-11-03 00:30", "--to", "2024-11-03 00:45"
    )
    first, _ = found["records"]
    assert first == {
        "time": "2024-11-03T00:30:00-06:00",
        "interval_s": 900,
        "channel": "met.power",
        "unit": "W",
        "mean": pytest.approx(23 / 7),
        "min": 0,
        "max": 30,
        "std": pytest.approx((1.5**2 + (15**2 - 1) / 12 / 49) ** 0.5),
        "count": 300,
        "last": None,
        "delta": None,
        "flags": [],
    }
    assert run_json("records", "--to", "2024-11-02") == {"records": []}


def test_a_pattern_that_matches_nothing_gets_the_nearest():
    assert '"met.power"' in one_line(run_cli("records", "--channel", "met.powr", expect=2).stderr)


def test_the_table_shows_the_latest_within_80_columns():
    shown = run_cli("records", "--interval", "1min").stdout.splitlines()
    assert len(shown) < 24
    assert max(map(len, shown)) <= 80
    assert ["02:00", "met.power", "25.714", "W", "0", "30", "20"] in map(str.split, shown)


@pytest.mark.parametrize("tier", ["1min", "15min"])
@pytest.mark.parametrize("file_format", ["csv", "wide", "toa5"])
def test_an_export_imports_to_the_same_values(database, tmp_path, monkeypatch, file_format, tier):
    def values():
        keys = ["time", "interval_s", "channel", "mean", "last"]
        keys += ["min", "max", "std", "count", "delta"] if file_format == "csv" else []
        found = pd.DataFrame(run_json("records", "--interval", tier)["records"])
        return found[keys].sort_values(keys[:3], ignore_index=True)

    monkeypatch.setattr(lines, "BLOCK_BYTES", 2000)
    before = values()
    run_cli("records", "--interval", tier, "--format", file_format, "--out", tmp_path / "out")
    database.unlink()
    run_cli("import", tmp_path / "out", "--device", "met")
    pd.testing.assert_frame_equal(values(), before, rtol=1e-12)


def test_parquet_holds_what_json_does(tmp_path):
    pytest.importorskip("pyarrow")
    run_cli("records", "--out", tmp_path / "out.parquet")
    table, expected = pd.read_parquet(tmp_path / "out.parquet"), run_json("records")["records"]
    assert [time.isoformat() for time in table["time"]] == [r["time"] for r in expected]
    assert table["mean"].dropna().tolist() == [r["mean"] for r in expected if r["mean"] is not None]


@pytest.mark.parametrize("file_format", ["csv", "wide", "toa5"])
def test_text_never_becomes_a_formula(database, file_format):
    with Store(database, "write") as store:
        store.add_late([Record(START, 900, Channel("=1+1.x", "@A1"), -1, None, None, None, 1, 900)])
    text = run_cli("records", "--format", file_format).stdout
    cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row}
    assert {"'=1+1.x", "-1.0"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_an_export_cannot_overwrite_the_database(database):
    run_cli("records", "--out", database, expect=2)
    assert run_json("records")["records"]
