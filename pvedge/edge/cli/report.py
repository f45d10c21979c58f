"""`pvedge report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvedge.edge.cli import output
from pvedge.edge.cli.file_options import check_destination, file_options, load_inputs, site_files
from pvedge.edge.cli.options import When, current_site, json_option, period_options
from pvedge.edge.cli.rate import Subject, adjusted
from pvedge.edge.cli.rating_options import (
    ac_limit_option,
    chosen_systems,
    days_asked,
    gamma_option,
    nameplate_option,
    system_option,
)
from pvedge.edge.formats.request import FileRequest

if TYPE_CHECKING:
    from pvedge.edge.report.contents import Contents

_FEW_SYSTEMS = 3
_FEW_DAYS = 90


@click.command()
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path, dir_okay=False),
    help="The HTML file to write.",
)
@period_options
@system_option
@file_options
@nameplate_option
@gamma_option
@ac_limit_option
@click.option(
    "--at",
    type=click.Choice(["ptc", "nte", "site"], case_sensitive=False),
    help="Reference condition; site picks one from the data. Default: PTC.",
)
@json_option
def report(
    *,
    out: Path,
    files: FileRequest | None,
    names: tuple[str, ...],
    since: When | None,
    until: When | None,
    at: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Write a report for the owner, as one HTML file.

    Without --from, it covers the stored site's last 30 days, or all of the files.

    \b
    Examples:
      pvedge report --out may.html --from 2026-05-01 --to 2026-05-31
      pvedge report logger.csv --nameplate 6000 --out plant.html
    """
    if files and names:
        raise click.UsageError("--system names a system of the stored site. Leave it or FILE out.")
    if files:
        check_destination(out, files.paths)
        contents = _of_files(files, since, until, at, given)
    elif at or any(value is not None for value in given.values()):
        raise click.UsageError(
            "--nameplate, --gamma, --ac-limit and --at need a FILE. The stored site is reported "
            "with the settings in its configuration."
        )
    else:
        contents = _of_site(out, names, since, until)
    from pvedge.edge.report.plant import write_report

    with output.progress("Drawing") as advance:
        is_slow = len(contents.systems) > _FEW_SYSTEMS
        verdict = write_report(contents, out, advance if is_slow else _quietly)
    if as_json:
        period = {"first": contents.first, "last": contents.last}
        output.print_json(
            {"out": str(out), **period, "verdict": verdict.tone, "findings": verdict.findings}
        )
    else:
        output.tell(f"Wrote {out}, of {contents.first} to {contents.last}. {verdict.title}.")


def _quietly(done: float, total: float) -> None:
    """Work that is over in a moment needs no progress."""


def _of_site(
    out: Path, names: tuple[str, ...], since: When | None, until: When | None
) -> "Contents":
    site = current_site()
    check_destination(out, site_files(site))
    chosen = chosen_systems(names, site.systems) if names else list(site.systems)
    from pvedge.edge.jobs.report import site_contents
    from pvedge.edge.store import Store

    with Store(site.database) as store, output.progress("Reading") as advance:
        asked = days_asked(since, until, site.zone)
        is_slow = len(chosen) > _FEW_SYSTEMS
        return site_contents(site, store, chosen, asked, advance if is_slow else _quietly)


def _of_files(
    files: FileRequest,
    since: When | None,
    until: When | None,
    at: str | None,
    given: dict[str, Any],
) -> "Contents":
    from pvedge.edge.jobs.file_data import measurements_of, system_of
    from pvedge.edge.jobs.report import file_contents

    inputs = load_inputs(files, given["nameplate_w"])
    system = system_of(inputs)
    data = measurements_of(inputs, as_stored=True)
    asked = days_asked(since, until, data.time.tz)
    system = adjusted(Subject(inputs.name, system, data, *asked), at, given)
    with output.progress("Analysing") as advance:
        is_slow = len(set(data.day)) > _FEW_DAYS
        return file_contents(inputs, system, data, asked, advance if is_slow else _quietly)
