"""A database of each released format opens whole. A fixture is never made again.

format-1.sqlite.xz holds two days of the simulated plant with an outage, as the service and its
nightly job stored them, and a note and an exclusion.
"""

import lzma
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from pvedge.edge.jobs import episodes
from pvedge.edge.store import Store, schema

VIEWS = ("records_1min", "records_15min", "ratings", "anomalies", "site_log")


def contents(path, columns=None):
    with closing(sqlite3.connect(path)) as connection:
        columns = columns or {
            view: ", ".join(
                f'"{row[1]}"' for row in connection.execute(f"PRAGMA table_info({view})")
            )
            for view in VIEWS
        }
        return columns, {
            view: set(connection.execute(f"SELECT {names} FROM {view}"))
            for view, names in columns.items()
        }


@pytest.mark.parametrize("version", range(1, len(schema.MIGRATIONS) + 1))
def test_it_opens_with_every_row(tmp_path, version):
    path = tmp_path / "pvedge.db"
    path.write_bytes(
        lzma.decompress(Path(__file__).with_name(f"format-{version}.sqlite.xz").read_bytes())
    )
    columns, before = contents(path)
    assert all(before.values())
    with Store(path, "write") as store:
        assert len(list(store.read("15min"))) == len(before["records_15min"])
        assert "outage" in {finding.kind for finding in episodes.lasting_past(store, 0)}
        tables = store.database.rows("SELECT sql FROM sqlite_master ORDER BY name")
    assert contents(path, columns)[1] == before
    with Store(tmp_path / "new.db", "write") as new:
        assert new.database.rows("SELECT sql FROM sqlite_master ORDER BY name") == tables
