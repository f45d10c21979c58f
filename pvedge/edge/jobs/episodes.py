"""Stored findings, and all that follows when they change: episodes, ratings and alarms."""

import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

import msgspec

from pvedge.edge.analysis.anomalies.episodes import Json, episode_of
from pvedge.edge.analysis.anomalies.finding import Finding
from pvedge.edge.config.site import Site
from pvedge.edge.jobs import notify
from pvedge.edge.jobs.ledger import ask_again
from pvedge.edge.store.findings import Row
from pvedge.edge.store.objects import to_json
from pvedge.edge.store.store import Store

_decode = msgspec.json.Decoder(Finding).decode


def lasting_past(store: Store, time: float, *, masks_only: bool = False) -> list[Finding]:
    return list(map(_decode, store.findings.lasting_past(time, masks_only=masks_only)))


def findings_of(store: Store, episode: str) -> list[Finding]:
    return sorted(
        map(_decode, store.findings.of_episode(episode)), key=lambda f: (f.start, f.topic)
    )


def exchange(site: Site, store: Store, old: list[Finding], new: list[Finding], now: float) -> None:
    """Store `new` in place of `old`. Call it within a transaction. What is equal is not written."""
    before, after = set(map(_row, old)), set(map(_row, new))
    store.findings.exchange(before - after, sorted(after - before))
    for name in sorted({row.episode for row in before ^ after}):
        _renew(site, store, name, now)
    for system, days in _days_with_other_masks(site, old, new).items():
        ask_again(store, system, days)


def close_orphans(site: Site, store: Store, now: float) -> None:
    """An open episode that was salvaged without its findings would never close."""
    for episode in store.anomalies.read(is_open=True):
        if episode["id"] not in store.findings:
            _put(site, store, episode | {"open": False}, now)


def _row(finding: Finding) -> Row:
    until = math.inf if finding.open else max([finding.end, *(end for _, end in finding.bad)])
    as_read_back = _decode(to_json(finding))  # 15 comes back as 15.0, and rows are matched by text
    return Row(finding.episode, until, bool(finding.bad), to_json(as_read_back))


def _renew(site: Site, store: Store, name: str, now: float) -> None:
    stored = next(iter(store.anomalies.read(anomaly_id=name)), None)
    if findings := findings_of(store, name):
        seen = {"acknowledged": bool(stored and stored["acknowledged"])}
        _put(site, store, episode_of(findings, site.zone) | seen, now)
    elif stored:  # kept, so that whoever was sent it learns that it no longer stands
        _put(site, store, stored | {"open": False, "withdrawn": True}, now)


def _put(site: Site, store: Store, episode: Json, now: float) -> None:
    if store.anomalies.put([episode]):
        notify.enqueue(site.config.alarms, store, episode, now)


def _days_with_other_masks(
    site: Site, old: Iterable[Finding], new: Iterable[Finding]
) -> dict[str, set[int]]:
    def day_of(time: float) -> int:
        return datetime.fromtimestamp(time, site.zone).toordinal()

    def masks(findings: Iterable[Finding]) -> set[tuple[str, int, float, float]]:
        """Cut into days, so that a period that grows changes only its last days."""
        pieces = set()
        for finding in findings:
            for start, end in finding.bad:
                first, last = day_of(start), day_of(end - 1)
                pieces |= {
                    (channel, day, start if day == first else 0, end if day == last else 0)
                    for channel in finding.channels
                    for day in range(first, last + 1)
                }
        return pieces

    days = defaultdict(set)
    for channel, day, _, _ in masks(old) ^ masks(new):
        days[channel].add(day)
    of_system = {
        name: set().union(*(days[channel] for channel in system.channels()))
        for name, system in (site.systems.items() if days else ())
    }
    return {name: found for name, found in of_system.items() if found}
