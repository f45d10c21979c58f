"""The JSON replies of a logger's web API, with no I/O."""

import json
import math
import re
from datetime import datetime, timedelta
from typing import Any

from pvedge.common.text import WESTERN_FALLBACK
from pvedge.drivers.campbell.datatypes import FP2_LIMIT, LONG_NAN
from pvedge.drivers.campbell.model import (
    Column,
    Identity,
    MalformedError,
    Page,
    Record,
    Table,
    Value,
    as_logger_time,
)

_TEXT_TYPES = ("string", "dateTime")
_RECORD_END = re.compile(r"\}\s*,\s*\{")
_BAD_SHAPE = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


def parse_object(body: bytes, is_cut: bool = False) -> dict[str, Any]:
    """Parse a reply. Of a DataQuery reply that we cut short, keep the whole records."""
    text = body.decode("utf-8-sig", WESTERN_FALLBACK)
    candidates = [text]
    if is_cut:  # the last few, since a string may hold what looks like the end of a record
        ends = [match.start() + 1 for match in _RECORD_END.finditer(text)]
        candidates += [text[:end] + '],"more":true}' for end in ends[:-6:-1]]
    for candidate in candidates:
        try:
            parsed = json.loads(candidate, strict=False)
        except (ValueError, RecursionError):
            continue
        if isinstance(parsed, dict):
            return parsed
    raise MalformedError("it is not JSON")


def parse_time(text: object) -> float:
    """Logger time from an ISO stamp."""
    try:
        day, _, time = str(text).strip().replace(" ", "T").partition("T")
        if time.startswith("24:"):
            return as_logger_time(datetime.fromisoformat(f"{day}T00{time[2:]}") + timedelta(1))
        return as_logger_time(datetime.fromisoformat(f"{day}T{time}"))
    except (ValueError, OverflowError):
        raise MalformedError(f"{str(text)[:40]!r} is not a time") from None


def parse_data(reply: dict[str, Any]) -> tuple[Identity, Page]:
    """Read a DataQuery reply."""
    try:
        head = reply["head"]
        environment = head["environment"]
        columns = tuple(_column(field) for field in head["fields"])
        table = Table(str(environment["table_name"]), int(head.get("signature", 0)), columns)
        records = [_record(row, columns) for row in reply.get("data", ())]
        identity = Identity(
            serial=str(environment.get("serial_no", "")),
            os_version=str(environment.get("os_version", "")),
            program=str(environment.get("prog_name") or environment.get("dld_name", "")),
            program_signature=int(environment["dld_sig"]) if environment.get("dld_sig") else None,
            model=str(environment.get("model", "")) or None,
            station=str(environment.get("station_name", "")) or None,
        )
    except _BAD_SHAPE as error:
        raise MalformedError("it is not a table of records") from error
    return identity, Page(table, records, bool(reply.get("more")))


def parse_table_names(reply: dict[str, Any]) -> list[str]:
    """Read a BrowseSymbols reply."""
    try:
        return [str(symbol["name"]) for symbol in reply["symbols"] if int(symbol["type"]) == 6]
    except _BAD_SHAPE as error:
        raise MalformedError("it is not a list of tables") from error


def _column(field: dict[str, Any]) -> Column:
    type_name = str(field["type"]).removeprefix("xsd:")
    unit, processing = str(field.get("units", "")).strip(), str(field.get("process", ""))
    return Column(str(field["name"]), unit, processing, type_name, type_name not in _TEXT_TYPES)


def _record(row: dict[str, Any], columns: tuple[Column, ...]) -> Record:
    values = [_value(raw, column) for raw, column in zip(row["vals"], columns, strict=True)]
    try:
        logger_time = parse_time(row["time"])
    except MalformedError:
        logger_time = 0.0  # implausible, so that it costs this record and not the page
    return Record(int(row["no"]) % 2**32, logger_time, values)


def _value(raw: Any, column: Column) -> Value:
    if not column.is_number:
        return str(raw)
    try:
        number = float(raw)
    except (TypeError, ValueError, OverflowError):
        return None
    if not math.isfinite(number) or number == LONG_NAN:
        return None
    if column.type_name == "boolean":
        return float(number != 0)
    # JSON does not say which stored fields are FP2, whose limit marks an overflow.
    may_be_fp2 = column.processing and column.type_name in ("float", "double")
    return None if may_be_fp2 and abs(number) == FP2_LIMIT else number
