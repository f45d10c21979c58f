"""Guessing: the right columns or a question, never a wrong guess."""

import functools
import shlex

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvedge.common.errors import UsageError
from pvedge.edge.formats import summary
from pvedge.edge.formats.columns import Column, unit_in_name
from pvedge.edge.formats.guess import guess_columns
from pvedge.edge.formats.inputs import read_files, select_roles
from pvedge.edge.formats.request import FileRequest
from tests.formats.plant import named, plant
from tests.formats.roles import read_inputs
from tests.support.cli import one_line, run_cli, run_json


def guess(frame, columns=None):
    """The columns of each role, and the options of each question."""
    found = guess_columns(frame, columns or [Column(name, unit_in_name(name)) for name in frame])
    chosen = {role: [column.name for column in family] for role, family in found.chosen.items()}
    return chosen, {role: question.options for role, question in found.questions.items()}


@pytest.mark.parametrize("kind", ["limit", "zeros", "today_kwh", "net", "bought"])
@pytest.mark.parametrize("sensor", [{}, {"poa": "POA"}])
def test_what_is_not_power_loses_to_what_is_whatever_its_name(kind, sensor):
    frame = named(plant(), **{kind: "Grid meter power (W)"}, power="Leistung", **sensor)
    assert guess(frame)[0]["power"] == ["Leistung"]
    chosen, asked = guess(frame.drop(columns="Leistung"))
    assert ("power" in chosen, asked["power"]) == (False, [["Grid meter power (W)"]])


def test_a_days_total_that_is_named_for_an_inverter_is_not_power():
    assert guess(named(plant(), today_kwh="Inv1"))[0] == {}


def test_a_dead_inverter_stays_in_the_plant():
    frame = named(plant(), power="inv1_power", zeros="inv2_power", limit="inv3_power")
    assert guess(frame)[0]["power"] == ["inv1_power", "inv2_power"]


def test_a_total_that_is_numbered_like_its_parts_is_not_added_to_them():
    power = plant()["power"]
    chosen, asked = guess(power.to_frame("P_AC0").assign(P_AC1=0.4 * power, P_AC2=0.6 * power))
    assert (chosen, asked["power"][:2]) == ({}, [["P_AC0"], ["P_AC1", "P_AC2"]])


def test_a_wrong_clock_does_not_hide_power():
    frame = named(plant(), power="Pac", poa="POA").shift(12, freq="h")
    assert guess(frame)[0] == {"power": ["Pac"], "poa": ["POA"]}


def test_columns_whose_names_say_little_are_found_by_their_values():
    frame = named(plant(), poa="lmd_totalirrad", t_amb="T_U0", t_mod="X7", humidity="F_U0")
    power = plant()["power"]
    frame = frame.assign(Inv1_AC=power / 3, Inv2_AC=power * 2 / 3, Inv1_DC=power / 2.9)
    frame = frame.join(named(plant(), tracker_angle="K3", wind="V (m/s)", poa_rear="S2 (W/m2)"))
    assert guess(frame)[0] == {
        "power": ["Inv1_AC", "Inv2_AC"],
        "poa": ["lmd_totalirrad"],
        "t_amb": ["T_U0"],
        "t_mod": ["X7"],
        "humidity": ["F_U0"],
        "tracker_angle": ["K3"],
        "wind": ["V (m/s)"],
        "poa_rear": ["S2 (W/m2)"],
    }


def test_a_plant_with_no_names_at_all_is_found():
    frame = named(plant(), t_mod="c1", power="c2", t_amb="c3", poa="c4")
    assert guess(frame)[0] == {"t_mod": ["c1"], "power": ["c2"], "t_amb": ["c3"], "poa": ["c4"]}


@pytest.mark.parametrize("start", ["2024-03-15", "2024-06-15", "2024-12-15"])
@pytest.mark.parametrize("rival", ["ghi", "east", "elevation"])
def test_poa_is_the_irradiance_that_power_follows(start, rival):
    frame = named(plant(start), power="Pac", **{rival: "Sun 1"}, poa="Sun 2")
    assert guess(frame)[0]["poa"] == ["Sun 2"]


@pytest.mark.parametrize("latitude", [45, -35])
@pytest.mark.parametrize("name", ["irradiance", "c7", "GHI"])
def test_a_lone_horizontal_sensor_is_a_question(latitude, name):
    year = plant("2024-01-01", 360, "1h", latitude)
    chosen, asked = guess(named(year, power="Pac", ghi=name))
    assert ("poa" in chosen, asked["poa"]) == (False, [[name]])
    if name != "GHI":
        assert guess(named(year, power="Pac", poa=name))[0]["poa"] == [name]


def test_the_suns_height_is_no_irradiance():
    assert "poa" not in guess(named(plant(), power="Pac", elevation="Sun"))[0]


def test_an_array_on_two_planes_gets_both_sensors_or_a_question():
    sides = plant()
    sides["power"], sides["current"] = 5 * sides["east"], 5 * sides["west"]
    frame = named(sides, power="Pac 1", current="Pac 2", east="POA east", west="POA west")
    assert guess(frame)[0]["poa"] == ["POA east", "POA west"]
    assert "poa" in guess(frame.rename(columns={"POA east": "G1", "POA west": "G2"}))[1]


def test_an_inverters_temperature_is_neither_the_airs_nor_a_modules():
    frame = named(plant(), power="Pac", inverter_temperature="Temp")
    chosen, asked = guess(frame)
    assert (chosen, asked["t_amb"]) == ({"power": ["Pac"]}, [["Temp"]])
    assert guess(frame.assign(OAT=plant()["t_amb"]))[0] == {"power": ["Pac"], "t_amb": ["OAT"]}


def test_a_small_inverters_power_and_current_are_not_light_and_power():
    assert guess(named(plant(), power="c1", current="c2") / 10)[0] == {}


@given(
    kinds=st.lists(st.sampled_from(sorted(plant())), unique=True, max_size=5),
    start=st.sampled_from(["2024-03-15", "2024-06-15", "2024-12-15"]),
    kilo=st.sampled_from([1, 1000]),
)
@settings(max_examples=40, deadline=None, derandomize=True)
def test_any_nameless_columns_beside_power_and_light_are_right_or_asked(kinds, start, kilo):
    frame = plant(start)[list(dict.fromkeys([*kinds, "power", "poa"]))]
    frame["power"] /= kilo
    names = {f"c{number}": kind for number, kind in enumerate(frame)}
    for role, found in guess(frame.set_axis(list(names), axis=1))[0].items():
        assert [names[name] for name in found] == [role]


def test_a_question_gives_options_that_answer_it(write):
    year = named(plant("2024-01-01", 360, "1h"), power="Pac", ghi="Sun sensor", t_amb="Air temp")
    path = write(year.to_csv())
    with pytest.raises(UsageError, match="higher for its light in winter") as asked:
        read_inputs(FileRequest(paths=(path,))).require("power", "poa")
    answer = shlex.split(str(asked.value).splitlines()[-1])
    assert answer == ["--poa", "Sun sensor"]
    assert "--poa 'Sun sensor'" in run_cli("rate", path, expect=2).stderr
    said = run_cli("rate", path, "--guess", *answer, "--method", "ppi", "--to", "2024-01-20").stderr
    assert 'Guessed --power "Pac"' in one_line(said)


def test_the_new_roles_come_in_our_units_and_leave_the_others_guessed(write):
    frame = named(plant(), power="Pac", poa="POA", ghi="GHI (kW/m2)", poa_rear="POA rear")
    frame["GHI (kW/m2)"] /= 1000
    frame = frame.assign(RH=plant()["humidity"] / 100, Tracker_Pos=-plant()["tracker_angle"])
    request = FileRequest(paths=(write(frame.to_csv()),), columns={"ghi": ("GHI",)})
    roles = select_roles(read_files(request.paths), request).roles
    assert len(roles) == 6
    for role, values in roles.items():
        assert values.iloc[:, 0].tolist() == pytest.approx(plant()[role].tolist())


def test_inspect_guesses_from_whole_days_of_a_long_file(write, monkeypatch):
    monkeypatch.setattr(summary, "_SAMPLE_CELLS", 4000)
    frame = named(plant("2024-01-01", 360, "1h"), power="c1", poa="c2", t_amb="c3", humidity="c4")
    columns = run_json("inspect", write(frame.to_csv()))["columns"]
    assert [column["role"] for column in columns] == ["power", "poa", "t_amb", "humidity"]


def numbered(pattern, count):
    return [pattern.format(number) for number in range(1, count + 1)]


def each(*names):
    return [[name] for name in names]


BIFACIAL = {
    "power": each("E_Wm2"),
    "poa": ["Q_abs_front"],
    "poa_rear": ["Q_abs_rear"],
    "t_amb": ["Dry-bulb (C)"],
}
PVOD = {"power": each("power"), "t_amb": ["lmd_temperature"], "wind": ["lmd_windspeed"]}
PVOPS = {
    "power": each("generated_kW"),
    "poa": ["irrad_poa_Wm2"],
    "t_amb": ["temp_amb_C"],
    "t_mod": ["temp_mod_C"],
    "wind": ["wind_speed_ms"],
}
POLYFIT = {
    "power": each("Pmpp"),
    "poa": ["irradiance"],
    "ghi": ["GHI"],
    "t_amb": ["ambient_temp"],
    "wind": ["wind_speed"],
}
STATIONS = (
    "Weather Station 1 (Standard w/ POA GHI), ",
    "Weather Station 2 (Standard with POA GHI), ",
)
# By set: each whole choice of power that is right, and for the other roles any right columns.
REAL = {
    "plants/heggelbach.csv.gz": BIFACIAL,
    "plants/nrel_best.csv.gz": BIFACIAL,
    "plants/nrel_best_aligned.csv.gz": BIFACIAL,
    "plants/kaggle1.csv.gz": {
        "power": [numbered("inv{:02}_ac_power_kw", 22)],
        "poa": ["IRRADIATION"],
        "t_amb": ["AMBIENT_TEMPERATURE"],
        "t_mod": ["MODULE_TEMPERATURE"],
    },
    "plants/pvod0.csv.gz": PVOD | {"poa": ["lmd_totalirrad"]},
    "plants/pvod1.csv.gz": PVOD | {"ghi": ["lmd_totalirrad"]},
    "plants/pvops_r10.csv.gz": PVOPS,
    "plants/pvops_r15.csv.gz": PVOPS,
    "plants/upm_13inv.csv.gz": {
        "power": [numbered("P_AC_{}", 13)],
        "ghi": ["G_H2"],
        "t_amb": ["T_U0"],
        "t_mod": ["T_M1", "T_M6"],
    },
    "plants/upm_sys3.csv.gz": {
        "power": each("P_AC_3"),
        "poa": ["G_M1"],
        "t_amb": ["T_U0"],
        "t_mod": ["T_M6"],
    },
    "plants/wpd_devon.csv.gz": {
        "power": each("pv_power_mw"),
        "poa": ["irradiance_Wm-2"],
        "t_mod": ["panel_temp_C"],
    },
    "field/Baseline6kW_2015_11_11.dat": {
        "power": [numbered("Sys{}Wac_Avg", 2)],
        "poa": ["POAIrrad1_Avg"],
        "t_amb": ["LocalAmbientTemp_Avg"],
        "t_mod": numbered("ModTemp{}_Avg", 16),
    },
    "field/MET_2015_11_11.dat": {
        "ghi": ["Global_Wm2_Avg"],
        "t_amb": ["Temp_C_Avg"],
        "wind": ["WS_ms_Mean"],
        "humidity": ["RH_pct_Avg"],
    },
    "field/Golden_mSi0251.csv": {
        "power": each("Pmp (W)"),
        "poa": ["POA irradiance CMP22 pyranometer (W/m2)"],
        "ghi": ["Global horizontal irradiance (W/m2)"],
        "t_amb": ["Dry bulb temperature (degC)"],
        "t_mod": ["PV module back surface temperature (degC)"],
        "humidity": ["Relative humidity (%RH)"],
    },
    "field/example_meas_data.csv": {"power": each("Elkor Production Meter, KW")}
    | {
        role: [station + name for station in STATIONS]
        for role, name in {
            "poa": "Sun",
            "ghi": "Sun2",
            "t_amb": "TempF",
            "t_mod": "Temp1",
            "wind": "WindSpeed",
        }.items()
    },
    "field/example_measured_data.csv": {
        "power": each("meter_power"),
        "poa": numbered("met{}_poa_pyranometer", 2),
        "ghi": numbered("met{}_ghi_pyranometer", 2),
        "t_amb": numbered("met{}_amb_temp", 2),
        "t_mod": numbered("met1_mod_temp{}", 2) + numbered("met2_mod_temp{}", 2),
        "wind": numbered("met{}_windspeed", 2),
    },
    "field/nrel_RSF_II.csv": {
        "power": each("ac_power_kw_1137"),
        "poa": ["poa_irradiance__1055"],
        "t_amb": ["ambient_temp__1053"],
        "t_mod": ["module_temp__1056"],
        "wind": ["wind_speed__1051"],
    },
    "field/pvplr_test_df.csv": {
        "power": each("power"),
        "poa": ["g_poa"],
        "t_amb": ["air_temp"],
        "t_mod": ["mod_temp"],
    },
    "field/pvpolyfit_test_df.csv": POLYFIT,
    "field/pvpolyfit_train_df.csv": POLYFIT,
    "field/pvsyst_example_HourlyRes_2.CSV": {
        "power": each("E_Grid"),
        "poa": ["GlobInc"],
        "ghi": ["GlobHor"],
        "t_amb": ["T Amb"],
        "t_mod": ["TArray"],
        "wind": ["WindVel"],
    },
}


@functools.cache
def real(path):
    return read_files([path])


def check(truth, chosen, asked):
    for role, names in chosen.items():
        if role == "power":
            assert sorted(names) in map(sorted, truth.get(role, []))
        else:
            assert set(names) <= set(truth.get(role, ())), role
    assert {"power", "poa"} & truth.keys() <= {*chosen, *asked}


@pytest.mark.parametrize("name", REAL)
def test_a_real_set_gets_its_columns_or_a_question(shared_data, name):
    data = real(shared_data / name)
    chosen, asked = guess(data.frame, list(data.columns.values()))
    check(REAL[name], chosen, asked)
    lacking = REAL[name].keys() - chosen.keys() - {"ghi"}
    assert lacking == ({"power"} if REAL[name] is BIFACIAL else set())


@pytest.mark.parametrize("name", REAL)
@given(data=st.data())
@settings(max_examples=2, deadline=None, derandomize=True)
def test_so_it_does_with_meaningless_names_in_any_order(shared_data, name, data):
    found = real(shared_data / name)
    order = data.draw(st.permutations(list(found.columns)))
    stems = data.draw(st.sampled_from([["col"], ["zq", "xj", "qx", "jz", "zzy"]]))
    keeps_units = data.draw(st.booleans())
    true_names = {f"{stems[n % len(stems)]}{n}": true for n, true in enumerate(order)}
    columns = [
        Column(new, found.columns[true].unit * keeps_units) for new, true in true_names.items()
    ]
    chosen, asked = guess(found.frame[order].set_axis(list(true_names), axis=1), columns)
    check(
        REAL[name], {role: [true_names[n] for n in names] for role, names in chosen.items()}, asked
    )
