"""The register images of simulated Modbus devices."""

import math
import struct
from collections.abc import Mapping

from pvedge.drivers.modbus import registers
from pvedge.drivers.modbus.profile import Profile
from pvedge.drivers.modbus.sunspec_models import END_OF_CHAIN, MARKER, layout

FieldValues = Mapping[str, float | str]  # a repeating group's fields are "DCW.1", "DCW.2", ...


def profile_image(profile: Profile, values: Mapping[str, float]) -> list[int]:
    """Registers from address 0. A point without a value reads as missing, or else as 0."""
    image = [0] * max(span.end for point in profile.points.values() for span in point.spans)
    for name, point in profile.points.items():
        if name in values:
            raw = (values[name] - point.conversion.offset) / point.conversion.factor
        elif point.missing:
            raw = point.missing[0]
        else:
            continue
        word_order = point.word_order or profile.word_order
        image[point.address : point.span.end] = registers.encode(raw, point.type, word_order)
    return image


def sunspec_image(models: list[tuple[int, int, FieldValues]]) -> list[int]:
    """The marker and a chain of (model, length, values). Like SolarEdge's, its factors move."""
    image = list(struct.unpack(">HH", MARKER))
    for model_id, length, values in models:
        image += _model_image(model_id, length, {**values, "ID": model_id, "L": length})
    return [*image, END_OF_CHAIN, 0]


def _model_image(model_id: int, length: int, values: FieldValues) -> list[int]:
    fields = layout(model_id, length)
    given = {f: values.get(f"{f.name}.{f.repeat}" if f.repeat else f.name) for f in fields}
    powers: dict[str, int] = {}
    for field, value in given.items():
        if isinstance(field.scale_factor, str) and isinstance(value, int | float):
            largest = 2 ** (16 * field.span.size - 1) - 1
            finest = 0 if field.type.startswith("acc") else -2
            power = max(math.ceil(math.log10(max(abs(value), 1) / largest)), finest)
            powers[field.scale_factor] = max(powers.get(field.scale_factor, power), power)
    image: list[int] = []
    for field, value in given.items():
        if field.type == "string" or isinstance(value, str):
            text = str(value or "").encode().ljust(2 * field.span.size, b"\0")
            image += struct.unpack(f">{field.span.size}H", text)
        elif value is None:
            image += field.encode(powers.get(field.name))
        else:
            factor = field.scale_factor
            image += field.encode(
                value / 10 ** (powers[factor] if isinstance(factor, str) else factor)
            )
    return image
