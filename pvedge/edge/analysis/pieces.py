"""Judge a plant piece by piece, so that any length of time fits in memory.

The pieces are fixed in the calendar, and each rests only on its own days, those about it, and the
memory that the one before has left. So a day's judgement is the same whoever asks, and however
often the nightly job has run.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pvedge.edge.analysis.anomalies.splice import before, spliced, told_once
from pvedge.edge.analysis.finding import Finding, Outcome
from pvedge.edge.analysis.judge import Judgement, judge, stage
from pvedge.edge.analysis.measurements import midnight_s
from pvedge.edge.analysis.plant import Memory, Plant
from pvedge.edge.model.alarms import Alarms

PIECE_DAYS = 91
DAYS_BEFORE = 45  # to learn what is healthy, and for the first day's rating
DAYS_AFTER = 14  # to confirm a fault that begins at the end

_DEFAULT_LIMITS = Alarms()


@dataclass(frozen=True)
class Piece:
    """`settled` are the findings that no later piece can continue. The rest are in `memory`."""

    start: int
    days: Sequence[int]
    judgements: dict[str, Judgement]  # by system
    outcome: Outcome
    settled: list[Finding]
    memory: Memory


def piece_start(day: int) -> int:
    """The first day of the piece that holds a day."""
    return max(day - day % PIECE_DAYS, 1)


def days_about(start: int) -> tuple[int, int]:
    """The first and last day that a piece's judgement rests on."""
    return max(start - DAYS_BEFORE, 1), piece_start(start + PIECE_DAYS) - 1 + DAYS_AFTER


def judge_days(
    plant: Plant,
    first: int,
    last: int,
    memory: Memory,
    limits: Alarms = _DEFAULT_LIMITS,
    *,
    is_acute: bool = False,
) -> tuple[dict[str, Judgement], Outcome]:
    """The judgement of each system, and all the findings in those days."""
    judgements, outcome = dict[str, Judgement](), Outcome()
    for loaded in plant.load(max(first, 1), last):
        scene = stage(plant, loaded, _days(plant, first, last), memory, limits)
        judgement = judge(scene, is_acute=is_acute)
        judgements |= dict.fromkeys(loaded.systems, judgement)
        outcome.findings += judgement.outcome.findings
        outcome.sound_at |= judgement.outcome.sound_at
        outcome.add_coverage(judgement.outcome)
    return judgements, outcome


def judge_piece(
    plant: Plant, start: int, memory: Memory, limits: Alarms = _DEFAULT_LIMITS
) -> Piece:
    """The piece that starts on a day."""
    stop = piece_start(start + PIECE_DAYS)
    judgements, outcome = judge_days(plant, *days_about(start), memory, limits)
    learned = dict(memory.learned)
    for judgement in judgements.values():
        learned |= judgement.scene.learned
    findings = spliced(memory.findings, outcome, start, plant.zone)
    findings = before(findings, stop, plant.zone)
    learned |= told_once(findings, learned)
    horizon_s = midnight_s(max(stop - DAYS_BEFORE, 1), plant.zone)
    live = [each for each in findings if each.open or each.end >= horizon_s]
    settled = [each for each in findings if not each.open and each.end < horizon_s]
    days = _days(plant, start, stop - 1)
    return Piece(start, days, judgements, outcome, settled, Memory(live, learned))


def walk(plant: Plant, days: Sequence[int], limits: Alarms = _DEFAULT_LIMITS) -> Iterator[Piece]:
    """The pieces that hold any of these days, oldest first. Keep none, or memory will not last."""
    starts = sorted({piece_start(day) for day in plant.days})
    memory, done = Memory(), 0
    asked = sorted({piece_start(day) for day in days}.intersection(starts))
    for wanted in asked:
        place = starts.index(wanted)
        for n in range(place, done, -1) if limits == _DEFAULT_LIMITS else ():
            if recalled := plant.recall(starts[n]):
                memory, done = recalled, n
                break
        for start in starts[done : place + 1]:
            piece = (plant.judged or {}).get(start) or judge_piece(plant, start, memory, limits)
            if start == wanted:
                yield piece
            memory, done = piece.memory, done + 1
            plant.progress(done, starts.index(asked[-1]) + 1)
            if plant.judged is None:
                piece.judgements.clear()
            else:
                plant.judged[start] = piece


def _days(plant: Plant, first: int, last: int) -> Sequence[int]:
    return plant.days[bisect_left(plant.days, first) : bisect_right(plant.days, last)]
