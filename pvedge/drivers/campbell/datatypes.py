"""The data types of BMP5, the message protocol that PakBus carries."""

import functools
import math
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from pvedge.common.text import device_text
from pvedge.drivers.campbell.model import Value

EPOCH_1990 = 631_152_000
FP2_LIMIT = 7999
LONG_NAN = -(2**31)
ASCII, ASCIIZ, NSEC = 11, 16, 14
TIME_TYPES = (12, 13, 14, 23)


class DataType(NamedTuple):
    name: str
    layout: str  # for `struct`, big-endian
    convert: Callable[[Any], Value]
    is_number: bool = True


@functools.cache
def decode_fp2(word: int) -> float | None:
    """Campbell's two-byte decimal float. NAN, infinity and the overflow mark are all missing."""
    places, magnitude = word >> 13 & 3, word & 0x1FFF
    if places == 0 and magnitude >= FP2_LIMIT:
        return None
    return (-magnitude if word & 0x8000 else magnitude) / (1.0, 10.0, 100.0, 1000.0)[places]


def decode_nsec(raw: bytes, order: str = ">") -> float:
    """Seconds, and a fraction that is ignored if it is not one."""
    seconds, nanoseconds = struct.unpack(f"{order}iI", raw)
    return float(seconds + (nanoseconds / 1e9 if nanoseconds < 10**9 else 0))


def encode_nsec(seconds: float, order: str = ">") -> bytes:
    return struct.pack(f"{order}iI", *divmod(round(seconds * 1e6) * 1000, 10**9))


def _usec_time(raw: bytes) -> float:
    # The vendor gives the tick as both 10 ms and 10 us. Only one gives a date before 2126.
    ticks = int.from_bytes(raw)
    return EPOCH_1990 + (ticks / 100 if ticks < 100 * 2**32 else ticks / 100_000)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _long(value: int) -> float | None:
    return None if value == LONG_NAN else float(value)


def _flag(value: int) -> float:
    return 1.0 if value else 0.0


def _little(name: str, layout: str, convert: Callable[[Any], Value]) -> DataType:
    codec = struct.Struct(f"<{layout}")
    return DataType(name, f"{codec.size}s", lambda raw: convert(codec.unpack(raw)[0]))


DATA_TYPES = {
    1: DataType("Byte", "B", float),
    2: DataType("UInt2", "H", float),
    3: DataType("UInt4", "I", float),
    4: DataType("Int1", "b", float),
    5: DataType("Int2", "h", float),
    6: DataType("Int4", "i", _long),
    7: DataType("FP2", "H", decode_fp2),
    8: DataType("FP4", "4s", lambda _: None, is_number=False),  # the layout is not published
    9: DataType("IEEE4B", "f", _finite),
    10: DataType("Bool", "B", _flag),
    ASCII: DataType("ASCII", "s", device_text, is_number=False),
    12: DataType("Sec", "I", lambda seconds: float(EPOCH_1990 + seconds), is_number=False),
    13: DataType("USec", "6s", _usec_time, is_number=False),
    NSEC: DataType("NSec", "8s", lambda raw: EPOCH_1990 + decode_nsec(raw), is_number=False),
    15: DataType("FP3", "3s", lambda _: None, is_number=False),  # as FP4
    ASCIIZ: DataType("ASCIIZ", "", device_text, is_number=False),
    17: DataType("Bool8", "B", float),
    18: DataType("IEEE8B", "d", _finite),
    19: _little("Short", "h", float),
    20: _little("Long", "i", _long),
    21: _little("UShort", "H", float),
    22: _little("ULong", "I", float),
    23: DataType("SecNano", "8s", lambda raw: EPOCH_1990 + decode_nsec(raw, "<"), is_number=False),
    24: _little("IEEE4L", "f", _finite),
    25: _little("IEEE8L", "d", _finite),
    27: DataType("Bool2", "H", _flag),
    28: DataType("Bool4", "I", _flag),
}
