"""The plant as its inverter and sensors report it."""

from collections.abc import Callable, Mapping

from pvedge.common.clock import Clock
from pvedge.drivers.modbus.profile import load_profile
from pvedge.simulators.modbus_server import Unit
from pvedge.simulators.plant import EnergyMeter, Plant
from pvedge.simulators.registers import profile_image, sunspec_image

SUNSPEC_BASE = 40000
RUNNING, SLEEPING = 4, 2


def inverter(plant: Plant, clock: Clock) -> Unit:
    """Single phase, with two inputs. At its limit it still says "running", as real ones do."""
    meter = EnergyMeter(plant, 12_000_000.0)

    def image() -> list[int]:
        now = clock.now()
        values = plant.measure(now)
        output = {
            "W": values["ac_power"],
            "A": values["ac_current"],
            "PhVphA": values["ac_voltage"],
            "Hz": 60.0,
            "WH": meter.read_wh(now),
            "DCW": values["dc_power"],
            "DCV": values["dc_voltage"],
            "DCA": values["dc_current"],
            "TmpSnk": values["inverter_temperature"],
            "St": RUNNING if values["ac_power"] else SLEEPING,
            "Evt1": 0,
        }
        inputs: dict[str, float] = {"N": 2}
        for number in (1, 2):
            inputs[f"ID.{number}"] = number
            inputs[f"DCW.{number}"] = values["dc_power"] / 2
            inputs[f"DCA.{number}"] = values["dc_current"] / 2
            inputs[f"DCV.{number}"] = values["dc_voltage"]
        return sunspec_image(
            [
                (1, 66, {"Mn": "pvedge", "Md": "Simulated inverter", "SN": f"SIM-{plant.seed}"}),
                (101, 50, output),
                (120, 26, {"WRtg": plant.ac_limit_w}),
                (160, 48, inputs),
            ]
        )

    return Unit(image, SUNSPEC_BASE)


def _profiled(name: str, values: Callable[[], Mapping[str, float]]) -> Unit:
    profile = load_profile(name)
    return Unit(lambda: profile_image(profile, values()), 0, profile.table)


def pyranometer(plant: Plant, clock: Clock) -> Unit:
    def values() -> dict[str, float]:
        measured = plant.measure(clock.now())
        return {
            "irradiance": measured["poa"],
            "body_temperature": measured["t_amb"] + measured["poa"] / 250,
            "supply_voltage": 23.4,
            "mode": 1,
        }

    return _profiled("kipp-smp", values)


def module_rtd(plant: Plant, clock: Clock) -> Unit:
    def values() -> dict[str, float]:
        t_mod_c = plant.measure(clock.now())["t_mod"]
        return {"temperature": t_mod_c, "resistance": 100 + 0.385 * t_mod_c}

    return _profiled("eletechsup-pta9b01", values)


def weather_station(plant: Plant, clock: Clock) -> Unit:
    return _profiled("lufft-ws", lambda: plant.measure(clock.now()))
