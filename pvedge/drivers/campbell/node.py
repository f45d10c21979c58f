"""Our end of a PakBus link: addressing, manners and matching replies, with no I/O."""

from typing import NamedTuple

from pvedge.drivers.campbell import messages
from pvedge.drivers.campbell.framing import (
    BROADCAST,
    FIRST_SOFTWARE_ADDRESS,
    Decoder,
    LinkState,
    Packet,
    Route,
    encode,
)
from pvedge.drivers.campbell.messages import PAKCTRL, REPLY, DeliveryFailure, Hello
from pvedge.drivers.campbell.model import MalformedError

MAX_PLEASE_WAIT_S = 30
_LINK_ANSWERS: dict[int, int] = {
    LinkState.RING: LinkState.READY,
    LinkState.FINISHED: LinkState.OFF_LINE,
}


class Subject(NamedTuple):
    """What tells one transaction from another."""

    node: int
    protocol: int
    command: int
    transaction: int


class Event(NamedTuple):
    """News of a transaction: a reply's body, a request for patience, or a failure's code."""

    subject: Subject
    body: bytes = b""
    wait_s: int | None = None
    failure: int | None = None


class Node:
    """A leaf node, shared by all loggers on a link."""

    def __init__(self, address: int) -> None:
        self.address = address
        self.decoder = Decoder()
        self.greeted: set[int] = set()  # neighbours that have answered our Hello
        self.heard: set[int] = set()
        self._transaction = 0
        self._generation = 0

    def use_connection(self, generation: int) -> None:
        """Start afresh if the connection is a new one."""
        if generation != self._generation:
            self._generation, self.decoder = generation, Decoder()
            self.greeted.clear()

    def devices_heard(self) -> list[int]:
        """The neighbours that are not, by their address, other people's software."""
        return sorted(address for address in self.heard if 0 < address < FIRST_SOFTWARE_ADDRESS)

    def new_transaction(self) -> int:
        self._transaction = self._transaction % 255 + 1
        return self._transaction

    def frame(
        self, neighbor: int, subject: Subject, body: bytes = b"", state: int = LinkState.READY
    ) -> bytes:
        route = Route(subject.protocol, subject.node, self.address)
        message = bytes((subject.command, subject.transaction)) + body
        expect_more = int((subject.protocol, subject.command) != (PAKCTRL, messages.BYE))
        return encode(Packet(state, neighbor, self.address, route, message, expect_more, 1))

    def feed(self, received: bytes) -> tuple[list[Event], bytes]:
        """What the bytes mean for our transactions, and what we must send in answer."""
        events, answers = [], b""
        for packet in self.decoder.feed(received):
            route, ours = packet.route, (self.address, BROADCAST)
            if packet.to_neighbor not in ours or packet.from_neighbor == self.address:
                continue  # for someone else on the bus, or our own echo
            self.heard.add(packet.from_neighbor)
            if route is None or len(packet.message) < 2:
                if packet.to_neighbor == self.address and packet.state in _LINK_ANSWERS:
                    state = _LINK_ANSWERS[packet.state]
                    answers += encode(Packet(state, packet.from_neighbor, self.address))
            elif route.to_node in ours:
                try:
                    if packet.message[0] & REPLY:
                        events.append(_event(route, packet.message))
                    else:
                        answers += self._answer(packet.from_neighbor, route, packet.message)
                except MalformedError:
                    self.decoder.damaged += 1
        return events, answers

    def _answer(self, neighbor: int, route: Route, message: bytes) -> bytes:
        command, transaction, body = message[0], message[1], message[2:]
        reply = Subject(route.from_node, PAKCTRL, command | REPLY, transaction)
        match route.protocol, command:
            case messages.PAKCTRL, messages.HELLO:
                hello = messages.parse_hello(body)._replace(is_router=0)
                return self.frame(neighbor, reply, hello.pack())
            case messages.PAKCTRL, messages.HELLO_REQUEST:
                ours = reply._replace(command=messages.HELLO, transaction=self.new_transaction())
                return self.frame(neighbor, ours, Hello().pack())
            case messages.PAKCTRL, messages.NEIGHBOR_LIST:
                return self.frame(neighbor, reply)
            case messages.PAKCTRL, messages.BYE:
                self.greeted.discard(neighbor)
                return b""
        if route.to_node == BROADCAST:
            return b""
        refusal = reply._replace(command=messages.DELIVERY_FAILURE, transaction=0)
        failure = DeliveryFailure(messages.UNIMPLEMENTED, route, message)
        return self.frame(neighbor, refusal, failure.pack())


def _event(route: Route, message: bytes) -> Event:
    reader = messages.Reader(message)
    kind, transaction = reader.take(2)
    if (route.protocol, kind) == (PAKCTRL, messages.DELIVERY_FAILURE):
        code, failed, start = messages.parse_delivery_failure(message[2:])
        subject = Subject(failed.to_node, failed.protocol, *messages.Reader(start).take(2))
        return Event(subject, failure=code)
    subject = Subject(route.from_node, route.protocol, kind & ~REPLY, transaction)
    if (route.protocol, kind) == (messages.BMP5, messages.PLEASE_WAIT):
        subject = subject._replace(command=reader.unsigned(1) & ~REPLY)
        return Event(subject, wait_s=min(reader.unsigned(2), MAX_PLEASE_WAIT_S))
    return Event(subject, message[2:])
