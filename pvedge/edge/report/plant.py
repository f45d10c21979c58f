"""The plant's report: lays its contents out for the template."""

from collections import Counter
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import msgspec
from markupsafe import Markup

from pvedge.edge.model.progress import Progress, unwatched
from pvedge.edge.model.system import Settings
from pvedge.edge.report import charts, maps, summary, waterfall, wording
from pvedge.edge.report.contents import Contents, SystemContents
from pvedge.edge.report.page import render, write_html
from pvedge.edge.report.series_chart import power_chart
from pvedge.edge.report.totals import LOSS_NAMES, Json, Totals

FEW_SYSTEMS = 3
MOST_LISTED = 100  # lines of the log
_MOST_PROBLEMS, _MOST_DETAILED, _MOST_DONE = 25, 4, 3


class MethodPart(NamedTuple):
    name: str
    chart: Markup | None
    latest: Json | None
    rated_days: int
    whole: Json | None  # the rating of the whole period


class SystemPart(NamedTuple):
    contents: SystemContents
    headline: summary.Headline
    methods: list[MethodPart]
    reservations: list[tuple[str, str]]  # which ratings, and what
    energy_chart: Markup | None
    energy_notes: list[str]
    scatter_chart: Markup | None
    point_counts: list[tuple[charts.PointClass, int]]
    days: list[tuple[str, Totals, list[Json]]]
    has_changes: bool
    own_settings: dict[str, str]


def write_report(contents: Contents, out: Path, progress: Progress = unwatched) -> summary.Verdict:
    write_html(out, report_html(contents, progress))
    return summary.verdict(contents, _headlines(contents))


def report_html(contents: Contents, progress: Progress = unwatched) -> str:
    parts, detailed, headlines = [], _detailed(contents), _headlines(contents)
    for system in detailed:
        parts.append(_system_part(system, contents))
        progress(len(parts), len(detailed))
    totals = summary.site_totals(contents)
    metered_wh = summary.metered_wh(contents, totals)
    map_rows, unmapped = maps.completeness_rows(contents)
    remarks = Counter(e["kind"] for e in contents.episodes if e["severity"] == "info")
    return render(
        "plant.html",
        report=contents,
        verdict=summary.verdict(contents, headlines),
        headlines=headlines,
        contract=next((s.settings for s in contents.systems if s.name in contents.counted), None),
        totals=totals,
        metered_wh=metered_wh,
        waterfall=waterfall.steps(totals, summary.unrecorded_budget_wh(contents), metered_wh),
        day_chart=contents.day_plot and power_chart(contents.day_plot),
        worst=summary.worst(contents),
        causes=LOSS_NAMES,
        done=[line for line in contents.log or () if not line.is_undone][:_MOST_DONE],
        system_rows=maps.system_rows(contents, contents.pars, contents.rank),
        systems=parts,
        numbers={system.name: number for number, system in enumerate(detailed, 1)},
        has_more=len(detailed) < len(contents.systems),
        problems=summary.problems(contents.episodes),
        remarks=remarks.most_common(),
        map_rows=map_rows,
        unmapped=unmapped,
        middle_day=contents.first + timedelta(contents.day_count // 2),
        is_long=contents.day_count > charts.MOST_DAYS_APART,
        most_listed=MOST_LISTED,
        most_problems=_MOST_PROBLEMS,
        limits=summary,
        default_settings=_settings(Settings()),
        say=wording,
    )


def _headlines(contents: Contents) -> list[summary.Headline]:
    counted = (system for system in contents.systems if system.name in contents.counted)
    return [summary.headline(system) for system in counted]


def _detailed(contents: Contents) -> list[SystemContents]:
    """Of many systems, the whole plant and the few that are weak or have an open problem."""
    if len(contents.systems) <= FEW_SYSTEMS:
        return contents.systems
    is_open = {
        e["id"] for e in summary.problems(contents.episodes) if e["open"] and e["lost_energy_wh"]
    }
    wholes = contents.counted if len(contents.counted) <= FEW_SYSTEMS else []
    needy = [
        row["system"]
        for row in contents.rank
        if row["against"] != "parts"
        and (summary.rank_tone(row) == "warning" or is_open.intersection(row["episodes"]))
    ]
    by_name = {system.name: system for system in contents.systems}
    return [by_name[name] for name in dict.fromkeys([*wholes, *needy[:_MOST_DETAILED]])]


def _system_part(system: SystemContents, contents: Contents) -> SystemPart:
    period = contents.first, contents.last
    changes = [day for day in system.changes if contents.first < day <= contents.last]
    headline, methods = summary.headline(system), list[MethodPart]()
    scatter, is_main = system.scatter, bool(system.scatter) or system.name in contents.counted
    is_long = contents.day_count > charts.MOST_DAYS_APART
    wholes = {rating["method"]: rating for rating in system.period_ratings}
    for method, name in wording.METHOD_NAMES.items():
        rated = summary.numbered(system, method)
        is_drawn = rated and (is_main or not is_long or not any(each.chart for each in methods))
        chart = charts.ratings_chart(rated, period, changes) if is_drawn else None
        latest = rated[-1] if rated else None
        methods.append(MethodPart(name, chart, latest, len(rated), wholes.get(method)))
    classes = charts.point_classes(scatter) if scatter else []
    has_energy = headline.totals.produced_wh is not None
    defaults = _settings(Settings())
    return SystemPart(
        system,
        headline,
        methods,
        _reservations(methods),
        charts.energy_chart(system.energy, period) if has_energy else None,
        _energy_notes(system, headline.totals),
        charts.scatter_chart(scatter) if scatter else None,
        [(kind, int(mask.sum())) for kind, mask in classes],
        _days(system) if is_main and not is_long else [],
        bool(changes),
        {
            key: text
            for key, text in _settings(system.settings).items()
            if is_main and text != defaults.get(key)
        },
    )


def _reservations(methods: list[MethodPart]) -> list[tuple[str, str]]:
    """Each reason once, however many of the table's ratings it is given for."""
    about: dict[str, dict[str, list[str]]] = {}
    for method in methods:
        for column, rating in (("latest day", method.latest), ("all days", method.whole)):
            for reason in rating["reasons"] if rating else ():
                about.setdefault(reason, {}).setdefault(column, []).append(method.name)
    return [
        ("; ".join(f"{' and '.join(names)}, {column}" for column, names in where.items()), reason)
        for reason, where in about.items()
    ]


_NOT_SHOWN = ("EPTC", "EPI", "regression", "NOCT")  # figures that only `pvedge energy` gives


def _energy_notes(system: SystemContents, totals: Totals) -> list[str]:
    """Why nothing is expected, if so, and what was remarked on most days."""
    reasons = Counter(day["missing"]["per"] for day in system.energy if "per" in day["missing"])
    notes = Counter(note for day in system.energy for note in day["notes"])
    usual = [note for note, count in notes.items() if count > totals.days / 2]
    usual = [note for note in usual if not any(word in note for word in _NOT_SHOWN)]
    return [reason for reason, _ in reasons.most_common(totals.of_expected is None)] + usual


def _days(system: SystemContents) -> list[tuple[str, Totals, list[Json]]]:
    days = sorted({each["day"] for each in (*system.energy, *system.daily_ratings)}, reverse=True)
    return [
        (
            wording.day(date.fromisoformat(day), year=False),
            Totals.of([each for each in system.energy if each["day"] == day]),
            [each for each in system.daily_ratings if each["day"] == day],
        )
        for day in days
    ]


def _settings(settings: Settings) -> dict[str, str]:
    values = msgspec.to_builtins(settings)
    values |= {f"expected.{key}": value for key, value in values.pop("expected").items()}
    return {key: wording.setting(v) for key, v in values.items() if v not in (None, [], {})}
