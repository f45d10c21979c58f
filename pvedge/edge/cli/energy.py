"""`pvedge energy`: energy, availability, performance ratios and energy ratings."""

from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvedge.edge.cli import output
from pvedge.edge.cli.energy_tables import (
    Json,
    print_parts,
    print_period,
    print_ratings_table,
    print_split,
)
from pvedge.edge.cli.model_options import (
    model_file_option,
    model_file_options,
    with_keys,
    with_model,
)
from pvedge.edge.cli.options import WhenType, current_site, json_option
from pvedge.edge.cli.plant_options import (
    Asked,
    Opened,
    model_column_options,
    plant_options,
    watched,
)
from pvedge.edge.cli.rating_options import Finite, days_asked

if TYPE_CHECKING:
    from pvedge.edge.analysis.energy.assess import Assessment, Split
    from pvedge.edge.analysis.energy.simulation import Simulation
    from pvedge.edge.analysis.plant import Plant


@click.command()
@plant_options
@model_column_options
@click.option(
    "--by",
    type=click.Choice(["day", "month", "year"], case_sensitive=False),
    help="Split the period.",
)
@click.option("--ratings", is_flag=True, help="With --by, tabulate the six energy ratings.")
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
    asked: Asked,
    by: "Split | None",
    ratings: bool,
    model: str | None,
    model_file: Path | None,
    read_model: Callable[[str], "Simulation"],
    as_json: bool,
    **baseline: Any,
) -> None:
    """Energy, losses, availability, PR, PER, EPI and the six ratings.

    \b
    pvedge energy --from 30d
    pvedge energy logger.csv --nameplate 6000 --gamma -0.0035 --by month
    pvedge energy --model-file pvsyst.csv --baseline-to 2026-05-31
    """
    if model and model_file:
        raise click.UsageError("Give --model or --model-file, not both.")
    from pvedge.edge.analysis.energy.assess import assessments
    from pvedge.edge.sources.files import require_hours

    with asked.opened() as opened:
        if asked.files:
            require_hours(opened.source)
        span = days_asked(baseline["baseline_from"], baseline["baseline_to"], opened.plant.zone)
        keys = {
            "model_file": model_file and str(model_file),
            "baseline_from": span[0],
            "baseline_to": span[1],
            "seasonal": baseline["seasonal"] or None,
            "regression_minutes": 60 if baseline["hourly"] else None,
            "pr_reference_c": baseline["pr_reference"],
        }
        plant = opened.changed(lambda own: with_keys(own, **keys)).plant
        plant = plant.changed(lambda own: with_model(own, model or ""), opened.names * bool(model))
        simulations = read_model if model_file else opened.source.simulations
        days, names = _days(asked, opened), opened.names
        entries = None if asked.files or model_file else _from_nightly(plant, names, days, by)
        if entries is None:
            with watched(plant) as shown:
                entries = _entries(assessments(shown, names, days, simulations), days, by)
    if as_json:
        output.print_json({"energy": entries})
    elif not entries:
        output.tell("There are no records on those days.")
    else:
        _print(entries, by, ratings=ratings, asked=asked)


def _days(asked: Asked, opened: Opened) -> list[int]:
    """To take in today, a plant with parts would have to be judged afresh, which is slow."""
    days, plant = opened.days, opened.plant
    has_parts = any(system.part_of for system in plant.systems.values())
    if asked.files or asked.until or not has_parts or len(days) < 2:
        return days
    if days[-1] < datetime.fromtimestamp(plant.until_s, plant.zone).toordinal():
        return days
    output.tell("Today is left out until it is over. To take it in, add --to today.")
    return days[:-1]


def _entries(found: Iterable["Assessment"], days: list[int], by: "Split | None") -> list[Json]:
    return [each.to_dict() for own in found for each in own.split(days, by)]


def _from_nightly(
    plant: "Plant", names: list[str], days: list[int], by: "Split | None"
) -> list[Json] | None:
    """None unless the nightly job has worked out those days from the same records and settings."""
    from pvedge.edge.sources.worked_days import WorkedDays
    from pvedge.edge.store import Store

    site = current_site()
    with Store(site.database) as store:
        worked = WorkedDays(site, store, plant)
        if not worked.holds(names, days):
            return None
        return _entries(worked.assessments(names, days), days, by)


def _print(entries: list[Json], by: "Split | None", *, ratings: bool, asked: Asked) -> None:
    """Parts that were not asked for by name get one line each, after their plant."""
    is_part = [bool(entry["part_of"]) and not asked.names for entry in entries]
    wholes = [entry for entry, part in zip(entries, is_part, strict=True) if not part]
    if by:
        (print_ratings_table if ratings else print_split)(wholes, by, everything=bool(asked.since))
    for number, entry in enumerate([] if by else wholes):
        if number:
            output.say()
        print_period(entry)
    if any(is_part):
        output.say()
        print_parts([entry for entry, part in zip(entries, is_part, strict=True) if part])
