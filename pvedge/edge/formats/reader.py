"""Open a file of any format, told by its content."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd

from pvedge.common.errors import PvedgeError
from pvedge.edge.formats import layout, long_csv, mixed_array, stacked
from pvedge.edge.formats.columns import match_name
from pvedge.edge.formats.delimited import Blocks, DelimitedTable
from pvedge.edge.formats.lines import Block, text_blocks
from pvedge.edge.formats.request import ReadOptions
from pvedge.edge.formats.stamp_shapes import shape_of
from pvedge.edge.formats.table import MAX_COLUMNS, Table
from pvedge.edge.formats.tob import Tob1Table, Tob3Table

_HEAD_LINES = 400
_HEAD_CHARS = 300_000
_WRAPPED = re.compile(r'"((?:[^"]|"")*[,;\t](?:[^"]|"")*)"[,;\t]*')
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"%PDF": "a PDF document. Ask for the data as CSV",
    b"PAR1": "a Parquet file. Export the records as CSV",
    b"SQLite format": "a database. Export its records as CSV",
    b'"TOB2"': "a TOB2 file. Convert it to TOA5 with the logger's software",
}


def open_table(path: Path, options: ReadOptions | None = None) -> Table:
    """Read a file's header. The rows are read by `read_chunks`."""
    options = options or ReadOptions()
    with _file_errors(path):
        table = _open(path, options)
    for wanted, unit in options.units.items():
        name = match_name(wanted, (column.name for column in table.columns))
        table.columns = [c._replace(unit=unit) if c.name == name else c for c in table.columns]
    return table


def read_chunks(table: Table) -> Iterator[pd.DataFrame]:
    """The table's chunks, of which there is at least one."""
    with _file_errors(table.path):
        chunks = (chunk for chunk in table.chunks() if len(chunk))
        if (first := next(chunks, None)) is None:
            raise PvedgeError(
                "\n".join([f"{table.path.name} has no whole row with a time.", *table.notes()])
            )
        yield first
        yield from chunks


@contextmanager
def _file_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise PvedgeError(f"Cannot read {path}: {error.strerror or error}.") from error


def _open(path: Path, options: ReadOptions) -> Table:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise PvedgeError(f"{path} is a pipe or a device. Save its data to a file first.")
    with path.open("rb") as stream:
        magic = stream.read(16)
    for start, what in _OTHER_FORMATS.items():
        if magic.startswith(start):
            raise PvedgeError(f"{path.name} is {what}.")
    if magic.startswith(b'"TOB1"'):
        return Tob1Table(path, options)
    if magic.startswith(b'"TOB3"'):
        return Tob3Table(path, options)
    if not magic.startswith(b"PK\x03\x04"):
        return _open_text(path, options, functools.partial(text_blocks, path, options.encoding))
    from pvedge.edge.formats.workbook import workbook_blocks  # openpyxl is slow to import

    notes: list[str] = []
    blocks = functools.partial(workbook_blocks, path, options.sheet, notes.append)
    table = _open_text(path, options, blocks, is_sheet=True)
    for note in notes:
        table.note(note)
    return table


def _open_text(path: Path, options: ReadOptions, blocks: Blocks, is_sheet: bool = False) -> Table:
    head = _head(blocks)
    if not any(line.strip() for line in head):
        raise PvedgeError(f"{path.name} is empty. Copy or export it again.")
    filled = [line for line in head if line.strip()]
    if sum(bool(_WRAPPED.fullmatch(line)) for line in filled) > 0.8 * len(filled):
        blocks, is_sheet = functools.partial(_unwrapped, blocks), False
        head = _head(blocks)
    delimiter = "," if is_sheet else layout.find_delimiter(head)
    if delimiter == " ":
        rows = layout.split_rows([layout.spaces_to_tabs(line) for line in head], "\t")
    else:
        rows = layout.split_rows(head, delimiter)
    if (width := max((len(row) for _, row in rows), default=0)) > MAX_COLUMNS:
        raise PvedgeError(
            f"{path.name} has {width:,} columns, past the limit of {MAX_COLUMNS:,}. "
            "Export fewer columns to each file."
        )
    if delimiter != " " and mixed_array.recognise([row for _, row in rows]):
        return mixed_array.MixedArrayTable(path, options, blocks, delimiter)
    found = layout.find_layout(rows, options.time_column, path.name)
    if found is None:
        raise PvedgeError(f"{path.name} {_why_no_time(head, [row for _, row in rows])}")

    def opened() -> DelimitedTable:
        table = DelimitedTable(path, options, blocks, delimiter, found)
        if is_sheet:
            table.ragged = True
            table.format = "xlsx" if table.format == "delimited" else table.format
        return table

    table = opened()
    if long_csv.recognise(table):
        return long_csv.LongTable(table)
    return stacked.unstacked(table, opened()) if stacked.key_positions(table) else table


def _unwrapped(blocks: Blocks) -> Generator[Block]:
    """A spreadsheet that expects another separator puts each whole line in one cell."""
    for block in blocks():
        matches = ((line, _WRAPPED.fullmatch(line)) for line in block.lines)
        lines = [match[1].replace('""', '"') if match else line for line, match in matches]
        data = Block.of_lines(block.first_line, lines, block.fraction_read).data
        yield dataclasses.replace(block, data=data)


def _why_no_time(head: list[str], rows: list[list[str]]) -> str:
    start = "".join(head[:5]).lstrip()
    if re.match(r"<[!?a-zA-Z]", start):
        return "is HTML or XML. If it holds a table, open it in a spreadsheet and save it as CSV."
    if re.match(r'\[?\s*\{\s*"', start):
        return "is JSON. Export the data as CSV."
    if sum(any(map(shape_of, row[:3])) for row in rows) > max(len(rows) / 2, 1):
        return "has times of day but no dates. Add a column with the date."
    where = f" in its first {_HEAD_LINES} lines" if len(head) >= _HEAD_LINES else ""
    return (
        f"has no rows with a date and time{where}. "
        "If it is a table of readings, name the column with --time-column."
    )


def _head(blocks: Blocks) -> list[str]:
    head: list[str] = []
    size = 0
    with closing(blocks()) as source:
        for line in itertools.chain.from_iterable(block.lines for block in source):
            head.append(line)
            size += len(line)
            if len(head) >= _HEAD_LINES or (size > _HEAD_CHARS and len(head) > 12):
                break
    return head
