"""The one alarm that cannot go through the store: that the store itself is unusable."""

import logging
import threading
from typing import Any

from pvedge.common.clock import iso_time
from pvedge.edge.config.site import Site

log = logging.getLogger(__name__)

# A backup's or an import's lock is gone by then, and was no reason to wake anyone.
PATIENCE_S = 300.0


class StoreAlarm:
    def __init__(self) -> None:
        self.episode: dict[str, Any] | None = None  # as `pvedge anomalies --json` gives one
        self._opened_uptime_s = 0.0
        self._has_told = False

    def update(self, site: Site, problem: str | None) -> None:
        if problem is None and self.episode is None:
            return
        clock = site.context.clock
        now = iso_time(clock.now(), site.zone)
        if self.episode is None:
            self._opened_uptime_s = clock.uptime_s()
            self.episode = {
                "id": f"store-{clock.now():.0f}",
                "kind": "service",
                "subject": "store",
                "start": now,
                "acknowledged": False,
                "severity": "critical",
                "lost_energy_wh": None,
                "advice": "Records wait in a buffer, and are lost once it is full. "
                "Run `pvedge doctor`.",
            }
        message = problem or self.episode["message"]
        self.episode = self.episode | {"end": now, "open": bool(problem), "message": message}
        if problem is None:
            if self._has_told:
                _tell(site, "closed", self.episode)
            self.episode, self._has_told = None, False
        elif not self._has_told and clock.uptime_s() - self._opened_uptime_s >= PATIENCE_S:
            self._has_told = True
            _tell(site, "opened", self.episode)


def _tell(site: Site, event: Any, episode: dict[str, Any]) -> None:
    alarms = site.config.alarms

    def send() -> None:
        from pvedge.edge.jobs import notify

        if error := notify.send(alarms, site.name, event, episode):
            log.error("The alarm about the database could not be sent. %s", error)

    if alarms.command or alarms.webhook:
        threading.Thread(target=send, name="alarm", daemon=True).start()
