"""An xlsx sheet as lines of CSV, so that one reader finds its header, times and numbers."""

import itertools
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import openpyxl

from pvedge.common.errors import PvedgeError, UsageError, suggest
from pvedge.edge.formats.columns import fold
from pvedge.edge.formats.lines import BLOCK_BYTES, Block
from pvedge.edge.formats.stamp_shapes import shape_of

MAX_UNPACKED_BYTES = 500_000_000
MAX_TEXT_BYTES = 50_000_000  # of the parts that openpyxl holds in memory whole
_MAX_ROWS = 1_048_576  # the format's own limit


def workbook_blocks(path: Path, sheet: str | None, note: Callable[[str], None]) -> Generator[Block]:
    try:
        _check_size(path)
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            chosen = _choose_sheet(book.worksheets, sheet, path)
            if sheet is None and len(book.worksheets) > 1:
                note(f'Reading the sheet "{chosen.title}". Choose another with --sheet.')
            yield from _blocks(chosen)
    except PvedgeError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise PvedgeError(
            f"{path.name} is not a readable xlsx workbook ({error}). "
            "If it is an archive, unpack it; else save it again as xlsx or CSV."
        ) from error


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
    unpacked = sum(part.file_size for part in parts)
    held = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    for size, limit in ((unpacked, MAX_UNPACKED_BYTES), (held, MAX_TEXT_BYTES)):
        if size > limit:
            raise PvedgeError(
                f"{path.name} unpacks to {size / 1e6:,.0f} MB, past the limit of "
                f"{limit / 1e6:,.0f} MB. Save the sheet as CSV, which has no limit."
            )


def _choose_sheet(sheets: list[Any], wanted: str | None, path: Path) -> Any:
    if wanted is None:
        return max(sheets, key=lambda sheet: (sheet.sheet_state == "visible", _timed_rows(sheet)))
    for sheet in sheets:
        if fold(sheet.title) == fold(wanted):
            return sheet
    titles = [sheet.title for sheet in sheets]
    raise UsageError(f'{path.name} has no sheet "{wanted}". {suggest(wanted, titles)}')


def _timed_rows(sheet: Any) -> tuple[int, int]:
    rows = list(itertools.islice(_rows(sheet), 100))
    return sum(any(shape_of(cell) for cell in row) for row in rows), len(rows)


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for row in itertools.islice(sheet.iter_rows(values_only=True), _MAX_ROWS):
        width = max((at for at, value in enumerate(row, 1) if value is not None), default=0)
        yield [_cell_text(value) for value in row[:width]]


def _blocks(sheet: Any) -> Iterator[Block]:
    expected_rows = sheet.max_row or _MAX_ROWS
    lines: list[str] = []
    first_line, size = 1, 0
    for row in _rows(sheet):
        lines.append(",".join(row))
        size += len(lines[-1]) + 1
        if size > BLOCK_BYTES:
            yield Block.of_lines(
                first_line, lines, min(1, (first_line + len(lines)) / expected_rows)
            )
            first_line, lines, size = first_line + len(lines), [], 0
    yield Block.of_lines(first_line, lines, 1.0)


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        # Times filled down a column drift by milliseconds.
        if not 5_000 <= value.microsecond <= 995_000:
            value = (value + timedelta(milliseconds=5)).replace(microsecond=0)
        return value.isoformat(" ")
    if isinstance(value, int | float | time):
        return str(value)
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
