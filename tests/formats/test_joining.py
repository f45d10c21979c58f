"""Files whose stamps, zones or units differ."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from pvedge.common.errors import UsageError
from pvedge.edge.formats.inputs import read_files
from pvedge.edge.formats.request import FileRequest, ReadOptions
from tests.formats.plant import plant
from tests.formats.roles import read_inputs
from tests.support.cli import one_line, run_cli, run_json

NOON = pd.Timestamp("2024-06-01 12:00")
BERLIN = ZoneInfo("Europe/Berlin")


def ramp(name, step_s, offset_s=0, jitter_s=0):
    """Ten hours of a column whose value is the minute, after noon, of its interval's middle."""
    seconds = np.arange(step_s, 36_000, step_s) + offset_s
    random = np.random.default_rng(len(name))
    stamps = seconds + random.integers(-jitter_s, jitter_s + 1, len(seconds))
    times = pd.Index(NOON + pd.to_timedelta(stamps, "s"), name="time")
    return pd.DataFrame({name: (seconds - step_s / 2) / 60}, times)


@pytest.mark.parametrize(
    ("one", "other", "step_s", "within_min"),
    [
        ((300, 0, 20), (300, 0, 20), 300, 0),
        ((60, 0, 20), (60, 0, 0), 60, 0),
        ((300, 47), (300, 0), 300, 0.8),
        ((60, 47), (60, 0), 60, 0.22),
        ((900, 47, 5), (900, -20, 5), 900, 1.2),
        ((3600, 1800), (3600, 0), 3600, 0),
        ((47, 0), (47, 20), 60, 0),
        ((47, 0), (300, 0), 300, 0.4),
        ((307, 0), (300, 0), 300, 0.1),
        ((600, 0), (900, 0), 900, 0),
    ],
)
def test_stamps_that_do_not_meet_are_put_on_one_grid(write, one, other, step_s, within_min):
    paths = [write(ramp("a", *one).to_csv(), "a.csv"), write(ramp("bb", *other).to_csv(), "b.csv")]
    data = read_files(paths)
    both = data.frame.dropna()
    assert len(both) >= 36_000 / step_s - 4
    assert (both["a"] - both["bb"]).abs().iloc[1:-1].max() <= within_min + 1e-6
    assert "To meet the other times" in data.notes[0]


def test_a_coarse_file_with_jitter_meets_the_right_rows_of_a_fine_one(write):
    paths = [write(ramp("a", 900, 0, 40).to_csv(), "a.csv"), write(ramp("b", 60).to_csv(), "b.csv")]
    frame = read_files(paths).frame
    assert frame["a"].dropna().to_dict() == ramp("a", 900)["a"].to_dict()
    assert frame["b"].to_dict() == ramp("b", 60)["b"].to_dict()


def test_files_with_the_same_odd_stamps_are_left_as_they_are(write):
    one = ramp("a", 300, 7, 20)
    paths = [write(one.to_csv(), "a.csv"), write(one.rename(columns={"a": "b"}).to_csv(), "b.csv")]
    data = read_files(paths)
    assert (list(data.frame.index), data.notes) == (list(one.index), [])


def test_devices_that_are_polled_in_turn_meet_within_one_file(write):
    rows = pd.concat([ramp("power", 300, 4 * n).assign(Anlage=f"WR{n}") for n in range(3)])
    frame = read_files([write(rows.sort_index().to_csv())]).frame
    assert frame.dropna().shape == (119, 3)


@pytest.mark.parametrize("met_step", ["15min", "5min"])
def test_starts_beside_ends_are_noticed_and_can_be_told(write, met_step):
    fine = plant(step="5min", days=4)

    def means(column, step, label):
        return fine[column].resample(step, closed="right", label=label).mean().to_csv()

    met = write(means("poa", met_step, "right"), "met.csv")
    assert read_files([write(means("power", "15min", "right")), met]).notes == []
    meter = write(means("power", "15min", "left"), "meter.csv")
    [warning] = read_files([met, meter]).notes
    assert warning.endswith("give --stamp meter.csv=start --stamp met.csv=end.")
    said = run_cli("energy", meter, met, "--stamp", "meter.csv=start", "--nameplate", 10_000).stderr
    assert "moved on by 15 min" in one_line(said)
    assert "runs 15 min ahead" not in one_line(said)


def test_an_array_that_faces_east_is_no_sign_of_another_stamp(write):
    paths = [write(plant()[name].to_csv(), f"{name}.csv") for name in ("east", "poa")]
    assert read_files(paths).notes == []


@pytest.mark.parametrize(
    ("header", "utc_hour"),
    [
        ("time(UTC),p", 12),
        ("Time [MST],p", 19),
        ("Timestamp (America/Denver),p", 18),
        ("time,p\nUTC+03:00,W", 9),
        ("# Time zone: Asia/Tokyo\ntime,p", 3),
        ("Timezone,UTC-5\ntime,p", 17),
        ("All times in UTC\ntime,p", 12),
        ("Site,Time Zone\nMesa,-7\ntime,p", 19),
        ("Time zone: (UTC+01:00) Amsterdam\ntime,p", 10),
        ("time,p", 10),
    ],
)
def test_a_zone_in_the_header_wins_over_the_one_for_all_files(write, header, utc_hour):
    path = write(f"{header}\n2024-06-01 12:00,1\n2024-06-01 12:15,2\n2024-06-01 12:30,2\n")
    data = read_files([path], ReadOptions(timezone=BERLIN))
    assert (data.frame.index[0].tz_convert("UTC").hour, data.frame.index.tz) == (utc_hour, BERLIN)
    assert any("not in Europe/Berlin" in note for note in data.notes) == (utc_hour != 10)
    own = run_json("inspect", path, "--timezone", "data.csv=+04:00")
    assert own["first"] == "2024-06-01T12:00:00+04:00"


def test_each_file_can_have_its_zone(write):
    paths = [
        write(f"time,{n}\n2024-06-01 {h}:00,1\n", f"{n}.csv") for n, h in (("a", 14), ("b", 12))
    ]
    options = ReadOptions(timezone=BERLIN, by_file={"b*": {"timezone": ZoneInfo("UTC")}})
    assert read_files(paths, options).frame.to_numpy().tolist() == [[1, 1]]
    said = run_cli("rate", *paths, "--timezone", "c.csv=UTC", expect=2).stderr
    assert '"c.csv" is none of the files' in said


@pytest.mark.parametrize("names", [("Power (W)", "Power [kW]"), ("power_w", "power_kw")])
def test_one_quantity_under_two_units_is_one_column(write, names):
    first = write(f"time,{names[0]}\n2024-06-01 12:00,2000\n", "a.csv")
    second = write(f"time,{names[1]}\n2024-06-02 12:00,3\n", "b.csv")
    power = read_inputs(FileRequest(paths=(first, second))).roles["power"]
    assert power.to_dict("list") == {names[0]: [2000, 3000]}
    beside = write(f"time,{names[1]}\n2024-06-01 12:00,3\n", "c.csv")
    assert tuple(read_files([first, beside]).columns) == names


def test_one_name_for_two_quantities_is_refused(write):
    paths = [write(f"time,E\n,{unit}\n2024-06-01 12:00,1\n", f"{unit}.csv") for unit in ("W", "Wh")]
    with pytest.raises(UsageError, match=r"is in Wh in Wh\.csv, but in W before"):
        read_files(paths)
