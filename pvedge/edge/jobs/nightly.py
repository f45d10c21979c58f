"""The nightly job: judge each piece of time that is new or has changed, and store what follows.

Each piece rests on the one before, so they are judged oldest first. Where that will take long, the
newest days are first rated out of turn.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime

from pvedge.common.errors import PvedgeError
from pvedge.edge.analysis.finding import Outcome
from pvedge.edge.analysis.pieces import PIECE_DAYS, Piece, judge_piece, piece_start
from pvedge.edge.analysis.runs import runs_of_days
from pvedge.edge.config.site import Site
from pvedge.edge.jobs import references
from pvedge.edge.jobs.anomalies import Watch
from pvedge.edge.jobs.results import SystemResults, forget_days
from pvedge.edge.model.alarms import Alarms
from pvedge.edge.model.progress import Progress, unwatched
from pvedge.edge.sources.devices import Snapshot
from pvedge.edge.sources.ledger import Entry, Ledger, digest_of
from pvedge.edge.sources.stored import stored_source
from pvedge.edge.sources.worked_days import WorkedDays
from pvedge.edge.store.names import parted_systems, renamed_systems
from pvedge.edge.store.store import Store

_DAYS_KEY = "analysis/days"  # those that have been worked out
_FORMAT_1_KEYS = (
    "ratings/",
    "energy/",
    "energy-baseline/",
    "anomalies/progress",
    "anomalies/sizes",
)
_NIGHTS_PIECES = 2  # an ordinary night judges no more
_NEWEST_DAYS = 14
_LIGHT_STEP = 0.25  # of a piece's work: judging it alone, or its devices


def catch_up(
    site: Site,
    store: Store,
    now: float,
    service: Snapshot | None = None,
    progress: Progress = unwatched,
) -> int:
    """Returns how many days were rated, summed over the systems. Repeated, it writes nothing.

    A system whose model cannot be read does not hold back the rest; its error is raised after them.
    """
    job = _Job(site, store, now, progress)
    rated = job.run(service)
    if job.choose_references():
        rated = max(rated, _Job(site, store, now, unwatched).run(service))
    if job.errors:
        raise job.errors[0]
    return rated


class _Job:
    def __init__(self, site: Site, store: Store, now: float, progress: Progress) -> None:
        self._site, self._store, self._now, self._progress = site, store, now, progress
        self._today = datetime.fromtimestamp(now, site.zone).toordinal()
        runs = store.state.get(_DAYS_KEY, [])
        self._done_days = {day for first, last in runs for day in range(first, last + 1)}
        source = stored_source(site, store, now)
        if references.choose(store, source.plant, self._today, self._done_days):
            source = stored_source(site, store, now)
        self._plant, self._simulations, self._newest, *_ = source
        self._ledger, renamed = Ledger(site, store, self._plant), renamed_systems(store)
        self._parted = parted_systems(site, store) | renamed
        self._names = [name for name in site.systems if name not in renamed]
        self._rated, self.errors = 0, list[PvedgeError]()
        self._rated_ahead: set[tuple[str, int]] = set()  # and not yet again
        self._steps_done, self._steps = 0.0, 0.0  # each is one piece of time

    def choose_references(self) -> bool:
        """Whether the run has brought a system the days for its own reference condition."""
        return references.choose(self._store, self._plant, self._today, set(self._plant.days))

    def run(self, service: Snapshot | None) -> int:
        site, store, plant = self._site, self._store, self._plant
        revision, gone = store.revision(), self._done_days - set(plant.days)
        with store.transaction():
            for prefix in _FORMAT_1_KEYS if not self._done_days else ():
                store.state.forget(prefix)
            for name in set(self._names) - self._parted if gone else ():
                forget_days(store, name, gone)
            for start in {piece_start(day) for day in gone}:
                self._ledger.write(start, Entry())
        watch = Watch(site, store, self._now, plant, service)
        limits, stale = site.config.alarms.thresholds(), self._ledger.stale()
        told = None if limits == Alarms() else Ledger(site, store, plant, limits)
        newest = self._newest_pieces(stale)
        self._steps = len(stale) + len(newest)
        self._steps += _LIGHT_STEP * (len(watch.device_runs()) + len(told.stale() if told else ()))
        if self._steps <= _LIGHT_STEP:  # only the devices' latest days
            self._progress = unwatched
        for start in newest:
            self._rate_ahead(start)
        outcome = _outcome_of(self._entries(self._ledger, Alarms(), self._store_results))
        if told:
            outcome = _outcome_of(self._entries(told, limits, self._only_count))
        watch.renew_all(outcome, gone, self._parted, self._step)
        store.state.set(_DAYS_KEY, runs_of_days(plant.days))
        if not self.errors:
            WorkedDays(site, store, plant).note_done(revision, self._today)
        self._progress(1, 1)
        return self._rated + len(self._rated_ahead)

    def _step(self, pieces: float = _LIGHT_STEP) -> None:
        """A piece that follows a changed one may be due too, which the total cannot foresee."""
        self._steps_done += pieces
        self._progress(self._steps_done, max(self._steps, self._steps_done) + _LIGHT_STEP)

    def _only_count(self, _: Piece) -> str:
        self._step()
        return ""

    def _newest_pieces(self, stale: list[int]) -> list[int]:
        """Those of the latest days, if people would wait long for them. The newest is first."""
        last = min(self._newest.toordinal() if self._newest else 0, self._today - 1)
        starts = {piece_start(last), piece_start(last - _NEWEST_DAYS + 1)}
        return sorted(starts.intersection(stale[_NIGHTS_PIECES:]), reverse=True)

    def _rate_ahead(self, start: int) -> None:
        """Out of turn, by what is known so far. In its turn it is judged again, with its past."""
        ledger, digest = self._ledger, "ahead " + self._ledger.digest(start, Entry())
        if ledger.read(start).digest == digest:
            self._step(1)
            return
        memory = ledger.read(start - PIECE_DAYS).memory
        piece = judge_piece(self._plant, start, memory)
        for results in self._results(piece, is_ahead=True):
            self._rated_ahead.update((results.name, day) for day in results.rate())
        ledger.write(start, Entry(digest=digest, memory=piece.memory))  # the quick checks read it

    def _entries(
        self, ledger: Ledger, limits: Alarms, store_results: Callable[[Piece], str]
    ) -> Iterator[Entry]:
        before = Entry()
        for start in ledger.starts:
            # Before any record is read, so that a later write is not missed.
            entry, digest = ledger.read(start), ledger.digest(start, before)
            if entry.digest != digest:
                piece, errors = (
                    judge_piece(self._plant, start, before.memory, limits),
                    len(self.errors),
                )
                added = store_results(piece)
                is_early = self._plant.until_s > self._now and piece.days[-1] >= self._today
                entry = Entry(
                    digest=digest if len(self.errors) == errors and not is_early else "",
                    memory=piece.memory,
                    settled=piece.settled,
                    baselines=digest_of(before.baselines, added) if added else before.baselines,
                    checked=sorted(piece.outcome.checked),
                    skipped=piece.outcome.skipped,
                    failed=piece.outcome.failed,
                )
                del piece
                ledger.write(start, entry)
                entry = ledger.read(start)  # as a later run will find it: 15 is then 15.0
            yield (before := entry)

    def _results(self, piece: Piece, *, is_ahead: bool = False) -> Iterator[SystemResults]:
        for name in self._names:
            keeps_past = name in self._parted
            if not (keeps_past and is_ahead):  # it would keep what is only provisional
                yield SystemResults(
                    self._store, self._plant, piece, name, self._today,
                    keeps_past=keeps_past, is_ahead=is_ahead,
                )  # fmt: skip
            self._step(1 / len(self._names))

    def _store_results(self, piece: Piece) -> str:
        earlier, added = [start for start in self._ledger.starts if start < piece.start], []
        for results in self._results(piece):
            days = results.rate()
            self._rated += len(days)
            self._rated_ahead -= {(results.name, day) for day in days}
            references.note_usable_days(self._store, results.screened, piece)
            try:
                added.append(results.add_energy(self._simulations, earlier))
            except PvedgeError as error:
                self.errors.append(PvedgeError(f"No energy figures for {results.name}: {error}"))
        return "".join(added)


def _outcome_of(entries: Iterator[Entry]) -> Outcome:
    """All the findings of all time, and what could be checked of late."""
    outcome, last = Outcome(), Entry()
    for last in entries:
        outcome.findings += last.settled
        outcome.failed |= last.failed
        if last.checked:
            outcome = replace(outcome, checked=set(last.checked), skipped=last.skipped)
    outcome.findings += last.memory.findings
    return outcome
