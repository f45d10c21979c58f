"""A simulated logger's values and table definitions as bytes. It shares no code with decoding."""

import math
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any

from pvedge.drivers.campbell.datatypes import ASCII, EPOCH_1990, encode_nsec
from pvedge.drivers.campbell.framing import signature
from pvedge.simulators.campbell.logger import Model, Output, TableSpec

Encoder = Callable[[Any], bytes]
_LITTLE_ENDIAN_TWINS = {2: 21, 3: 22, 5: 19, 6: 20, 9: 24, 14: 23, 18: 25}


def fp2_bytes(value: float) -> bytes:
    size = abs(value)
    if size < 7.9995:
        word = 0x6000 | round(size * 1000)
    elif size < 79.995:
        word = 0x4000 | round(size * 100)
    elif size < 799.95:
        word = 0x2000 | round(size * 10)
    elif math.isnan(value):
        return b"\x9f\xfe"
    else:
        word = 0x1FFF if math.isinf(value) else min(round(size), 7999)
    return (word | 0x8000 if value < 0 else word).to_bytes(2)


def _integer(layout: str) -> Encoder:
    pack, nan = struct.Struct(layout).pack, -(2**31) if layout[1] == "i" else 0
    return lambda value: pack(round(value) if math.isfinite(value) else nan)


def _boolean(size: int) -> Encoder:
    return lambda value: (b"\xff" if value else b"\0") * size


_INTEGERS = {1: ">B", 2: ">H", 3: ">I", 4: ">b", 5: ">h", 6: ">i", 17: ">B"}
_INTEGERS |= {19: "<h", 20: "<i", 21: "<H", 22: "<I"}
ENCODERS: dict[int, Encoder] = {
    **{code: _integer(layout) for code, layout in _INTEGERS.items()},
    7: fp2_bytes,
    8: lambda _: bytes(4),
    9: struct.Struct(">f").pack,
    10: _boolean(1),
    12: lambda time: int(time - EPOCH_1990).to_bytes(4),
    13: lambda time: round((time - EPOCH_1990) * 100).to_bytes(6),
    14: lambda time: encode_nsec(time - EPOCH_1990),
    15: lambda _: bytes(3),
    16: lambda text: text.encode() + b"\0",
    18: struct.Struct(">d").pack,
    23: lambda time: encode_nsec(time - EPOCH_1990, "<"),
    24: struct.Struct("<f").pack,
    25: struct.Struct("<d").pack,
    27: _boolean(2),
    28: _boolean(4),
}


def terminated(*texts: str) -> bytes:
    return b"".join(text.encode() + b"\0" for text in texts)


class TableEncoder:
    def __init__(self, spec: TableSpec, model: Model) -> None:
        twins = _LITTLE_ENDIAN_TWINS if model.is_little_endian else {}
        outputs = [o._replace(type_code=twins.get(o.type_code, o.type_code)) for o in spec.outputs]
        self.interval_s = spec.interval_s if model.declares_intervals else 0.0
        self.time = ENCODERS[model.time_type]
        self.definition = (
            terminated(spec.name)
            + struct.pack(">IB", spec.size, model.time_type)
            + encode_nsec(0)
            + encode_nsec(self.interval_s)
            + b"".join(map(_field_definition, outputs))
            + b"\0"
        )
        self.signature = signature(self.definition)
        self._encoders = [_output_encoder(output) for output in outputs]

    def record(self, values: Sequence[Any]) -> bytes:
        return b"".join(map(operator.call, self._encoders, values))


def _output_encoder(output: Output) -> Encoder:
    if output.type_code == ASCII:
        size = output.shape[-1]
        encode: Encoder = lambda text: text.encode()[:size].ljust(size, b"\0")  # noqa: E731
    else:
        encode = ENCODERS[output.type_code]
    if len(output.shape) > (output.type_code == ASCII):
        return lambda values: b"".join(map(encode, values))
    return encode


def _field_definition(output: Output) -> bytes:
    field = output.field
    sizes = (field.first_index, field.dimension, *field.sub_dimensions, 0)
    return (
        bytes((0x80 | field.type_code,))
        + terminated(field.name, "", field.processing, field.unit, field.description)
        + struct.pack(f">{len(sizes)}I", *sizes)
    )
