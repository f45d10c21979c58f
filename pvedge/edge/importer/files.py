"""The first half of an import: read and check every file, and pair its columns with channels."""

import itertools
import shlex
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta, timezone
from pathlib import Path
from typing import IO

import pandas as pd

from pvedge.common.errors import UsageError, suggest
from pvedge.drivers.campbell.options import parse_utc_offset
from pvedge.edge.config.site import Site
from pvedge.edge.formats.columns import INTERVAL_COLUMN, Column, require_name, require_told
from pvedge.edge.formats.mixed_array import MixedArrayTable
from pvedge.edge.formats.packed import tables_in
from pvedge.edge.formats.reader import open_tables, read_chunks
from pvedge.edge.formats.request import ReadOptions, Stamp
from pvedge.edge.formats.summary import Sampler
from pvedge.edge.formats.table import Table
from pvedge.edge.importer import intervals
from pvedge.edge.importer.devices import Target, own_columns, targets_of
from pvedge.edge.importer.mapping import Feed, Pairing, pair_columns, unpaired
from pvedge.edge.importer.staging import Stage
from pvedge.edge.importer.units import feed_of
from pvedge.edge.model.progress import Progress

_LOGGER_FORMATS = ("TOA5", "TOB1", "TOB3", "mixed-array")


@dataclass(frozen=True, kw_only=True)
class ImportRequest:
    paths: Sequence[Path]
    devices: Sequence[str]  # each is NAME, a pattern, or NAME=LABEL
    columns: Mapping[str, str] = field(default_factory=dict)  # by point or channel
    options: ReadOptions = field(default_factory=ReadOptions)
    interval_s: int | None = None
    replace: bool = False
    reason: str = ""


@dataclass
class StagedFile:
    """A file's rows, or those of one of the devices that it stacks."""

    name: str
    feeds: list[Feed]
    stage: Stage
    stamp: Stamp
    interval_s: int  # the usual one
    is_interval_given: bool


@dataclass
class Staged:
    files: list[StagedFile] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@contextmanager
def staged(site: Site, request: ImportRequest, progress: Progress) -> Iterator[Staged]:
    """Read every file to its end. The database is not touched, so a bad file costs nothing."""
    targets = targets_of(site, request.devices, request.columns)
    count, found = len(tables_in(request.paths)), Staged()
    columns: list[Column] = []
    series: list[str] = []
    # Beside the database, since a gateway's /tmp is often in memory.
    with tempfile.TemporaryFile(dir=site.database.parent) as scratch:
        for number, table in enumerate(open_tables(request.paths, request.options)):

            def advance(fraction: float, number: int = number) -> None:
                progress(number + fraction, count)

            found.files += _stage(site, request, targets, table, scratch, advance)
            found.notes += table.notes()
            columns += table.columns
            series += table.devices
        if found.files:
            where = ", ".join(path.name for path in request.paths)
            require_told(request.options.units, columns, where)
            _require_fed(targets, found, columns, series, where)
        # Within one import nothing is replaced, so the finest goes first.
        found.files.sort(key=lambda file: (file.interval_s, min(file.stage.days)))
        yield found


def _require_fed(
    targets: list[Target], found: Staged, columns: list[Column], series: list[str], where: str
) -> None:
    """Each label and mapped column must have been met in some file."""
    fed = {feed.channel.name for file in found.files for feed in file.feeds}
    names = list(dict.fromkeys(column.name for column in columns))
    idle = [t for t in targets if not any(name.startswith(f"{t.device}.") for name in fed)]
    for target in targets:
        if target in idle and target.label:
            others = series or names
            raise UsageError(
                f'Nothing in {where} is of "{target.label}". {suggest(target.label, others)}'
            )
        for point, wanted in target.named.items() if target not in idle else ():
            if f"{target.device}.{point}" not in fed:
                require_name(wanted, names, where)
                raise UsageError(f'"{wanted}" is not one of the columns of {target.device}.')
    if idle:
        found.notes.append(f"Nothing was found for {', '.join(target.device for target in idle)}.")


def _stage(
    site: Site,
    request: ImportRequest,
    targets: list[Target],
    table: Table,
    scratch: IO[bytes],
    advance: Callable[[float], None],
) -> list[StagedFile]:
    name, is_alone = table.path.name, len(targets) == 1
    if isinstance(table, MixedArrayTable) and len(table.widths) > 1:
        arrays = ", ".join(map(str, table.widths))
        raise UsageError(f"{name} holds the arrays {arrays}. Choose one with --array-id.")
    owns = [own_columns(target, table, is_alone=is_alone) for target in targets]
    paired = {
        target.device: pairings
        for target, own in zip(targets, owns, strict=True)
        if (pairings := pair_columns(site, target, table, own, is_alone=is_alone))
    }
    _refuse_shared_columns(paired, name)
    offsets = {site.config.devices[device].get("utc_offset") for device in paired}
    device_offset = offsets.pop() if len(offsets) == 1 else None
    table.zone.fallback = site.zone
    if device_offset:
        table.zone.fallback = timezone(timedelta(seconds=parse_utc_offset(device_offset)))
    # Stacked devices may each have their own stamps. Side by side, they feed derived channels.
    groups = list(paired.values()) if table.devices else [list(itertools.chain(*paired.values()))]
    has_lengths = not request.interval_s and any(c.name == INTERVAL_COLUMN for c in table.columns)
    stages = []
    for group in groups:
        names = [column for pairing in group for column in pairing.columns.values()]
        names += [INTERVAL_COLUMN] * has_lengths
        stages.append(Stage(scratch, list(dict.fromkeys(names)), table.stamp))
    sampler = Sampler()
    for chunk in itertools.islice(read_chunks(table), None if paired else 2):
        sampler.add(chunk)
        for stage in stages if paired else ():
            stage.add(chunk[stage.names].dropna(how="all") if table.devices else chunk)
        advance(table.fraction_read)
    if sampler.is_empty:
        return []
    sample = sampler.rows()
    if not paired:
        raise _nothing_paired(site, targets, owns, table, sample)
    if table.zone.assumed:
        if len(offsets) > 1:
            raise UsageError(f"The devices of {name} differ in utc_offset. Give --timezone.")
        whose = f"{next(iter(paired))}'s utc_offset" if device_offset else "the site's zone"
        table.note(f"Times are read in {whose}, {table.zone.zone}. Override with --timezone.")
        if not device_offset and table.format in _LOGGER_FORMATS:
            table.note("Most loggers stay on standard time all year. If so, give that offset.")
    return [
        StagedFile(
            name,
            [feed_of(site, pairing, table.columns, sample, table.note) for pairing in group],
            stage,
            table.stamp,
            request.interval_s or _interval_s(name, stage, sample),
            request.interval_s is not None,
        )
        for group, stage in zip(groups, stages, strict=True)
        if stage.rows
    ]


def _refuse_shared_columns(paired: Mapping[str, list[Pairing]], where: str) -> None:
    owners: dict[str, str] = {}
    for device, pairings in paired.items():
        for name in (pairing.column.name for pairing in pairings):
            if (other := owners.setdefault(name, device)) != device:
                by_file = shlex.quote(f"{other}={where}")
                raise UsageError(
                    f'"{name}" of {where} would fill both {other} and {device}. Say whose it is, '
                    f"with --device {by_file} or --map {other}.POINT=COLUMN."
                )


def _nothing_paired(
    site: Site,
    targets: list[Target],
    owns: list[dict[str, str]],
    table: Table,
    sample: pd.DataFrame,
) -> UsageError:
    name = table.path.name
    is_matched = [0 < len(set(own.values())) < len(table.columns) for own in owns]
    if len(table.devices) > 1 and not any(is_matched):
        labels = ", ".join(f'"{whose}"' for whose in itertools.islice(table.devices, 6))
        example = shlex.quote(f"{targets[0].device}={next(iter(table.devices))}")
        return UsageError(
            f"{name} holds {labels}{', ...' * (len(table.devices) > 6)}. Say which device is "
            f"which, as in --device {example}."
        )
    pairs = sorted(zip(is_matched, targets, owns, strict=True), key=lambda p: (not p[0], not p[2]))
    _, target, own = pairs[0]
    if not own:
        names = [column.name for column in table.columns]
        label = target.label or ""
        return UsageError(f'Nothing in {name} is of "{label}". {suggest(label, names)}')
    for wanted in target.named.values():
        require_name(wanted, own, name)
    return unpaired(site, target, table, own, sample)


def _interval_s(name: str, stage: Stage, sample: pd.DataFrame) -> int:
    if INTERVAL_COLUMN in stage.names and sample[INTERVAL_COLUMN].notna().any():
        interval_s: int | None = max(1, int(sample[INTERVAL_COLUMN].mode().iloc[0]))
    else:
        interval_s = intervals.usual_interval_s(times_us for times_us, _ in stage.read())
    if interval_s is None or interval_s > intervals.DAY_S:
        problem = "has only one time" if interval_s is None else "has rows over a day apart"
        raise UsageError(f"{name} {problem}. Say how long a row is, such as --interval 15min.")
    return interval_s
