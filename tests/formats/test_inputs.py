"""Roles, units and joins."""

import subprocess
import sys

import pytest

from pvedge.common.errors import UsageError
from pvedge.edge.formats.request import FileRequest, ReadOptions
from tests.formats.roles import read_inputs


@pytest.fixture
def inputs(write):
    """Read files given as a header and one row's values, which stand at 11:00, 12:00 and 13:00."""

    def inputs(*tables, day=1, **request):
        paths = [
            write(
                f"time,{header}\n"
                + "".join(f"2024-06-{day:02} {h}:00,{row}\n" for h in (11, 12, 13)),
                f"{number}.csv",
            )
            for number, (header, row) in enumerate(tables)
        ]
        return read_inputs(FileRequest(paths=tuple(paths), **request))

    return inputs


def first_values(found):
    return {role: frame.iloc[0].round(6).to_dict() for role, frame in found.roles.items()}


def test_roles_are_guessed_converted_and_shown(inputs):
    found = inputs(
        (
            "Inv1 Pac [kW],Inv2 Pac [kW],DC Power,Power Factor,GHI,POA_Avg,POA_Max,"
            "Air Temp (°F),Wind Dir,Wind Speed (km/h),BackOfModuleTemp,PTemp_C",
            "2,3,5300,0.99,700,800,900,68,270,18,45,30",
        )
    )
    assert first_values(found) == {
        "power": {"Inv1 Pac [kW]": 2000, "Inv2 Pac [kW]": 3000},
        "poa": {"POA_Avg": 800},
        "t_amb": {"Air Temp (°F)": 20},
        "wind": {"Wind Speed (km/h)": 5},
        "t_mod": {"BackOfModuleTemp": 45},
        "ghi": {"GHI": 700},
    }
    assert found.guesses[1] == 'Guessed --poa "POA_Avg" (taken as W/m2)'


def test_a_meter_is_not_added_to_its_inverters(inputs):
    found = inputs(("inv1_power,inv2_power,meter_power", "10,10,19"))
    assert first_values(found) == {"power": {"meter_power": 19}}


def test_with_any_column_named_none_is_guessed(inputs):
    found = inputs(("Pac,POA", "2,800"), columns={"power": ("pac",)}, power_unit="kW")
    assert (first_values(found), found.guesses) == ({"power": {"Pac": 2000}}, [])


def test_a_wrong_name_gets_the_nearest(inputs):
    with pytest.raises(UsageError, match='Did you mean "irradiance"'):
        inputs(("irradiance", "800"), columns={"poa": ("iradiance",)})


@pytest.mark.parametrize(
    ("name", "value", "role", "expected"),
    [
        ("Meter (kW)", 5_900_000, "power", 5_900_000),
        ("POA (kW/m2)", 800, "poa", 800),
        ("POA", 0.8, "poa", 800),
        ("ambient", 293.15, "t_amb", 20),
        ("ambient", 86, "t_amb", 30),
    ],
)
def test_values_overrule_a_unit_aloud(inputs, name, value, role, expected):
    found = inputs((name, value))
    assert first_values(found) == {role: {name: expected}}
    assert "its values fit" in found.notes[0]


def test_the_users_unit_overrules_the_values(inputs):
    found = inputs(("POA", "0.8"), options=ReadOptions(units={"poa": "W/m2"}))
    assert (first_values(found), found.notes) == ({"poa": {"POA": 0.8}}, [])


def test_a_column_of_another_quantity_is_refused(inputs):
    with pytest.raises(UsageError, match="does not convert to W"):
        inputs(("Vac (V)", "240"), columns={"power": ("Vac",)})


def test_energy_in_each_interval_is_power_but_a_running_total_is_not(write):
    def read(*values):
        rows = "".join(f"2024-06-01 12:{15 * n:02},{value}\n" for n, value in enumerate(values))
        return read_inputs(
            FileRequest(paths=(write("time,E (kWh)\n" + rows),), columns={"power": ("E",)})
        )

    assert read(1, 2, 1.5, 1).roles["power"].iloc[:, 0].tolist() == [4000, 8000, 6000, 4000]
    with pytest.raises(UsageError, match="running total"):
        read(1, 2, 3, 4)


def test_files_join_side_by_side_and_end_to_end(write):
    paths = (
        write("time,Power\n,W\n2024-06-02 12:00,2000\n", "b.csv"),
        write("time,power\n,kW\n2024-06-01 12:00,1\n", "a.csv"),
        write("time,wind\n2024-06-01 12:00,3\n2024-06-02 12:00,4\n", "met.csv"),
    )
    found = read_inputs(FileRequest(paths=paths))
    assert found.roles["power"]["Power"].tolist() == [1000, 2000]
    assert found.roles["wind"]["wind"].tolist() == [3, 4]
    assert found.notes == []


def test_files_that_disagree_say_so(inputs):
    found = inputs(("power", "1"), ("power", "2"))
    assert "repeating a time with other values: 3" in found.notes[0]


@pytest.mark.parametrize("quote", ['"', ""])
def test_a_sam_export(write, quote):
    names = (
        "Time stamp,System power generated | (kW),Subarray 1 POA total irradiance nominal | (W/m2),"
        "Weather file ambient temperature | (C),Weather file wind speed | (m/s)\n"
    )
    rows = (f"{quote}Jan 1, {clock}{quote},4.5,800,20,1\n" for clock in ("12:00 am", "01:00 pm"))
    found = read_inputs(FileRequest(paths=(write(names + "".join(rows)),)))
    assert (found.format, found.stamp) == ("SAM", "start")
    assert list(map(str, found.roles["power"].index)) == [
        "1990-01-01 00:00:00",
        "1990-01-01 13:00:00",
    ]
    assert [frame.iloc[0, 0] for frame in found.roles.values()] == [4500, 800, 20, 1]


def test_a_pvsyst_export(write):
    text = (
        "PVSYST V7.4\n;File;File date\nProject;a.PRJ;28/02/24 13h56\n\n"
        "date;GlobInc;GlobHor;T_Amb;EOutInv;E_Grid\n;W/m²;W/m²;°C;kW;kW\n\n"
        "01/01/90 12:00;800,5;600;20;51;50,5\n02/01/90 12:00;800;600;20;51;50\n"
    )
    found = read_inputs(FileRequest(paths=(write(text.encode("latin-1")),)))
    assert (found.format, found.stamp) == ("PVsyst", "start")
    assert first_values(found) == {
        "power": {"E_Grid": 50_500},
        "poa": {"GlobInc": 800.5},
        "t_amb": {"T_Amb": 20},
        "ghi": {"GlobHor": 600},
    }


def test_the_options_the_export_and_the_driver_load_no_numeric_library():
    modules = "pvedge.edge.cli.files, pvedge.edge.cli.records, pvedge.drivers.toa5_file"
    check = f"import sys, {modules}; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
