"""A text file's lines, however it was saved, a block at a time."""

import codecs
import io
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

from pvedge.common.errors import PvedgeError, UsageError
from pvedge.common.text import WESTERN_FALLBACK, detect_encoding

MAX_LINE_CHARS = 1_000_000
BLOCK_CHARS = 2_000_000


class Block(NamedTuple):
    first_line: int  # counted from 1
    lines: list[str]
    fraction_read: float
    unfinished: bool = False  # the file ends here, with no line end


def text_blocks(path: Path, encoding: str | None) -> Generator[Block]:
    with path.open("rb") as raw:
        size = path.stat().st_size or 1
        marked = detect_encoding(raw.read(2000))
        raw.seek(0)
        if encoding and marked == "utf-8":
            text = io.TextIOWrapper(raw, _text_encoding(encoding), "replace")
        else:
            text = io.TextIOWrapper(raw, marked, WESTERN_FALLBACK)
        first_line = 1
        while block := text.read(BLOCK_CHARS):
            if not block.endswith("\n"):
                block += text.readline(MAX_LINE_CHARS + 1)
            # A power cut leaves NULs on a card; joined files leave their marks in mid-file.
            for stray in "\0\ufeff\x1a":
                block = block.replace(stray, "")
            lines = block.split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARS:
                number = first_line + lines.index(max(lines, key=len))
                raise PvedgeError(
                    f"{path.name}: line {number} is longer than the limit of "
                    f"{MAX_LINE_CHARS:,} characters. Check that this is a table of readings."
                )
            unfinished = bool(lines[-1])
            if not unfinished:
                lines.pop()
            yield Block(first_line, lines, raw.tell() / size, unfinished)
            first_line += len(lines)


def _text_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, UnicodeError):
        raise UsageError(f'--encoding "{name}" is not known. Try cp1250 or shift_jis.') from None
    return codecs.lookup(name).name
