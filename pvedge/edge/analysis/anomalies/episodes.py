"""Join the findings that have one cause into an episode, and word it as users see it."""

import hashlib
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from datetime import UTC, datetime, tzinfo
from typing import Any

from pvedge.edge.analysis.anomalies.finding import DAY_S, HOUR_S, Finding
from pvedge.edge.model.alarms import SEVERITIES

Json = dict[str, Any]

# Findings of a family that begin this close together have one cause.
_TOGETHER_S = {
    "loss": 2.0 * DAY_S,
    "clock": 3.0 * DAY_S,
    "shade": 2.0 * DAY_S,
    "clipping": 2.0 * HOUR_S,
    "rtd": 1.0 * DAY_S,
    "curtailment": 1.0 * HOUR_S,
    **dict.fromkeys(("silent", "gap", "stale", "line", "range", "outage", "spike"), 1800.0),
    **dict.fromkeys(("flags", "counter", "dip", "input", "dark"), 1800.0),
}
_SOILING_S = 10.0 * DAY_S
_NIGHT_S = 18.0 * HOUR_S
_NAMED = 3


def assign_episodes(findings: Iterable[Finding], taken: Container[str] = ()) -> None:
    """Give each finding that has none an episode: that of its fellows, or a new one."""
    started: dict[str, list[Finding]] = defaultdict(list)
    used = set()
    for finding in sorted(findings, key=lambda f: (not f.episode, f.start, f.topic)):
        fellows = started[finding.family]
        if not finding.episode:
            first = bisect_left(fellows, finding.start - _SOILING_S, key=lambda f: f.start)
            near = (f for f in fellows[first:] if _has_same_cause(f, finding))
            finding.episode = next((f.episode for f in near), "")
        salt = 0
        while not finding.episode:
            text = f"{finding.family}|{finding.key}|{finding.start:.0f}|{salt}"
            name, salt = hashlib.sha256(text.encode()).hexdigest()[:8], salt + 1
            finding.episode = "" if name in used or name in taken else name
        used.add(finding.episode)
        insort(fellows, finding, key=lambda f: f.start)


def _has_same_cause(one: Finding, other: Finding) -> bool:
    if one.family not in _TOGETHER_S or one.key == other.key:
        return False
    reach_s = _TOGETHER_S[one.family]
    if one.family == "loss":
        if (one.lost_wh is None) != (other.lost_wh is None):
            return False
        if one.kind == other.kind in ("soiling", "sensor_drift"):
            reach_s = _SOILING_S
    # Inverters that sleep are missed only at dawn, and a fault at night costs only then.
    is_related = (one.link and one.link == other.link) or _devices(one) & _devices(other)
    if is_related and one.family in ("silent", "outage"):
        overlaps = one.start <= other.end and other.start <= one.end
        reach_s = _NIGHT_S if overlaps else reach_s
    return abs(one.start - other.start) <= reach_s


def _devices(finding: Finding) -> set[str]:
    names = [finding.key] if finding.family == "silent" else finding.channels
    return {name.partition(".")[0] for name in names}


def by_episode(findings: Iterable[Finding]) -> dict[str, list[Finding]]:
    """The findings of each episode, oldest episode first."""
    groups = defaultdict(list)
    for finding in sorted(findings, key=lambda f: (f.start, f.topic)):
        groups[finding.episode].append(finding)
    return groups


def time_writer(zone: tzinfo | None) -> Callable[[float], str]:
    """Seconds as ISO 8601. With no zone, they are a file's own clock."""

    def write(seconds: float) -> str:
        moment = datetime.fromtimestamp(round(seconds), zone or UTC)
        return (moment if zone else moment.replace(tzinfo=None)).isoformat()

    return write


def episode_of(findings: list[Finding], zone: tzinfo | None) -> Json:
    """The object that commands print and the store keeps."""
    write, is_open = time_writer(zone), any(finding.open for finding in findings)
    head = max(
        findings,
        key=lambda f: (f.kind == "inverter_fault", SEVERITIES.index(f.severity), f.open, _lost(f)),
    )
    subjects = list(dict.fromkeys(f.subject for f in sorted(findings, key=lambda f: f.subject)))
    message, advice = head.message, head.advice
    if len({finding.subject for finding in findings if finding.kind == head.kind}) > 1:
        message = f"{head.subject}: {message} It began at the same time on the others."
        if head.family == "silent" and head.link and all(f.link == head.link for f in findings):
            message = f"{len(subjects)} devices on one link fell silent together. {head.message}"
            advice = "Check what they share: the adapter or gateway, its supply, and the cable."
        elif head.family == "gap":
            message = f"{head.message} They stopped together."
            advice = "Check the logger that they share. If it holds the readings, import them."
        elif head.kind == "outage":
            advice = "They stopped together: check the grid and the main breaker first."
        still = sorted({f.subject for f in findings if f.open})
        if still and len(still) < len(subjects):
            message += f" It still holds for {_listed(still)}."
    losses = [_lost(finding) for finding in findings if finding.lost_wh is not None]
    return {
        "id": head.episode,
        "kind": head.kind,
        "subject": _listed(subjects),
        "start": write(min(finding.start for finding in findings)),
        "end": write(max(finding.end for finding in findings)),
        "open": is_open,
        "acknowledged": False,
        "severity": max((finding.severity for finding in findings), key=SEVERITIES.index),
        "lost_energy_wh": round(sum(losses), 1) if losses else None,
        "message": message,
        "advice": advice,
        "cause": head.cause,
        "evidence": head.evidence,
        "systems": sorted({name for finding in findings for name in finding.systems}),
        "channels": sorted({name for finding in findings for name in finding.channels}),
        "devices": sorted({name for finding in findings for name in _devices(finding)}),
        "withdrawn": False,
    }


def _lost(finding: Finding) -> float:
    return sum((finding.lost_wh or {}).values())


def _listed(names: list[str]) -> str:
    if len(names) <= _NAMED:
        return ", ".join(names)
    return f"{', '.join(names[: _NAMED - 1])} and {len(names) - _NAMED + 1} more"
