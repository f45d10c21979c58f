"""`pvedge inspect` and `pvedge import`."""

from pathlib import Path

import click

from pvedge.common.errors import UsageError
from pvedge.edge.cli import output
from pvedge.edge.cli.file_options import FILE, reading_options
from pvedge.edge.cli.options import json_option
from pvedge.edge.formats.request import FileRequest, ReadOptions


@click.command()
@click.argument("path", metavar="FILE", type=FILE)
@reading_options
@json_option
def inspect(path: Path, reading: ReadOptions, as_json: bool) -> None:
    """Show a file's format, period and columns, as pvedge reads them.

    \b
    Example:
      pvedge inspect CR1000_OneMin.dat
    """
    from pvedge.edge.formats.columns import require_name
    from pvedge.edge.formats.inputs import FileData, select_roles
    from pvedge.edge.formats.reader import open_table
    from pvedge.edge.formats.summary import summarise

    table = open_table(path, reading)
    described = {column.name: column for column in table.columns}
    for wanted in reading.units:
        require_name(wanted, described, path.name)
    found = summarise(table)
    data = FileData(path.name, table.format, table.stamp, found.sample, described, table.notes())
    try:
        guess = select_roles(data, FileRequest(paths=(path,), options=reading))
        roles = {str(name): role for role, frame in guess.roles.items() for name in frame}
        notes = guess.notes
    except UsageError as error:  # the file can still be shown
        roles, notes = {}, [*data.notes, str(error)]
    for note in notes:
        output.tell(note)
    columns = [
        {"name": c.name, "unit": c.unit or None, "role": roles.get(c.name), "missing": int(missing)}
        | {"min": float(low), "max": float(high)}
        for c, (missing, low, high) in zip(table.columns, found.columns.to_numpy(), strict=True)
    ]
    if as_json:
        output.print_json(
            {
                "format": table.format,
                "rows": found.rows,
                "first": found.first.isoformat(),
                "last": found.last.isoformat(),
                "interval_s": found.interval_s,
                "columns": columns,
            }
        )
        return
    step = f", one each {_interval(found.interval_s)}" if found.interval_s else ""
    output.say(f"{path.name}: {table.format}, {found.rows:,} rows{step}", bold=True)
    zone = "" if found.first.tz else " (no time zone stated)"
    output.say(f"From {found.first} to {found.last}{zone}\n")
    rows = [
        [c.name, c.unit, roles.get(c.name, ""), f"{missing:,.0f}", *map(output.number, ends)]
        for c, (missing, *ends) in zip(table.columns, found.columns.to_numpy(), strict=True)
    ]
    output.print_table(["Column", "Unit", "Guess", "Missing", "Min", "Max"], rows, right=(3, 4, 5))


def _interval(seconds: float) -> str:
    return f"{seconds / 60:g} min" if seconds % 60 == 0 else f"{seconds:g} s"
