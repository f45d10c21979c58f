"""`pvedge trend`: how fast each system is degrading."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click
import msgspec

from pvedge.edge.cli import output
from pvedge.edge.cli.options import current_site, json_option
from pvedge.edge.cli.plant_options import Asked, plant_options, watched
from pvedge.edge.cli.rating_details import METHOD_NAMES
from pvedge.edge.cli.rating_options import chosen_systems, days_asked, method_option
from pvedge.edge.model.system import changed_settings

if TYPE_CHECKING:
    from pvedge.edge.analysis.ratings.trend import Trend
    from pvedge.edge.config.site import Site

Json = dict[str, Any]


@click.command()
@plant_options
@method_option
@json_option
def trend(*, asked: Asked, method: str | None, as_json: bool) -> None:
    """Give the year-on-year degradation rate. It takes two years.

    \b
    pvedge trend
    pvedge trend three-years.csv --gamma -0.0035
    """
    asked.require_file_for_settings("A stored trend uses the nightly ratings.")
    methods = [method] if method else list(METHOD_NAMES)
    trends = list(_of_files(asked, methods) if asked.files else _of_site(asked, methods))
    if as_json:
        output.print_json({"trends": trends})
    else:
        _print_trends(trends)


def _of_files(asked: Asked, methods: list[Any]) -> Iterable[Json]:
    from pvedge.edge.analysis.ratings.plants import by_piece
    from pvedge.edge.analysis.ratings.trend import RatedDay, trend_of

    rated = {method: list[RatedDay]() for method in methods}
    with asked.opened() as opened, watched(opened.plant.as_stored()) as whole:
        plant = replace(whole, is_for_ratings_only=True)
        for screened, days in by_piece(plant, opened.names, opened.days):
            for method in methods:
                rated[method] += screened.rated_days(days, method)
    return [_entry(opened.names[0], method, trend_of(rated[method]), []) for method in methods]


def _of_site(asked: Asked, methods: list[str]) -> Iterable[Json]:
    from pvedge.edge.analysis.ratings.trend import year_on_year
    from pvedge.edge.store.store import Store

    site = current_site()
    with Store(site.database) as store:
        for name in chosen_systems(asked.names, [*site.systems, *store.ratings.systems()]):
            ratings = store.ratings.read(name, *days_asked(asked.since, asked.until, site.zone))
            for method in methods:
                found = year_on_year(each for each in ratings if each["method"] == method)
                yield _entry(name, method, found, _changes(site, name))


def _entry(name: str, method: str, trend: "Trend", changes: list[Json]) -> Json:
    found = msgspec.to_builtins(trend)
    within = [c for c in changes if found["start"] and found["start"] < c["day"] <= found["end"]]
    return {"system": name, "method": method, **found, "changes": within}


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
            f"{each['percent_per_year']:+.2f}{'*' * (each['status'] == 'indicative')}",
            "{:+.2f} to {:+.2f}".format(*each["interval_percent_per_year"]),
            str(each["pairs"]),
            f"{each['start'][:7]} to {each['end'][:7]}",
        )
        for each in trends
        if each["status"] != "none"
    ]
    if rows:
        headers = ["System", "Method", "%/year", "95% interval", "Pairs", "Record"]
        output.print_table(headers, rows, right=(2, 3, 4))
        is_doubted = any(each["status"] == "indicative" for each in trends)
        output.say("A negative rate is a loss." + " * Indicative." * is_doubted)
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
