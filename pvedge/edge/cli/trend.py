"""`pvedge trend`: how fast each system is degrading."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click
import msgspec

from pvedge.edge.cli import output
from pvedge.edge.cli.file_options import file_options
from pvedge.edge.cli.options import When, current_site, json_option, period_options
from pvedge.edge.cli.rate import adjusted, daily_ratings, file_subject
from pvedge.edge.cli.rating_details import METHOD_NAMES
from pvedge.edge.cli.rating_options import (
    chosen_systems,
    days_asked,
    gamma_option,
    method_option,
    nameplate_option,
    system_option,
)
from pvedge.edge.formats.request import FileRequest
from pvedge.edge.model.system import changed_settings

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site

Json = dict[str, Any]


@click.command()
@file_options
@system_option
@period_options
@method_option
@nameplate_option
@gamma_option
@json_option
def trend(
    *,
    files: FileRequest | None,
    names: tuple[str, ...],
    since: When | None,
    until: When | None,
    method: str | None,
    as_json: bool,
    **given: float | None,
) -> None:
    """Give the year-on-year degradation rate. It takes two years.

    \b
    pvedge trend
    pvedge trend three-years.csv --gamma -0.0035
    """
    trends: list[Json] = []
    if files:
        subject = file_subject(files, names, since, until, given["nameplate_w"], False, True)
        subject = subject._replace(system=adjusted(subject, None, given))
        trends += _trends(subject.name, daily_ratings(subject, method), method, [])
    elif any(value is not None for value in given.values()):
        raise click.UsageError(
            "--nameplate and --gamma need a FILE. A stored trend uses the nightly ratings."
        )
    else:
        from pvedge.edge.store.store import Store

        site = current_site()
        first, last = days_asked(since, until, site.zone)
        with Store(site.database) as store:
            for name in chosen_systems(names, [*site.systems, *store.ratings.systems()]):
                ratings = store.ratings.read(name, first, last)
                trends += _trends(name, ratings, method, _changes(site, name))
    if as_json:
        output.print_json({"trends": trends})
    else:
        _print_trends(trends)


def _trends(name: str, ratings: list[Json], only: str | None, changes: list[Json]) -> list[Json]:
    from pvedge.edge.analysis import year_on_year

    trends = []
    for method in [only] if only else METHOD_NAMES:
        found = msgspec.to_builtins(year_on_year(r for r in ratings if r["method"] == method))
        within = [
            c for c in changes if found["start"] and found["start"] < c["day"] <= found["end"]
        ]
        trends.append({"system": name, "method": method, **found, "changes": within})
    return trends


def _changes(site: "Site", name: str) -> list[Json]:
    """The dated settings and calibrations that bear on a system."""
    if name not in site.systems:
        return []
    system = site.systems[name]
    entries = [
        (c, f"changed {', '.join(changed_settings(c)) or 'nothing'}") for c in system.changes
    ]
    for each in site.calibrations:
        if each.channel in system.channels():
            offset = f", offset {each.offset:g}" if each.offset else ""
            serial = f", serial {each.serial}" if each.serial else ""
            entries.append(
                (each, f"calibrated {each.channel}: factor {each.factor:g}{offset}{serial}")
            )
    return [
        {"day": entry.from_day.isoformat(), "what": what, "note": entry.note}
        for entry, what in sorted(entries, key=lambda pair: pair[0].from_day)
    ]


def _print_trends(trends: list[Json]) -> None:
    rows = [
        (
            each["system"],
            METHOD_NAMES[each["method"]],
            f"{each['percent_per_year']:+.2f}",
            "{:+.2f} to {:+.2f}".format(*each["interval_percent_per_year"]),
            str(each["pairs"]),
            f"{each['start'][:7]} to {each['end'][:7]}",
        )
        for each in trends
        if each["status"] == "valid"
    ]
    if rows:
        headers = ["System", "Method", "%/year", "95% interval", "Pairs", "Record"]
        output.print_table(headers, rows, right=(2, 3, 4))
        output.say(
            "A negative rate is a loss. A drifting sensor looks the same as the plant's change."
        )
    for line in dict.fromkeys(_notes(trends)):
        output.say(line, indent="  ")


def _notes(trends: list[Json]) -> Iterable[str]:
    for each in trends:
        alike = all(
            t["reasons"] == each["reasons"] for t in trends if t["system"] == each["system"]
        )
        subject = each["system"] if alike else f"{each['system']}, {METHOD_NAMES[each['method']]}"
        for reason in each["reasons"]:
            yield f"{subject}: {reason}"
        for change in each["changes"]:
            note = f" ({change['note']})" if change["note"] else ""
            yield f"{each['system']}, {change['day']}: {change['what']}{note}."
