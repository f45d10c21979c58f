"""A logger wired to the simulated plant, with the channels of NREL's PV system test stands."""

from collections.abc import Callable, Mapping
from typing import Any

from pvedge.common.clock import Clock
from pvedge.simulators.campbell.logger import (
    FP2,
    IEEE4,
    Output,
    Program,
    SimulatedLogger,
    TableSpec,
)
from pvedge.simulators.plant import Plant

# Point, the logger's variable, its unit, and its stored type. Watts would overflow FP2.
_CHANNELS = (
    ("poa", "POA", "W/m^2", FP2),
    ("dc_power", "DCPower", "W", IEEE4),
    ("ac_power", "ACPower", "W", IEEE4),
    ("dc_voltage_pos", "DCVoltsPos", "Volts", FP2),
    ("dc_current_pos", "DCAmpsPos", "Amps", FP2),
    ("dc_voltage_neg", "DCVoltsNeg", "Volts", FP2),
    ("dc_current_neg", "DCAmpsNeg", "Amps", FP2),
    ("ac_voltage", "ACVolts", "Volts", FP2),
    ("ac_current", "ACAmps", "Amps", FP2),
    ("t_amb", "AirTC", "Deg C", FP2),
    ("t_mod1", "ModTC1", "Deg C", FP2),
    ("t_mod2", "ModTC2", "Deg C", FP2),
    ("t_mod3", "ModTC3", "Deg C", FP2),
    ("t_inverter", "InvTC", "Deg C", FP2),
    ("t_logger", "PTemp_C", "Deg C", FP2),
    ("battery", "BattV", "Volts", FP2),
    ("wind", "WS_ms", "meters/second", FP2),
)
_OUR_UNITS = {"W/m^2": "W/m2", "Volts": "V", "Amps": "A", "Deg C": "degC", "meters/second": "m/s"}

POINTS_TOML = "".join(
    f'points.{point} = {{ field = "{variable}", unit = "{_OUR_UNITS.get(unit, unit)}" }}\n'
    for point, variable, unit, _ in _CHANNELS
)


def plant_logger(
    plant: Plant,
    clock: Clock,
    days: float = 30,
    *,
    utc_offset_s: float = -7 * 3600,
    measure: Callable[[float], Mapping[str, float]] | None = None,
    **logger_options: Any,
) -> SimulatedLogger:
    """A logger with tables Public and OneMin that has run for `days`, and holds twice as many.

    `measure` stands in for `plant.measure`, to add faults. A record holds the reading at the
    middle of its minute, since averaging 20 scans would take 20 times as long to simulate.
    """
    read = measure or plant.measure
    public = [Output(variable, unit) for _, variable, unit, _ in _CHANNELS]
    means = [Output(variable, unit, "Avg", code) for _, variable, unit, code in _CHANNELS]
    one_minute = TableSpec("OneMin", means, 60, size=round(2 * max(days, 30) * 1440))
    return SimulatedLogger(
        clock,
        lambda time: _variables(read(time)),
        Program("CPU:pv_system.CR1", (one_minute, TableSpec("Public", public))),
        clock_offset_s=utc_offset_s,
        running_for_s=days * 86400,
        **logger_options,
    )


def _variables(measured: Mapping[str, float]) -> dict[str, float]:
    """The array is bipolar: each leg has half of the voltage and all of the current."""
    t_amb, t_mod, leg_v = measured["t_amb"], measured["t_mod"], measured["dc_voltage"] / 2
    spread_c = 0.03 * (t_mod - t_amb)  # the array's middle runs warmer than its edge
    return {
        "POA": measured["poa"],
        "DCPower": measured["dc_power"],
        "ACPower": measured["ac_power"],
        "DCVoltsPos": leg_v,
        "DCAmpsPos": measured["dc_current"],
        "DCVoltsNeg": -leg_v,
        "DCAmpsNeg": -measured["dc_current"],
        "ACVolts": measured["ac_voltage"],
        "ACAmps": measured["ac_current"],
        "AirTC": t_amb,
        "ModTC1": t_mod - spread_c,
        "ModTC2": t_mod,
        "ModTC3": t_mod + spread_c,
        "InvTC": measured["inverter_temperature"],
        "PTemp_C": t_amb + 0.25 * (t_mod - t_amb) + 1,
        "BattV": 13.4 - 0.018 * (t_amb - 25),  # a charger's temperature compensation
        "WS_ms": measured["wind"],
    }
