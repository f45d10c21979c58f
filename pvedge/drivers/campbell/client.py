"""A logger over PakBus."""

import asyncio
import contextlib

from pvedge.common.errors import suggest
from pvedge.drivers.campbell import messages
from pvedge.drivers.campbell.datatypes import encode_nsec
from pvedge.drivers.campbell.definitions import Definition, parse_definitions
from pvedge.drivers.campbell.messages import BMP5, Mode, TruncatedError
from pvedge.drivers.campbell.model import (
    ClockReading,
    Identity,
    Logger,
    MalformedError,
    Page,
    Record,
    Table,
)
from pvedge.drivers.campbell.options import CampbellOptions
from pvedge.drivers.campbell.records import MAX_RECORD_BYTES, Collected, Fragment, RecordDecoder
from pvedge.drivers.campbell.transactions import TRIES, Reply, Request, Transactions
from pvedge.drivers.errors import DeviceError
from pvedge.drivers.link import Link

SWATH_BYTES = 512
MAX_DEFINITIONS_BYTES = 1_000_000
RECHECK_MISSING_TABLE_S = 60.0
_REFUSALS = {
    messages.DENIED: "permission denied. Give its security_code",
    messages.BUSY: "it is out of resources. Try again later",
    messages.STALE_TABLE: "its tables keep changing. Wait until its program has started",
    messages.BAD_FILE_NAME: "it has no table definitions. Check that a program is running",
}


class StaleTableError(DeviceError):
    """Our table definitions are not the logger's any more."""


class PakBusLogger(Logger):
    _advice_if_malformed = "If that lasts, try its web API (an http:// url)."

    def __init__(self, link: Link, options: CampbellOptions) -> None:
        self._transactions = Transactions(link, options)
        self._definitions: dict[str, Definition] = {}  # by folded name; whole or empty
        self._decoders: dict[str, RecordDecoder] = {}
        self._uploaded_at = 0.0
        self._upload: asyncio.Task[None] | None = None
        self.name = self._transactions.name
        self.link = link
        self.timeout_s = options.timeout_s * TRIES

    async def identify(self) -> Identity:
        reply = await self._ask(Request(BMP5, messages.PROGRAM_STATUS, b""))
        with self._decoding():
            return messages.parse_program_status(reply.body)

    async def tables(self) -> list[Table]:
        with self._decoding():
            await self._refresh_definitions()
            return [definition.table for definition in self._definitions.values()]

    async def newest(self, table_name: str, count: int = 1) -> Page:
        return await self._page(table_name, Mode.NEWEST, count)

    async def since(self, table_name: str, number: int | None) -> Page:
        if number is None:
            return await self._page(table_name, Mode.ALL)
        return await self._page(table_name, Mode.SINCE_RECORD, number)

    async def read_clock(self) -> ClockReading:
        reply = await self._ask(Request(BMP5, messages.CLOCK, encode_nsec(0)))
        with self._decoding():
            return ClockReading(messages.parse_clock(reply.body), reply.round_trip_s)

    async def step_clock(self, step_s: float, new_logger_time: float) -> None:
        if abs(step_s) >= 2**31 - 1:
            raise DeviceError(f"{self.name} is too many years off to be set. Use its keypad.")
        await self._ask(Request(BMP5, messages.CLOCK, encode_nsec(step_s), tries=1))

    async def close(self) -> None:
        if self._upload:
            self._upload.cancel()
        self._transactions.say_bye()

    async def _ask(self, request: Request) -> Reply:
        """Add the security code, and check and strip the response code."""
        request.body = self._transactions.security + request.body
        body, round_trip_s = await self._transactions.ask(request)
        if body[0] != messages.DONE:
            error_type = StaleTableError if body[0] == messages.STALE_TABLE else DeviceError
            reason = _REFUSALS.get(body[0], f"response code {body[0]}. Check its Status table")
            raise error_type(f"{self.name} refused: {reason}.")
        return Reply(body[1:], round_trip_s)

    async def _page(self, table_name: str, mode: Mode, *parameters: int) -> Page:
        with self._decoding():
            for tries_left in reversed(range(TRIES)):
                decoder = await self._decoder(table_name)
                try:
                    records, fragment, more = await self._collect(decoder, mode, *parameters)
                    if fragment is None or records:
                        return Page(decoder.table, records, more or fragment is not None)
                    if record := await self._join(decoder, fragment):
                        return Page(decoder.table, [record], more=True)  # the flag cannot tell
                except StaleTableError:
                    if self._decoders.get(table_name) is decoder:
                        self._definitions, self._decoders = {}, {}
                    if not tries_left:
                        raise
            raise MalformedError(f"the fragments of a record of {table_name} do not join")

    async def _collect(self, decoder: RecordDecoder, mode: Mode, *parameters: int) -> Collected:
        table = decoder.definition
        command = messages.collect_command(mode, table.number, table.signature, *parameters)
        reply = await self._ask(Request(BMP5, messages.COLLECT_DATA, command))
        return decoder.decode_reply(reply.body)

    async def _join(self, decoder: RecordDecoder, first: Fragment) -> Record | None:
        """Fetch the rest of a large record. None means that it was overwritten meanwhile."""
        held = b""
        part: Fragment | None = first
        while part and part.content and (part.number, part.offset) == (first.number, len(held)):
            held += part.content
            with contextlib.suppress(TruncatedError):
                return decoder.decode_joined(first.number, held)
            if len(held) > 2 * MAX_RECORD_BYTES:
                break
            part = (await self._collect(decoder, Mode.FRAGMENT, first.number, len(held))).fragment
        return None

    async def _decoder(self, table_name: str) -> RecordDecoder:
        if decoder := self._decoders.get(table_name):
            return decoder
        folded = table_name.casefold()
        age_s = asyncio.get_running_loop().time() - self._uploaded_at
        may_be_new = folded not in self._definitions and age_s > RECHECK_MISSING_TABLE_S
        if not self._definitions or may_be_new:
            await self._refresh_definitions()
        if folded not in self._definitions:
            names = [definition.name for definition in self._definitions.values()]
            raise DeviceError(
                f'{self.name} has no table "{table_name}". {suggest(table_name, names)}'
            )
        return self._decoders.setdefault(table_name, RecordDecoder(self._definitions[folded]))

    async def _refresh_definitions(self) -> None:
        """Callers share one upload. It outlives them, since by radio it can outlast any poll."""
        if self._upload is None or self._upload.done():
            self._upload = asyncio.create_task(self._upload_definitions())
            self._upload.add_done_callback(lambda task: task.cancelled() or task.exception())
        upload = self._upload
        await asyncio.wait([upload])
        if upload.cancelled():
            raise DeviceError(f"{self.name} was closed while its tables were being read.")
        upload.result()

    async def _upload_definitions(self) -> None:
        """Only an empty chunk ends the file, and nothing is kept of an upload that fails."""
        transaction, content = self._transactions.node.new_transaction(), b""
        while chunk := await self._upload_chunk(transaction, len(content)):
            content += chunk
            if len(content) > MAX_DEFINITIONS_BYTES:
                raise MalformedError("its table definitions never end")
        self._definitions = {table.name.casefold(): table for table in parse_definitions(content)}
        self._decoders = {}
        self._uploaded_at = asyncio.get_running_loop().time()

    async def _upload_chunk(self, transaction: int, offset: int) -> bytes:
        request = Request(
            BMP5,
            messages.FILE_UPLOAD,
            messages.upload_command(".TDF", offset, SWATH_BYTES),
            transaction=transaction,  # newer loggers want one number for the whole file
            accepts=lambda body: body[0] != messages.DONE or body[1:5] == offset.to_bytes(4),
        )
        return (await self._ask(request)).body[4:]
