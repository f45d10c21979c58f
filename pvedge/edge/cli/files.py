"""`pvedge inspect` and `pvedge import`."""

import contextlib
import re
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvedge.common.errors import PvedgeError, UsageError
from pvedge.edge.cli import output
from pvedge.edge.cli.file_options import FILE, pairs, reading_options
from pvedge.edge.cli.options import current_site, json_option
from pvedge.edge.cli.rerun import rate_again
from pvedge.edge.formats.request import FileRequest, ReadOptions

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site
    from pvedge.edge.formats.summary import FileSummary
    from pvedge.edge.formats.table import Table
    from pvedge.edge.importer.files import StagedFile
    from pvedge.edge.importer.writing import Outcome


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
    from pvedge.edge.formats.columns import require_told
    from pvedge.edge.formats.packed import tables_in
    from pvedge.edge.formats.reader import open_tables
    from pvedge.edge.formats.summary import summarise

    if len(members := tables_in([path])) > 1:
        output.tell(
            f"{path.name} holds {len(members):,} files, and this is the first. For another, give "
            f"its path, such as {members[1]}."
        )
    table = next(open_tables([path], reading))
    require_told(reading.units, table.columns, table.path.name)
    if (found := summarise(table)) is None:
        _describe_empty(table, as_json)
        return
    roles = _tell_guesses(table, found)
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
    output.say(f"{table.path.name}: {table.format}, {found.rows:,} rows{step}", bold=True)
    zone = "" if found.first.tz else " (no time zone stated)"
    output.say(f"From {found.first} to {found.last}{zone}\n")
    rows = [
        [c.name, c.unit, roles.get(c.name, ""), f"{missing:,.0f}", *map(output.number, ends)]
        for c, (missing, *ends) in zip(table.columns, found.columns.to_numpy(), strict=True)
    ]
    output.print_table(["Column", "Unit", "Guess", "Missing", "Min", "Max"], rows, right=(3, 4, 5))


def _tell_guesses(table: "Table", found: "FileSummary") -> dict[str, str]:
    """Tell what was assumed or is in doubt. Gives the role of each column that has one."""
    from pvedge.edge.formats.inputs import FileData, select_roles

    name, described = table.path.name, {column.name: column for column in table.columns}
    data = FileData(name, table.format, table.stamp, found.sample, described, table.notes())
    if found.repeats > found.rows / 5:
        data.notes.append(
            f"Warning: {found.repeats:,} of {found.rows:,} rows repeat the time of the row before. "
            "If a column holds the time of day, name it with --time-column; if one says which "
            "device a row is of, with --device-column."
        )
    try:
        guess = select_roles(data, FileRequest(paths=(table.path,)))
        roles = {str(name): role for role, frame in guess.roles.items() for name in frame}
        notes = [*guess.notes, *guess.questions.values()]
    except UsageError as error:  # the file can still be shown
        roles, notes = {}, [*data.notes, str(error)]
    for note in notes:
        output.tell(note)
    return roles


def _describe_empty(table: "Table", as_json: bool) -> None:
    if as_json:
        unknown = {"role": None, "missing": 0, "min": None, "max": None}
        columns = [{"name": c.name, "unit": c.unit or None} | unknown for c in table.columns]
        times = dict.fromkeys(("first", "last", "interval_s"))
        output.print_json({"format": table.format, "rows": 0, **times, "columns": columns})
        return
    output.say(f"{table.path.name}: {table.format}, a header and no records yet\n", bold=True)
    output.print_table(["Column", "Unit"], [[c.name, c.unit] for c in table.columns])


def _seconds(_: click.Context, __: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,5}) ?(s|min|m|h|d)", text.strip().lower())
    seconds = int(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86_400}[match[2][0]] if match else 0
    if not 1 <= seconds <= 86_400:
        raise click.BadParameter("write a length from 1s to 1d, such as 10s, 15min or 1h.")
    return seconds


@click.command("import")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=FILE)
@click.option(
    "--device",
    "devices",
    required=True,
    multiple=True,
    metavar="NAME[=LABEL]",
    help="Whose data it is. Repeatable, or a pattern. LABEL is its file, or its name in the file.",
)
@click.option(
    "--map",
    "columns",
    multiple=True,
    metavar="POINT=COLUMN",
    callback=pairs,
    help="Repeatable. Default: the columns named for a point or its configured field.",
)
@click.option(
    "--interval",
    "interval_s",
    metavar="LENGTH",
    callback=_seconds,
    help="How long a row is, such as 15min. Default: the step between rows.",
)
@click.option("--replace", is_flag=True, help="Let the file take the place of stored records.")
@click.option("--reason", default="", metavar="TEXT", help="For `amend list`. Default: the files.")
@click.option("--yes", is_flag=True, help="Replace without asking.")
@click.option("--dry-run", is_flag=True, help="Say what would be added, and add nothing.")
@reading_options
@json_option
def import_files(
    paths: tuple[Path, ...],
    devices: tuple[str, ...],
    columns: dict[str, str],
    interval_s: int | None,
    replace: bool,
    reason: str,
    yes: bool,
    dry_run: bool,
    reading: ReadOptions,
    as_json: bool,
) -> None:
    """Fill devices' gaps from files, and rate those days.

    Stored data stays, unless you give --replace. If anything fails, nothing
    is added. `pvedge amend undo` takes an import back.

    \b
    Examples:
      pvedge import CR1000_OneMin.dat --device logger --dry-run
      pvedge import portal.csv --device inv1 --map ac_power="Pac (kW)"
      pvedge import plant.zip --device 'inv*' --map ac_power=Pac
    """
    site = current_site()
    from pvedge.edge.importer import files as job
    from pvedge.edge.importer import writing

    request = job.ImportRequest(
        paths=paths,
        devices=devices,
        columns=columns,
        options=reading,
        interval_s=interval_s,
        replace=replace,
        reason=reason,
    )
    with contextlib.ExitStack() as stack:
        with output.progress("Reading") as advance:
            staged = stack.enter_context(job.staged(site, request, advance))
        for note in staged.notes:
            output.tell(note)
        files = staged.files

        def write(*, keep: bool) -> "Outcome":
            with output.progress("Storing" if keep else "Checking") as advance:
                return writing.write(site, request, files, advance, keep=keep)

        if replace and not dry_run and output.will_ask(yes):
            planned = write(keep=False)
            if planned.replaced:
                for line in _import_summary(site, planned, dry_run=True):
                    output.tell(line)
                output.go_ahead(yes)
        outcome = write(keep=not dry_run)
    for note in dict.fromkeys(outcome.notes):
        output.tell(note)
    if outcome.future:
        refusal = (
            f"Refused {outcome.future:,} records that lie in the future. If they are not padding, "
            "check --timezone, --date-order and `pvedge clock`."
        )
        if outcome.first is None:
            raise PvedgeError(refusal)
        output.warn(refusal)
    if as_json:
        output.print_json(_import_object(site, files, outcome) | {"dry_run": dry_run})
    else:
        _describe_import(site, files, outcome, dry_run)
    if not dry_run and site.systems:  # also where nothing was added: the last run may have been cut
        rate_again(site)


def _import_object(
    site: "Site", files: list["StagedFile"], outcome: "Outcome"
) -> dict[str, object]:
    first, last = (
        None if time is None else datetime.fromtimestamp(time, site.zone).isoformat()
        for time in (outcome.first, outcome.last)
    )
    return {
        "rows": sum(file.stage.rows for file in files),
        "added": outcome.added,
        "skipped": outcome.skipped,
        "replaced": outcome.replaced,
        "future": outcome.future,
        "amendment": outcome.number,
        "first": first,
        "last": last,
        "channels": {feed.channel.name: feed.column for file in files for feed in file.feeds},
    }


def _describe_import(
    site: "Site", files: list["StagedFile"], outcome: "Outcome", dry_run: bool
) -> None:
    if not files:
        output.say("There are no records to add.", bold=True)
        return
    feeds = [(feed.channel.name, feed.column, feed.unit) for file in files for feed in file.feeds]
    output.print_table(["Channel", "Column", "Unit"], dict.fromkeys(feeds))
    output.say()
    rows: Counter[tuple[str, int, str]] = Counter()
    for file in files:
        rows[file.name, file.interval_s, file.stamp] += file.stage.rows
    for (name, interval_s, stamp), count in rows.items():
        step = _interval(interval_s) if interval_s >= 60 else "under 1 min"
        output.say(f"{name}: {count:,} rows of {step}, stamped at the {stamp}.")
    *lines, result = _import_summary(site, outcome, dry_run)
    for line in lines:
        output.say(line)
    output.say(result, bold=True)
    if outcome.number is not None:
        output.say(f"To take it back: pvedge amend undo {outcome.number}")


def _import_summary(site: "Site", outcome: "Outcome", dry_run: bool) -> list[str]:
    if outcome.first is None or outcome.last is None:
        return ["These columns hold no numbers, so there is nothing to add."]
    first, last = (output.local_time(time, site.zone) for time in (outcome.first, outcome.last))
    gone = f", in place of {outcome.replaced:,} stored ones" if outcome.replaced else ""
    kept = f"; {outcome.skipped:,} were there already" if outcome.skipped else ""
    return [
        f"The records run from {first} to {last}, site time.",
        f"{'Would add' if dry_run else 'Added'} {outcome.added:,} records{gone}{kept}.",
    ]


def _interval(seconds: float) -> str:
    return f"{seconds / 60:g} min" if seconds % 60 == 0 else f"{seconds:g} s"
