"""The nightly job: work out which days need rating, and rate them."""

import functools
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime

from pvedge.edge.analysis.rate import rate_days, shape_start
from pvedge.edge.config.site import Site
from pvedge.edge.jobs.ledger import Ledger, runs_of, timeline_of
from pvedge.edge.jobs.site_data import load_system
from pvedge.edge.store.store import Store

_DAYS_PER_LOAD = 60


def rate_due_days(
    site: Site,
    store: Store,
    now: float,
    progress: Callable[[float, float], None] | None = None,
) -> int:
    """Rate each finished day that is new, or whose data or settings have changed.

    Returns how many days were rated, summed over the systems; `progress` is told that count and its
    total. Repeated, it rates none and writes nothing.
    """
    today = datetime.fromtimestamp(now, site.zone).toordinal()
    revision = store.revision()  # before any data is read, so that a later write is not missed

    @functools.cache
    def days_changed_since(seen: int) -> set[int]:
        quarters = (quarter for _, quarter in store.changed_since(seen))
        return {datetime.fromtimestamp(end - 1, site.zone).toordinal() for end in quarters}

    def brought_up_to_date(name: str) -> Ledger:
        ledger = Ledger.read(store, name)
        ledger.note(days_changed_since(ledger.revision), timeline_of(site, name), today)
        ledger.revision = revision
        return ledger

    total = sum(day < today for name in site.systems for day in brought_up_to_date(name).due)
    done = 0
    for name, system in site.systems.items():
        ledger = brought_up_to_date(name)
        for days in _batches(day for day in ledger.due if day < today):
            data = load_system(site, store, name, shape_start(days[0]), days[-1])
            ratings = list(rate_days(data, system, name=name, days=days, windows=True))
            ledger.due -= {day.toordinal() for day in days}
            with store.transaction():
                store.ratings.put(rating.to_dict() for rating in ratings)
                ledger.save(store, name)
            done += len(days)
            if progress:
                progress(done, total)
        ledger.save(store, name)
    return done


def _batches(days: Iterable[int]) -> Iterator[list[date]]:
    """The newest first: after a long import, those are the ones that people are waiting for."""
    for first, last in reversed(runs_of(days)):
        for end in range(last, first - 1, -_DAYS_PER_LOAD):
            start = max(end - _DAYS_PER_LOAD + 1, first)
            yield [date.fromordinal(day) for day in range(start, end + 1)]
