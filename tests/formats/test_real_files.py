"""Files from real loggers and sites, against counts and values found without our code."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from pvedge.edge.formats.inputs import read_files
from pvedge.edge.formats.request import FileRequest
from tests.formats.roles import read_inputs
from tests.support.cli import run_json


def test_every_logger_file_has_its_published_row_count(shared_data):
    folder = shared_data / "campbell"
    listed = re.findall(
        r"^\| `(\w+)\.[^|]*dat`.*?\| (\d+)[ +apart]*\|", (folder / "SOURCES.md").read_text(), re.M
    )
    paths = sorted(folder.glob("*/*.dat"))
    assert len(paths) == 18
    for path in paths:
        assert run_json("inspect", path)["rows"] == int(dict(listed)[path.name.split(".")[0]]), path


@pytest.mark.parametrize("name", ["cr1000_daily.tob1", "cr1000x_types.tob1", "cr1000x_card.tob3"])
def test_a_binary_file_equals_its_text_twin(shared_data, name):
    paths = [
        shared_data / "campbell" / "tob" / f"{stem}.dat" for stem in (name, name[:-4] + "toa5")
    ]
    binary, text = (read_files([path]).frame for path in paths)
    misconverted = ["temp_Avg(3)", "temp(3)"] if name == "cr1000x_types.tob1" else []
    pd.testing.assert_frame_equal(
        binary.drop(columns=misconverted), text.drop(columns=misconverted), rtol=1e-6, atol=0
    )
    assert all(0.01 < binary[column].abs().median() < 100 for column in misconverted[1:])
    described = [
        [(c["name"], c["unit"], c["missing"]) for c in columns if c["name"] not in misconverted]
        for columns in (run_json("inspect", path)["columns"] for path in paths)
    ]
    assert described[0] == described[1]


def test_every_reference_case_has_its_count_of_usable_rows(shared_data):
    folder = shared_data / "field"
    cases = json.loads((folder / "expected.json").read_text())["cases"]
    assert len(cases) == 18
    for case in cases:
        paths = [folder / entry["file"] for entry in (case, case["join"]) if entry]
        columns = {
            role: tuple(np.atleast_1d(names).tolist())
            for role, names in case["columns"].items()
            if names and role != "t_mod"
        }
        found = read_inputs(FileRequest(paths=tuple(paths), columns=columns))
        rows = pd.DataFrame({r: f.mean(axis=1, skipna=False) for r, f in found.roles.items()})
        if period := case["period"]:
            rows = rows[(rows.index >= period["start"]) & (rows.index < period["end"])]
        in_window = rows["poa"].between(case["filter"]["poa_min"], case["filter"]["poa_max"])
        assert len(rows[in_window & (rows["power"] > 0)].dropna()) == case["pvusa"]["n"], case["id"]


def test_misleading_headers_are_corrected_from_the_values(shared_data):
    misleading, plain = (
        read_inputs(FileRequest(paths=(shared_data / "field" / name,))).roles
        for name in ("example_meas_data.csv", "example_measured_data.csv")
    )
    for role in ("power", "t_amb"):
        assert misleading[role].mean().mean() == pytest.approx(plain[role].mean().mean(), rel=0.01)
