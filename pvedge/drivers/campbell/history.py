"""Collecting a logger's stored records, a bounded batch at a time."""

import asyncio
import dataclasses
from collections.abc import AsyncIterator, Mapping
from typing import Any

from pvedge.drivers.campbell.cursor import (
    Cursor,
    accept,
    ahead,
    as_the_logger_counts,
    note_break,
    note_changes,
    usual_interval_s,
)
from pvedge.drivers.campbell.fields import FieldMap
from pvedge.drivers.campbell.model import (
    HOUSEKEEPING_TABLES,
    Logger,
    Page,
    Record,
    Table,
    is_history_interval,
)
from pvedge.drivers.campbell.options import FieldPoint
from pvedge.drivers.campbell.timekeeper import Drift, Timekeeper
from pvedge.drivers.contract import History, Notice
from pvedge.drivers.errors import DeviceError

BATCH_RECORDS = 1000
BATCH_S = 30.0  # so that a slow link, too, has its progress stored often
FUTURE_TOLERANCE_S = 300.0
CLOCK_NOTICE_S = 60.0
RECORDS_TO_SHOW_INTERVAL = 8


async def find_interval_s(logger: Logger, table: Table) -> tuple[float, int]:
    """A table's interval, and how many records had to show it: JSON and the CR200X do not say."""
    if table.interval_s:
        return table.interval_s, 0
    page = await logger.newest(table.name, RECORDS_TO_SHOW_INTERVAL)
    records = list(page.records)
    while page.more and page.records and len(records) < RECORDS_TO_SHOW_INTERVAL:
        page = await logger.since(table.name, (records[-1].number + 1) % 2**32)
        if not page.records or ahead(page.records[0].number, records[-1].number) != 1:
            break
        records += page.records
    return usual_interval_s(records), len(records)


async def tables_with_intervals(logger: Logger) -> list[Table]:
    return [
        table
        if table.name.casefold() in (*HOUSEKEEPING_TABLES, "public")
        else dataclasses.replace(table, interval_s=(await find_interval_s(logger, table))[0])
        for table in await logger.tables()
    ]


async def whole_table(logger: Logger, table_name: str) -> AsyncIterator[tuple[Page, int]]:
    """Every record now held, as it is, a page at a time, and how many are still to come."""
    table, newest, _ = await logger.newest(table_name)
    number = None
    while newest:
        page = await logger.since(table_name, number)
        if page.table != table or not page.records:
            raise _unsteady(logger, table_name)
        if number is not None and ahead(page.records[0].number, number) < 0:
            raise _unsteady(logger, table_name)
        remaining = ahead(newest[-1].number, page.records[-1].number)
        yield page, max(remaining, 0)
        if remaining <= 0:
            return
        number = as_the_logger_counts(page.records[-1].number + 1, newest[-1].number)


def _unsteady(logger: Logger, table_name: str) -> DeviceError:
    return DeviceError(
        f"{logger.name} changed table {table_name} while it was being collected. Collect again."
    )


class Collector:
    def __init__(
        self, logger: Logger, keeper: Timekeeper, table_name: str, specs: Mapping[str, FieldPoint]
    ) -> None:
        self._logger = logger
        self._keeper = keeper
        self._table_name = table_name
        self._specs = specs

    async def collect(self, stored: Mapping[str, Any], drift: Drift | None) -> History:
        cursor = Cursor.load(stored)
        identity = await self._logger.identify()
        table, newest, _ = await self._logger.newest(self._table_name)
        fields = FieldMap(table, self._specs, is_history=True)
        if not fields.sources and fields.problems:
            raise DeviceError(f"{self._logger.name}: {fields.problems[0].message}")
        if (cursor.table_signature, cursor.serial) != (table.signature, identity.serial):
            cursor.interval_s = 0
        notices = note_changes(cursor, identity, fields)
        if drift:
            was_off = cursor.clock_is_off
            cursor.clock_is_off = drift.is_beyond(CLOCK_NOTICE_S / (2 if was_off else 1))
            if cursor.clock_is_off and not was_off:
                notices.append(_clock_notice(drift))
        records: list[Record] = []
        if newest and not cursor.is_at(newest[-1]) and await self._learn_interval(cursor, table):
            records = await self._fetch(cursor, table, newest[-1], notices)
        logger_now = drift.logger_now() if drift else newest[-1].logger_time if newest else 0.0
        kept = self._accept(cursor, records, logger_now, notices)
        offset_s = self._keeper.utc_offset_s
        rows = [(r.logger_time - offset_s, fields.summaries(r.values)) for r in kept]
        remaining = max(ahead(newest[-1].number, records[-1].number), 0) if records else 0
        drift_s = drift.seconds if drift else 0.0
        return History(cursor.dump(), cursor.interval_s, rows, remaining, notices, drift_s)

    def _accept(
        self, cursor: Cursor, records: list[Record], logger_now: float, notices: list[Notice]
    ) -> list[Record]:
        # Ahead of both clocks is the future. Ours counts in case the logger's has just been lost.
        offset_s = self._keeper.utc_offset_s
        now = max(logger_now, self._keeper.clock.now() + offset_s)
        if cursor.latest is not None and cursor.latest > now + FUTURE_TOLERANCE_S:
            cursor.latest = None  # a fast clock has been corrected: wait for its times no longer
            message = "The logger's clock has been set back. Its earlier records are stamped late."
            notices.append(Notice("clock_stepped", message))
        kept, remarks = accept(cursor, records, now + FUTURE_TOLERANCE_S, offset_s)
        notices += remarks
        return kept

    async def _learn_interval(self, cursor: Cursor, table: Table) -> bool:
        """False while the table is too young to show its interval."""
        if cursor.interval_s:
            return True
        interval_s, record_count = await find_interval_s(self._logger, table)
        if not interval_s and record_count < RECORDS_TO_SHOW_INTERVAL:
            return False
        if not is_history_interval(interval_s):
            found = f"a record each {interval_s:g} s" if interval_s else "no fixed interval"
            raise DeviceError(
                f"Table {table.name} has {found}. A history_table needs whole minutes, from 1 to "
                "60. `pvedge logger tables` lists the others."
            )
        cursor.interval_s = int(interval_s)
        return True

    async def _first_page(self, cursor: Cursor, newest: Record) -> tuple[Page, bool]:
        """Ask from the last record read, to prove that it is still there. Else from the oldest."""
        if cursor.number is not None:
            number = as_the_logger_counts(cursor.number, newest.number)
            page = await self._logger.since(self._table_name, number)
            if page.records and cursor.is_at(page.records[0]):
                return page._replace(records=page.records[1:]), True
        return await self._logger.since(self._table_name, None), False

    async def _fetch(
        self, cursor: Cursor, table: Table, newest: Record, notices: list[Notice]
    ) -> list[Record]:
        """Records are paged by number, since times can repeat or step back."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + BATCH_S
        page, is_continuous = await self._first_page(cursor, newest)
        if page.table != table or not (page.records or is_continuous):
            raise _unsteady(self._logger, self._table_name)
        if not is_continuous:
            notices += note_break(cursor, page.records[0])
        records = page.records
        while len(records) < BATCH_RECORDS and (loop.time() < deadline or not records):
            last = records[-1].number if records else cursor.number or 0
            if ahead(newest.number, last) <= 0:
                break
            try:
                number = as_the_logger_counts(last + 1, newest.number)
                page = await self._logger.since(self._table_name, number)
                step = ahead(page.records[0].number, last) if page.records else 0
                # Numbers may skip only at a batch's start, where `last` has just been proved.
                if page.table != table or step < 1 or (step > 1 and records):
                    raise _unsteady(self._logger, self._table_name)
            except DeviceError:
                if not records:
                    raise
                break  # keep what we have: the next call finds out what happened
            records += page.records
        return records[:BATCH_RECORDS]


def _clock_notice(drift: Drift) -> Notice:
    advice = "Check utc_offset" if drift.looks_like_another_zone else "See `pvedge logger clock`"
    message = f"The logger's clock is {drift.describe()}, and its records are stamped so. {advice}."
    return Notice("clock_off", message)
