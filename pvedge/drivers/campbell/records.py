"""The records in a CollectData reply, with no I/O."""

import operator
import struct
from typing import NamedTuple, cast

from pvedge.drivers.campbell.datatypes import ASCII, DATA_TYPES, TIME_TYPES
from pvedge.drivers.campbell.definitions import Definition
from pvedge.drivers.campbell.messages import Reader
from pvedge.drivers.campbell.model import MalformedError, Record, Value

MAX_RECORD_BYTES = 500_000


class Fragment(NamedTuple):
    """Part of a record that is too large for one packet. Offset zero is the start of its time."""

    number: int
    offset: int
    content: bytes


class Collected(NamedTuple):
    records: list[Record]
    fragment: Fragment | None
    more: bool


class RecordDecoder:
    """Decodes the records of one table."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.table = definition.table
        unknown = {field.type_code for field in definition.fields} - DATA_TYPES.keys()
        if unknown or definition.time_type not in TIME_TYPES:
            code = min(unknown, default=definition.time_type)
            raise MalformedError(f"table {definition.name} uses the unknown data type {code}")
        self._time_type = DATA_TYPES[definition.time_type]
        self._time = struct.Struct(f">{self._time_type.layout}")
        self._converters = []
        layouts = [">"]  # a string of no fixed length lies between each two
        for field in definition.fields:
            data_type = DATA_TYPES[field.type_code]
            self._converters += [data_type.convert] * field.value_count
            if field.type_code == ASCII:
                layouts[-1] += f"{field.string_bytes}s" * field.value_count
            elif data_type.layout:
                layouts[-1] += data_type.layout * field.value_count
            else:
                layouts.append(">")
        self._first_run, *self._later_runs = (struct.Struct(layout) for layout in layouts)
        size = sum(run.size for run in (self._first_run, *self._later_runs))
        if size > MAX_RECORD_BYTES or not self._converters:
            raise MalformedError(f"table {definition.name} has records of {size} bytes")

    def decode_reply(self, body: bytes) -> Collected:
        """Decode what follows the response code."""
        reader = Reader(body[:-1])
        more = any(body[-1:])
        records: list[Record] = []
        while reader.left:
            table_number, first = reader.unsigned(2), reader.unsigned(4)
            if table_number != self.definition.number:
                raise MalformedError(f"it holds table {table_number}, which was not asked for")
            count = reader.unsigned(2)
            if count & 0x8000:
                offset = (count & 0x7FFF) << 16 | reader.unsigned(2)
                return Collected(records, Fragment(first, offset, reader.take(reader.left)), more)
            if count == 0 and reader.left == self._time.size:
                break  # an empty block may or may not have a time
            records += self._read_block(reader, first, count)
        return Collected(records, None, more)

    def decode_joined(self, number: int, content: bytes) -> Record:
        """Decode a record's fragments. TruncatedError means that more are needed."""
        return self._read_block(Reader(content), number, 1)[0]

    def _read_block(self, reader: Reader, first: int, count: int) -> list[Record]:
        interval_s, start, records = self.definition.interval_s, 0.0, []
        for index in range(count):
            if index == 0 or not interval_s:
                (raw,) = self._time.unpack(reader.take(self._time.size))
                start = cast(float, self._time_type.convert(raw))
            number = (first + index) & 0xFFFFFFFF
            records.append(Record(number, start + index * interval_s, self._read_values(reader)))
        return records

    def _read_values(self, reader: Reader) -> list[Value]:
        raw = self._first_run.unpack(reader.take(self._first_run.size))
        for run in self._later_runs:
            raw += (reader.terminated(), *run.unpack(reader.take(run.size)))
        return list(map(operator.call, self._converters, raw))
