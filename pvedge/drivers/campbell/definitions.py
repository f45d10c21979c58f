"""A logger's table definitions (its .TDF file), with no I/O."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

from pvedge.common.text import device_text
from pvedge.drivers.campbell.datatypes import ASCII, ASCIIZ, DATA_TYPES
from pvedge.drivers.campbell.framing import signature
from pvedge.drivers.campbell.messages import Reader
from pvedge.drivers.campbell.model import Column, MalformedError, Table

MAX_COLUMNS = 50_000
MAX_SUB_DIMENSIONS = 8


class Field(NamedTuple):
    name: str
    type_code: int
    processing: str = ""
    unit: str = ""
    dimension: int = 1  # values in all; for ASCII, bytes in all
    sub_dimensions: tuple[int, ...] = ()
    first_index: int = 1
    read_only: bool = True
    description: str = ""
    aliases: tuple[str, ...] = ()

    @property
    def string_bytes(self) -> int:
        """The length of each string of an ASCII field."""
        if self.sub_dimensions and self.dimension % self.sub_dimensions[-1] == 0:
            return self.sub_dimensions[-1]
        return max(self.dimension, 1)

    @property
    def value_count(self) -> int:
        if self.type_code == ASCIIZ:
            return 1
        return self.dimension // self.string_bytes if self.type_code == ASCII else self.dimension

    def column_names(self) -> list[str]:
        """As the logger's own files name them: `Temp(1)`, `Soil(2,3)`, last index fastest."""
        if self.name.endswith(")") and self.value_count == 1:
            return [self.name]
        if self.value_count == 1 and self.first_index <= 1:
            return [self.name]
        shape = self.sub_dimensions[:-1] if self.type_code == ASCII else self.sub_dimensions
        first = max(self.first_index, 1) - 1
        # Sub-dimensions can disagree with the dimension, which alone is reliable.
        inner = shape[1:] if math.prod(shape) == self.value_count else ()
        return [f"{self.name}({_subscript(first + n, inner)})" for n in range(self.value_count)]


def _subscript(position: int, inner_sizes: tuple[int, ...]) -> str:
    indices = []
    for size in reversed(inner_sizes):
        position, index = divmod(position, size)
        indices.append(index + 1)
    return ",".join(map(str, [position + 1, *reversed(indices)]))


@dataclass(frozen=True)
class Definition:
    number: int
    name: str
    size: int
    time_type: int
    interval_s: float
    fields: tuple[Field, ...]
    signature: int

    @functools.cached_property
    def table(self) -> Table:
        """Made on demand, so that one odd table does not cost the others."""
        if sum(field.value_count for field in self.fields) > MAX_COLUMNS:
            raise MalformedError(f"table {self.name} has over {MAX_COLUMNS} values in a record")
        columns = []
        for field in self.fields:
            known = DATA_TYPES.get(field.type_code)
            kind = (known.name, known.is_number) if known else (f"type {field.type_code}", False)
            columns += [
                Column(name, field.unit, field.processing, *kind) for name in field.column_names()
            ]
        return Table(self.name, self.signature, tuple(columns), self.interval_s, self.size)


def parse_definitions(content: bytes) -> list[Definition]:
    """Parse a whole file. One that is cut short, or holds no table, is refused."""
    reader = Reader(content)
    if (version := reader.unsigned(1)) != 1:
        raise MalformedError(f"the table definitions have the unknown version {version}")
    definitions: list[Definition] = []
    while reader.left or not definitions:
        start = reader.offset
        name, size, time_type = reader.text(), reader.unsigned(4), reader.unsigned(1)
        _time_into_interval, interval_s = reader.seconds(), reader.seconds()
        fields = []
        while type_byte := reader.unsigned(1):
            fields.append(_parse_field(reader, type_byte))
        signed = signature(content[start : reader.offset])
        number = len(definitions) + 1
        definitions.append(
            Definition(number, name, size, time_type, interval_s, tuple(fields), signed)
        )
    return definitions


def _parse_field(reader: Reader, type_byte: int) -> Field:
    name, aliases, sub_dimensions = reader.text(), [], []
    while (alias := reader.terminated()) != b"\0":
        aliases.append(device_text(alias))
    processing, unit, description = reader.text(), reader.text(), reader.text()
    first_index, dimension = reader.unsigned(4), reader.unsigned(4)
    while size := reader.unsigned(4):
        sub_dimensions.append(size)
    if len(sub_dimensions) > MAX_SUB_DIMENSIONS:
        raise MalformedError(f"field {name} has {len(sub_dimensions)} dimensions")
    return Field(
        name=name,
        type_code=type_byte & 0x7F,
        processing=processing,
        unit=unit,
        dimension=dimension,
        sub_dimensions=tuple(sub_dimensions),
        first_index=first_index,
        read_only=bool(type_byte & 0x80),
        description=description,
        aliases=tuple(aliases),
    )
