"""Our simulator against a client that we did not write. It is GPL, so it has its own process."""

import importlib.util
import json
import subprocess
import sys

import pytest

from pvedge.simulators.campbell.pakbus import serve_tcp
from pvedge.simulators.campbell.quirks import Quirks
from tests.campbell.rig import START, Rig, minute_of
from tests.support.cli import in_background

CLIENT = """import json, sys
from datetime import datetime
from pycampbellcr1000 import CR1000
device = CR1000.from_url(sys.argv[1].replace("//", ""), timeout=1)
tables, time = device.list_tables(), device.gettime()
last_hour = device.get_data("OneMin", datetime(2026, 6, 1, 4, 0, 30), datetime(2026, 6, 1, 5, 0, 9))
everything = device.get_data("OneMin", datetime(2026, 1, 1), datetime(2026, 7, 1))
print(json.dumps([tables, time, len(last_hour), list(everything)], default=str))"""


@pytest.mark.skipif(
    not importlib.util.find_spec("pycampbellcr1000"), reason="PyCampbellCR1000 is not installed"
)
def test_pycampbellcr1000_lists_the_tables_and_collects():
    with in_background(serve_tcp(Rig(minutes=300).logger, Quirks(greets=False))) as url:
        done = subprocess.run(
            [sys.executable, "-c", CLIENT, url], capture_output=True, timeout=90, check=False
        )
    assert done.returncode == 0, done.stderr.decode()
    tables, time, in_last_hour, records = json.loads(done.stdout)
    assert tables == ["b'Status'", "b'OneMin'", "b'Public'"]
    assert time.startswith("2026-06-01 05:00:")
    assert in_last_hour == 60
    assert [record["RecNbr"] for record in records] == list(range(300))
    assert records[-1]["Datetime"] == "2026-06-01 05:00:00"
    ends = [START - 20 - 60 * age for age in reversed(range(300))]
    assert [record["b'Minute'"] for record in records] == list(map(minute_of, ends))
    assert {(record["b'AirTC_Avg'"], record["b'Power_Avg'"]) for record in records} == {
        (21.5, 1.25)
    }
