"""SDI-12 replies, with no I/O. A parser gives None for a line that is not the awaited reply."""

import re
from typing import NamedTuple

MAX_LINE_BYTES = 200  # the longest reply has 81
_VALUE = r"[+-](?:\d{1,9}(?:\.\d{0,9})?|\.\d{1,9})"
_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))  # some adapters pass the parity bit on


class Announcement(NamedTuple):
    wait_s: int
    value_count: int


class LineSplitter:
    def __init__(self) -> None:
        self.pending = b""

    def feed(self, received: bytes) -> list[str]:
        *lines, tail = re.split(b"[\r\n]", self.pending + received.translate(_SEVEN_BITS))
        self.pending = tail[: MAX_LINE_BYTES + 1]
        # A break reads as a NUL.
        return [line.lstrip(b"\0").decode() for line in lines if 0 < len(line) <= MAX_LINE_BYTES]


def crc(text: str) -> str:
    """CRC-16/ARC as three printable characters."""
    register = 0
    for byte in text.encode():
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ (0xA001 if register & 1 else 0)
    return "".join(chr(0x40 | register >> shift & 0x3F) for shift in (12, 6, 0))


def parse_announcement(line: str, address: str) -> Announcement | None:
    """The reply to an M or C command: `atttn` or `atttnn`."""
    found = re.fullmatch(rf"{address}(\d{{3}})(\d{{1,2}})", line)
    return Announcement(int(found[1]), int(found[2])) if found else None


def parse_values(line: str, address: str, has_crc: bool) -> list[float] | None:
    """The reply to a D or R command."""
    if has_crc:
        line, check = line[:-3], line[-3:]
        if crc(line) != check:
            return None
    if not re.fullmatch(f"{address}(?:{_VALUE})*", line):
        return None
    return [float(value) for value in re.findall(_VALUE, line)]


def parse_identity(line: str, address: str) -> dict[str, str] | None:
    found = re.fullmatch(rf"{address}\d\d(.{{8}})(.{{6}})(.{{0,3}})(.*)", line)
    if not found:
        return None
    fields = zip(("maker", "model", "version", "serial"), found.groups(), strict=True)
    return {key: text.strip() for key, text in fields if text.strip()}
