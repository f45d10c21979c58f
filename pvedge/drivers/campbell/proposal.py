"""A `[devices]` block proposed from what a logger holds. No I/O."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pvedge.common import units
from pvedge.drivers.campbell.fields import FieldMap, without_mean_suffix
from pvedge.drivers.campbell.model import Column, Table, is_history_interval
from pvedge.drivers.campbell.options import FieldPoint

NO_HISTORY = "No table has an interval of 1 to 60 minutes, so gaps cannot be filled."
_ZONES_OFF_THE_HOUR = (-9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 8.75, 9.5, 10.5, 12.75, 13.75)
_OFF_THE_HOUR_TOLERANCE_S = 180


def likely_utc_offset_s(logger_minus_utc_s: float) -> int | None:
    """Whole hours, unless the clock is close to one of the few other zones."""
    for hours in _ZONES_OFF_THE_HOUR:
        if abs(logger_minus_utc_s - hours * 3600) < _OFF_THE_HOUR_TOLERANCE_S:
            return round(hours * 3600)
    whole_hours = round(logger_minus_utc_s / 3600)
    return whole_hours * 3600 if -12 <= whole_hours <= 14 else None


def likely_history_table(tables: Sequence[Table]) -> Table | None:
    """The finest that can serve."""
    usable = [table for table in tables if is_history_interval(table.interval_s)]
    return min(usable, key=lambda t: (t.interval_s, -len(t.columns)), default=None)


def propose_tables(tables: Sequence[Table], history: Table | None) -> dict[str, Any]:
    """The keys live_table, history_table and points."""
    live = next((table for table in tables if table.name.casefold() == "public"), None)
    named = {key: t.name for key, t in (("live_table", live), ("history_table", history)) if t}
    return {**named, "points": _propose_points(live, history)}


def _propose_points(live: Table | None, history: Table | None) -> dict[str, dict[str, Any]]:
    """A point for each number in the live table, and for each stored one that has no live twin."""
    points: dict[str, dict[str, Any]] = {}
    claimed: set[int | None] = set()
    for column in _numbers(live):
        keys = {"field": column.name, **_quantity(column)}
        if history:
            claims = _claims(history, keys)
            keys |= {} if claims else {"history_field": ""}
            claimed |= claims
        points[_unused_name(column.name, points)] = keys
    if history:
        is_twin = re.compile(r"_(min|max|std)(\(|$)", re.IGNORECASE).search
        for column in sorted(_numbers(history), key=lambda column: bool(is_twin(column.name))):
            if history.columns.index(column) not in claimed:
                keys = {"history_field": column.name, **_quantity(column)}
                claimed |= _claims(history, keys)
                points[_unused_name(without_mean_suffix(column.name), points)] = keys
    return points


def _numbers(table: Table | None) -> Iterator[Column]:
    return (column for column in (table.columns if table else ()) if column.is_number)


def _claims(history: Table, keys: dict[str, Any]) -> set[int | None]:
    spec = FieldPoint(**keys, ignore_logger_unit=True)
    source = FieldMap(history, {"point": spec}, is_history=True).sources.get("point")
    return {source.position, *source.twins} if source else set()


def _quantity(column: Column) -> dict[str, str]:
    known = units.known_conversion(column.unit)
    is_ours = known is not None and known == units.Conversion(known.unit)
    keys = {"unit": known.unit if known and is_ours else column.unit} if column.unit else {}
    name = column.name.casefold()
    if keys.get("unit") == "deg" and re.search("dir|^wd", name) and not re.search("sd|std", name):
        keys["kind"] = "direction"
    elif column.type_name.casefold() in ("bool", "bool2", "bool4", "boolean"):
        keys["kind"] = "state"
    return keys


def _unused_name(field: str, taken: Mapping[str, object]) -> str:
    name = re.sub("[^a-z0-9]+", "_", field.lower()).strip("_") or "point"
    while name in taken or name == "clock_drift":
        name += "_2"
    return name
