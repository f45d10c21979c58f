"""The bodies of PakCtrl and BMP5 messages, with no I/O.

From Campbell Scientific's "BMP5 Transparent Commands". Numbers are big-endian.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from pvedge.common.text import device_text
from pvedge.drivers.campbell.datatypes import EPOCH_1990, decode_nsec
from pvedge.drivers.campbell.framing import Route, pack_route, unpack_route
from pvedge.drivers.campbell.model import Identity, MalformedError

PAKCTRL, BMP5 = 0, 1
REPLY = 0x80  # added to a command's type
HELLO, NEIGHBOR_LIST, BYE, HELLO_REQUEST, DELIVERY_FAILURE = 0x09, 0x0A, 0x0D, 0x0E, 0x81
COLLECT_DATA, CLOCK, PROGRAM_STATUS, FILE_UPLOAD, PLEASE_WAIT = 0x09, 0x17, 0x18, 0x1D, 0xA1
DONE, DENIED, BUSY, STALE_TABLE, BAD_FILE_NAME = 0x00, 0x01, 0x02, 0x07, 0x0D
UNREACHABLE, UNIMPLEMENTED, MALFORMED = 1, 4, 5
_PROGRAM_STATES = {0: "none", 1: "running", 2: "failed to compile", 3: "paused"}


class Mode(IntEnum):
    """Which records CollectData selects."""

    ALL = 3
    SINCE_RECORD = 4
    NEWEST = 5
    RECORD_RANGE = 6
    TIME_RANGE = 7
    FRAGMENT = 8


class TruncatedError(MalformedError):
    """The bytes end too early."""


class Reader:
    """Takes values off the front of a message."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.offset = 0

    @property
    def left(self) -> int:
        return len(self.content) - self.offset

    def take(self, size: int) -> bytes:
        if not 0 <= size <= self.left:
            raise TruncatedError("it ends too early")
        self.offset += size
        return self.content[self.offset - size : self.offset]

    def unsigned(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def terminated(self) -> bytes:
        """Up to and including the next NUL."""
        end = self.content.find(0, self.offset)
        return self.take(end + 1 - self.offset if end >= 0 else -1)

    def text(self) -> str:
        return device_text(self.terminated())

    def seconds(self) -> float:
        return decode_nsec(self.take(8))


class Hello(NamedTuple):
    is_router: int = 0
    hop_metric: int = 2  # a reply may take 5 s
    verify_interval_s: int = 0xFFFF

    def pack(self) -> bytes:
        return struct.pack(">BBH", *self)


def parse_hello(body: bytes) -> Hello:
    return Hello(*struct.unpack(">BBH", Reader(body).take(4)))


class DeliveryFailure(NamedTuple):
    code: int
    route: Route  # of the message that failed
    message: bytes  # its start

    def pack(self) -> bytes:
        return bytes((self.code,)) + pack_route(self.route) + self.message[:16]


def parse_delivery_failure(body: bytes) -> DeliveryFailure:
    reader = Reader(body)
    return DeliveryFailure(reader.unsigned(1), unpack_route(reader.take(4)), body[5:])


# The BMP5 bodies below leave out a command's security code and a reply's response code.


def upload_command(file_name: str, offset: int, swath: int) -> bytes:
    return file_name.encode() + struct.pack(">xBIH", 0, offset, swath)


def collect_command(mode: Mode, table_number: int, signature: int, *parameters: int) -> bytes:
    """Asks for every field."""
    return struct.pack(f">BHH{len(parameters)}IH", mode, table_number, signature, *parameters, 0)


def parse_clock(body: bytes) -> float:
    """Logger time, before any adjustment."""
    return EPOCH_1990 + Reader(body).seconds()


def parse_program_status(body: bytes) -> Identity:
    reader = Reader(body)
    os_version, _os_signature, serial = reader.text(), reader.take(2), reader.text()
    _power_up_program, state, program = reader.text(), reader.unsigned(1), reader.text()
    signature, _compile_time, result = reader.unsigned(2), reader.take(8), reader.text()
    return Identity(serial, os_version, program, signature, _PROGRAM_STATES.get(state), result)
