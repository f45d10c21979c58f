"""How far collection has come, and what a run of records after that point means. No I/O."""

import collections
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from pvedge.drivers.campbell.fields import FieldMap
from pvedge.drivers.campbell.model import Identity, Record
from pvedge.drivers.contract import Notice

# Record numbers wrap at 31 or 32 bits, by model. They are compared in 31, which serves both.
WRAP = 2**31
EARLIEST_LOGGER_TIME = 1_009_843_200  # 2002: a clock that lost its battery starts before this
MAX_NOTICES_OF_A_KIND = 10
MAX_HOLES = 10
_SAME_TIME_S = 0.001


class Cursor(msgspec.Struct):
    """Times are logger times."""

    table: str = ""
    serial: str = ""
    program: str = ""
    program_signature: int | None = None
    table_signature: int = 0
    interval_s: int = 0
    fields: dict[str, tuple[str, str]] = {}  # each point's field, and the logger's unit for it
    problems: list[str] = []  # already reported
    clock_is_off: bool = False  # likewise
    number: int | None = None  # of the last record read
    time: float = 0.0  # of that record: a number alone comes round again after a reset
    latest: float | None = None  # the latest time delivered
    cause: str = ""  # of the gap, if the next record delivered does not follow `latest`
    holes: list[tuple[float, float]] = []  # the times delivered on either side of recent gaps

    @classmethod
    def load(cls, stored: Mapping[str, Any]) -> "Cursor":
        """One that cannot be read means starting again, which costs time but no data."""
        try:
            return msgspec.convert(dict(stored), cls)
        except msgspec.ValidationError:
            return cls()

    def dump(self) -> dict[str, Any]:
        stored: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return stored

    def fill_hole(self, time: float) -> bool:
        """Whether `time` is still wanted, as it is once a clock that jumped ahead is put right."""
        for index, (before, after) in enumerate(self.holes):
            if before + self.interval_s / 2 < time < after - self.interval_s / 2:
                self.holes[index] = (time, after)
                return True
        return False

    def is_at(self, record: Record) -> bool:
        if self.number is None or ahead(record.number, self.number):
            return False
        return abs(record.logger_time - self.time) < _SAME_TIME_S


def ahead(number: int, of: int) -> int:
    """How many records `number` comes after `of`; negative if before."""
    return (number - of + WRAP // 2) % WRAP - WRAP // 2


def as_the_logger_counts(number: int, newest: int) -> int:
    """A number that we counted on past 2**31, on a logger whose newest record is `newest`."""
    return number % WRAP if number % WRAP <= newest < WRAP else number % (2 * WRAP)


def usual_interval_s(records: Sequence[Record]) -> float:
    """The spacing seen most, if it is seen twice; else zero."""
    steps = collections.Counter(
        round(later.logger_time - earlier.logger_time, 3)
        for earlier, later in itertools.pairwise(records)
    )
    return next((step for step, count in steps.most_common() if count > 1 and step > 0), 0.0)


def note_changes(cursor: Cursor, identity: Identity, fields: FieldMap) -> list[Notice]:
    """Bring the cursor up to date with the logger and its program, and say what has changed."""
    notices, table = [], fields.table
    now_mapped = {point: (s.column.name, s.column.unit) for point, s in fields.sources.items()}
    if cursor.table.casefold() != table.name.casefold():
        cursor.number = cursor.latest = None
    elif cursor.serial != identity.serial:
        message = f"Logger {identity.serial} has taken the place of logger {cursor.serial}."
        notices.append(Notice("logger_swapped", message))
        cursor.number, cursor.cause = None, "the logger was swapped"
        cursor.holes = []  # what the new one holds of those times was measured elsewhere
    elif _program_changed(cursor, identity, table.signature):
        message = f"The logger's program has changed, from {cursor.program} to {identity.program}."
        if cursor.program == identity.program:
            message = f"The logger's program {identity.program} has been edited."
        notices.append(Notice("program_changed", message))
        cursor.cause = "a new program was sent"
    elif any(cursor.fields.get(point) != field for point, field in now_mapped.items()):
        cursor.number = cursor.latest = None  # a new point: the logger may still hold its past
    for point, (name, unit) in now_mapped.items():
        old_name, old_unit = cursor.fields.get(point, (name, unit))
        if old_name == name and old_unit != unit:
            message = (
                f'The unit of {name} has changed from "{old_unit}" to "{unit}". '
                f"Check the unit and scale of the point {point}."
            )
            notices.append(Notice("unit_changed", message))
    notices += [problem for problem in fields.problems if problem.message not in cursor.problems]
    cursor.problems = [problem.message for problem in fields.problems]
    cursor.table, cursor.table_signature, cursor.fields = table.name, table.signature, now_mapped
    cursor.serial, cursor.program = identity.serial, identity.program
    cursor.program_signature = identity.program_signature
    return notices


def _program_changed(cursor: Cursor, identity: Identity, table_signature: int) -> bool:
    signatures = {cursor.program_signature, identity.program_signature} - {None}
    is_same = (cursor.program, cursor.table_signature) == (identity.program, table_signature)
    return not is_same or len(signatures) > 1


def note_break(cursor: Cursor, oldest: Record) -> list[Notice]:
    """The cursor's record is gone, and `oldest` is the first that the logger holds."""
    if cursor.number is None or cursor.cause:
        return []
    skipped = ahead(oldest.number, cursor.number) - 1
    if 0 <= skipped * cursor.interval_s <= 2 * (oldest.logger_time - cursor.time):
        if skipped:
            cursor.cause = f"{skipped:,} records were overwritten before they could be collected"
        return []
    cursor.cause = "the table was reset"
    return [
        Notice("table_reset", f"Table {cursor.table} was reset. Collection goes on from there.")
    ]


def accept(
    cursor: Cursor, records: Sequence[Record], horizon: float, utc_offset_s: int
) -> tuple[list[Record], list[Notice]]:
    """Advance over `records`. Keep those with a plausible time that has not been delivered."""
    kept, gaps, implausible, repeated = [], [], 0, []
    for record in records:
        time, latest = record.logger_time, cursor.latest
        if not EARLIEST_LOGGER_TIME <= time <= horizon:
            implausible += 1
            cursor.cause = cursor.cause or "the records' times were implausible"
        elif latest is not None and time <= latest:
            if cursor.fill_hole(time):
                kept.append(record)
            else:
                repeated.append(time - utc_offset_s)
        else:
            if latest is not None and time - latest > 1.5 * cursor.interval_s:
                cause = cursor.cause or "it was off, its program stopped or its clock jumped"
                start, end = latest - utc_offset_s, time - cursor.interval_s - utc_offset_s
                message = f"The logger has no records for {(end - start) / 60:,.0f} min: {cause}."
                gaps.append(Notice("gap", message, start, end))
                cursor.holes = [*cursor.holes, (latest, time)][-MAX_HOLES:]
            kept.append(record)
            cursor.latest, cursor.cause = time, ""
    if records:
        cursor.number, cursor.time = records[-1].number, records[-1].logger_time
    notices = gaps[:MAX_NOTICES_OF_A_KIND]
    if rest := gaps[MAX_NOTICES_OF_A_KIND:]:
        message = f"The logger's records have {len(rest):,} more gaps in this period."
        notices.append(Notice("gap", message, rest[0].start, rest[-1].end))
    if implausible:
        message = (
            f"{implausible:,} records were left out, being dated before 2002 or in the future. "
            "Check the logger's clock and its lithium battery."
        )
        notices.append(Notice("implausible_time", message))
    if repeated:
        message = (
            f"{len(repeated):,} records were left out, since their times had been collected "
            "already. The logger's clock was set back, or it is another logger."
        )
        start = min(repeated) - cursor.interval_s
        notices.append(Notice("repeated_time", message, start, max(repeated)))
    return kept, notices
