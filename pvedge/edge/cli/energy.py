"""`pvedge energy`: energy, availability, performance ratios and energy ratings."""

import dataclasses
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvedge.edge.cli import output
from pvedge.edge.cli.energy_options import (
    Described,
    describing_options,
    file_source,
    model_file_option,
    model_file_options,
    with_model,
)
from pvedge.edge.cli.energy_tables import print_period, print_ratings_table, print_split
from pvedge.edge.cli.file_options import file_options
from pvedge.edge.cli.options import When, WhenType, current_site, json_option, period_options
from pvedge.edge.cli.rating_options import Finite, chosen_systems, days_asked, system_option
from pvedge.edge.formats.request import FileRequest

if TYPE_CHECKING:
    from pvedge.edge.analysis.energy.assess import Split
    from pvedge.edge.analysis.energy.figures import Energy
    from pvedge.edge.analysis.energy.simulation import Simulation
    from pvedge.edge.jobs.energy_data import Source

Adjust = Callable[["Source"], "Source"]


@click.command()
@file_options
@system_option
@period_options
@click.option(
    "--by",
    type=click.Choice(["day", "month", "year"], case_sensitive=False),
    help="Split the period.",
)
@click.option("--ratings", is_flag=True, help="With --by, tabulate the six energy ratings.")
@describing_options
@click.option(
    "--model",
    metavar="MODEL",
    help="pvwatts, sapm:MODULE or cec:MODULE, then any of ,losses=0.1 ,side=dc and the like.",
)
@model_file_option()
@model_file_options
@click.option("--baseline-from", type=WhenType(), metavar="DATE", help="Default: the first day.")
@click.option("--baseline-to", type=WhenType(), metavar="DATE", help="Default: a year later.")
@click.option("--seasonal", is_flag=True, help="Train the EPI on each season of the baseline.")
@click.option("--hourly", is_flag=True, help="Train it on hours, not on quarter hours.")
@click.option(
    "--pr-reference",
    type=Finite(-40, 90),
    metavar="DEGC",
    help="Cell temperature of the corrected PR, such as 25. Default: the baseline's mean.",
)
@json_option
def energy(
    *,
    files: FileRequest | None,
    names: tuple[str, ...],
    since: When | None,
    until: When | None,
    by: "Split | None",
    ratings: bool,
    described: Described,
    model: str | None,
    model_file: Path | None,
    read_model: Callable[[str], "Simulation"],
    as_json: bool,
    **baseline: Any,
) -> None:
    """Energy, availability, PR, PER, EPI and the six energy ratings.

    \b
    pvedge energy --from 30d
    pvedge energy logger.csv --nameplate 6000 --gamma -0.0035 --by month
    pvedge energy --model-file pvsyst.csv --baseline-to 2026-05-31
    """
    if model and model_file:
        raise click.UsageError("Give --model or --model-file, not both.")

    def adjust(source: "Source") -> "Source":
        first, last = days_asked(
            baseline["baseline_from"], baseline["baseline_to"], source.data.time.tz
        )
        source = described.apply(
            source,
            model_file=model_file and str(model_file),
            baseline_from=first,
            baseline_to=last,
            seasonal=baseline["seasonal"] or None,
            regression_minutes=60 if baseline["hourly"] else None,
            pr_reference_c=baseline["pr_reference"],
        )
        if model:
            return dataclasses.replace(source, system=with_model(source.system, model))
        return dataclasses.replace(source, simulations=read_model) if model_file else source

    if files:
        found = _of_files(adjust(file_source(files, described, read_model)), since, until, by)
    else:
        found = _of_site(names, since, until, by, adjust)
    entries = [each.to_dict() for each in found]
    if as_json:
        output.print_json({"energy": entries})
    elif not entries:
        output.tell("There are no records on those days.")
    elif by:
        (print_ratings_table if ratings else print_split)(entries, by, everything=bool(since))
    else:
        for number, entry in enumerate(entries):
            if number:
                output.say()
            print_period(entry)


def _of_files(
    source: "Source", since: When | None, until: When | None, by: "Split | None"
) -> Iterator["Energy"]:
    from pvedge.edge.analysis.rate import days_of

    first, last = days_asked(since, until, source.data.time.tz)
    days = days_of(source.data)
    asked = [day for day in days if (first or date.min) <= day <= (last or date.max)]
    if days and not asked:
        output.warn(f"The data runs from {days[0]} to {days[-1]}.")
    return source.assessment(days).split(source.name, asked, by)


def _of_site(
    names: tuple[str, ...],
    since: When | None,
    until: When | None,
    by: "Split | None",
    adjust: Adjust,
) -> Iterator["Energy"]:
    from pvedge.edge.jobs.energy_period import stored_energy
    from pvedge.edge.store.store import Store

    site = current_site()
    with Store(site.database) as store:
        for name in chosen_systems(names, site.systems):
            yield from stored_energy(
                site, store, name, days_asked(since, until, site.zone), by, adjust
            )
