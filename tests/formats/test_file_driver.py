"""The `file` driver, on a file that grows and rotates as LoggerNet's does."""

import asyncio
import json
from datetime import datetime

import pytest

from pvedge.drivers.errors import DeviceError
from pvedge.edge.config.site import load_site

HEADER = (
    '"TOA5","mesa","CR1000","1","os","program","2","OneMin"\r\n'
    '"TIMESTAMP","RECORD","AirTF_Avg","AirTF_Max","Pyr_Avg"\r\n'
    '"TS","RN","Deg F","Deg F","mV"\r\n"","","Avg","Max","Avg"\r\n'
)
NOON_S = datetime.fromisoformat("2024-06-01T12:00-07:00").timestamp()


def rows(*minutes):
    return "".join(f'"2024-06-01 12:{minute:02}:00",{minute},68,86,8\r\n' for minute in minutes)


class Follower:
    """Collects as the service does, restarting before each call."""

    def __init__(self, site):
        self.site, self.cursor, self.notices = site, {}, []

    def collect(self):
        history = asyncio.run(load_site(self.site).devices["logger"].collect(self.cursor))
        self.cursor = json.loads(json.dumps(history.cursor))
        self.notices += [notice.message for notice in history.notices]
        return history

    def new_minutes(self):
        minutes = []
        while True:
            history = self.collect()
            minutes += [(time - NOON_S) / 60 for time, _ in history.rows]
            if not history.remaining or not history.rows:
                return minutes


@pytest.fixture
def follower(site):
    return Follower(site)


def test_rows_are_converted_and_missing_values_left_out(follower, write):
    write(HEADER + rows(1) + '"2024-06-01 12:02:00",2,"NAN",86,7999\r\n', "OneMin.dat")
    history = follower.collect()
    assert history.interval_s == 60
    assert history.rows[0][1]["t_amb"] == pytest.approx((20, None, 30, None))
    assert history.rows[0][1]["poa"].mean == 800
    assert history.rows[1] == (NOON_S + 120, {})


def test_each_row_comes_once_and_only_when_whole(follower, write):
    text = HEADER + rows(1, 2, 3, 4)
    seen = []
    for length in range(0, len(text) + 7, 7):
        write(text[:length], "OneMin.dat")
        seen += follower.new_minutes()
    assert (seen, follower.notices) == ([1, 2, 3, 4], [])


def test_rows_written_just_before_a_rotation_are_not_lost(follower, write):
    write(HEADER + rows(1, 2), "OneMin.dat")
    assert follower.new_minutes() == [1, 2]
    write(HEADER + rows(1, 2, 3), "OneMin.dat.backup")
    write(HEADER.replace('"AirTF_Max"', '"Other"') + rows(4, 5, 6, 7), "OneMin.dat")
    assert follower.new_minutes() == [3, 4, 5, 6, 7]
    assert follower.new_minutes() == []


def test_a_cut_line_is_skipped_and_told(follower, write):
    write(HEADER + rows(1, 2) + '"2024-06-01 12:03:00",3,6\r\n' + HEADER + rows(4), "OneMin.dat")
    assert follower.new_minutes() == [1, 2, 4]
    assert follower.notices == ["Lines of OneMin.dat skipped, cut short or with no time: 1."]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "There is no file"),
        ("time,power\n", "not a TOA5 file"),
        (HEADER.replace("_Avg", "_Av") + rows(1, 2), 'no field "AirTF_Avg"'),
        (HEADER + rows(1, 2) + HEADER.replace("Pyr", "Sun"), "change in mid-file"),
        (HEADER + rows(1, 2).replace("2024-06-01", "6/1/2024"), "spreadsheet"),
    ],
    ids=range(5),
)
def test_what_cannot_be_followed_says_why(follower, write, content, message):
    if content:
        write(content, "OneMin.dat")
    with pytest.raises(DeviceError, match=message):
        follower.collect()


def test_a_real_file_is_read_in_batches(follower, site, shared_data):
    path = shared_data / "campbell" / "toa5" / "cr1000_met_5min.dat"
    text = site.read_text().replace("OneMin.dat", str(path))
    site.write_text(text.replace("AirTF_Avg", "AirTC_Avg").replace("Pyr_Avg", "SlrW_Avg"))
    first = follower.collect()
    assert (first.interval_s, first.rows[0][1]["poa"].mean) == (300, 44380)
    assert len(first.rows) + len(follower.new_minutes()) == 2000
