"""Expected values are the makers' own examples and register tables."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client.mixin import ModbusClientMixin

from pvedge.common.errors import UsageError
from pvedge.drivers.modbus import registers
from pvedge.drivers.modbus.profile import built_in_names, load_profile
from pvedge.drivers.modbus.registers import Span, plan_requests
from tests.support.modbus import Bus, at, on_bus, read_once, words

ZEROS = at(0, [0] * 33000)


def values_of(profile, image, **options):
    return read_once(ZEROS | image, driver="modbus", profile=profile, **options).values


def test_the_kipp_manuals_reply_byte_for_byte():
    bus = Bus({1: ZEROS}, "rtu+tcp")
    bus.mangle = lambda _: bytes.fromhex("01 04 10 0001 0000 0000 03E5 03E5 0000 00F8 00EA 66 12")

    values = on_bus(bus, lambda driver: driver.read(), driver="modbus", profile="kipp-smp").values

    assert bus.requests == [(1, 4, 2, 8)]
    assert (values["irradiance"], values["body_temperature"]) == (997, 24.8)


@pytest.mark.parametrize(
    ("status", "irradiance", "is_suspect"), [(0x108, 99.7, False), (2, 99.7, True), (1, None, True)]
)
def test_kipp_status_bits(status, irradiance, is_suspect):
    reading = read_once(ZEROS | at(2, [1, status, 1, 997]), driver="modbus", profile="kipp-smp")

    assert reading.values["irradiance"] == irradiance
    assert ("irradiance" in reading.suspect) == is_suspect


CASES = [
    ("hukseflux-sr05", at(2, [0x0001, 0x7C4F]), "irradiance", 973.59),
    ("hukseflux-sr20", at(6, words("h", -512)), "body_temperature", -5.12),
    ("hukseflux-sr30", at(2, words("i", -150)), "irradiance", -1.5),
    ("hukseflux-sr05-pv", at(0x1000, [0x40, 5, 1, 0x7C4F]), "irradiance", 973.59),
    ("imt-si-rs485", {0: 8123}, "irradiance", 812.3),
    ("imt-si-rs485-old", {1: 200}, "cell_temperature", -5),
    ("eko-ms80s", at(2, words("f", 812.5)), "irradiance", 812.5),
    ("eko-ms80m", at(21, words("f", 812.5)), "irradiance", 812.5),
    ("apogee-sp522", at(0, words("f", 812.5)), "irradiance", 812.5),
    ("lufft-ws", {31: 0xFFCE}, "t_amb", -5),
    ("lufft-ws", {42: 32767}, "wind", None),
    ("seven-3s-is", {0: 8123}, "irradiance", 812.3),
    ("eletechsup-pta9b01", {0: 0xFF90}, "temperature", -11.2),
    ("eletechsup-pta8c04", {2: 305}, "temperature3", 30.5),
    ("eastron-sdm630", at(52, words("f", -1500)), "ac_power", -1500),
    ("eastron-sdm630", at(74, words("f", 12.5)), "ac_energy", 12500),
    ("huawei-sun2000", at(32106, words("I", 123456)), "ac_energy", 1234560),
    ("huawei-sun2000", at(32080, words("I", 0x7FFFFFFF)), "ac_power", None),
    ("huawei-sun2000", {32089: 0x0201}, "curtailed", 1),
    ("sungrow-sg", at(5030, [177, 0]), "ac_power", 177),  # not 11,599,872
    ("sungrow-sg", {5037: 0x8100}, "curtailed", 1),
    ("sma-native", at(30775, [0x8000, 0]), "ac_power", None),
    ("sma-native", at(30513, [0xFFFF] * 4), "ac_energy", None),
    ("sma-native", at(30513, words("Q", 2**33)), "ac_energy", 2**33),
    ("growatt", at(35, words("i", -25)), "ac_power", -2.5),
    ("growatt", {93: 0xFFCE}, "cabinet_temperature", -5),  # not 6,548.6
    ("growatt-tlx", at(3023, words("i", 25000)), "ac_power", 2500),
    ("solis-string", at(3008, words("I", 12)), "ac_energy", 12000),
]


@pytest.mark.parametrize(("profile", "image", "point", "expected"), CASES)
def test_documented_registers(profile, image, point, expected):
    assert values_of(profile, image)[point] == expected


def test_sensors_that_may_not_be_fitted_are_read_only_when_named():
    assert "wind" not in values_of("imt-si-rs485", {})
    assert values_of("imt-si-rs485", {3: 25}, fitted=["wind"])["wind"] == 2.5
    image = at(40000, [0] * 100) | {40071: 215, 40085: 0x8000}
    values = values_of("rainwise-pvmet500", image, fitted=["t_amb", "poa"])
    assert values == {"t_amb": 21.5, "poa": None}


def test_every_profile_is_tested_and_says_how_well_it_is_confirmed():
    tested = {case[0] for case in CASES} | {"kipp-smp", "rainwise-pvmet500"}

    assert tested == set(built_in_names())
    unconfirmed = {name for name in tested if load_profile(name).confirmed == "unconfirmed"}
    assert unconfirmed == {"hukseflux-sr30"}


def test_a_users_own_profile_and_inline_points_combine(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('word_order = "low_first"\n[points]\np = {address=0, type="int32", unit="kW"}')
    inline = {"t": {"address": 2, "unit": "degF"}}

    assert values_of(str(path), at(0, [5, 0, 212]), points=inline) == pytest.approx(
        {"p": 5000, "t": 100}
    )
    path.write_text("[points]\np = {adress=0}")
    with pytest.raises(UsageError, match=r'mine.toml.*"adress".*"address"'):
        values_of(str(path), {})


def test_adjacent_registers_go_in_one_request():
    bus = Bus({1: ZEROS})
    points = {f"p{n}": {"address": n, "type": "float32"} for n in (0, 2, 4, 10)}

    on_bus(bus, lambda driver: driver.read(), driver="modbus", points=points)

    assert bus.requests == [(1, 3, 0, 6), (1, 3, 10, 2)]


def test_a_register_that_the_device_lacks_costs_only_its_own_point():
    points = {f"p{n}": {"address": n} for n in range(4)}

    values = read_once({0: 10, 1: 11, 3: 13}, driver="modbus", points=points).values

    assert values == {"p0": 10, "p1": 11, "p2": None, "p3": 13}


def test_a_meter_that_faces_the_other_way():
    image = at(52, words("f", -1500)) | at(72, words("ff", 1, 2))
    values = values_of("eastron-sdm630", image, invert_power=True, swap_energy=True)

    assert (values["ac_power"], values["ac_energy"]) == (1500, 1000)


@given(
    st.sampled_from(
        ["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
    ),
    st.lists(st.integers(0, 0xFFFF), min_size=4, max_size=4),
    st.booleans(),
)
def test_decoding_agrees_with_pymodbus(type_name, raw, is_high_first):
    raw = raw[: registers.register_count(type_name)]
    expected = ModbusClientMixin.convert_from_registers(
        raw, ModbusClientMixin.DATATYPE[type_name.upper()], "big" if is_high_first else "little"
    )
    block = b"".join(word.to_bytes(2, "big") for word in raw)

    value = registers.decode(block, 0, type_name, "high_first" if is_high_first else "low_first")

    assert value == (expected if abs(expected) < float("inf") else None)


@given(
    st.lists(st.builds(Span, st.integers(0, 400), st.sampled_from([1, 2, 4]))),
    st.integers(4, 125),
    st.integers(0, 20),
)
def test_requests_hold_every_point_whole_and_stay_within_the_limit(spans, limit, gap):
    requests = plan_requests(spans, limit, gap)

    assert all(any(request.holds(span) for request in requests) for span in spans)
    assert all(request.size <= limit for request in requests)
