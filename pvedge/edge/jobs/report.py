"""Gather what a report shows, from the stored site or from files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

from pvedge.common.errors import UsageError
from pvedge.edge.analysis.energy.assess import assess_energy
from pvedge.edge.analysis.measurements import Measurements
from pvedge.edge.analysis.rate import LONGEST_OUTAGE_DAYS, days_of, rate_days, shape_start
from pvedge.edge.config.site import Site
from pvedge.edge.formats.inputs import FileInputs
from pvedge.edge.jobs import report_completeness as completeness
from pvedge.edge.jobs.energy_data import file_measurements
from pvedge.edge.jobs.report_systems import system_contents
from pvedge.edge.jobs.site_data import load_system
from pvedge.edge.model.system import System, changed_settings
from pvedge.edge.report.contents import Contents, Json, LogLine
from pvedge.edge.report.plant import write_report
from pvedge.edge.report.wording import setting
from pvedge.edge.store import Store

Progress = Callable[[float, float], None]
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
    progress: Progress = lambda done, total: None,
) -> Contents:
    """Daily ratings, energy and anomalies are as the scheduled jobs stored them."""
    now = datetime.fromtimestamp(site.context.clock.now(), site.zone)
    stamps = [stamp for tier in ("1min", "15min") for stamp in store.extent(tier) or ()]
    recorded = [datetime.fromtimestamp(stamp - 1, site.zone).date() for stamp in stamps]
    first, last = _period(asked, recorded, now.date())
    systems, sunny = [], completeness.SunnyHours()
    for name in names:
        system = site.systems[name]
        data = load_system(site, store, name, shape_start(first), last)
        ratings = [each for each in store.ratings.read(name, first, last) if each["scope"] == "day"]
        energy = store.energy.read(name, first, last)
        contents = system_contents(name, system, data, (first, last), ratings, energy)
        contents.changes += [
            c.from_day for c in site.calibrations if c.channel in system.channels()
        ]
        systems.append(contents)
        sunny.add(data, contents.settings.poa, first)
        progress(len(systems), len(names))
    # With no last day asked for, what was found and noted since the last record belongs in too.
    until = asked[1] or date.max
    is_silent = stamps and until >= now.date() and now.timestamp() - max(stamps) > _SILENT_AFTER_S
    return Contents(
        name=site.name,
        first=first,
        last=last,
        made=now,
        clock=str(site.zone),
        systems=systems,
        completeness=completeness.of_site(site, store, names, (first, last), sunny.hours(), now),
        episodes=_episodes(store.anomalies.read(), first, until, set(site.systems) - set(names)),
        log=_log(site, store, names, first, until),
        silent_since=datetime.fromtimestamp(max(stamps), site.zone) if is_silent else None,
    )


def file_contents(
    inputs: FileInputs, system: System, data: Measurements, asked: Asked, progress: Progress
) -> Contents:
    """`data` holds the rows as the store would, so that days are rated as the nightly job would."""
    from pvedge.edge.analysis.anomalies import find_anomalies, without_bad_sensors

    name, episodes = inputs.name, find_anomalies(data, system, name=inputs.name)
    data, rows = (without_bad_sensors(each, system) for each in (data, file_measurements(inputs)))
    recorded = days_of(rows)
    days = [day for day in recorded if (asked[0] or date.min) <= day <= (asked[1] or date.max)]
    if not days:
        raise UsageError(
            f"{name} runs from {recorded[0]} to {recorded[-1]}. Give --from and --to within that."
        )
    first, last = days[0], days[-1]
    ratings = []
    for rating in rate_days(data, system, name=name, days=days_of(data, first, last)):
        ratings.append(rating.to_dict())
        progress(len(ratings), 4 * len(days))  # two a day, and about half of the work
    energy = assess_energy(rows, system, name=name, by="day", first=first, last=last)
    sunny = completeness.SunnyHours()
    sunny.add(rows, system.poa, first)
    daily = [each.to_dict() for each in energy]
    contents = Contents(
        name=name,
        first=first,
        last=last,
        made=datetime.now(UTC).astimezone(),
        clock=str(data.time.tz or "the file's own clock"),
        systems=[system_contents(name, system, data, (first, last), ratings, daily)],
        completeness=completeness.of_rows(rows, (first, last), sunny.hours()),
        episodes=_episodes(episodes, first, last, set()),
        log=None,
        reading_notes=[*inputs.notes, *inputs.guesses],
    )
    progress(1, 1)
    return contents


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


def _episodes(found: Iterable[Json], first: date, last: date, unwanted: set[str]) -> list[Json]:
    return [
        episode
        for episode in found
        if not episode.get("withdrawn")
        and episode["start"][:10] <= last.isoformat()
        and (episode["open"] or episode["end"][:10] >= first.isoformat())
        and not (episode.get("systems") and unwanted.issuperset(episode["systems"]))
    ]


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
