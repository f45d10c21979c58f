"""Polls every device on a fixed grid. Links run side by side; the devices on one take turns."""

import asyncio
import contextlib
import math
from collections import defaultdict
from collections.abc import Collection, Hashable

from pvedge.drivers.contract import Driver, Reading
from pvedge.drivers.errors import DeviceError
from pvedge.edge.acquire.health import Health
from pvedge.edge.acquire.recorder import Recorder, Sample
from pvedge.edge.acquire.timeline import Stretch, Timeline
from pvedge.edge.config.site import Site

POLL_LIMIT_S = 180.0  # only against a driver that hangs: each has its own, shorter timeouts
EARLY_WAKE_S = 0.01
MAX_SPAN_S = 15.0  # a slow link's sample stands for the ticks that it missed, up to this
# After a poll that overran the round, the link is left to the others for this many times as long.
REST_AFTER_SLOW, REST_AFTER_SILENT = 4, 20
_Turn = tuple[Driver, Health]


class Sampler:
    def __init__(self, timeline: Timeline, recorder: Recorder) -> None:
        self.health: dict[str, Health] = {}
        self._timeline = timeline
        self._recorder = recorder
        self._period_s = 3.0
        self._devices: dict[Hashable, list[Driver]] = {}
        self._tasks: dict[Hashable, asyncio.Task[None]] = {}
        self._progress_at: dict[Hashable, float] = {}
        self._last_ticks: dict[str, tuple[Stretch, int]] = {}
        self._alarms: dict[tuple[Stretch, float], asyncio.Event] = {}
        self._guards: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._rounds: dict[Hashable, asyncio.Lock] = defaultdict(asyncio.Lock)

    def configure(self, site: Site) -> None:
        """Start on the site's devices. A link that is being polled takes them up next round."""
        self._period_s = site.config.site.sample_period_s
        self._devices, self._last_ticks = {}, {}
        live = [device for device in site.devices.values() if getattr(device, "has_live", True)]
        self.health = {d.name: self.health.get(d.name) or Health(d.name) for d in live}
        for device in live:
            self.health[device.name].retry_at = 0.0
            self._devices.setdefault(device.link, []).append(device)
        for link in self._devices.keys() - self._tasks.keys():
            self._progress_at[link] = asyncio.get_running_loop().time()
            self._tasks[link] = asyncio.create_task(self._poll_link(link))

    def is_making_progress(self) -> bool:
        oldest = min(self._progress_at.values(), default=math.inf)
        is_recent = asyncio.get_running_loop().time() - oldest < POLL_LIMIT_S + 2 * self._period_s
        return is_recent and not any(task.done() for task in self._tasks.values())

    async def read_now(self, device: Driver) -> Reading:
        """One more poll, for a technician. It is not recorded."""
        async with self._guards[device.name], asyncio.timeout(POLL_LIMIT_S):
            return await device.read()

    def between_rounds(self, link: Hashable) -> asyncio.Lock:
        """Hold it for a technician's request, which then delays a round once, not each poll."""
        return self._rounds[link]

    async def stop(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    def _tick_number(self) -> int:
        return math.floor((self._timeline.now() + EARLY_WAKE_S) / self._period_s)

    def _alarm_at(self, tick: float) -> asyncio.Event:
        """One timer wakes all the links."""
        key = self._timeline.stretch, tick
        if key not in self._alarms:
            self._alarms[key] = asyncio.Event()
            wait_s = tick - self._timeline.now()
            asyncio.get_running_loop().call_later(wait_s, lambda: self._alarms.pop(key).set())
        return self._alarms[key]

    async def _poll_link(self, link: Hashable) -> None:
        loop = asyncio.get_running_loop()
        done, may_overrun_at = self._tick_number(), 0.0
        while True:
            while (number := self._tick_number()) == done:
                await self._alarm_at((done + 1) * self._period_s).wait()
            if link not in self._devices:
                break
            done, self._progress_at[link] = number, loop.time()
            round_ends_at = loop.time() + (number + 1) * self._period_s - self._timeline.now()
            regular, others = self._plan(self._devices[link])
            async with self._rounds[link]:
                for device, health in regular:
                    await self._poll(link, device, health, number)
            spare_s = round_ends_at - loop.time()
            for device, health in others:
                started_at = loop.time()
                cost_s = health.latency_s if health.is_answering else device.timeout_s
                fits = not regular or started_at + cost_s < round_ends_at
                if started_at + EARLY_WAKE_S < health.retry_at:
                    continue
                # On a bus that is always full, waiting for spare time would be for ever.
                if fits or (cost_s >= spare_s and started_at >= may_overrun_at):
                    await self._poll(link, device, health, number)
                    if loop.time() >= round_ends_at:
                        rest = REST_AFTER_SLOW if health.is_answering else REST_AFTER_SILENT
                        may_overrun_at = loop.time() + rest * (loop.time() - started_at)
                        break
                    if self._is_prompt(health):
                        regular.append((device, health))
        del self._tasks[link], self._progress_at[link]

    def _is_prompt(self, health: Health) -> bool:
        return health.is_answering and health.latency_s < self._period_s / 2

    def _plan(self, devices: list[Driver]) -> tuple[list[_Turn], list[_Turn]]:
        """Those that answer promptly go first. The slow and the silent share what time is left."""
        regular: list[_Turn] = []
        others: list[_Turn] = []
        for device in devices:
            health = self.health[device.name]
            (regular if self._is_prompt(health) else others).append((device, health))
        others.sort(key=lambda pair: (pair[1].failures_in_a_row > 1, pair[1].asked_at))
        return regular, others

    async def _poll(
        self, link: Hashable, device: Driver, health: Health, round_number: int
    ) -> None:
        loop, number = asyncio.get_running_loop(), self._tick_number()
        stretch, period_s = self._timeline.stretch, self._period_s
        last_stretch, last_number = self._last_ticks.get(device.name, (None, number))
        missed = number - last_number - 1 if last_stretch is stretch else 0
        span_s = period_s
        if missed > 0 and health.is_answering:
            health.missed += missed
            span_s *= min(missed + 1, max(MAX_SPAN_S // period_s, 1))
        self._last_ticks[device.name], health.asked_at = (stretch, number), loop.time()
        try:
            reading = await self.read_now(device)
            if not isinstance(getattr(reading, "values", None), dict):
                raise DeviceError("Its driver returned no Reading. Please report this as a bug.")
        except Exception as error:  # whatever one driver does must cost only its own samples
            health.failed(self._timeline.now(), error)
        else:
            health.succeeded(self._timeline.now(), reading, loop.time() - health.asked_at)
            tick, round_tick = round(number * period_s, 6), round(round_number * period_s, 6)
            self._recorder.add(stretch, device, Sample(tick, round_tick, span_s, reading))
        self._progress_at[link] = loop.time()


async def close_devices(site: Site, except_links: Collection[Hashable] = ()) -> None:
    for device in site.devices.values():
        if device.link not in except_links:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(device.close(), 2.0)
