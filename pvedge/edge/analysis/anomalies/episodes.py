"""Join the findings that have one cause into an episode, and word it as users see it."""

import hashlib
import statistics
from collections import defaultdict
from collections.abc import Container, Iterable
from datetime import UTC, datetime, tzinfo
from typing import Any

from pvedge.edge.analysis.finding import LASTED, TYPICAL, WORST, Finding, span_text
from pvedge.edge.model.alarms import SEVERITIES
from pvedge.edge.model.checks import FAMILIES, WEEK_S

Json = dict[str, Any]
Group = list[Finding]

# An inverter that is off may also say so, or say nothing at all.
_STOPPED = ("outage", "fault", "silent", "gap")
_NIGHT_S = 18 * 3600
_SOILING_S = 10 * 86400
_HABIT = 4  # this many, each within a week of the last, are one fault whatever their kind's rule
_NAMED, _PERIODS = 3, 50
_SHARPEST = ("inverter_fault", "outage", "silent")
_TOGETHER_ADVICE = {
    "outage": "They stopped together: check the grid and the main breaker first.",
    "gap": "Check the logger that they share. If it holds the readings, import them.",
}


def grouped(findings: Iterable[Finding]) -> list[Group]:
    """First those that began together, and then those that are one fault, come again."""
    together: list[Group] = []
    recent: dict[str, list[tuple[Finding, Group]]] = defaultdict(list)
    for finding in sorted(findings, key=lambda f: (f.start, f.topic)):
        near = recent["stopped" if finding.family in _STOPPED else finding.family]
        near[:] = [
            (f, g) for f, g in near if max(f.end, f.start + _reach_s(f)) >= finding.start or f.open
        ]
        group = next((g for f, g in near if _has_same_cause(f, finding)), None)
        if group is None:
            together.append(group := [])
        group.append(finding)
        near.append((finding, group))
    chains: dict[object, list[Group]] = defaultdict(list)
    for group in together:
        head = _head(group)
        subjects = frozenset(f.subject for f in group if f.kind == head.kind)
        chains[head.kind, _rule(head).recurs_s, subjects].append(group)
    episodes = [episode for chain in chains.values() for episode in _recurring(chain)]
    return sorted(episodes, key=lambda group: (group[0].start, group[0].topic))


def _reach_s(finding: Finding) -> float:
    return _SOILING_S if finding.kind == "soiling" else _rule(finding).together_s


def _rule(finding: Finding) -> Any:
    """Shade is shade, whichever check found it. A release may have dropped a stored family."""
    return FAMILIES.get("shade" if finding.kind == "shade" else finding.family, FAMILIES["gap"])


def _has_same_cause(one: Finding, other: Finding) -> bool:
    """`one` began first."""
    overlaps = other.start <= one.end or one.open
    is_near = other.start - one.start <= _reach_s(one) and _reach_s(one) > 0
    if one.family != other.family:
        shares_device = bool(_devices(one) & _devices(other))
        if {one.family, other.family} == {"silent", "gap"}:
            return overlaps and (shares_device or "derived" in _devices(one) | _devices(other))
        return "gap" not in (one.family, other.family) and shares_device and (overlaps or is_near)
    if one.key == other.key:
        return False
    if one.family == "loss" and (one.kind == "soiling") != (other.kind == "soiling"):
        return False
    if one.family == "loss" and (one.lost_wh is None) != (other.lost_wh is None):
        return False
    if one.family == "loss" and one.key.endswith(" own") and one.subject != other.subject:
        return is_near and one.kind == other.kind == "level_shift" and other.key.endswith(" own")
    if one.family == "loss" and other.key.endswith(" own"):
        return False
    # Inverters that sleep are missed only at dawn, and a fault at night costs only then.
    is_related = (one.link and one.link == other.link) or _devices(one) & _devices(other)
    if is_related and one.family in ("silent", "outage") and overlaps:
        return other.start - one.start <= _NIGHT_S
    return is_near


def _recurring(chain: list[Group]) -> list[Group]:
    """Join what returned soon enough."""

    def quiet_s(earlier: Group, later: Group) -> float:
        return later[0].start - max(finding.end for finding in earlier)

    recurs_s = _rule(_head(chain[0])).recurs_s
    habits = [[chain[0]]]
    for group in chain[1:]:
        if recurs_s and quiet_s(habits[-1][-1], group) <= max(WEEK_S, recurs_s):
            habits[-1].append(group)
        else:
            habits.append([group])
    episodes: list[Group] = []
    for habit in habits:
        episodes.append(list(habit[0]))
        for group in habit[1:]:
            if len(habit) >= _HABIT or quiet_s(episodes[-1], group) <= recurs_s:
                episodes[-1] += group
            else:
                episodes.append(list(group))
    return episodes


def name_episodes(
    groups: Iterable[Group], olds: Iterable[Finding] = (), taken: Container[str] = ()
) -> None:
    """Give each group's findings the episode's id that they had among `olds`, or a new one."""
    before: dict[str, list[Finding]] = defaultdict(list)
    for old in sorted(olds, key=lambda finding: finding.start):
        for name in _identities(old):
            before[name].append(old)
    used: set[str] = set()
    for group in groups:
        matches = (
            old.episode
            for finding in group
            for identity in _identities(finding)
            for old in before[identity]
            if _is_same(old, finding)
        )
        name, salt = next((each for each in matches if each and each not in used), ""), 0
        while not name:
            text = f"{group[0].family}|{group[0].key}|{group[0].start:.0f}|{salt}"
            name, salt = hashlib.sha256(text.encode()).hexdigest()[:8], salt + 1
            name = "" if name in used or name in taken else name
        used.add(name)
        for finding in group:
            finding.episode = name


def _identities(finding: Finding) -> list[str]:
    if finding.family in _STOPPED:
        return [f"stopped {device}" for device in sorted(_devices(finding))]
    return [f"{finding.family} {name}" for name in finding.channels]


def _is_same(old: Finding, new: Finding) -> bool:
    """A finding that is judged by whole days can move by a few, as evidence comes in."""
    reach_s = (
        3 * 86400 if old.open and not _rule(new).is_acute and new.family not in _STOPPED else 1800
    )
    is_alike = (old.lost_wh is None) == (new.lost_wh is None) or new.family != "loss"
    return is_alike and new.start <= old.end + reach_s and old.start <= new.end + reach_s


def _devices(finding: Finding) -> set[str]:
    names = [finding.key] if finding.family == "silent" else finding.channels
    return {name.partition(".")[0] for name in names}


def _head(findings: Group) -> Finding:
    """The one that says most of the cause."""

    def rank(finding: Finding) -> tuple[object, ...]:
        kind = "silent" if finding.family == "silent" else finding.kind
        sharpness = -_SHARPEST.index(kind) if kind in _SHARPEST else -len(_SHARPEST)
        size = finding.total_lost_wh, sum(finding.seconds.values())
        return sharpness, SEVERITIES.index(finding.severity), finding.open, size

    return max(findings, key=rank)


def episode_of(findings: Group, zone: tzinfo | None, now_s: float) -> Json:
    """The object that commands print and the store keeps. Times with no zone are a file's own."""

    def write(seconds: float) -> str:
        moment = datetime.fromtimestamp(round(seconds), zone or UTC)
        return (moment if zone else moment.replace(tzinfo=None)).isoformat()

    head = _head(findings)
    alike = [each for each in findings if (each.kind, each.family) == (head.kind, head.family)]
    shown = findings if head.kind == "inverter_fault" else alike
    periods = _periods(alike)
    last_s = max(finding.end for finding in findings)
    # One that comes and goes is not over each time that it pauses. An outage is.
    lingers = len(periods) > 1 and head.family not in _STOPPED and now_s - last_s < WEEK_S
    severity = max(
        (f.severity for f in findings if f.family != "gap" or f in alike), key=SEVERITIES.index
    )
    if severity == "info" and len(periods) >= 3 * _HABIT and head.kind == "outage":
        severity = "warning"
    message, advice, evidence = _worded(head, alike, len(periods))
    losses = [finding.total_lost_wh for finding in findings if finding.lost_wh is not None]
    return {
        "id": head.episode,
        "kind": head.kind,
        "subject": _subject(alike),
        "start": write(min(finding.start for finding in shown)),
        "end": write(max(finding.end for finding in shown)),
        "open": any(f.open for f in findings if f.family != "gap" or f in alike) or lingers,
        "acknowledged": False,
        "severity": severity,
        "lost_energy_wh": round(sum(losses), 1) if losses else None,
        "message": message,
        "advice": advice,
        "cause": head.cause,
        "evidence": evidence,
        "occurrences": len(periods),
        "periods": [[write(start), write(end)] for start, end in periods[-_PERIODS:]],
        "systems": sorted({name for finding in findings for name in finding.systems}),
        "channels": sorted({name for finding in findings for name in finding.channels}),
        "devices": sorted({name for finding in findings for name in _devices(finding)}),
        "withdrawn": False,
    }


def _periods(findings: Group) -> list[tuple[float, float]]:
    """Each time that it happened, on however many channels at once."""
    periods: list[tuple[float, float]] = []
    for finding in sorted(findings, key=lambda f: f.start):
        if periods and finding.start <= max(periods[-1][1], periods[-1][0] + _reach_s(finding)):
            periods[-1] = periods[-1][0], max(periods[-1][1], finding.end)
        else:
            periods.append((finding.start, finding.end))
    return periods


def _worded(head: Finding, alike: Group, occurrences: int) -> tuple[str, str, dict[str, float]]:
    own = [each for each in alike if each.subject == head.subject]
    message, advice, evidence = head.message, head.advice, dict(head.evidence)
    if seconds := sum(sum(each.seconds.values()) for each in own):
        evidence["daylight_minutes" if head.family == "gap" else "minutes"] = round(seconds / 60)
    of_daylight = head.family == "dark" or f"{LASTED} of daylight" in message
    message = message.replace(LASTED, span_text(max(seconds, 60), of_daylight=of_daylight))
    if depths := [depth for each in own for depth in each.depth.values()]:
        typical, worst = statistics.median(depths), max(depths)
        evidence |= {"typical": round(typical, 4), "worst": round(worst, 4)}
        if "change" in evidence:
            evidence["change"] = round(typical if evidence["change"] > 0 else -typical, 4)
    for mark, key in ((TYPICAL, "typical"), (WORST, "worst")):
        message = message.replace(mark, f"{evidence.get(key, abs(evidence.get('change', 0))):.1%}")
    subjects = {each.subject for each in alike}
    if len(subjects) > 1:
        advice = _TOGETHER_ADVICE.get(head.kind, advice) if head.family != "silent" else advice
        if head.family == "silent" and head.link and all(f.link == head.link for f in alike):
            message = f"{len(subjects)} devices on one link fell silent together. {message}"
            advice = "Check what they share: the adapter or gateway, its supply, and the cable."
        else:
            message = f"{head.subject}: {message} The same began on {len(subjects) - 1} more then."
        still = sorted({each.subject for each in alike if each.open})
        message += f" It still holds for {_listed(still)}." * (0 < len(still) < len(subjects))
    return message + f" It has happened {occurrences} times." * (occurrences > 1), advice, evidence


def _subject(findings: Group) -> str:
    """Where every part of a system has it, it is that system's."""
    parts: dict[tuple[str, int] | None, set[str]] = defaultdict(set)
    for finding in findings:
        parts[finding.whole].add(finding.subject)
    names = [
        [whole[0]] if whole and len(own) == whole[1] > 1 else own for whole, own in parts.items()
    ]
    return _listed(sorted({name for each in names for name in each}))


def _listed(names: list[str]) -> str:
    if len(names) <= _NAMED:
        return ", ".join(names)
    return f"{', '.join(names[: _NAMED - 1])} and {len(names) - _NAMED + 1} more"
