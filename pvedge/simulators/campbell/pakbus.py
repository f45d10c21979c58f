"""A simulated logger's PakBus port, on TCP or a pty."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Callable

from pvedge.drivers.campbell import messages
from pvedge.drivers.campbell.framing import BROADCAST, Decoder, LinkState, Packet, Route, encode
from pvedge.drivers.campbell.messages import BMP5, PAKCTRL, REPLY, DeliveryFailure, Hello
from pvedge.drivers.campbell.model import MalformedError
from pvedge.simulators.campbell import bmp5
from pvedge.simulators.campbell.logger import SimulatedLogger
from pvedge.simulators.campbell.quirks import Quirks, is_nth
from pvedge.simulators.campbell.tcp import listen, write_in_pieces
from pvedge.simulators.pty import Pty

_BYTES_LOST_WAKING = 4
_LINK_ANSWERS: dict[int, int] = {
    LinkState.RING: LinkState.READY,
    LinkState.FINISHED: LinkState.OFF_LINE,
}


class Port:
    """One conversation: bytes in, and what to send after how long."""

    def __init__(self, logger: SimulatedLogger, quirks: Quirks) -> None:
        self._logger = logger
        self._quirks = quirks
        self._responder = bmp5.Responder(logger, quirks)
        self._decoder = Decoder()
        self._replies = 0
        self._heard_at = -math.inf
        self._has_greeted = False

    @property
    def _neighbor(self) -> int:
        return self._quirks.router or self._quirks.address

    def feed(self, received: bytes, now: float) -> list[tuple[float, bytes]]:
        if now - self._heard_at > (self._quirks.sleeps_after_s or math.inf):
            received = received[_BYTES_LOST_WAKING:]
        self._heard_at = now
        sends = []
        for packet in self._decoder.feed(received):
            if packet.to_neighbor not in (self._neighbor, BROADCAST):
                continue
            if self._quirks.greets and not self._has_greeted:
                self._has_greeted = True
                sends.append((0.0, self._greeting(packet.from_neighbor)))
            if packet.route and len(packet.message) >= 2:
                sends += self._on_message(packet, packet.route)
            elif state := _LINK_ANSWERS.get(packet.state):
                sends.append((0.0, encode(Packet(state, packet.from_neighbor, self._neighbor))))
        return sends

    def _on_message(self, packet: Packet, route: Route) -> list[tuple[float, bytes]]:
        command, transaction, body = packet.message[0], packet.message[1], packet.message[2:]
        client, quirks = packet.from_neighbor, self._quirks
        too_long = len(packet.message) + 10 > self._logger.model.max_command_bytes
        if command & REPLY or too_long or (route.protocol, command) == (PAKCTRL, messages.BYE):
            return []
        if (route.protocol, command) == (PAKCTRL, messages.HELLO_REQUEST):
            return [(0.0, self._own_hello(client))]
        if route.to_node not in (quirks.address, self._neighbor, BROADCAST):
            return self._failure(packet, route, messages.UNREACHABLE)
        head = bytes((command | REPLY, transaction))
        if (route.protocol, command) == (PAKCTRL, messages.HELLO):
            hello = Hello(is_router=quirks.router is not None, hop_metric=1).pack()
            node = self._neighbor if route.to_node == BROADCAST else route.to_node
            return self._reply(client, self._frame(client, PAKCTRL, node, head + hello))
        if quirks.encrypted:
            return []
        if route.protocol != BMP5 or command not in bmp5.COMMANDS:
            return self._failure(packet, route, messages.UNIMPLEMENTED)
        try:
            answer = self._responder.answer(command, body)
        except MalformedError:
            return self._failure(packet, route, messages.MALFORMED)
        if answer is None:
            return []
        sends = self._reply(client, self._frame(client, BMP5, quirks.address, head + answer))
        if quirks.please_wait_s and command == messages.COLLECT_DATA:
            wait = bytes((messages.PLEASE_WAIT, transaction, command, 0, quirks.please_wait_s))
            late = [(delay_s + quirks.please_wait_s, frame) for delay_s, frame in sends]
            return [(0.0, self._frame(client, BMP5, quirks.address, wait)), *late]
        return sends

    def _reply(self, client: int, frame: bytes) -> list[tuple[float, bytes]]:
        self._replies += 1
        if is_nth(self._replies, self._quirks.drop_every):
            return []
        if is_nth(self._replies, self._quirks.corrupt_every):
            middle = len(frame) // 2
            frame = frame[:middle] + bytes((frame[middle] ^ 0x10,)) + frame[middle + 1 :]
        if self._quirks.chatter:
            frame = self._chatter(client) + frame
        return [(self._quirks.delay_s, frame)]

    def _failure(self, packet: Packet, route: Route, code: int) -> list[tuple[float, bytes]]:
        message = bytes((messages.DELIVERY_FAILURE, 0))
        message += DeliveryFailure(code, route, packet.message).pack()
        return [(0.0, self._frame(packet.from_neighbor, PAKCTRL, self._neighbor, message))]

    def _frame(self, client: int, protocol: int, node: int, message: bytes) -> bytes:
        route = Route(protocol, client, node, hops=0 if node == self._neighbor else 2)
        return encode(Packet(LinkState.READY, client, self._neighbor, route, message, priority=1))

    def _own_hello(self, client: int) -> bytes:
        message = bytes((messages.HELLO, 0xDC)) + Hello(1, 2, 1800).pack()
        return self._frame(client, PAKCTRL, self._neighbor, message)

    def _greeting(self, client: int) -> bytes:
        state, neighbor = LinkState.UNDOCUMENTED, self._neighbor
        route, request = Route(PAKCTRL, BROADCAST, neighbor), bytes((messages.HELLO_REQUEST, 0))
        greeting = encode(Packet(state, BROADCAST, neighbor, route, request, priority=1))
        return greeting + encode(Packet(state, client, neighbor, priority=1))

    def _chatter(self, client: int) -> bytes:
        stranger = Route(PAKCTRL, BROADCAST, 4073)
        neighbor_list = bytes((messages.NEIGHBOR_LIST, 0x2E, 0x01, 0x2F, 0x20, 0x04))
        return (
            encode(Packet(LinkState.OFF_LINE, BROADCAST, 4073, stranger))
            + encode(Packet(LinkState.RING, client, self._neighbor))
            + self._frame(client, PAKCTRL, self._neighbor, b"")
            + self._frame(client, PAKCTRL, self._neighbor, neighbor_list)
            + self._own_hello(client)
        )


async def _converse(
    logger: SimulatedLogger,
    quirks: Quirks,
    reader: asyncio.StreamReader,
    write: Callable[[bytes], None],
) -> None:
    loop, port, writing = asyncio.get_running_loop(), Port(logger, quirks), asyncio.Lock()

    async def send(delay_s: float, frames: bytes) -> None:
        await asyncio.sleep(delay_s)
        async with writing:
            await write_in_pieces(write, frames, quirks.split_bytes)

    late: set[asyncio.Task[None]] = set()
    try:
        while received := await reader.read(4096):
            for delay_s, frames in port.feed(received, loop.time()):
                if delay_s or quirks.split_bytes:
                    late.add(task := loop.create_task(send(delay_s, frames)))
                    task.add_done_callback(late.discard)
                else:
                    write(frames)
    finally:
        for task in late:
            task.cancel()


@contextlib.asynccontextmanager
async def serve_tcp(
    logger: SimulatedLogger, quirks: Quirks | None = None, port: int = 0
) -> AsyncIterator[str]:
    """Serve PakBus on loopback. Gives the url."""

    async def on_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        await _converse(logger, quirks or Quirks(), reader, writer.write)

    async with listen(on_client, port) as place:
        yield f"tcp://{place}"


@contextlib.asynccontextmanager
async def serve_pty(
    logger: SimulatedLogger, quirks: Quirks | None = None, baud: int = 115200
) -> AsyncIterator[str]:
    """Serve PakBus on a pseudo-terminal. Gives the url."""
    reader = asyncio.StreamReader()
    with contextlib.closing(Pty(reader.feed_data)) as pty:
        task = asyncio.create_task(_converse(logger, quirks or Quirks(), reader, pty.write))
        try:
            yield f"serial://{pty.path}?baud={baud}"
        finally:
            pty.close()
            reader.feed_eof()
            await task
