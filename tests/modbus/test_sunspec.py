"""Offsets and patterns are those of the SunSpec information model specification."""

import pytest

from pvedge.drivers.errors import DeviceError, NoReplyError
from tests.support.modbus import Bus, on_bus, read_once, sunspec_map, words

COMMON = (1, 66, {})


def inverter(model_id=103, watts=1000, factor=0, **more):
    fields = {14: watts, 15: factor, 24: words("I", 5000), 26: 0, 38: 4}
    return model_id, 50, fields | {int(key[1:]): value for key, value in more.items()}


def values_of(*models, **keys):
    return read_once(sunspec_map(COMMON, *models, **keys), driver="sunspec").values


@pytest.mark.parametrize("model_id", [101, 102, 103])
@pytest.mark.parametrize("base", [0, 40000, 50000])
def test_integer_inverters_are_found_at_every_standard_base(model_id, base):
    values = values_of((64110, 7, {}), inverter(model_id, 2480, -1), base=base)

    assert (values["ac_power"], values["ac_energy"], values["state"]) == (248, 5000, 4)


@pytest.mark.parametrize("model_id", [111, 112, 113])
def test_float_inverters(model_id):
    values = values_of((model_id, 60, {22: words("f", 70.5), 38: words("f", 75), 48: 5}))

    assert (values["ac_power"], values["dc_power"], values["curtailed"]) == (70.5, 75, 1)
    assert values["frequency"] is None  # all ones is a NaN


def test_model_701_counts_its_states_one_lower():
    values = values_of((701, 153, {3: 1, 4: 4, 10: 123, 116: 2, 19: words("Q", 2**40), 120: 0}))

    assert (values["ac_power"], values["ac_energy"], values["curtailed"]) == (12300, 2**40, 1)


def test_meters_beside_an_inverter_get_their_own_points():
    meter = (203, 105, {18: -250, 22: 1, 38: words("I", 7), 46: words("I", 9), 54: 3})
    values = values_of(inverter(), COMMON, meter, (213, 124, {28: words("f", 1.5)}))

    assert (values["ac_power"], values["meter1_ac_power"]) == (1000, -2500)
    assert (values["meter1_ac_energy"], values["meter1_ac_energy_imported"]) == (7000, 9000)
    assert values["meter2_ac_power"] == 1.5


def test_weather_models():
    values = values_of(
        (307, 11, {2: -52, 5: 3, 6: 270}),
        (302, 10, {2: 0x8000, 3: 900, 8: 910}),
        (303, 2, {2: 451, 3: 0x8000}),
    )

    assert (values["t_amb"], values["wind"], values["wind_direction"]) == (-5.2, 3, 270)
    assert (values["ghi"], values["poa"], values["poa2"]) == (None, 900, 910)
    assert (values["t_mod"], values["t_mod2"]) == (45.1, None)
    assert values_of((308, 4, {2: 800, 3: 300, 4: 200, 5: 2})) == {
        "ghi": 800, "t_mod": 30, "t_amb": 20, "wind": 2,
    }  # fmt: skip


def test_a_scale_factor_that_moves_is_taken_from_the_same_reply():
    bus = Bus({1: sunspec_map(COMMON, inverter(watts=24767))})

    async def day_then_dusk(driver):
        day = await driver.read()
        bus.units[1] = sunspec_map(COMMON, inverter(watts=27800, factor=-2))
        bus.requests.clear()
        return day.values["ac_power"], (await driver.read()).values["ac_power"]

    assert on_bus(bus, day_then_dusk, driver="sunspec") == (24767, 278)
    assert len(bus.requests) == 1


def test_no_value_at_night_is_missing_and_no_error():
    values = values_of(inverter(watts=0x8000, _38=0xFFFF))

    assert (values["ac_power"], values["state"], values["ac_energy"]) == (None, None, 5000)


@pytest.mark.parametrize("factor", [0x8000, 11, -11])
def test_without_a_valid_scale_factor_there_is_no_value(factor):
    assert values_of(inverter(factor=factor))["ac_power"] is None


def test_all_ones_from_a_rebooting_inverter_is_missing_at_every_width():
    assert values_of(inverter(_24=[0xFFFF] * 2))["ac_energy"] is None
    values = values_of((701, 153, {115: 0, 120: 0}))
    assert (values["ac_energy"], values["frequency"], values["state"]) == (None, None, None)


def test_a_block_of_zeros_with_state_7_is_a_missed_sample_not_zero_watts():
    with pytest.raises(DeviceError, match="nothing but zeros"):
        values_of((103, 50, {38: 7}), fill=0)
    assert values_of((103, 50, {38: 7, 10: 2300, 13: -1}), fill=0)["fault"] == 1


@pytest.mark.parametrize("end", [(0,), (0xFFFF,), (0, 0), ()])
def test_a_chain_that_ends_badly_keeps_its_models(end):
    assert values_of(inverter(), end=end)["ac_power"] == 1000


def test_a_long_model_is_split_between_points():
    inputs = {2: 0, 3: 0, 4: 1} | {10 + 20 * k + 11: k + 1 for k in range(12)}
    bus = Bus(
        {1: sunspec_map(COMMON, (701, 153, {19: words("Q", 77), 120: 0}), (160, 248, inputs))}
    )

    values = on_bus(bus, lambda driver: driver.read(), driver="sunspec", max_registers=21).values

    assert (values["ac_energy"], values["mppt12_dc_power"]) == (77, 120)
    assert values["mppt_total_power"] == 780
    inside_the_counter = {40070 + 20, 40070 + 21, 40070 + 22}
    for _, _, address, count in bus.requests:
        assert not {address, address + count} & inside_the_counter


def test_a_layout_that_changes_is_discovered_again_and_never_misread():
    bus = Bus({1: sunspec_map(COMMON, inverter(), (64110, 20, {}))})

    async def switch_to_floats(driver):
        await driver.read()
        bus.units[1] = sunspec_map(COMMON, (113, 60, {22: words("f", 5)}))
        with pytest.raises(DeviceError, match="no longer has model 103"):
            await driver.read()
        return await driver.read()

    assert on_bus(bus, switch_to_floats, driver="sunspec").values["ac_power"] == 5


def test_a_base_that_gives_silence_is_passed_over_at_the_next_poll():
    bus = Bus(
        {1: sunspec_map(COMMON, inverter(), base=0)},
        script=lambda request, _: [] if request[2] >= 40000 else None,
    )

    async def twice(driver):
        with pytest.raises(NoReplyError):
            await driver.read()
        return await driver.read()

    assert on_bus(bus, twice, driver="sunspec").values["ac_power"] == 1000


def test_a_device_without_sunspec_says_what_to_try():
    with pytest.raises(DeviceError, match=r"no SunSpec marker.*profile"):
        read_once({0: 1, 1: 2}, driver="sunspec")
