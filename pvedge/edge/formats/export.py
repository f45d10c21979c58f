"""Write records as CSV, JSON, TOA5 or Parquet. Every writer streams."""

import csv
import functools
import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any, TextIO

from pvedge import __version__
from pvedge.common.errors import PvedgeError
from pvedge.common.text import printable
from pvedge.edge.formats.columns import INTERVAL_COLUMN
from pvedge.edge.model.records import Channel, Record, flag_names

STATISTICS = ("mean", "min", "max", "std", "count", "last", "delta")
KEYS = ("time", INTERVAL_COLUMN, "channel", "unit", *STATISTICS, "flags")
_BATCH_RECORDS = 20_000


@functools.lru_cache(maxsize=4096)
def as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts with = + - or @, unless an apostrophe comes first."""
    cell = printable(cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def value_of(record: Record) -> float | None:
    """The one number that stands for a record."""
    return record.last if record.mean is None else record.mean


def record_objects(records: Iterable[Record], zone: tzinfo) -> Iterator[dict[str, Any]]:
    """The entries of the `records` object."""
    time_text = _iso_times(zone)
    for r in records:
        statistics = (x if x is None or math.isfinite(x) else None for x in _statistics(r))
        values = (time_text(r.time), r.interval_s, *r.channel[:2], *statistics, flag_names(r.flags))
        yield dict(zip(KEYS, values, strict=True))


def write_json(records: Iterable[Record], zone: tzinfo, out: TextIO) -> None:
    out.write('{"records": [')
    objects, separator = record_objects(records, zone), ""
    while batch := list(itertools.islice(objects, 2000)):
        out.write(separator + json.dumps(batch)[1:-1])
        separator = ", "
    out.write("]}\n")


def write_long_csv(records: Iterable[Record], zone: tzinfo, out: TextIO) -> None:
    time_text = _iso_times(zone)
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(KEYS)
    writer.writerows(
        (
            time_text(r.time),
            r.interval_s,
            *map(as_text, r.channel[:2]),
            *_statistics(r),
            " ".join(flag_names(r.flags)),
        )
        for r in records
    )


def write_wide_csv(
    records: Iterable[Record], channels: Sequence[Channel], zone: tzinfo, out: TextIO
) -> None:
    time_text = _iso_times(zone)
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(["time", INTERVAL_COLUMN, *(as_text(channel.name) for channel in channels)])
    for time, interval_s, values in _wide_rows(records, channels):
        writer.writerow([time_text(time), interval_s, *values])


def write_toa5(
    records: Iterable[Record],
    channels: Sequence[Channel],
    zone: tzinfo,
    out: TextIO,
    *,
    station: str,
    table: str,
) -> None:
    """TOA5 has no offsets, so all rows keep the first one's, which the first line states."""
    rows = _wide_rows(records, channels)
    head = list(itertools.islice(rows, 1))
    offset = datetime.fromtimestamp(head[0][0] if head else 0, zone).utcoffset()
    clock = timezone(offset or timedelta())
    processes = {"gauge": "Avg", "direction": "WVc"}
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\r\n")
    for line in (
        ["TOA5", station, "pvedge", "0", __version__, str(clock), "0", table],
        ["TIMESTAMP", "RECORD", INTERVAL_COLUMN, *(channel.name for channel in channels)],
        ["TS", "RN", "s", *(channel.unit for channel in channels)],
        ["", "", "Smp", *(processes.get(channel.kind, "Smp") for channel in channels)],
    ):
        writer.writerow(map(as_text, line))
    for number, (time, interval_s, values) in enumerate(itertools.chain(head, rows)):
        stamp = datetime.fromtimestamp(time, clock).strftime("%Y-%m-%d %H:%M:%S")
        writer.writerow([stamp, number, interval_s, *("NAN" if x is None else x for x in values)])


def write_parquet(records: Iterable[Record], zone: tzinfo, path: Path) -> None:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise PvedgeError(
            "Parquet needs a library: pip install pyarrow. Or use --format csv."
        ) from None
    types = {"time": pa.timestamp("s", str(zone)), "flags": pa.list_(pa.string())}
    types |= dict.fromkeys(("channel", "unit"), pa.string())
    types |= dict.fromkeys((INTERVAL_COLUMN, "count"), pa.int64())
    schema = pa.schema([(key, types.get(key, pa.float64())) for key in KEYS])
    rows = (
        (r.time, r.interval_s, *r.channel[:2], *_statistics(r), flag_names(r.flags))
        for r in records
    )
    with path.open("wb") as stream, pq.ParquetWriter(stream, schema) as writer:
        while batch := list(itertools.islice(rows, _BATCH_RECORDS)):
            writer.write_table(pa.table(list(map(list, zip(*batch, strict=True))), schema=schema))


def _statistics(r: Record) -> tuple[float | None, ...]:
    return r.mean, r.min, r.max, r.std, r.count, r.last, r.delta


def _iso_times(zone: tzinfo) -> Callable[[int], str]:
    return functools.lru_cache(1)(lambda time: datetime.fromtimestamp(time, zone).isoformat())


def _wide_rows(
    records: Iterable[Record], channels: Sequence[Channel]
) -> Iterator[tuple[int, int, list[float | None]]]:
    for time, group in itertools.groupby(records, key=lambda record: record.time):
        by_interval: dict[int, dict[str, float | None]] = {}
        for record in group:
            by_interval.setdefault(record.interval_s, {})[record.channel.name] = value_of(record)
        for interval_s, values in sorted(by_interval.items()):
            yield time, interval_s, [values.get(channel.name) for channel in channels]
