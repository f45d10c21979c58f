"""Campbell's binary and mixed-array files, made by hand."""

import struct

import numpy as np
import pytest

from pvedge.common.errors import PvedgeError, UsageError
from pvedge.edge.formats.inputs import read_files
from pvedge.edge.formats.request import ReadOptions

NOON_S = 1_086_091_200  # 2024-06-01 12:00, counted from 1990


def header(*lines):
    return "".join('"' + line.replace(",", '","') + '"\r\n' for line in lines).encode()


TOB1 = header(
    "TOB1,mesa,CR1000,1,os,program,2,OneMin",
    "SECONDS,NANOSECONDS,RECORD,Air,Poa",
    "SECONDS,NANOSECONDS,RN,Deg C,W/m^2",
    ",,,Avg,Avg",
    "ULONG,ULONG,ULONG,FP2,IEEE4",
)
TOB3 = header(
    "TOB3,mesa,CR1000,1,os,program,2,2024-06-01 00:00:00",
    "OneMin,1 MIN,56,100,4660,Sec100Usec,0,0,0",
    "Poa",
    "W/m^2",
    "Avg",
    "IEEE4B",
)


def run_of(seconds, number, values, flags=0, stamp=4660):
    start = struct.pack("<III", seconds, 0, number)
    return start + struct.pack(f">{len(values)}f", *values) + struct.pack("<HH", flags, stamp)


def read(path, **options):
    return read_files([path], ReadOptions(**options))


def test_tob1_decodes_fp2_and_skips_a_cut_record(write):
    records = b"".join(
        struct.pack("<III", NOON_S + 60 * n, 0, n) + bytes.fromhex(fp2) + struct.pack("<f", 800.5)
        for n, fp2 in enumerate(["4551", "A7E0", "9FFE", "1FFF", "1F3F"])
    )
    data = read(write(TOB1 + records + b"\1\2\3"))
    assert str(data.frame.index[1]) == "2024-06-01 12:01:00"
    np.testing.assert_array_equal(data.frame["Air"], [13.61, -201.6, np.nan, np.nan, np.nan])
    assert set(data.frame["Poa"]) == {800.5}
    assert any("cut short: 1" in note for note in data.notes)


def test_tob3_reads_whole_and_split_frames_and_skips_stale_ones(write):
    whole = run_of(NOON_S, 0, range(10))
    parts = run_of(NOON_S + 600, 10, [10], 0x8000 | 20) + run_of(
        NOON_S + 3600, 11, [11, 12], 0x8000 | 24
    )
    split = parts + bytes(8) + struct.pack("<HH", 0xC000 | 12, 4660)
    stale = run_of(NOON_S - 9000, 500, [99] * 10, stamp=7)
    frame = read(write(TOB3 + whole + split + stale)).frame
    assert frame["Poa"].tolist() == frame["RECORD"].tolist() == list(range(13))
    assert [f"{time:%H:%M}" for time in frame.index[-4:]] == ["12:09", "12:10", "13:00", "13:01"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TOB1[:90], "cut short"),
        (TOB1, "no whole row"),
        (TOB1.replace(b"FP2", b"FP9"), '"FP9" is not known'),
        (TOB3.replace(b'"56"', b'"0"'), "frame size"),
    ],
    ids=range(4),
)
def test_a_damaged_header_says_what_is_wrong(write, content, message):
    with pytest.raises(PvedgeError, match=message):
        read(write(content))


def test_mixed_arrays_are_told_apart(write):
    path = write(
        "115,2023,365,2345,-.5,1\n115,2023,365,2400,-6999,2\n411,2023,365,12.5\n115,2024,1,15,.5,3\n"
    )
    frame = read(path, array_id=115).frame
    assert [f"{time:%F %R}" for time in frame.index] == [
        "2023-12-31 23:45",
        "2024-01-01 00:00",
        "2024-01-01 00:15",
    ]
    np.testing.assert_array_equal(frame["115_5"], [-0.5, np.nan, 0.5])
    assert read(path).frame["411_4"].dropna().to_dict() == {frame.index[1]: 12.5}


def test_an_array_without_a_year_needs_one_and_rolls_over(write):
    path = write("101,365,2300,1.5\n101,1,100,2.5\n")
    with pytest.raises(UsageError, match="--year"):
        read(path)
    frame = read(path, year=1999, time_fields=("day", "hhmm")).frame
    assert list(map(str, frame.index)) == ["1999-12-31 23:00:00", "2000-01-01 01:00:00"]
