"""The logger itself: a clock, a program, and tables whose records are made when asked for."""

import math
import statistics
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pvedge.common.clock import Clock
from pvedge.drivers.campbell.datatypes import ASCII
from pvedge.drivers.campbell.definitions import Field
from pvedge.drivers.campbell.fields import with_suffix

FP2, IEEE4, INT4 = 7, 9, 6
Source = Callable[[float], Mapping[str, Any]]  # UTC time to each variable; an array is a list
_PROCESSES: dict[str, Callable[[list[float]], float]] = {
    "Avg": statistics.fmean,
    "Min": min,
    "Max": max,
    "Std": statistics.pstdev,
}


class Model(NamedTuple):
    name: str
    os_version: str
    time_type: int = 14
    is_little_endian: bool = False
    declares_intervals: bool = True
    max_reply_bytes: int = 990
    max_command_bytes: int = 1000


CR1000 = Model("CR1000", "CR1000.Std.32")
CR1000X = Model("CR1000X", "CR1000X.Std.07.02")
CR300 = Model("CR300", "CR300.Std.10", time_type=23, is_little_endian=True)
CR200X = Model("CR200X", "CR200X.Std.04", 12, False, False, 240, 100)


class Output(NamedTuple):
    """One field of a table."""

    variable: str
    unit: str = ""
    processing: str = ""  # Avg, Min, Max, Std, Smp, or empty in Public
    type_code: int = IEEE4
    shape: tuple[int, ...] = ()  # for ASCII, the last is a string's length

    @property
    def field(self) -> Field:
        suffix = f"_{self.processing}" if self.processing in _PROCESSES else ""
        name, dimension = with_suffix(self.variable, suffix), math.prod(self.shape)
        return Field(name, self.type_code, self.processing, self.unit, dimension, self.shape)


class TableSpec(NamedTuple):
    name: str
    outputs: Sequence[Output]
    interval_s: float = 0.0  # zero: one record, renewed on each scan, as Public is
    size: int = 1
    samples_per_record: int = 1  # spread evenly over the interval


class Program(NamedTuple):
    name: str
    tables: Sequence[TableSpec]
    scan_s: float = 1.0

    @property
    def signature(self) -> int:
        return zlib.crc32(repr(self).encode()) & 0xFFFF


class Stored(NamedTuple):
    position: int  # counted from the last reset
    logger_time: float
    utc_time: float


@dataclass
class _Run:
    """Records written one interval apart, with no change to the clock."""

    first_position: int
    first_tick: int  # logger time over the interval
    offset_s: float
    count: int = 0


class Ring:
    """A table's memory."""

    def __init__(self, spec: TableSpec, step_s: float, first_number: int, number_bits: int) -> None:
        self.spec = spec
        self.packed: dict[int, tuple[int, bytes]] = {}  # by slot: a record's position and bytes
        self._step_s = step_s
        self._first_number = first_number
        self._modulus: int = 2**number_bits
        self._runs: list[_Run] = []

    @property
    def held(self) -> range:
        written = self._runs[-1].first_position + self._runs[-1].count if self._runs else 0
        return range(max(written - self.spec.size, 0), written)

    def start_run(self, utc_time: float, offset_s: float) -> None:
        first_tick = math.floor((utc_time + offset_s) / self._step_s) + 1
        self._runs.append(_Run(self.held.stop, first_tick, offset_s))

    def write_until(self, utc_time: float) -> None:
        run = self._runs[-1]
        last_tick = math.floor((utc_time + run.offset_s) / self._step_s)
        run.count = max(last_tick + 1 - run.first_tick, run.count)

    def number(self, position: int) -> int:
        return (self._first_number + position) % self._modulus

    def position(self, number: int) -> int | None:
        """Where a record is, if it is held or is the next to be written."""
        position = self.held.start + (number - self.number(self.held.start)) % self._modulus
        return position if number < self._modulus and position <= self.held.stop else None

    def stored(self, positions: range) -> Iterator[Stored]:
        for run in self._runs:
            start = max(positions.start, run.first_position)
            for position in range(start, min(positions.stop, run.first_position + run.count)):
                logger_time = (run.first_tick + position - run.first_position) * self._step_s
                yield Stored(position, logger_time, logger_time - run.offset_s)

    def between(self, start: float, end: float) -> range:
        """From the first record stamped at or after `start`, to the next at or after `end`."""
        first = self._first_at(start, self.held.start)
        return range(first, self._first_at(end, first))

    def _first_at(self, logger_time: float, lowest: int) -> int:
        for run in self._runs:
            skipped = max(math.ceil(logger_time / self._step_s - 1e-6) - run.first_tick, 0)
            position = max(run.first_position + skipped, lowest)
            if position < run.first_position + run.count:
                return position
        return self.held.stop


class SimulatedLogger:
    """Its methods are what weather and technicians do to a logger."""

    def __init__(
        self,
        clock: Clock,
        source: Source,
        program: Program,
        *,
        model: Model = CR1000,
        serial: str = "10001",
        clock_offset_s: float = 0.0,  # its clock minus UTC: the zone and any error
        running_for_s: float = 0.0,
        first_number: int = 0,
        number_bits: int = 31,
    ) -> None:
        self.model = model
        self.serial = serial
        self.program = program
        self.clock_offset_s = clock_offset_s
        self.is_running = True
        self._clock = clock
        self._source = source
        self._number_bits = number_bits
        self._rings: dict[str, Ring] = {}
        self._start_program(clock.now() - running_for_s, first_number)

    def now(self) -> float:
        """Logger time."""
        return self._clock.now() + self.clock_offset_s

    def rings(self) -> list[Ring]:
        """Every table in the logger's order, written up to now."""
        if self.is_running:
            for ring in self._rings.values():
                ring.write_until(self._clock.now())
        return list(self._rings.values())

    def ring(self, name: str) -> Ring | None:
        return next((r for r in self.rings() if r.spec.name.casefold() == name.casefold()), None)

    def values(self, spec: TableSpec, record: Stored) -> list[Any]:
        """One for each output, before it is rounded to its type."""
        if spec.name == "Status":
            return [self.model.os_version, self.serial, self.program.name, "", 13.2]
        count = spec.samples_per_record
        if count == 1:
            sample = self._source(record.utc_time - spec.interval_s / 2)
            return [sample[output.variable] for output in spec.outputs]
        ages_s = [spec.interval_s * (n + 0.5) / count for n in range(count)]
        samples = [self._source(record.utc_time - age_s) for age_s in ages_s]
        return [_process(out, [sample[out.variable] for sample in samples]) for out in spec.outputs]

    def step_clock(self, step_s: float) -> None:
        self.rings()
        self.clock_offset_s += step_s
        self._start_runs()

    def stop(self) -> None:
        """The program halts. The logger still answers."""
        self.rings()
        self.is_running = False

    def resume(self) -> None:
        self.rings()
        self.is_running = True
        self._start_runs()

    def reset_tables(self) -> None:
        self._start_program(self._clock.now())

    def send_program(self, program: Program) -> None:
        self.program = program
        self.reset_tables()

    def swap(self, serial: str, running_for_s: float = 0.0) -> None:
        """Another logger, with the same program, takes this one's place."""
        self.serial = serial
        self._start_program(self._clock.now() - running_for_s)

    def _start_runs(self) -> None:
        for ring in self._rings.values():
            ring.start_run(self._clock.now(), self.clock_offset_s)

    def _start_program(self, utc_time: float, first_number: int = 0) -> None:
        self._rings, self.is_running = {}, True
        for spec in (_STATUS, *self.program.tables):
            step_s = spec.interval_s or self.program.scan_s
            ring = self._rings[spec.name] = Ring(spec, step_s, first_number, self._number_bits)
            ring.start_run(utc_time - (0 if spec.interval_s else step_s), self.clock_offset_s)


def _process(output: Output, samples: list[Any]) -> Any:
    if output.processing not in _PROCESSES:
        return samples[0]
    if output.shape:
        return [_process(output._replace(shape=()), list(s)) for s in zip(*samples, strict=True)]
    is_valid = all(map(math.isfinite, samples))
    return _PROCESSES[output.processing](samples) if is_valid else math.nan


# As on a real CR1000, it is too large for one packet.
_STATUS = TableSpec(
    "Status",
    (
        Output("OSVersion", type_code=ASCII, shape=(32,)),
        Output("SerialNumber", type_code=ASCII, shape=(8,)),
        Output("ProgName", type_code=ASCII, shape=(64,)),
        Output("Messages", type_code=ASCII, shape=(2048,)),
        Output("Battery", "Volts"),
    ),
)
