"""Gather what a report shows, from the stored site or from files."""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

from pvedge.common.errors import UsageError
from pvedge.edge.analysis.anomalies.survey import Survey
from pvedge.edge.analysis.energy.assess import assessments
from pvedge.edge.analysis.energy.days import expected_power_w
from pvedge.edge.analysis.measurements import midnight_s
from pvedge.edge.analysis.physics.light import DAYLIGHT_W_M2
from pvedge.edge.analysis.pieces import walk
from pvedge.edge.analysis.plant import LONGEST_OUTAGE_DAYS, Plant
from pvedge.edge.analysis.ratings.models import METHODS, Method
from pvedge.edge.analysis.ratings.plants import Screened, day_ratings, periods
from pvedge.edge.analysis.rows import rows_of
from pvedge.edge.config.site import Site
from pvedge.edge.model.plant_tree import above, counted_once
from pvedge.edge.model.progress import Progress, unwatched
from pvedge.edge.model.records import day_of
from pvedge.edge.model.system import changed_settings
from pvedge.edge.report import completeness
from pvedge.edge.report.contents import Contents, LogLine, Scatter, SystemContents
from pvedge.edge.report.meters import meters_of
from pvedge.edge.report.plant import FEW_SYSTEMS, write_report
from pvedge.edge.report.ranking import daily_pars, episodes_within, ranked
from pvedge.edge.report.series import Plot, power_lines, stretches, systems_plot
from pvedge.edge.report.summary import LOW_DATA
from pvedge.edge.report.totals import Json
from pvedge.edge.report.wording import setting
from pvedge.edge.sources import Source
from pvedge.edge.sources.stored import stored_source
from pvedge.edge.sources.worked_days import WorkedDays
from pvedge.edge.store import Store

Asked = tuple[date | None, date | None]

DEFAULT_DAYS = 30
_SILENT_AFTER_S = 86_400


def write_site_report(site: Site, store: Store, out: Path) -> None:
    """The report of every system's latest days."""
    write_report(site_contents(site, store, list(site.systems)), out)


def site_contents(
    site: Site,
    store: Store,
    names: Sequence[str],
    asked: Asked = (None, None),
    progress: Progress = unwatched,
) -> Contents:
    """Daily ratings, energy and anomalies are as the scheduled jobs stored them."""
    now = datetime.fromtimestamp(site.context.clock.now(), site.zone)
    stamps = [stamp for tier in ("1min", "15min") for stamp in store.extent(tier) or ()]
    recorded = [day_of(stamp, site.zone) for stamp in stamps]
    first, last = _period(asked, recorded, now.date())
    plant = stored_source(site, store, now.timestamp(), names).plant
    energies = {name: store.energy.read(name, first, last) for name in site.systems}
    counted = counted_once(site.systems, names)
    pending = _pending(WorkedDays(site, store, plant), [energies[n] for n in counted], first, last)
    left_out = {day.isoformat() for day in pending}
    energies = {n: [d for d in own if d["day"] not in left_out] for n, own in energies.items()}
    systems = {}
    for name in names:
        ratings = [each for each in store.ratings.read(name, first, last) if each["scope"] == "day"]
        systems[name] = own = _system_contents(plant, name, last, ratings, energies[name])
        channels = plant.systems[name].channels()
        own.changes += [c.from_day for c in site.calibrations if c.channel in channels]
    for done, period in enumerate(
        periods(plant, names, first, last) if len(names) <= FEW_SYSTEMS else (), 1
    ):
        _add_records(systems[period.name], period)
        progress(done, len(names))
    # With no last day asked for, what was found and noted since the last record belongs in too.
    until = asked[1] or date.max
    is_silent = stamps and until >= now.date() and now.timestamp() - max(stamps) > _SILENT_AFTER_S
    episodes = _concerning(episodes_within(store.anomalies.read(), first, until), site, names)
    pars = daily_pars(site.systems, energies)
    rank = ranked(site.systems, {name: energies[name] for name in names}, pars, episodes)
    worked = [date.fromisoformat(day["day"]) for name in counted for day in energies[name]]
    hours = completeness.sunny_hours_of_site(site, store, names, (first, last))
    return Contents(
        name=site.name,
        first=first,
        last=last,
        made=now,
        clock=str(site.zone),
        systems=list(systems.values()),
        counted=counted,
        rank=rank,
        pars=pars,
        completeness=completeness.of_site(site, store, names, (first, last), hours, now),
        episodes=episodes,
        pending=pending,
        meters=meters_of(store, plant, counted, min(worked), max(worked)) if worked else [],
        day_plot=systems_plot(site, store, counted, _span_s(plant, first), episodes)
        if first == last
        else None,
        log=_log(site, store, names, first, until),
        silent_since=datetime.fromtimestamp(max(stamps), site.zone) if is_silent else None,
    )


def file_contents(source: Source, asked: Asked, progress: Progress) -> Contents:
    """Each part is what its own command gives."""
    plant, name = source.plant.remembering(), source.name
    if not (days := plant.days_between(*asked)) or plant.given is None:
        ends = [str(date.fromordinal(day)) for day in (*plant.days[:1], *plant.days[-1:])]
        raise UsageError(f"{name} runs from {' to '.join(ends)}. Give --from and --to within that.")
    first, last = date.fromordinal(days[0]), date.fromordinal(days[-1])
    episodes = Survey(plant, source.traces).add_all(walk(plant, plant.days)).episodes()
    progress(1, 4)
    [period] = periods(plant, [name], first, last)
    ratings = [each.to_dict() for each in day_ratings(plant.as_stored(), [name], days, METHODS)]
    progress(3, 4)
    [assessment] = assessments(plant, [name], days, source.simulations)
    energy = [each.to_dict() for each in assessment.split(days, "day")]
    points, system = period.points, _system_contents(plant, name, last, ratings, energy)
    _add_records(system, period)
    hours = completeness.sunny_hours(points.end_s - 30 * points.minutes, points.poa, plant.zone)
    episodes, pars = (
        episodes_within(episodes, first, last),
        daily_pars(plant.systems, {name: energy}),
    )
    progress(4, 4)
    return Contents(
        name=name,
        first=first,
        last=last,
        made=datetime.now(UTC).astimezone(),
        clock=str(plant.zone or "the file's own clock"),
        systems=[system],
        rank=ranked(plant.systems, {name: energy}, pars, episodes),
        pars=pars,
        counted=[name],
        completeness=completeness.of_rows(plant.given.at_ends(), (first, last), hours),
        episodes=episodes,
        day_plot=_day_plot(source._replace(plant=plant), name, first, episodes)
        if first == last
        else None,
        log=None,
        reading_notes=list(source.notes),
    )


def _system_contents(
    plant: Plant, name: str, last: date, ratings: list[Json], energy: list[Json]
) -> SystemContents:
    system = plant.systems[name]
    return SystemContents(
        name=name,
        settings=system.on(last),
        changes=[change.from_day for change in system.changes],
        daily_ratings=ratings,
        energy=energy,
    )


def _add_records(contents: SystemContents, period: Screened) -> None:
    method: Method = "pvusa" if contents.settings.t_amb else "ppi"
    points = period.points_for(method)
    points = points[(points.poa > DAYLIGHT_W_M2) | points.kept]
    contents.period_ratings = [rating.to_dict() for rating in period.period_ratings(METHODS)]
    contents.scatter = Scatter(method, points.poa, points.power, points.removed)


def _span_s(plant: Plant, day: date) -> tuple[float, float]:
    return midnight_s(day.toordinal(), plant.zone), midnight_s(day.toordinal() + 1, plant.zone)


def _day_plot(source: Source, name: str, day: date, episodes: list[Json]) -> Plot:
    plant, ordinal, span_s = source.plant, day.toordinal(), _span_s(source.plant, day)
    rows = rows_of(next(walk(plant, [ordinal])).judgements[name], name).days(ordinal, ordinal)
    lines = power_lines(name, rows, expected_power_w(rows, plant, name, source.simulations)[0])
    return Plot(*span_s, plant.zone or UTC, lines, stretches(episodes, *span_s))


def _pending(worked: WorkedDays, energies: list[list[Json]], first: date, last: date) -> list[date]:
    """The days that have no figures, or only those from before most of their records came."""
    days = [date.fromordinal(day) for day in worked.plant.days_between(first, last)]
    changed = {date.fromordinal(day).isoformat() for day in worked.changed_days()}
    stored = [day for own in energies for day in own]
    done = {day["day"] for day in stored} - {
        day["day"]
        for day in stored
        if day["day"] in changed and (day["data_availability"] or 0) < LOW_DATA
    }
    return [day for day in days if energies and day.isoformat() not in done]


def _period(asked: Asked, recorded: list[date], today: date) -> tuple[date, date]:
    """Days to come are left out, and so are the years before the site was there."""
    oldest, newest = min(recorded, default=today), max(recorded, default=today)
    first, last = asked
    last = min(last, max(today, newest)) if last else max(newest, first or date.min)
    if first is None:
        return min(max(last - timedelta(DEFAULT_DAYS - (last != today)), oldest), last), last
    if oldest - timedelta(LONGEST_OUTAGE_DAYS) > first and oldest <= last:
        first = oldest
    return first, max(first, last)


def _concerning(episodes: list[Json], site: Site, names: Sequence[str]) -> list[Json]:
    """Those of these systems, of their parts, and of no system."""
    unwanted = {n for n in site.systems if set(names).isdisjoint((n, *above(site.systems, n)))}
    return [e for e in episodes if not (e.get("systems") and unwanted.issuperset(e["systems"]))]


def _log(site: Site, store: Store, names: Sequence[str], first: date, last: date) -> list[LogLine]:
    """What was written on those days or about them, and the dated changes in the configuration."""
    lines, unwanted = [], set(site.systems) - set(names)
    for entry in store.log.read():
        written = datetime.fromtimestamp(entry.time, site.zone)
        is_wanted, period = first <= written.date() <= last, None
        if entry.start is not None and entry.end is not None:
            start, end = (datetime.fromtimestamp(s, site.zone) for s in (entry.start, entry.end))
            period = start, end
            is_wanted |= start.date() <= last and end > datetime.combine(first, time(), site.zone)
        if is_wanted and entry.subject not in unwanted:
            is_undone = entry.undone is not None
            lines.append(LogLine(written, entry.kind, entry.subject, entry.text, period, is_undone))
    dated = [
        LogLine(change.from_day, "change", name, _joined(change.note, changed_settings(change)))
        for name in names
        for change in site.systems[name].changes
    ]
    for each in site.calibrations:
        values = {"factor": each.factor, "offset": each.offset, "serial": each.serial or None}
        dated.append(
            LogLine(each.from_day, "calibration", each.channel, _joined(each.note, values))
        )
    lines += [line for line in dated if first <= line.when <= last]
    return sorted(lines, key=lambda line: line.when.isoformat(), reverse=True)


def _joined(note: str, values: Mapping[str, object]) -> str:
    listed = "; ".join(f"{key} = {setting(v)}" for key, v in values.items() if v is not None)
    return f"{note} ({listed})" if note and listed else note or listed
