"""Bring the stored episodes up to date: all of them at night, and today's each quarter hour."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import chain

import msgspec
from msgspec import structs

from pvedge.edge.analysis.anomalies.devices import judge_devices
from pvedge.edge.analysis.anomalies.splice import spliced
from pvedge.edge.analysis.finding import Finding, Outcome
from pvedge.edge.analysis.measurements import DAY_S, HOUR_S, midnight_s
from pvedge.edge.analysis.pieces import PIECE_DAYS, judge_days
from pvedge.edge.analysis.plant import Plant
from pvedge.edge.config.site import Site
from pvedge.edge.jobs import episodes
from pvedge.edge.jobs.site_log import CHECKED_KEY, NOT_RUN
from pvedge.edge.model.alarms import Alarms
from pvedge.edge.model.checks import CHECKS, WEEK_S
from pvedge.edge.model.records import QUARTER_S, day_of
from pvedge.edge.sources.devices import Snapshot, load_devices
from pvedge.edge.sources.ledger import EDITION, Ledger, digest_of
from pvedge.edge.sources.stored import stored_source
from pvedge.edge.store.columns import earliest_change, revision_within
from pvedge.edge.store.findings import Row
from pvedge.edge.store.names import parted_systems
from pvedge.edge.store.store import Store

_DEVICES_KEY = "analysis/devices"  # how far their checks have got
_RUN_KEY = "analysis/device-run/"
_DEVICE_BASELINE_S = 27 * HOUR_S
_MOST_QUICK_DAYS = 3  # after a longer pause, the nightly job is due anyway
_STORED_AFTER_S = 30  # the service stores a quarter hour this soon after its end
_IGNORED = "[alarms] says to ignore it"
_OF_DEVICES = {check.family for check in CHECKS if check.on == "device"}
_ACUTE = {check.family for check in CHECKS if check.is_acute}


def check_quickly(site: Site, store: Store, now: float, service: Snapshot | None = None) -> None:
    """The acute checks, on today's records, by what the last night has learned."""
    since = min(now, (store.extent("15min") or (now, now))[1]) - (_MOST_QUICK_DAYS + 3) * DAY_S
    plant = stored_source(site, store, now, since=since).plant
    Watch(site, store, now, plant, service).renew_today()


class Watch:
    """Repeated, it changes nothing. Without `service`, time ends with the last record."""

    def __init__(
        self, site: Site, store: Store, now: float, plant: Plant, service: Snapshot | None
    ) -> None:
        self._site, self._store, self._now, self._plant = site, store, now, plant
        self._service, self._alarms = service, site.config.alarms
        recorded = store.extent("15min")
        self._start = recorded[0] if recorded else service["started_at"] if service else math.inf
        self._end = (now - _STORED_AFTER_S) // QUARTER_S * QUARTER_S
        if service is None:
            last = math.ceil(recorded[1] / QUARTER_S) * QUARTER_S if recorded else 0
            self._end = min(self._end, last)
        self._checked_at_start = self._checked_until()

    def device_runs(self) -> range:
        """The first day of each run of days on which the devices have yet to be judged."""
        saved = self._store.state.get(_DEVICES_KEY, {})
        is_same = saved.get("rules") == self._device_rules()
        since = earliest_change(self._store, saved["revision"]) if is_same else self._start
        since = min(since or self._end, saved.get("until", self._end), self._end)
        first = self._day(max(since, self._start))
        return range(first, self._day(self._end) + 1 if first else 0, PIECE_DAYS)

    def renew_all(
        self,
        outcome: Outcome,
        gone: Collection[int],
        parted: Collection[str],
        on_run: Callable[[], None],
    ) -> None:
        """`outcome` has all the plant's findings. The days `gone` were taken back."""
        store, judged = self._store, {}
        progress = {"rules": self._device_rules(), "revision": store.revision(), "until": self._end}
        for day in (runs := self.device_runs()):
            judged[day] = self._judge_devices(day) if day == runs[-1] else self._kept_run(day)
            outcome.add_coverage(judged[day])
            on_run()

        def stored() -> tuple[list[Row], float]:
            until = self._checked_until()
            is_overtaken = until != self._checked_at_start and until > self._end
            return store.findings.of_episodes_past(), until if is_overtaken else self._end

        def plan(rows: list[Row], until: float) -> episodes.Plan:
            olds = episodes.decoded(rows)
            news = self._renewed(olds, outcome, judged, gone, parted)
            if until > self._end:
                news = self._with_later(news, olds, parted)
            return episodes.plan(self._site, store, rows, news, until)

        planned = plan(*(before := stored()))  # years of findings take too long for the lock
        with store.transaction():
            if (now := stored()) != before:
                planned = plan(*now)
            episodes.carry_out(self._site, store, planned, self._now)
            episodes.close_orphans(self._site, store, self._now)
            self._note_checked(outcome, NOT_RUN | outcome.not_checked(), outcome.failed, now[1])
            store.state.forget(_RUN_KEY)
            if self._start <= self._end:
                store.state.set(_DEVICES_KEY, progress)

    def renew_today(self) -> None:
        store, plant = self._store, self._plant
        if self._start > self._end:
            return
        today = self._day(self._end)
        first = max(self._day(min(self._checked_at_start, self._end)), today - _MOST_QUICK_DAYS)
        limits = self._alarms.thresholds()
        ledger = Ledger(self._site, store, plant, None if limits == Alarms() else limits)
        memory = ledger.newest_memory(self._day(max(self._start, 2 * DAY_S)), today)
        plant = replace(plant, until_s=self._end)
        outcome = judge_days(plant, first - 1, today, memory, limits, is_acute=True)[1]
        parted, reach = parted_systems(self._site, store), self._end - 5 * WEEK_S
        judged = {first: self._judge_devices(first)}
        outcome.add_coverage(judged[first])
        with store.transaction():  # from here, since a command may change them meanwhile
            rows, checked = store.findings.of_episodes_past(reach), store.state.get(CHECKED_KEY, {})
            of_devices, acute, rest = self._sorted(episodes.decoded(rows), parted)
            news = self._told(spliced(acute, outcome, first, plant.zone), rest, parted)
            news += self._joined(of_devices, judged)
            episodes.exchange(self._site, store, rows, news, self._now, self._end)
            # It saw too little to take back what the night's run could check.
            unseen = checked.get("not_checked", NOT_RUN | outcome.not_checked())
            failed = checked.get("failed", {}) | outcome.failed
            self._note_checked(outcome, unseen, failed, self._end)

    def _renewed(
        self,
        olds: list[Finding],
        outcome: Outcome,
        judged: dict[int, Outcome],
        gone: Collection[int],
        parted: Collection[str],
    ) -> list[Finding]:
        days = {*self._plant.days, *gone}
        of_devices = [f for f in olds if f.family in _OF_DEVICES and self._day(f.start) not in gone]
        # What can no longer be judged, for want of its records or its settings, stands as it was.
        past = [
            old
            for old in olds
            if old.family not in _OF_DEVICES
            and not (self._is_watched(old, parted) and self._day(old.start) in days)
        ]
        return self._told(outcome.findings, past, parted) + self._joined(of_devices, judged)

    def _with_later(
        self, news: list[Finding], olds: list[Finding], parted: Collection[str]
    ) -> list[Finding]:
        """Quick runs have gone on meanwhile, and their word on the latest hours stands."""
        *quick, rest = self._sorted(news, parted)
        later = Outcome(list(chain(*self._sorted(olds, parted)[:2])))
        return rest + spliced(chain(*quick), later, self._day(self._end), self._site.zone)

    def _sorted(self, findings: list[Finding], parted: Collection[str]) -> list[list[Finding]]:
        """Those of devices, the others that a quick run renews, and the rest."""
        parts: list[list[Finding]] = [[], [], []]
        for each in findings:
            is_acute = each.family in _ACUTE and self._is_watched(each, parted)
            parts[0 if each.family in _OF_DEVICES else 1 if is_acute else 2].append(each)
        return parts

    def _run_period(self, day: int) -> tuple[float, float]:
        zone = self._site.zone
        start = (midnight_s(day, zone) - _DEVICE_BASELINE_S) // QUARTER_S * QUARTER_S
        return start, min(midnight_s(day + PIECE_DAYS + 1, zone), self._end)

    def _judge_devices(self, day: int) -> Outcome:
        """From a day on, for a run of days that fits in memory."""
        devices = load_devices(self._site, self._store, *self._run_period(day), self._service)
        found = judge_devices(devices, self._alarms)
        found.findings = [f for f in found.findings if f.kind not in self._alarms.ignore]
        return found

    def _kept_run(self, day: int) -> Outcome:
        """The same, kept until all the runs are done, in case the job is killed before that."""
        key, revision = f"{_RUN_KEY}{day}", revision_within(self._store, *self._run_period(day))
        digest = digest_of(EDITION, self._device_rules(), list(self._site.devices), revision)
        kept = self._store.state.get(key, [None])
        if kept[0] == digest:
            found = msgspec.convert(kept[1], Outcome, strict=False)
            return replace(found, sound_at={tuple(topic): time for topic, time in kept[2]})
        found = self._judge_devices(day)
        self._store.state.set(key, [digest, replace(found, sound_at={}), [*found.sound_at.items()]])
        return found

    def _joined(self, findings: list[Finding], judged: dict[int, Outcome]) -> list[Finding]:
        for day, found in judged.items():
            findings = spliced(findings, found, day, self._site.zone)
        return list(map(self._closed_unless_watched, findings))

    def _closed_unless_watched(self, finding: Finding) -> Finding:
        is_left_open = finding.open and not self._is_watched(finding, ())
        return structs.replace(finding, open=False) if is_left_open else finding

    def _told(
        self, found: Sequence[Finding], kept: Sequence[Finding], parted: Collection[str]
    ) -> list[Finding]:
        """What people are told of the findings, and those older ones that none replaces."""

        def is_news(finding: Finding) -> bool:
            is_apart = not set(parted).isdisjoint(finding.systems)
            is_void = finding.family == "gap" and (is_apart or finding.start > self._end)
            return not is_void and finding.kind not in self._alarms.ignore

        def is_replaced(old: Finding) -> bool:
            return any(new.start <= old.end and old.start <= new.end for new in alike[old.topic])

        news, alike = list(filter(is_news, found)), defaultdict(list)
        for new in news:
            alike[new.topic].append(new)
        return news + [self._closed_unless_watched(old) for old in kept if not is_replaced(old)]

    def _note_checked(
        self, outcome: Outcome, unseen: dict[str, str], failed: dict[str, str], until: float
    ) -> None:
        unseen = {kind: why for kind, why in unseen.items() if kind not in outcome.checked}
        unseen = {kind: why for kind, why in unseen.items() if why != _IGNORED}
        unseen |= dict.fromkeys(self._alarms.ignore, _IGNORED) | failed
        if self._start <= self._end:
            checked = {"until": until, "not_checked": unseen, "failed": failed}
            self._store.state.set(CHECKED_KEY, checked)

    def _is_watched(self, finding: Finding, parted: Collection[str]) -> bool:
        systems = self._site.systems
        if finding.kind in self._alarms.ignore:
            return False
        if finding.family == "silent":
            return finding.key in self._site.devices
        if finding.family in _OF_DEVICES:
            return all(map(self._site.point, finding.channels))
        if not all(name in systems and name not in parted for name in finding.systems):
            return False
        used = {channel for name in finding.systems for channel in systems[name].channels()}
        named = (each for channel in finding.channels for each in channel.split(" + "))
        return all(each in used or self._site.point(each) for each in named)

    def _checked_until(self) -> float:
        return float(self._store.state.get(CHECKED_KEY, {}).get("until", self._end))

    def _device_rules(self) -> str:
        return digest_of(self._alarms.without_telling(), self._plant.place)

    def _day(self, time: float) -> int:
        """0 if there is no such time."""
        is_time = DAY_S < time < math.inf
        return day_of(time, self._site.zone).toordinal() if is_time else 0
