"""Carry findings from run to run, so that an episode keeps its id while it grows."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from msgspec.structs import replace

from pvedge.edge.analysis.anomalies.finding import DAY_S, Finding, Outcome, Topic

# These are judged by whole days, so their first day can move as evidence comes in.
_SLOW_FAMILIES = {"loss", "neighbours", "string", "twin", "tilt", "array_tilt", "rtd", "clock"}
_SLOW_REACH_S = 3 * DAY_S


class Run(NamedTuple):
    """A run has the last word from `settled` to `end`. Earlier data only gave it a baseline."""

    settled: float
    end: float
    is_watched: Callable[[Finding], bool]  # false once its channel or system has been removed


def reconcile(stored: Iterable[Finding], outcome: Outcome, run: Run) -> list[Finding]:
    """What is to be stored in place of `stored`, which are those that the run could look for."""
    olds: dict[Topic, list[Finding]] = defaultdict(list)
    for old in sorted(stored, key=lambda finding: finding.start):
        olds[old.topic].append(old)
    result = []
    for new in sorted(outcome.findings, key=lambda finding: finding.start):
        sound_at = outcome.sound_at.get(new.topic)
        same = [old for old in olds[new.topic] if _is_same(old, new, sound_at)]
        if same:
            olds[new.topic] = [old for old in olds[new.topic] if old not in same]
            result.append(_continued(same, new, run))
        elif new.open or new.end >= run.settled:
            result.append(new)
    for old in (old for left in olds.values() for old in left):
        if old.start > run.end or (old.start < run.settled and not old.open):
            result.append(old)
        elif old.start < run.settled:
            is_over = old.topic in outcome.sound_at or not run.is_watched(old)
            result.append(replace(old, open=not is_over))
        elif not run.is_watched(old):
            result.append(replace(old, open=False))
    return result


def _is_same(old: Finding, new: Finding, sound_at: float | None) -> bool:
    reach_s = _SLOW_REACH_S if old.open and old.family in _SLOW_FAMILIES else 0
    if new.end < old.start - reach_s:
        return False
    if new.start <= old.end + reach_s:
        return True
    return old.open and (sound_at is None or sound_at > new.start)


def _continued(olds: list[Finding], new: Finding, run: Run) -> Finding:
    first, last = olds[0], olds[-1]
    new = replace(new, episode=first.episode)
    if first.start < run.settled:
        cut = min(run.settled, first.end)
        new = _joined(first, new, cut, start=first.start, end=max(new.end, cut))
    if last.end > run.end and new.open:  # the run stopped short of what is known already
        new = _joined(new, replace(last, episode=first.episode), run.end, start=new.start)
    return new


def _joined(early: Finding, late: Finding, cut: float, **fields: float) -> Finding:
    """`late`, with what `early` knew of the time before `cut`."""
    day, lost_wh = cut // DAY_S, None
    if late.lost_wh is not None:
        kept = {n: wh for n, wh in (early.lost_wh or {}).items() if n < day}
        since = {n: wh for n, wh in late.lost_wh.items() if n >= day}
        lost_wh = dict(sorted(((early.lost_wh or {}) | since | kept).items()))
    bad = late.bad
    if early.channels == late.channels:
        bad = [(start, min(end, cut)) for start, end in early.bad if start < cut]
        for start, end in late.bad:
            if end > cut:
                is_joined = bad and bad[-1][1] >= max(start, cut)
                bad.append((bad.pop()[0] if is_joined else max(start, cut), end))
    return replace(late, lost_wh=lost_wh, bad=bad, **fields)
