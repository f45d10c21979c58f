"""The nightly job's energy figures: work out which days need them, and store them."""

import contextlib
import hashlib
from datetime import date, datetime

from pvedge.common.errors import PvedgeError
from pvedge.edge.analysis.energy.baseline import baseline_span
from pvedge.edge.analysis.energy.daylight import TRAILING_DAYS
from pvedge.edge.analysis.energy.inverters import LONGEST_RECOVERY_DAYS
from pvedge.edge.analysis.energy.training import Training, TrainingDay
from pvedge.edge.config.site import Site
from pvedge.edge.jobs.energy_data import settings_of, stored_source, with_counters
from pvedge.edge.jobs.ledger import Ledger, Timeline, days_in, runs_of, timeline_of
from pvedge.edge.store.store import Store

_DAYS_PER_LOAD = 60


def store_due_days(site: Site, store: Store, now: float) -> int:
    """Store the figures of each finished day that is new, or whose data or settings have changed.

    Returns how many days were worked out, summed over the systems. Repeated, it writes nothing. A
    system whose model cannot be read does not hold back the others; its error is raised after them.
    """
    today = datetime.fromtimestamp(now, site.zone).toordinal()
    revision = store.revision()  # before any data is read, so that a later write is not missed
    touched_since: dict[int, set[int]] = {}
    done, errors = 0, []
    for name in site.systems:
        job = _SystemJob(site, store, name, now)
        seen = job.ledger.revision
        if seen not in touched_since:
            quarters = (quarter for _, quarter in store.changed_since(seen))
            touched_since[seen] = {
                datetime.fromtimestamp(q - 1, site.zone).toordinal() for q in quarters
            }
        job.note(touched_since[seen], today)
        job.ledger.revision = revision
        try:
            done += job.run(today)
        except PvedgeError as error:
            errors.append(PvedgeError(f"No energy figures for {name}: {error}"))
    if errors:
        raise errors[0]
    return done


class _SystemJob:
    """Goes oldest day first, since each day's baseline is made of the days before it."""

    def __init__(self, site: Site, store: Store, name: str, now: float) -> None:
        self._site, self._store, self._name, self._now = site, store, name, now
        self._system = with_counters(site, site.systems[name])
        self._has_counters = any(era.expected.counters for era in settings_of(self._system))
        saved = store.state.get(f"energy/{name}", {})
        self.ledger, self._trained = Ledger.of(saved), days_in(saved, "trained")

    def note(self, touched: set[int], today: int) -> None:
        """Add to the due days those that a change reaches through a counter or the baseline."""
        ledger, waiting = self.ledger, set(self.ledger.due)
        ledger.note(touched, self._timeline(), today)
        for first, _ in runs_of(touched) if self._has_counters else ():
            days = map(date.fromordinal, (max(first - LONGEST_RECOVERY_DAYS, 1), max(first - 1, 1)))
            ledger.due |= {
                date.fromisoformat(stored["day"]).toordinal()
                for stored in self._store.energy.read(self._name, *days)
                if stored["data_availability"] != 1
            }
        self._add_days_after_baseline(ledger.due - waiting)

    def run(self, today: int) -> int:
        """Work off the due days before today, in batches that are each saved whole."""
        done = 0
        while finished := sorted(day for day in self.ledger.due if day < today):
            first, last = runs_of(finished)[0]
            days = range(first, min(last + 1, first + _DAYS_PER_LOAD))
            self._store_days(days)
            done += len(days)
        self._save()
        return done

    def _store_days(self, days: range) -> None:
        ahead = LONGEST_RECOVERY_DAYS * self._has_counters
        loaded = range(max(days[0] - TRAILING_DAYS + 1, 1), days[-1] + ahead + 1)
        span = date.fromordinal(loaded[0]), date.fromordinal(loaded[-1])
        source = stored_source(self._site, self._store, self._name, span, self._now)
        known = sorted(self.ledger.known.intersection(loaded))
        assessment = source.assessment([date.fromordinal(day) for day in known])
        fresh = {day: sums for day, sums in assessment.training.items() if day in days}
        spans = self._baseline_spans()
        self._trained = self._trained.difference(days).union(fresh)
        if self._baseline_spans() != spans:  # the first usable day has moved
            self.ledger.due |= {day for day in self.ledger.known if day > days[-1]}
        fresh = {day: sums for day, sums in fresh.items() if self._is_in_baseline(day)}
        assessment.training = self._stored_training(before=days[0]) | fresh
        assessment.first_trained = min(self._trained, default=None)
        figures = [
            assessment.figures(self._name, day, day, as_of_then=True).to_dict()
            for day in map(date.fromordinal, days)
        ]
        self.ledger.due.difference_update(days)
        with self._store.transaction():
            for day, sums in fresh.items():
                self._store.state.set(self._training_key(day), sums.packed())
            self._store.energy.put(figures)
            self._save()

    def _add_days_after_baseline(self, changed: set[int]) -> None:
        if within := list(filter(self._is_in_baseline, changed)):
            first = min(within)
            self.ledger.due |= {day for day in self.ledger.known if day > first}

    def _baseline_spans(self) -> set[tuple[int, int]]:
        first = min(self._trained, default=1)
        return {baseline_span(era.expected, first) for era in settings_of(self._system)}

    def _is_in_baseline(self, day: int) -> bool:
        return any(first <= day <= last for first, last in self._baseline_spans())

    def _stored_training(self, before: int) -> Training:
        spans = (range(first, min(last + 1, before)) for first, last in self._baseline_spans())
        days = {day for span in spans for day in self._trained.intersection(span)}
        stored = ((day, self._store.state.get(self._training_key(day))) for day in days)
        return {day: TrainingDay.unpack(numbers) for day, numbers in stored if numbers}

    def _training_key(self, day: int) -> str:
        return f"energy-baseline/{date.fromordinal(day)}/{self._name}"

    def _timeline(self) -> Timeline:
        """The ratings' own, and what else decides these figures.

        The days that are kept for a baseline may lie before the era that names it, so a change to
        any baseline has every day worked out again.
        """
        site, eras = self._site, [era.expected for era in settings_of(self._system)]
        baselines = {str((era.baseline_from, era.baseline_to)) for era in eras}
        digest = hashlib.sha256(repr((site.latitude, site.longitude, sorted(baselines))).encode())
        for file in sorted({era.model_file for era in eras if era.model_file}):
            with contextlib.suppress(OSError):  # reading it as a model will say what is wrong
                digest.update((site.context.directory / file).read_bytes())
        return [(day, own + digest.hexdigest()[:8]) for day, own in timeline_of(site, self._name)]

    def _save(self) -> None:
        trained = {"trained": runs_of(self._trained)}
        self._store.state.set(f"energy/{self._name}", self.ledger.packed() | trained)
