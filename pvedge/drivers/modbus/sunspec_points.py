"""Our names for SunSpec's fields."""

from typing import NamedTuple

from pvedge.common.units import CELSIUS, IRRADIANCE
from pvedge.drivers.contract import Point

INVERTER_MODELS = (101, 102, 103, 111, 112, 113, 701)  # in order of preference
METER_MODELS = (201, 202, 203, 204, 211, 212, 213, 214)
WEATHER_MODELS = (302, 303, 307, 308)
MPPT_MODEL = 160
MAX_REPEATS = 48
MAX_METERS = 4

# States as models 101 to 113 number them; 701 counts one lower.
STATE_NAMES = (
    "off",
    "sleeping",
    "starting",
    "running",
    "throttled",
    "stopping",
    "fault",
    "standby",
)
OFF, SLEEPING, THROTTLED, FAULT = 1, 2, 5, 7


class Named(NamedTuple):
    name: str  # {n} stands for the number of a repeating set
    point: Point


def _table(*rows: tuple[str, str, str]) -> dict[str, Named]:
    """Rows of (SunSpec's names, ours, unit)."""
    table: dict[str, Named] = {}
    for field_names, name, unit in rows:
        point = Point(unit=unit)
        if unit == "Wh":
            point = Point(unit=unit, kind="counter")
        elif unit == "deg":
            point = Point(unit=unit, kind="direction")
        elif name.endswith(("state", "events")):
            point = Point(kind="state")
        table |= dict.fromkeys(field_names.split(), Named(name, point))
    return table


_AC = _table(
    ("W", "ac_power", "W"),
    ("WH TotWhInj TotWhExp", "ac_energy", "Wh"),
    ("TotWhImp", "ac_energy_imported", "Wh"),
    ("TotWhAbs", "ac_energy_absorbed", "Wh"),
    ("A", "ac_current", "A"),
    ("PhVphA VL1", "ac_voltage_an", "V"),
    ("PhVphB VL2", "ac_voltage_bn", "V"),
    ("PhVphC VL3", "ac_voltage_cn", "V"),
    ("PPVphAB PhVphAB", "ac_voltage_ab", "V"),
    ("LNV", "ac_voltage_ln", "V"),
    ("LLV", "ac_voltage_ll", "V"),
    ("Hz", "frequency", "Hz"),
    ("VA", "apparent_power", "VA"),
    ("VAr VAR Var", "reactive_power", "var"),
    ("PF", "power_factor", ""),
)
_INVERTER = _AC | _table(
    ("DCW", "dc_power", "W"),
    ("DCV", "dc_voltage", "V"),
    ("DCA", "dc_current", "A"),
    ("TmpCab", "cabinet_temperature", CELSIUS),
    ("TmpSnk", "heatsink_temperature", CELSIUS),
    ("St InvSt", "state", ""),
    ("StVnd", "vendor_state", ""),
    ("Evt1 Alrm", "events", ""),
    ("ThrotPct", "throttle_percent", "%"),
)
_MPPT = _table(
    ("DCW", "mppt{n}_dc_power", "W"),
    ("DCV", "mppt{n}_dc_voltage", "V"),
    ("DCA", "mppt{n}_dc_current", "A"),
)
_WEATHER = _table(
    ("GHI", "ghi{n}", IRRADIANCE),
    ("POAI", "poa{n}", IRRADIANCE),
    ("DFI", "dhi{n}", IRRADIANCE),
    ("DNI", "dni{n}", IRRADIANCE),
    ("TmpBOM", "t_mod{n}", CELSIUS),
    ("TmpAmb", "t_amb", CELSIUS),
    ("RH", "humidity", "%"),
    ("Pres", "pressure", "hPa"),
    ("WndSpd", "wind", "m/s"),
    ("WndDir", "wind_direction", "deg"),
)


def point_name(model_id: int, field_name: str, repeat: int) -> str | None:
    """Our name for a field, or None if we do not record it."""
    if repeat > MAX_REPEATS or (model_id == 701 and field_name == "St"):  # only off or on there
        return None
    if model_id in WEATHER_MODELS:
        table, number = _WEATHER, _set_number(repeat)
    elif model_id == MPPT_MODEL:
        table, number = _MPPT, str(repeat)
    else:
        table, number = (_AC if model_id in METER_MODELS else _INVERTER), ""
    return table[field_name].name.format(n=number) if field_name in table else None


def _set_number(repeat: int) -> str:
    return str(repeat) if repeat > 1 else ""


def _all_points() -> dict[str, Point]:
    points = dict(_INVERTER.values())
    points |= {"curtailed": Point(), "fault": Point(), "mppt_total_power": Point(unit="W")}
    for repeat in range(1, MAX_REPEATS + 1):
        points |= {name.format(n=repeat): point for name, point in _MPPT.values()}
        points |= {name.format(n=_set_number(repeat)): point for name, point in _WEATHER.values()}
    for meter in range(1, MAX_METERS + 1):
        points |= {f"meter{meter}_{name}": point for name, point in _AC.values()}
    return points


ALL_POINTS = _all_points()
