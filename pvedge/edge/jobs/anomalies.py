"""The anomaly job: look at what is new or has changed, and bring the stored episodes up to date."""

import hashlib
import math
from collections.abc import Iterator
from datetime import date, datetime, time

import msgspec

from pvedge.edge.analysis.anomalies.episodes import assign_episodes
from pvedge.edge.analysis.anomalies.finding import DAY_S, HOUR_S, Finding, Outcome
from pvedge.edge.analysis.anomalies.housekeeping import check_housekeeping
from pvedge.edge.analysis.anomalies.reconcile import Run, reconcile
from pvedge.edge.analysis.anomalies.scene import Context, Size
from pvedge.edge.analysis.anomalies.silence import check_silence
from pvedge.edge.analysis.anomalies.strings import inputs_of
from pvedge.edge.analysis.anomalies.survey import ACUTE_FAMILIES, Watched, survey
from pvedge.edge.analysis.sun import place_of
from pvedge.edge.config.site import Site
from pvedge.edge.jobs import episodes
from pvedge.edge.jobs.device_data import Snapshot, load_devices
from pvedge.edge.jobs.ledger import Timeline, digest_on, timeline_of
from pvedge.edge.jobs.site_data import load_recorded
from pvedge.edge.jobs.site_log import CHECKED_KEY, NOT_RUN, SIZES_KEY, new_normal_days
from pvedge.edge.model.records import QUARTER_S
from pvedge.edge.store.store import Store

# How far back a run may revise what earlier ones found, and how much it reads before that.
_NIGHTLY_REVISES_S, _NIGHTLY_BASELINE_S = 14 * DAY_S, 45 * DAY_S
_ACUTE_REVISES_S, _ACUTE_BASELINE_S = 3 * HOUR_S, 12 * HOUR_S
_DEVICE_BASELINE_S = 27 * HOUR_S
_LONGEST_RUN_S = 180 * DAY_S
_QUICK_FAMILIES = ACUTE_FAMILIES | {"silent", "battery", "drift", "counter", "flags"}
_PROGRESS_KEY = "anomalies/progress"


class _Progress(msgspec.Struct):
    """How far the nightly runs have got. It is saved with each, so a killed job loses little."""

    revision: int = 0
    due_from: float | None = None
    alarms: str = ""
    timelines: dict[str, Timeline] = {}


def detect(
    site: Site, store: Store, now: float, *, nightly: bool, service: Snapshot | None = None
) -> None:
    """Repeated, it changes nothing. Without `service`, time ends with the last record."""
    # The service stores a quarter hour a few seconds after its end.
    end = (now - 30) // QUARTER_S * QUARTER_S
    recorded = store.extent("15min")
    if service is None:
        end = min(end, math.ceil(recorded[1] / QUARTER_S) * QUARTER_S) if recorded else 0
    first = recorded[0] if recorded else service["started_at"] if service else math.inf
    job = _Job(site, store, now, service)
    if nightly:
        job.catch_up(first, end)
    elif first <= end:
        last = store.state.get(CHECKED_KEY, {}).get("until", end)
        job.run(max(min(last, end), end - _NIGHTLY_REVISES_S), end, is_acute=True)


class _Job:
    def __init__(self, site: Site, store: Store, now: float, service: Snapshot | None) -> None:
        self._site, self._store, self._now, self._service = site, store, now, service
        self._in_systems = {name for s in site.systems.values() for name in s.channels()}

    def catch_up(self, first: float, end: float) -> None:
        """From the earliest change on, since a fault's end depends on its beginning."""
        store, site = self._store, self._site
        saved = msgspec.convert(store.state.get(_PROGRESS_KEY, {}), _Progress)
        thresholds = msgspec.structs.replace(
            site.config.alarms, command=[], webhook=None, notify="info", timeout_s=1
        )
        rules = (thresholds, site.latitude, site.longitude)
        progress = _Progress(
            store.revision(),
            alarms=hashlib.sha256(msgspec.json.encode(rules)).hexdigest()[:16],
            timelines={name: timeline_of(site, name) for name in site.systems},
        )
        starts = [end, *(quarter for _, quarter in store.changed_since(saved.revision))]
        starts += [saved.due_from] if saved.due_from is not None else []
        starts += [first] * (saved.alarms != progress.alarms)
        for name, timeline in progress.timelines.items():
            old = saved.timelines.get(name, [(1, "")])
            days = [d for d, _ in (*timeline, *old) if digest_on(timeline, d) != digest_on(old, d)]
            starts += [self._midnight(max(min(days), 1000))] if days else []
        start = max(min(starts), first) // QUARTER_S * QUARTER_S if first < end else end + 1
        while start <= end:
            stop = min(start + _LONGEST_RUN_S, end)
            self.run(start, stop, is_acute=False)
            progress.due_from = stop
            store.state.set(_PROGRESS_KEY, progress)
            start = stop if stop < end else math.inf

    def run(self, start: float, end: float, *, is_acute: bool) -> None:
        site, store = self._site, self._store
        settled = start - (_ACUTE_REVISES_S if is_acute else _NIGHTLY_REVISES_S)
        baseline_s = _ACUTE_BASELINE_S if is_acute else _NIGHTLY_BASELINE_S
        first = (settled - baseline_s) // DAY_S * DAY_S  # losses are kept by whole UTC days
        context = Context(
            alarms=site.config.alarms,
            place=place_of(site.latitude, site.longitude),
            is_stored=True,
            is_acute=is_acute,
            sizes={name: Size(*size) for name, size in store.state.get(SIZES_KEY, {}).items()},
            carried=episodes.lasting_past(store, first),
        )
        outcome = survey(self._systems(first, end), context)
        self._check_devices((settled - _DEVICE_BASELINE_S, end), outcome)
        with store.transaction():
            stored = episodes.lasting_past(store, first)  # again: a command may have changed them
            self._store_findings(stored, outcome, Run(settled, end, self._is_watched), is_acute)
            checked = store.state.get(CHECKED_KEY, {}) | {"until": end}
            unseen = NOT_RUN | outcome.not_checked()
            if is_acute:  # it saw too little to take back what the night's run could check
                unseen = checked.get("not_checked", unseen)
            checked["not_checked"] = {k: v for k, v in unseen.items() if k not in outcome.checked}
            if not is_acute:
                store.state.set(
                    SIZES_KEY, {k: list(map(float, v)) for k, v in context.sizes.items()}
                )
                episodes.close_orphans(site, store, self._now)
            store.state.set(CHECKED_KEY, checked)

    def _systems(self, start: float, end: float) -> Iterator[Watched]:
        names = [channel.name for channel in self._store.channels()]
        resets = new_normal_days(self._site, self._store)
        for name, system in self._site.systems.items():
            inputs = [each for power in system.power for each in inputs_of(power, names)]
            data = load_recorded(self._site, self._store, name, (start, end), inputs)
            if len(data.day) > 1:
                yield Watched(name, system, data, resets.get(name, ()))

    def _check_devices(self, period: tuple[float, float], outcome: Outcome) -> None:
        alarms = self._site.config.alarms
        roll, traces, batteries = load_devices(self._site, self._store, period, self._service)
        check_silence(roll, alarms, outcome)
        check_housekeeping(traces, batteries, self._in_systems, alarms, outcome)
        outcome.ignore(alarms.ignore)

    def _store_findings(
        self, stored: list[Finding], outcome: Outcome, run: Run, is_acute: bool
    ) -> None:
        olds = [f for f in stored if not is_acute or f.family in _QUICK_FAMILIES]
        news = reconcile(olds, outcome, run)
        assign_episodes(news, self._store.findings)
        episodes.exchange(self._site, self._store, olds, news, self._now)

    def _is_watched(self, finding: Finding) -> bool:
        site = self._site
        if finding.family == "silent":
            return finding.key in site.devices and finding.kind not in site.config.alarms.ignore
        is_there = all(map(site.point, finding.channels))
        is_there &= all(name in site.systems for name in finding.systems)
        return is_there and finding.kind not in site.config.alarms.ignore

    def _midnight(self, day: int) -> float:
        return datetime.combine(date.fromordinal(day), time(), self._site.zone).timestamp()
