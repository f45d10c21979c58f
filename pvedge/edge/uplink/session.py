"""Sends what waits over one accepted connection, and keeps the retained status current."""

import asyncio
import contextlib
import logging
import math

import msgspec

from pvedge.edge.store import outbox
from pvedge.edge.store.outbox_figures import open_anomalies
from pvedge.edge.uplink import problems
from pvedge.edge.uplink.allowance import PING_BYTES, RECORDS_SHARE
from pvedge.edge.uplink.connection import KEEPALIVE_S, Answer, Connection
from pvedge.edge.uplink.lane import Lane
from pvedge.edge.uplink.progress import Progress
from pvedge.edge.uplink.route import Route
from pvedge.edge.uplink.status import Snapshot, offline_status, online_status

log = logging.getLogger(__name__)

SETTLE_S = 5.0
STATUS_EVERY_S = 1000.0  # at least; each quarter's records bring one sooner
SUBSCRIBER_GRACE_S = 60.0  # after a broker's restart, we may be back before the receiver is
COUNT_EVERY_S = 2.0
TRIAL_BYTES = 1000


class Signals:
    """How the service and the connection get the sending task's attention."""

    def __init__(self) -> None:
        self.news = asyncio.Event()
        self.is_poked = True
        self.is_stopping = False

    async def wait(self, limit_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(limit_s):
                await self.news.wait()
        self.news.clear()


class Session:
    def __init__(
        self, route: Route, progress: Progress, connection: Connection, snapshot: Snapshot
    ) -> None:
        self.acknowledged_at: float | None = None  # of data, in UTC seconds
        self.is_capped = False
        self._route = route
        self._progress = progress
        self._lanes = progress.lanes
        self._allowance = progress.allowance
        self._connection = connection
        self._snapshot = snapshot
        self._now = asyncio.get_running_loop().time
        self._began_at = self._pinged_at = self._status_at = self._now()
        self._status_due_at = self._count_due_at = -math.inf
        self._is_count_stale = True
        self._has_warned = False

    @property
    def refusal(self) -> str | None:
        return next((lane.refusal for lane in self._lanes if lane.refusal), None)

    async def run(self, signals: Signals) -> None:
        """Until a stop, or the end of the day's allowance. Raises UplinkError if cut short."""
        connection = self._connection
        while self._allowance.payload_room() > 0:
            self._take_answers()
            connection.check()
            self._keep_allowance()
            if signals.is_poked:
                signals.is_poked, self._is_count_stale = False, True
                for lane in self._lanes:
                    lane.may_have_more = True
            await self._progress.save(self._now())
            ready = next((lane for lane in self._lanes if lane.is_ready(self._now())), None)
            is_idle = ready is None and not connection.in_flight and not connection.answers
            if self._is_count_stale and (is_idle or self._now() >= self._count_due_at):
                await self._count_waiting()
            elif len(connection.in_flight) >= connection.max_in_flight:
                await signals.wait(SETTLE_S / 5)
            elif self._now() >= self._status_due_at:
                await self._send_status()
            elif ready:
                await self._send(ready)
            elif is_idle and signals.is_stopping and not signals.is_poked:
                break
            else:
                await signals.wait(SETTLE_S / 5)
        await self.finish(signals, "stopped" if signals.is_stopping else "daily_cap")

    async def finish(self, signals: Signals, reason: str) -> None:
        """A broker that answers our last word has outlived all that it acknowledged."""
        await self._until_answered(signals)
        self._publish("status", offline_status(reason))
        await self._until_answered(signals)
        self._connection.say_goodbye()
        for lane in self._lanes:
            lane.settle(self._now())

    async def _until_answered(self, signals: Signals) -> None:
        while self._connection.in_flight:
            self._connection.check()
            await signals.wait(1.0)
        self._take_answers()

    def _keep_allowance(self) -> None:
        self._allowance.used_bytes += (self._now() - self._pinged_at) / KEEPALIVE_S * PING_BYTES
        self._pinged_at = self._now()
        if self._allowance.turn_day():
            self.is_capped = False

    async def _count_waiting(self) -> None:
        self._is_count_stale, self._count_due_at = False, self._now() + COUNT_EVERY_S
        await self._progress.count_waiting()

    async def _send(self, lane: Lane) -> None:
        topic, settings = self._route.topic(lane.stream), self._route.settings
        share = 1.0 if lane.stream in outbox.OBJECT_TABLES else RECORDS_SHARE
        room = self._allowance.payload_room(share)
        brokers_limit = self._connection.max_payload_bytes(topic)
        usual = TRIAL_BYTES if lane.refusal else settings.max_message_kb * 1000
        max_bytes = int(max(min(usual, room, brokers_limit), 1))
        message = await self._progress.next_message(lane, max_bytes)
        if message is None:
            lane.may_have_more, lane.refusal = False, None
        elif not message.payload:
            lane.add(message.reaches, None)
            lane.settle(-math.inf)
            self._is_count_stale = True
        elif len(message.payload) > brokers_limit:
            problem = f"An entry for {topic} is over the broker's largest packet. Raise that limit."
            lane.hold(problem, self._now())
            log.error(problem)
        elif len(message.payload) > room:
            lane.may_have_more = False
            if not self.is_capped:
                self.is_capped, self._status_due_at = True, -math.inf
                log.warning("uplink.daily_cap_mb is reached, so the rest waits until midnight.")
        else:
            lane.add(message.reaches, self._publish(lane.stream, message.payload))

    def _publish(self, stream: str, payload: bytes) -> int:
        self._allowance.spend_on_message(len(payload))
        topic = self._route.topic(stream)
        return self._connection.publish(topic, payload, retain=stream == "status")

    def _take_answers(self) -> None:
        while self._connection.answers:
            answer, now = self._connection.answers.popleft(), self._now()
            for lane in self._lanes:
                lane.settle(now - SETTLE_S)
                if lane.awaits(answer.message_id):
                    self._take_answer(lane, answer, now)
            # Its answer will settle the last of them.
            if not all(lane.is_settled for lane in self._lanes):
                self._status_due_at = min(now + SETTLE_S, self._status_at + STATUS_EVERY_S)

    def _take_answer(self, lane: Lane, answer: Answer, now: float) -> None:
        topic = self._route.topic(lane.stream)
        is_unheard = answer.code == problems.NO_SUBSCRIBER
        is_early = now - self._began_at < SUBSCRIBER_GRACE_S
        waits = is_unheard and (is_early or self._route.settings.require_subscriber)
        if waits or answer.code >= problems.FIRST_FAILURE:
            problem = problems.not_taken(topic, answer.code, answer.name)
            if problem != lane.refusal and not waits:
                log.error(problem)
            lane.refuse(answer.message_id, problem, now)
            return
        if is_unheard and not self._has_warned:
            self._has_warned = True
            log.warning(
                "The broker takes %s, but nobody subscribes to it. To keep such data waiting, set "
                "uplink.require_subscriber.",
                topic,
            )
        lane.acknowledge(answer.message_id, now)
        self.acknowledged_at, self._is_count_stale = self._route.site.context.clock.now(), True

    async def _send_status(self) -> None:
        await self._count_waiting()
        anomalies = list(await self._progress.on_store(open_anomalies))
        status = online_status(
            self._route.site, self._snapshot(), self._progress.waiting, anomalies
        )
        status["capped"] = self.is_capped
        payload = msgspec.json.encode(status)
        largest = self._connection.max_payload_bytes(self._route.topic("status"))
        if len(payload) > min(largest, self._allowance.payload_room()):
            payload = msgspec.json.encode(status | {"open_anomalies": None})
        self._status_at = self._now()
        self._status_due_at = self._status_at + STATUS_EVERY_S
        self._publish("status", payload)
