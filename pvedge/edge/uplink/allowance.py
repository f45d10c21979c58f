"""The bytes that the uplink may still use today, by an estimate of what a carrier counts."""

import math
from datetime import datetime

from pvedge.edge.uplink.route import Route

# Both directions, with the headers of MQTT, TLS, TCP and IP.
DIAL_BYTES, TLS_HANDSHAKE_BYTES, PING_BYTES = 1000, 8000, 250
_MESSAGE_BYTES, _BYTES_PER_PAYLOAD_BYTE = 400, 1.1
RECORDS_SHARE = 0.9  # the rest is kept for anomalies, ratings and the status


class Allowance:
    def __init__(self, route: Route, day: str, used_bytes: int) -> None:
        self.cap_bytes = (route.settings.daily_cap_mb or math.inf) * 1e6
        self.day = day
        self.used_bytes = float(used_bytes)
        self._site = route.site
        self._message_bytes = route.settings.max_message_kb * 1000 * _BYTES_PER_PAYLOAD_BYTE

    def turn_day(self) -> bool:
        """True if a new day, in the site's zone, has begun."""
        now = datetime.fromtimestamp(self._site.context.clock.now(), self._site.zone)
        is_new = now.date().isoformat() != self.day
        if is_new:
            self.day, self.used_bytes = now.date().isoformat(), 0.0
        return is_new

    def spend_on_message(self, payload_bytes: int) -> None:
        self.used_bytes += _MESSAGE_BYTES + payload_bytes * _BYTES_PER_PAYLOAD_BYTE

    def payload_room(self, share: float = 1.0) -> float:
        """The largest message that fits, with some left over to say goodbye."""
        left = self.cap_bytes * share - self.used_bytes - 4 * _MESSAGE_BYTES
        return left / _BYTES_PER_PAYLOAD_BYTE

    def outruns(self, day: str, stored_bytes: int) -> bool:
        """Whether the next message would take the count past the stored one."""
        needed = min(self.used_bytes + self._message_bytes, self.cap_bytes)
        return self.cap_bytes < math.inf and (day != self.day or stored_bytes < math.floor(needed))

    def bytes_to_store(self) -> int:
        """Under a cap the stored count runs ahead, so that a power cut cannot undo spending."""
        if self.cap_bytes == math.inf:
            return round(self.used_bytes)
        ahead = self.used_bytes + self._message_bytes + self.cap_bytes / 50
        return math.ceil(max(min(ahead, self.cap_bytes), self.used_bytes))
