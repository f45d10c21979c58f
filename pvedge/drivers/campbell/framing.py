"""PakBus packets to bytes and back, with no I/O. The same on TCP and on a serial line."""

import re
import struct
from enum import IntEnum
from typing import NamedTuple

SYNC = b"\xbd"
BROADCAST = 4095
FIRST_SOFTWARE_ADDRESS = 4000  # by convention, loggers and routers lie below
MAX_PACKET_BYTES = 1010
_MAX_QUOTED_BYTES = 2 * MAX_PACKET_BYTES
_ROTATED = [(byte << 1 | byte >> 7) & 0xFF for byte in range(256)]
_QUOTED_PAIR = re.compile(b"\xbc(.)", re.DOTALL)


class LinkState(IntEnum):
    OFF_LINE = 0x8
    RING = 0x9
    READY = 0xA
    FINISHED = 0xB
    PAUSE = 0xC
    UNDOCUMENTED = 0xE  # real loggers send it as a connection opens


class Route(NamedTuple):
    """The header's second half: the two ends of a message, however many hops lie between."""

    protocol: int
    to_node: int
    from_node: int
    hops: int = 0


class Packet(NamedTuple):
    """A packet with no route or no message only keeps the link going."""

    state: int
    to_neighbor: int
    from_neighbor: int
    route: Route | None = None
    message: bytes = b""  # type, transaction number, body
    expect_more: int = 0
    priority: int = 0


def signature(content: bytes, seed: int = 0xAAAA) -> int:
    """Campbell's 16-bit signature, which is not a CRC."""
    high, low, rotated = seed >> 8, seed & 0xFF, _ROTATED
    for byte in content:
        high, low = low, (rotated[low] + high + byte) & 0xFF
    return high << 8 | low


def nullifier(signed: int) -> bytes:
    """The two bytes that bring the signature `signed` to zero."""
    high, low = divmod(signed, 256)
    return bytes((-(_ROTATED[low] + high) & 0xFF, -low & 0xFF))


def pack_route(route: Route) -> bytes:
    protocol, to_node, from_node, hops = route
    return struct.pack(">HH", protocol << 12 | to_node, hops << 12 | from_node)


def unpack_route(raw: bytes) -> Route:
    to_word, from_word = struct.unpack(">HH", raw)
    return Route(to_word >> 12, to_word & 0xFFF, from_word & 0xFFF, from_word >> 12)


def encode(packet: Packet) -> bytes:
    content = struct.pack(
        ">HH",
        packet.state << 12 | packet.to_neighbor,
        packet.expect_more << 14 | packet.priority << 12 | packet.from_neighbor,
    )
    if packet.route:
        content += pack_route(packet.route) + packet.message
    content += nullifier(signature(content))
    return SYNC + content.replace(b"\xbc", b"\xbc\xdc").replace(SYNC, b"\xbc\xdd") + SYNC


class Decoder:
    """Finds the packets in a byte stream. Damaged frames are counted and dropped."""

    def __init__(self) -> None:
        self.damaged = 0
        self.pending = b""

    def feed(self, received: bytes) -> list[Packet]:
        *frames, tail = (self.pending + received).split(SYNC)
        self.pending = tail[: _MAX_QUOTED_BYTES + 1]  # enough to know that it is too long
        packets = [_decode(frame) for frame in frames if frame]
        self.damaged += packets.count(None)
        return [packet for packet in packets if packet]


def _decode(frame: bytes) -> Packet | None:
    if len(frame) > _MAX_QUOTED_BYTES:
        return None
    content = _QUOTED_PAIR.sub(lambda pair: bytes(((pair[1][0] - 0x20) & 0xFF,)), frame)
    if not (len(content) == 6 or 10 <= len(content) <= MAX_PACKET_BYTES) or signature(content):
        return None
    to_word, from_word = struct.unpack_from(">HH", content)
    return Packet(
        state=to_word >> 12,
        to_neighbor=to_word & 0xFFF,
        from_neighbor=from_word & 0xFFF,
        route=unpack_route(content[4:8]) if len(content) > 6 else None,
        message=content[8:-2],
        expect_more=from_word >> 14,
        priority=from_word >> 12 & 3,
    )
