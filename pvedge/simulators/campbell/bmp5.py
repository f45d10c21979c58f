"""A simulated logger's answers to BMP5 commands."""

import struct

from pvedge.drivers.campbell import messages
from pvedge.drivers.campbell.datatypes import EPOCH_1990, encode_nsec
from pvedge.drivers.campbell.messages import Mode, Reader
from pvedge.drivers.campbell.model import MalformedError
from pvedge.simulators.campbell.encoding import TableEncoder, terminated
from pvedge.simulators.campbell.logger import Program, Ring, SimulatedLogger, Stored
from pvedge.simulators.campbell.quirks import Quirks, clock_change_fate

COMMANDS = (messages.COLLECT_DATA, messages.CLOCK, messages.PROGRAM_STATUS, messages.FILE_UPLOAD)
_DONE = bytes((messages.DONE,))
_BLOCK_OVERHEAD_BYTES = 12


class Responder:
    def __init__(self, logger: SimulatedLogger, quirks: Quirks) -> None:
        self._logger = logger
        self._quirks = quirks
        self._encoders: list[TableEncoder] = []
        self._encoded_program: Program | None = None
        self._large_records: dict[int, tuple[int, bytes]] = {}  # by table; held while in fragments

    @property
    def _room_bytes(self) -> int:
        limit = self._quirks.max_reply_bytes or self._logger.model.max_reply_bytes
        return limit - _BLOCK_OVERHEAD_BYTES

    def answer(self, command: int, body: bytes) -> bytes | None:
        """The reply's body, from its response code on. None is no reply."""
        if self._encoded_program is not self._logger.program:
            self._encoded_program, model = self._logger.program, self._logger.model
            self._encoders = [TableEncoder(ring.spec, model) for ring in self._logger.rings()]
        reader = Reader(body)
        code = reader.unsigned(2)
        if self._quirks.security_code not in (0, code):
            return bytes((messages.DENIED,))
        if command == messages.CLOCK:
            return self._clock(reader.seconds(), code)
        if command == messages.PROGRAM_STATUS:
            return self._program_status()
        if command == messages.FILE_UPLOAD:
            return self._upload(reader)
        return self._collect(reader)

    def _clock(self, step_s: float, code: int) -> bytes | None:
        reply = _DONE + encode_nsec(self._logger.now() - EPOCH_1990)
        if self._quirks.hides_clock:
            return bytes((messages.DENIED,))
        if not step_s:
            return reply
        if self._quirks.clock_code not in (0, code):
            return bytes((messages.DENIED,))
        is_made, is_confirmed = clock_change_fate(self._quirks)
        if is_made:
            self._logger.step_clock(step_s)
        return reply if is_confirmed else None

    def _program_status(self) -> bytes:
        logger, program = self._logger, self._logger.program
        return (
            _DONE
            + terminated(logger.model.os_version)
            + b"\x30\x00"
            + terminated(logger.serial, program.name)
            + (b"\x01" if logger.is_running else b"\x03")
            + terminated(program.name)
            + program.signature.to_bytes(2)
            + encode_nsec(10**9)
            + terminated(f"{program.name} -- Compiled in SequentialMode.\r\n")
        )

    def _upload(self, reader: Reader) -> bytes:
        name, _close = reader.text(), reader.take(1)
        offset, swath = reader.unsigned(4), reader.unsigned(2)
        if not name.lower().endswith(".tdf"):
            return bytes((messages.BAD_FILE_NAME,)) + offset.to_bytes(4)
        content = b"\x01" + b"".join(encoder.definition for encoder in self._encoders)
        return _DONE + offset.to_bytes(4) + content[offset : offset + min(swath, self._room_bytes)]

    def _collect(self, reader: Reader) -> bytes:
        mode, number, signature = reader.unsigned(1), reader.unsigned(2), reader.unsigned(2)
        rings = self._logger.rings()
        if not 1 <= number <= len(rings) or self._encoders[number - 1].signature != signature:
            return bytes((messages.STALE_TABLE,))
        if mode == Mode.FRAGMENT:
            return self._fragment(number, reader.unsigned(4), reader.unsigned(4))
        return self._blocks(number, rings[number - 1], _selected(rings[number - 1], mode, reader))

    def _blocks(self, table_number: int, ring: Ring, positions: range) -> bytes:
        encoder, room = self._encoders[table_number - 1], self._room_bytes
        blocks: list[tuple[int, list[bytes]]] = []
        expected_time, sent = 0.0, 0
        for record in ring.stored(positions):
            content = self._packed(ring, encoder, record)
            follows = abs(record.logger_time - expected_time) < 1e-4
            starts_block = not blocks or (bool(encoder.interval_s) and not follows)
            if starts_block or not encoder.interval_s:
                content = encoder.time(record.logger_time) + content
            room -= len(content) + (8 if starts_block and blocks else 0)
            if room < 0 and not blocks:
                self._large_records[table_number] = ring.number(record.position), content
                return self._fragment(table_number, ring.number(record.position), 0)
            if room < 0:
                break
            if starts_block:
                blocks.append((ring.number(record.position), []))
            blocks[-1][1].append(content)
            expected_time, sent = record.logger_time + encoder.interval_s, sent + 1
            if room < len(content) - 8:
                break  # saves making a record that would not fit
        if not blocks and self._quirks.empty_reply != "no_block":
            time = encoder.time(EPOCH_1990) if self._quirks.empty_reply.endswith("time") else b""
            first = ring.number(ring.held.stop)
            return _DONE + struct.pack(">HIH", table_number, first, 0) + time + b"\0"
        packed = b"".join(
            struct.pack(">HIH", table_number, first, len(records)) + b"".join(records)
            for first, records in blocks
        )
        return _DONE + packed + bytes((sent < len(positions),))

    def _packed(self, ring: Ring, encoder: TableEncoder, record: Stored) -> bytes:
        """Made when first asked for, and then kept until overwritten, as a logger keeps them."""
        slot = record.position % ring.spec.size
        position, content = ring.packed.get(slot, (None, b""))
        if position != record.position:
            content = encoder.record(self._logger.values(ring.spec, record))
            ring.packed[slot] = record.position, content
        return content

    def _fragment(self, table_number: int, number: int, offset: int) -> bytes:
        held_number, content = self._large_records.get(table_number, (None, b""))
        if held_number != number:
            return _DONE + b"\0"
        end = offset + self._room_bytes - 2
        header = struct.pack(">HII", table_number, number, 1 << 31 | offset)
        return _DONE + header + content[offset:end] + bytes((end < len(content),))


def _selected(ring: Ring, mode: int, reader: Reader) -> range:
    held = ring.held
    if mode == Mode.ALL:
        return held
    if mode == Mode.NEWEST:
        return held[max(len(held) - reader.unsigned(4), 0) :]
    if mode == Mode.TIME_RANGE:
        return ring.between(EPOCH_1990 + reader.seconds(), EPOCH_1990 + reader.seconds())
    first = ring.position(reader.unsigned(4))
    start = held.start if first is None else first
    if mode == Mode.SINCE_RECORD:
        return range(start, held.stop)
    if mode == Mode.RECORD_RANGE:
        stop = ring.position(reader.unsigned(4))
        return range(0) if first is None and stop is None else range(start, stop or held.stop)
    raise MalformedError(f"no mode {mode}")
