"""Stored findings, and all that follows when they change: episodes and alarms."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from pvedge.edge.analysis.anomalies.episodes import Json, episode_of, grouped, name_episodes
from pvedge.edge.analysis.finding import Finding
from pvedge.edge.config.site import Site
from pvedge.edge.jobs import notify
from pvedge.edge.jobs.handover import handed_over, live_episode
from pvedge.edge.store.findings import Row
from pvedge.edge.store.objects import to_json
from pvedge.edge.store.rows import LATEST
from pvedge.edge.store.store import Store

_decode = msgspec.json.Decoder(Finding).decode


def decoded(rows: Iterable[Row]) -> list[Finding]:
    findings = (_decode(row.body) for row in rows)
    return sorted(findings, key=lambda finding: (finding.start, finding.topic))


class Plan(NamedTuple):
    """What an exchange will write. An episode that is None no longer stands."""

    gone: set[Row]
    added: list[Row]
    episodes: dict[str, Json | None]


def exchange(
    site: Site,
    store: Store,
    old: Sequence[Row],
    new: Iterable[Finding],
    now: float,
    until: float,
    *,
    changes_live: bool = False,
) -> None:
    """Store `new` in place of `old`, within a transaction. The data reaches `until`."""
    carry_out(site, store, plan(site, store, old, new, until, changes_live=changes_live), now)


def plan(
    site: Site,
    store: Store,
    old: Sequence[Row],
    new: Iterable[Finding],
    until: float,
    *,
    changes_live: bool = False,
) -> Plan:
    """The long part of an exchange. It writes nothing, and holds while `old` is what is stored.

    An episode keeps its id, and so whether it was seen. What is equal is not written. The
    findings of live alarms stay as they are in `old`, unless `changes_live`.
    """
    olds, news = decoded(old), [_decode(to_json(each)) for each in new]  # 15 is read back as 15.0
    live, others = handed_over(site, news if changes_live else olds, news, olds)
    groups = grouped(others)
    name_episodes(groups, [each for each in olds if each.episode not in live], store.findings)
    groups += live.values()
    before = set(old)
    after = {
        Row(each.episode, LATEST if each.open else each.end, to_json(each))
        for group in groups
        for each in group
    }
    by_name = {group[0].episode: group for group in groups}
    lingering = {episode["id"] for episode in store.anomalies.read(is_open=True)} & by_name.keys()

    def made(name: str) -> Json | None:
        if not (group := by_name.get(name)):
            return None
        return live_episode(site, group) if name in live else episode_of(group, site.zone, until)

    changed = sorted({row.episode for row in before ^ after} | lingering)
    return Plan(before - after, sorted(after - before), {name: made(name) for name in changed})


def carry_out(site: Site, store: Store, planned: Plan, now: float) -> None:
    """Within a transaction."""
    store.findings.exchange(planned.gone, planned.added)
    for name, episode in planned.episodes.items():
        stored = next(iter(store.anomalies.read(anomaly_id=name)), None)
        if episode:
            seen = {"acknowledged": bool(stored and stored["acknowledged"])}
            _put(site, store, episode | seen, now)
        elif stored:  # kept, so that whoever was sent it learns that it no longer stands
            _put(site, store, stored | {"open": False, "withdrawn": True}, now)


def close_orphans(site: Site, store: Store, now: float) -> None:
    """An open episode that was salvaged without its findings would never close."""
    for episode in store.anomalies.read(is_open=True):
        if episode["id"] not in store.findings:
            _put(site, store, episode | {"open": False}, now)


def _put(site: Site, store: Store, episode: Json, now: float) -> None:
    if store.anomalies.put([episode]):
        notify.enqueue(site.config.alarms, store, episode, now)
