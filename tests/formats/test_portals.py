"""Layouts in the style of monitoring portals, meters and dashboards."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from pvedge.common.errors import UsageError
from pvedge.edge.formats import lines
from pvedge.edge.formats.inputs import read_files
from pvedge.edge.formats.request import FileRequest, ReadOptions
from tests.formats.roles import read_inputs
from tests.support.cli import run_cli, run_json

QUARTER = timedelta(minutes=15)
TIMES = [datetime(2024, 6, 13, 9) + n * QUARTER for n in range(24)]
POA = [900 - 50 * abs(n - 12) for n in range(24)]
POWER = [5 * poa for poa in POA]


def text(header, *spellings):
    """The rows of each spelling in turn. A spelling takes the time, the power and the POA."""
    rows = (spell(*row) for spell in spellings for row in zip(TIMES, POWER, POA, strict=True))
    return "\n".join([header, *rows]) + "\n"


def read(*paths, **options):
    return read_inputs(FileRequest(paths=paths, options=ReadOptions(**options)))


PORTALS = {
    "a row for each tag": text(
        "timestamp,tag,value,unit", lambda t, p, g: f"{t},ac_power,{p / 1000},kW\n{t},poa,{g},W/m2"
    ),
    "one tag after another": text(
        "entity_id,state,last_changed",
        lambda t, p, g: f"sensor.poa,{g},{t}",
        lambda t, p, g: f"sensor.pv_power,{p},{t}",
    ),
    "a row for each inverter": text(
        "time,site,source_key,ac_power,dc_power",
        lambda t, p, g: f"{t},mesa,xQz,{p - 100},{p}\n{t},mesa,Abk,100,110",
    ),
    "numbered inverters": text("time,inverter,power", lambda t, p, g: f"{t},1,{p - 9}\n{t},2,9"),
    "lettered inverters": text(
        "time,Inverter A Power,Inverter B Power", lambda t, p, g: f"{t},{p - 9},9"
    ),
    "a name that repeats": text("time,INV,Pac,INV,Pac", lambda t, p, g: f"{t},1,{p - 9},2,9"),
    "total DC beside AC": text(
        "time,Active power(W),Total input power(W)", lambda t, p, g: f"{t},{p},{p + 90}"
    ),
    "behind a building's meter": text(
        "time,PV Power,Grid Power,Load Power", lambda t, p, g: f"{t},{p},{p - 700},700"
    ),
    "delivery counted as negative": text("time,Meter (W),POA", lambda t, p, g: f"{t},{-p},{g}"),
    "energy alone": text(
        "time,Lifetime Energy (Wh),Energy Produced (Wh)",
        lambda t, p, g: f"{t},{t.timestamp()},{p / 4}",
    )
    + 'Total,,"12,345"\n',
    "a unit in each cell": text(
        "time,Power", lambda t, p, g: f"{t},{p / 1000} kW" if p >= 2000 else f"{t},{p} W"
    ),
}


@pytest.mark.parametrize("layout", PORTALS)
@pytest.mark.parametrize("block_bytes", [2_000_000, 150])
def test_the_plants_power_is_found(write, monkeypatch, layout, block_bytes):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    power = read(write(PORTALS[layout])).roles["power"].sum(axis=1, skipna=False)
    assert list(power.index) == TIMES
    assert power.tolist() == pytest.approx(POWER)


def test_an_inverter_that_replaced_another_stays_one_column(write):
    path = write(text("time,serial,power", lambda t, p, g: f"{t},SN{t.hour < 12},{p}"))
    assert read(path).roles["power"]["power"].tolist() == POWER


def test_a_power_column_named_for_its_device_is_no_key(write):
    path = write(text("time,inverter,poa", lambda t, p, g: f"{t},{p // 2000},{g}"))
    assert list(read_files([path]).columns) == ["inverter", "poa"]


@pytest.mark.usefixtures("site")
def test_one_of_several_stacked_devices_is_imported(write):
    path = write(PORTALS["numbered inverters"])
    result = run_cli("import", path, "--device", "met", "--map", "power=inverter 1: power")
    assert "skipped" not in result.stderr
    assert [r["mean"] + 9 for r in run_json("records")["records"]] == POWER


def test_power_that_was_left_out_of_the_guess_is_named(write):
    found = read(write(text("time,Roof Power,Carport Power", lambda t, p, g: f"{t},{p},9")))
    assert found.notes == [
        'Power is guessed without "Carport Power". To sum columns, repeat --power.'
    ]


def test_the_draw_of_a_dead_inverter_is_not_turned_into_output(write):
    found = read(write(text("time,power,poa", lambda t, p, g: f"{t},{-9 - t.minute / 10},{g}")))
    assert (found.roles["power"]["power"] < 0).all()


@pytest.mark.parametrize(("separator", "mark"), [(",", ","), (";", ".")])
def test_bare_hundreds_show_that_a_mark_groups_thousands(write, separator, mark):
    watts = [300, 500, 700, 800, 950, 1250, 2125]
    rows = (
        f'{time}{separator}"{value:,}"'.replace(",", mark)
        for time, value in zip(TIMES, watts, strict=False)
    )
    found = read(write("\n".join([f"time{separator}power", *rows])))
    assert found.roles["power"]["power"].tolist() == watts
    assert "thousands" in found.notes[0]


def test_a_file_of_starts_lines_up_with_a_file_of_ends(write):
    found = read(
        write(text("interval_start,power", lambda t, p, g: f"{t - QUARTER},{p}"), "meter.csv"),
        write(text("time,poa", lambda t, p, g: f"{t},{g}"), "met.csv"),
    )
    assert (found.stamp, list(found.roles["poa"].index)) == ("end", TIMES)
    assert found.roles["power"]["power"].tolist() == POWER
    assert "moved on by 15 min" in found.notes[1]


def test_energy_follows_a_change_of_step(write):
    steps_min = [15] * 60 + [5] * 40
    times = pd.Timestamp(TIMES[0]) + pd.to_timedelta(pd.Series(steps_min).cumsum(), "min")
    watts = [600 + 60 * (n % 2) for n in range(100)]
    rows = (f"{t},{w * m / 60}" for t, w, m in zip(times, watts, steps_min, strict=True))
    power = read(write("\n".join(["time,Yield (Wh)", *rows]))).roles["power"]
    assert power.iloc[:, 0].tolist() == pytest.approx(watts)


def test_series_with_times_of_their_own_are_not_lined_up_by_row(write):
    path = write(text("Time,power,Time,poa", lambda t, p, g: f"{t},{p},{t + QUARTER},{g}"))
    with pytest.raises(UsageError, match="several columns of times"):
        read(path)


def test_cst_is_chinese_when_told(write):
    path = write(text("time,power", lambda t, p, g: f"{t} CST,{p}"))
    assert "UTC-06:00" in read(path).notes[0]
    first = read(path, timezone=ZoneInfo("Asia/Shanghai")).roles["power"].index[0]
    assert first.isoformat() == "2024-06-13T09:00:00+08:00"


def test_a_duplicate_in_autumns_repeated_hour_is_not_its_second_pass(write):
    times = pd.date_range("2024-11-03 06:00Z", periods=16, freq="15min")
    rows = [f"{time:%F %R},{n}" for n, time in enumerate(times.tz_convert("America/Denver"))]
    path = write("\n".join(["time,n", *rows[:6], *rows[5:]]))
    frame = read_files([path], ReadOptions(timezone=ZoneInfo("America/Denver"))).frame
    assert frame["n"].tolist() == list(range(16))


def test_a_date_with_no_year_takes_the_given_one(write):
    found = read(write(text("time,power", lambda t, p, g: f"{t:%m/%d %R},{p}")), year=2024)
    assert (found.stamp, list(found.roles["power"].index)) == ("end", TIMES)
