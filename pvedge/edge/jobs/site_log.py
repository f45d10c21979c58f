"""What a technician's entries do to the stored episodes."""

from collections import defaultdict
from datetime import date, datetime
from typing import Any

import msgspec

from pvedge.edge.config.site import Site
from pvedge.edge.model.alarms import KINDS
from pvedge.edge.store.store import Store

CHECKED_KEY = "anomalies/checked"  # until when, and what could not be looked for
SIZES_KEY = "anomalies/sizes"  # what the nightly run learned, for the quick ones
NEW_NORMAL = "new_normal"
NOT_RUN = {kind: "no check has had the data for it yet" for kind in KINDS if kind != "service"}


def acknowledge(
    site: Site, store: Store, episode: dict[str, Any], text: str, *, is_new_normal: bool
) -> None:
    """A new normal closes the episode, and its systems are judged afresh from today."""
    now = site.context.clock.now()
    with store.transaction():
        [current] = store.anomalies.read(anomaly_id=episode["id"])
        if not current["acknowledged"] or text:
            store.anomalies.put([current | {"acknowledged": True}])
            what = f"{current['kind']} on {current['subject']}"
            store.log.add(now, "ack", f"{what}: {text}" if text else what, current["id"])
        if is_new_normal:
            _accept(site, store, current, now)


def _accept(site: Site, store: Store, episode: dict[str, Any], now: float) -> None:
    from pvedge.edge.jobs import episodes

    for system in episode["systems"]:
        store.log.add(now, NEW_NORMAL, f"after {episode['kind']} on {episode['subject']}", system)
    findings = episodes.findings_of(store, episode["id"])
    closed = [msgspec.structs.replace(finding, open=False) for finding in findings]
    episodes.exchange(site, store, findings, closed, now)
    sizes = store.state.get(SIZES_KEY, {})
    store.state.set(SIZES_KEY, {k: v for k, v in sizes.items() if k not in episode["channels"]})


def new_normal_days(site: Site, store: Store) -> dict[str, list[date]]:
    """For each system, the days from which a technician has had it judged afresh."""
    days = defaultdict(list)
    for entry in store.log.read():
        if entry.kind == NEW_NORMAL and entry.subject and entry.undone is None:
            days[entry.subject].append(datetime.fromtimestamp(entry.time, site.zone).date())
    return days
