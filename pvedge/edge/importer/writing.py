"""The second half of an import: store the files that were staged, in one transaction."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd

from pvedge.edge.config.site import Site
from pvedge.edge.formats.columns import INTERVAL_COLUMN
from pvedge.edge.formats.repeats import merge_repeats, refuse_interleaved
from pvedge.edge.formats.table import Floats, Ints
from pvedge.edge.formats.zones import MICROSECONDS
from pvedge.edge.importer import intervals
from pvedge.edge.importer.files import ImportRequest, StagedFile
from pvedge.edge.importer.records import RecordMaker, Slots
from pvedge.edge.model.progress import Progress
from pvedge.edge.model.records import MINUTE_S, QUARTER_S, Record
from pvedge.edge.store import Store
from pvedge.edge.store.bulk import RecordArrays, add_arrays
from pvedge.edge.store.imports import importing

_SLICE_RECORDS = 60_000


@dataclass
class _Mended:
    repeats: int = 0
    conflicts: int = 0  # repeats with other values
    first_repeat_us: int = 0
    off_grid_s: int = 0


@dataclass
class Outcome:
    added: int = 0
    skipped: int = 0  # records whose intervals had data already
    replaced: int = 0  # stored records that gave way
    future: int = 0  # records that were refused, since they end after now
    number: int | None = None  # of the amendment, by which it can be undone
    first: int | None = None  # the ends of the first and last record
    last: int | None = None
    notes: list[str] = field(default_factory=list)


def write(
    site: Site,
    request: ImportRequest,
    files: Sequence[StagedFile],
    progress: Progress,
    *,
    keep: bool,
) -> Outcome:
    """All or nothing. Without `keep`, only count."""
    outcome, now = Outcome(), site.context.clock.now()
    if not files:
        return outcome
    devices = (feed.channel.name.partition(".")[0] for file in files for feed in file.feeds)
    label = ", ".join(dict.fromkeys(devices))
    reason = request.reason or ", ".join(path.name for path in request.paths)
    batches = _batches(site, files, outcome, progress, now)
    if not keep and not site.database.exists():
        for batch, records in batches:
            times = np.concatenate([[r.time for r in records], *(a.times for a in batch)])
            outcome.added += int((times <= now).sum())
            outcome.future += int((times > now).sum())
        return outcome
    with (
        Store(site.database, "write") as store,
        store.transaction(keep=keep),
        importing(store, device=label, reason=reason, now=now, replace=request.replace) as work,
    ):
        for batch, records in batches:
            add_arrays(work, store.rows, batch, now)
            work.add(records)
    outcome.added, outcome.skipped = work.added, work.skipped
    outcome.replaced, outcome.future = work.replaced, work.future
    outcome.number = work.number if keep else None
    if work.replaced and (stale := _derived_in_part(site, files)):
        outcome.notes.append(
            f"{', '.join(stale)} cannot be derived again, since no file holds all the inputs. "
            "Mend what was stored of it with `pvedge amend`."
        )
    return outcome


def _derived_in_part(site: Site, files: Sequence[StagedFile]) -> list[str]:
    """The derived channels of which a file has some inputs, but not all."""
    stale: dict[str, None] = {}
    for file in files:
        filled = {feed.channel.name for feed in file.feeds}
        changed = set(filled)
        for derived in site.derived:
            name, inputs = derived.channel.name, set(derived.expression.inputs)
            if inputs <= filled:
                filled.add(name)
            elif inputs & changed:
                stale[name] = None
            changed |= {name} if inputs & changed else set()
    return list(stale)


def _batches(
    site: Site, files: Sequence[StagedFile], outcome: Outcome, progress: Progress, now: float
) -> Iterator[tuple[list[RecordArrays], list[Record]]]:
    maker = RecordMaker(site)
    done, total = 0, sum(file.stage.rows for file in files)
    for file in files:
        mended = _Mended()
        for times_us, values in file.stage.read():
            progress(done, total)
            done += len(times_us)
            for slots in _slots(file, mended, times_us, values):
                for part in _slices(slots, max(1, _SLICE_RECORDS // len(file.feeds))):
                    batch, records = maker.make(file.feeds, part)
                    ends = np.concatenate([[r.time for r in records], *(a.times for a in batch)])
                    if len(ends := ends[ends <= now]):
                        outcome.first = min(int(ends.min()), outcome.first or int(ends.min()))
                        outcome.last = max(int(ends.max()), outcome.last or 0)
                    yield batch, records
        refuse_interleaved(file.name, mended.conflicts, file.stage.rows)
        if mended.repeats:
            first = datetime.fromtimestamp(mended.first_repeat_us // MICROSECONDS, site.zone)
            outcome.notes.append(
                f"{file.name}: Rows skipped, repeating a time: {mended.repeats:,} "
                f"(first at {first}), of which {mended.conflicts:,} held other values."
            )
        if mended.off_grid_s:
            outcome.notes.append(
                f"{file.name}: Times lie up to {mended.off_grid_s} s off the clock's intervals, "
                "and were moved to the nearest."
            )
    progress(total, total)


def _slots(file: StagedFile, mended: _Mended, times_us: Ints, values: Floats) -> Iterator[Slots]:
    """A day's rows by interval. What had to be mended is counted in `mended`."""
    if INTERVAL_COLUMN in file.stage.names:
        stated = values[:, file.stage.names.index(INTERVAL_COLUMN)]
        is_valid = (stated >= 1) & (stated <= intervals.DAY_S)
        lengths_s = np.where(is_valid, stated, file.interval_s).astype(np.int64)
    elif file.is_interval_given:
        lengths_s = np.full(len(times_us), file.interval_s)
    else:
        distinct, position = np.unique(times_us, return_inverse=True)
        lengths_s = intervals.row_intervals_s(distinct, file.interval_s, file.stamp)[position]
    for length_s in pd.unique(lengths_s).tolist():
        chosen = lengths_s == length_s
        times, rows = times_us[chosen], values[chosen]
        repeats = times[1:][np.diff(times) == 0]
        if len(repeats):
            merged, conflicts = merge_repeats(pd.DataFrame(rows, index=times))
            lost_values = np.count_nonzero(~np.isnan(rows)) - merged.count().sum()
            times, rows = merged.index.to_numpy(), merged.to_numpy()
            if lost_values:  # else the rows only complete each other
                mended.first_repeat_us = mended.first_repeat_us or int(repeats[0])
                mended.repeats += len(repeats)
                mended.conflicts += len(conflicts)
        ends, off_s = intervals.record_ends(times, length_s, file.stamp)
        row_s = float(length_s)
        if length_s == intervals.FINER and len(times) > 1:
            row_s = float(np.median(np.diff(times))) / MICROSECONDS
        columns = dict(zip(file.stage.names, rows.T, strict=True))
        slots = Slots(ends, max(length_s, MINUTE_S), row_s, columns)
        mended.off_grid_s = max(mended.off_grid_s, abs(off_s))
        yield slots


def _slices(slots: Slots, most_records: int) -> Iterator[Slots]:
    """Whole quarter hours, few enough to hold as records, however many channels there are."""
    quarters_each = max(1, most_records * slots.interval_s // QUARTER_S)
    slices = (
        (slots.ends - slots.ends[0] + (slots.ends[0] - 1) % QUARTER_S) // QUARTER_S // quarters_each
    )
    starts = np.unique(slices, return_index=True)[1].tolist()
    for start, end in itertools.pairwise([*starts, len(slots.ends)]):
        columns = {name: values[start:end] for name, values in slots.columns.items()}
        yield Slots(slots.ends[start:end], slots.interval_s, slots.row_s, columns)
