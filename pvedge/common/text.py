"""Text from files and devices: decoding it, and making it safe to show."""

import codecs
import re

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
WESTERN_FALLBACK = "pvedge-western"


def _decode_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Bytes that are not UTF-8 are read as Windows-1252, which holds all of Latin-1's letters.
codecs.register_error(WESTERN_FALLBACK, _decode_as_western)


def detect_encoding(head: bytes) -> str:
    """Name the Unicode encoding of a file that starts with `head`."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:2000]
    even_nuls, odd_nuls = sample[0::2].count(0), sample[1::2].count(0)
    if max(even_nuls, odd_nuls) > len(sample) / 3 and min(even_nuls, odd_nuls) < len(sample) / 20:
        return "utf-16-le" if odd_nuls > even_nuls else "utf-16-be"
    return "utf-8"


def decode(raw: bytes) -> str:
    """Decode a whole text file, however it was saved, with LF line ends."""
    text = raw.decode(detect_encoding(raw), WESTERN_FALLBACK)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def device_text(raw: bytes) -> str:
    """Decode a device's string, which ends at the first NUL and may be padded."""
    return raw.partition(b"\0")[0].decode("utf-8", WESTERN_FALLBACK).strip()


def printable(text: str) -> str:
    """Spell out control characters, so that the text cannot steer a terminal."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def printable_lines(text: str) -> str:
    """As `printable`, but keep line breaks."""
    return "\n".join(printable(line) for line in text.split("\n"))
