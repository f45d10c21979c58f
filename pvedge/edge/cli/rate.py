"""`pvedge rate`: rate the stored site, or files, now."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

import click
import msgspec

from pvedge.common.errors import UsageError
from pvedge.edge.cli import output
from pvedge.edge.cli.capacity import Against, capacity_options, run_capacity_test
from pvedge.edge.cli.file_options import file_options, load_inputs
from pvedge.edge.cli.options import When, current_site, json_option, period_options
from pvedge.edge.cli.rating_details import print_explained, print_summary
from pvedge.edge.cli.rating_options import (
    Finite,
    chosen_systems,
    days_asked,
    gamma_option,
    method_option,
    nameplate_option,
    system_option,
)
from pvedge.edge.cli.ratings import print_ratings
from pvedge.edge.formats.request import FileRequest
from pvedge.edge.model.system import NAMED_REFERENCES, System

if TYPE_CHECKING:
    from pvedge.edge.analysis import Measurements

Json = dict[str, Any]


class Subject(NamedTuple):
    """A system to rate, and the days that were asked for."""

    name: str
    system: System
    data: "Measurements"
    first: date | None
    last: date | None


@click.command()
@file_options
@system_option
@period_options
@method_option
@click.option(
    "--regression",
    type=click.Choice(["robust", "ols"], case_sensitive=False),
    help="Default: robust; ols with --against.",
)
@nameplate_option
@gamma_option
@click.option(
    "--ac-limit",
    "ac_limit_w",
    type=Finite(min=0, min_open=True),
    metavar="WATTS",
    help="Where the inverter clips. Default: as seen in the data.",
)
@click.option(
    "--at",
    type=click.Choice(["ptc", "nte", "site"], case_sensitive=False),
    help="Reference condition; site picks one from the data. Default: the system's, or PTC.",
)
@click.option("--ref-poa", type=Finite(100, 1500), metavar="W/M2", help="Its irradiance.")
@click.option("--ref-t-amb", type=Finite(-60, 60), metavar="DEGC", help="Its air temperature.")
@click.option("--ref-wind", type=Finite(0, 40), metavar="M/S", help="Its wind speed.")
@click.option("--poa-min", type=Finite(min=0), metavar="W/M2", help="Lowest irradiance to fit.")
@click.option("--poa-max", type=Finite(min=0), metavar="W/M2", help="Highest irradiance to fit.")
@click.option("--daily", is_flag=True, help="Rate each day, as the nightly job would.")
@click.option("--plain", is_flag=True, help="Fit the rows as they are, with no screening.")
@click.option("--explain", is_flag=True, help="Show filters, fit, uncertainty and settings.")
@capacity_options
@json_option
def rate(
    *,
    files: FileRequest | None,
    names: tuple[str, ...],
    since: When | None,
    until: When | None,
    method: str | None,
    at: str | None,
    daily: bool,
    plain: bool,
    explain: bool,
    against: Against | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Rate the stored site, or files, by PVUSA and PPI.

    \b
    pvedge rate --from 7d --explain
    pvedge rate logger.csv --nameplate 6000 --gamma -0.0035 --daily
    pvedge rate meter.csv --against pvsyst.csv --at site --tolerance 3
    """
    if plain and daily:
        raise click.UsageError("--daily always screens the records. Leave out --plain or --daily.")
    from pvedge.edge.analysis import rate_period
    from pvedge.edge.analysis.models import METHODS

    methods = [each for each in METHODS if method in (None, each)]
    found = (
        [file_subject(files, names, since, until, given["nameplate_w"], plain, daily)]
        if files
        else _stored_subjects(names, since, until, daily)
    )
    subjects = (each._replace(system=adjusted(each, at, given)) for each in found)
    if against:
        run_capacity_test(
            against,
            subjects,
            plain=plain,
            explain=explain,
            as_json=as_json,
            regression=given["regression"],
        )
        return
    ratings: list[Json] = []
    for subject in subjects:
        name, system, data, first, last = subject
        if daily:
            ratings += daily_ratings(subject, method)
        else:
            period = rate_period(
                data, system, name=name, methods=methods, first=first, last=last, plain=plain
            )
            ratings += [rating.to_dict() for rating in period]
    if as_json:
        output.print_json({"ratings": ratings})
    elif not ratings:
        output.tell("There are no records on those days, so there is nothing to rate.")
    elif explain:
        print_explained(ratings)
    elif daily:
        print_ratings(ratings, everything=bool(since))
    else:
        print_summary(ratings)


def file_subject(
    files: FileRequest,
    names: tuple[str, ...],
    since: When | None,
    until: When | None,
    nameplate_w: float | None,
    plain: bool,
    daily: bool,
) -> Subject:
    """Read the files as one system."""
    from pvedge.edge.analysis.anomalies import without_bad_sensors
    from pvedge.edge.jobs.file_data import measurements_of, system_of

    if names:
        raise click.UsageError("--system names a system of the stored site. Leave it or FILE out.")
    inputs = load_inputs(files, nameplate_w)
    system = system_of(inputs)
    data = measurements_of(inputs, plain=plain, as_stored=daily)
    if not plain:
        data = without_bad_sensors(data, system.replacing(nameplate_w=nameplate_w))
    first, last = days_asked(since, until, data.time.tz)
    rows = data.rows_between(first, last)
    if len(data.time) and rows.start >= rows.stop:
        output.warn(f"The data runs from {data.time[0]:%Y-%m-%d} to {data.time[-1]:%Y-%m-%d}.")
    return Subject(inputs.name, system, data, first, last)


def _stored_subjects(
    names: tuple[str, ...], since: When | None, until: When | None, daily: bool
) -> Iterator[Subject]:
    """One at a time, so that a large site fits in memory."""
    from pvedge.edge.analysis.rate import shape_start
    from pvedge.edge.jobs.site_data import load_system
    from pvedge.edge.store.store import Store

    site = current_site()
    first, last = days_asked(since, until, site.zone)
    today = datetime.fromtimestamp(site.context.clock.now(), site.zone).date()
    if daily and not last and (first or date.min) < today:  # like the job, only finished days
        last = today - timedelta(days=1)
    start = shape_start(first) if first and daily else first
    with Store(site.database) as store:
        for name in chosen_systems(names, site.systems):
            data = load_system(site, store, name, start, last)
            yield Subject(name, site.systems[name], data, first, last)


def adjusted(subject: Subject, at: str | None, given: Json) -> System:
    """The subject's system, with what the command line says in place of its own settings."""
    from pvedge.edge.analysis.rate import site_reference

    settings = {key: value for key, value in given.items() if value is not None}
    parts = {key[4:]: settings.pop(key) for key in list(settings) if key.startswith("ref_")}
    if "poa_min" in settings or "poa_max" in settings:
        settings["poa_band"] = None
    try:
        system = subject.system.replacing(**settings)
    except ValueError as error:
        raise UsageError(f"{error} Give both --poa-min and --poa-max.") from error
    if not at and not parts:
        return system
    reference = NAMED_REFERENCES.get(at or "") or system.on(subject.last or date.max).condition
    if at == "site":
        reference = site_reference(subject.data, system, subject.first, subject.last) or reference
    return system.replacing(reference=msgspec.structs.replace(reference, **parts))


def daily_ratings(subject: Subject, method: str | None) -> list[Json]:
    """Rate each day that was asked for, with a progress bar if they are many."""
    from pvedge.edge.analysis.models import METHODS
    from pvedge.edge.analysis.rate import SHAPE_DAYS, days_of, rate_days

    name, system, data, first, last = subject
    days = days_of(data, first, last)
    methods = [each for each in METHODS if method in (None, each)]
    ratings = (r.to_dict() for r in rate_days(data, system, name=name, methods=methods, days=days))
    if len(days) <= 3 * SHAPE_DAYS:
        return list(ratings)
    collected = []
    with output.progress(f"Rating {name}") as advance:
        for rating in ratings:
            collected.append(rating)
            advance(len(collected), len(days) * len(methods))
    return collected
