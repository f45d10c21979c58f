"""Work out the energy figures of any period of the stored site, on demand."""

from collections.abc import Callable, Iterator
from datetime import date, datetime

from pvedge.edge.analysis.energy.assess import Split
from pvedge.edge.analysis.energy.baseline import BASELINE_DAYS, baseline_span
from pvedge.edge.analysis.energy.daylight import TRAILING_DAYS
from pvedge.edge.analysis.energy.figures import Energy
from pvedge.edge.analysis.energy.intervals import intervals_of
from pvedge.edge.analysis.energy.inverters import LONGEST_RECOVERY_DAYS
from pvedge.edge.analysis.energy.training import Training, training_of
from pvedge.edge.analysis.rate import with_outages
from pvedge.edge.config.site import Site
from pvedge.edge.jobs.energy_data import Source, stored_source
from pvedge.edge.model.expected import Expected
from pvedge.edge.store.store import Store


def stored_energy(
    site: Site,
    store: Store,
    name: str,
    asked: tuple[date | None, date | None],
    by: Split | None,
    adjust: Callable[[Source], Source] = lambda source: source,
) -> Iterator[Energy]:
    """Only the days about those asked for, and the baseline, are read."""
    now = site.context.clock.now()
    today = datetime.fromtimestamp(now, site.zone).date()

    def load(first: date | None, last: date | None) -> Source:
        span = _moved(first, 1 - TRAILING_DAYS), _moved(last, LONGEST_RECOVERY_DAYS)
        return adjust(stored_source(site, store, name, span, now))

    first, last = asked
    source = load(first, last)
    recorded = set(source.data.day.tolist())
    if not recorded or not (extent := store.extent("15min")):
        return
    start, end = (datetime.fromtimestamp(stamp - 1, site.zone).date() for stamp in extent)
    # Days on which the system's records had stopped count against its data availability.
    recorded.add(min(last or end, max(today, end)).toordinal())
    if first and first > start:
        recorded.add(min(first, max(today, end)).toordinal())
    days = [date.fromordinal(day) for day in sorted(with_outages(recorded))]
    assessment = source.assessment(days)
    days = [day for day in days if (first or date.min) <= day <= (last or date.max)]
    if days and (first or last):
        changes = [c.from_day for c in source.system.changes if days[0] < c.from_day <= days[-1]]
        eras = [source.system.on(day).expected for day in (days[0], *changes)]
        assessment.training = _training(eras, start.toordinal(), end.toordinal(), load)
        assessment.first_trained = min(assessment.training, default=None)
    yield from assessment.split(name, days, by)


def _moved(day: date | None, days: int) -> date | None:
    return day and date.fromordinal(day.toordinal() + days)


def _training(
    eras: list[Expected], start: int, end: int, load: Callable[[date, date], Source]
) -> Training:
    """Read on from the first record, a year at a time, until the eras' baselines are whole."""
    training: Training = {}
    start = max(start, min(baseline_span(era, start)[0] for era in eras))
    while True:
        needed = max(baseline_span(era, min(training, default=start))[1] for era in eras)
        last = min(start + BASELINE_DAYS - 1, needed, end)
        if last < start:
            return training
        part = load(date.fromordinal(start), date.fromordinal(last))
        rows = intervals_of(part.data, part.system, days=())
        found = training_of(rows, part.system)
        training |= {day: sums for day, sums in found.items() if start <= day <= last}
        start = last + 1
