"""The wall clock, as an argument so that tests can pass a fake one, and whether to trust it."""

import contextlib
import json
import time
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

from pvedge.common.durable import drafted

STEP_TOLERANCE_S = 2.0
NTP, TECHNICIAN, HARDWARE_CLOCK = "NTP", "a technician", "the hardware clock"
_ADJTIMEX_UNSYNCHRONISED = 5
_RTC = Path("/sys/class/rtc/rtc0")
_EARLIEST_PLAUSIBLE = 1_796_000_000  # late 2026; with a flat battery, a clock starts long before


def iso_time(time: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(time, zone).isoformat(timespec="seconds")


def days_spanned(start: str, end: str) -> str:
    """Between two ISO times. A period that ends at midnight holds nothing of the new day."""
    return f"{start[:10]} to {(datetime.fromisoformat(end) - timedelta.resolution).date()}"


def standing(voucher: str | None) -> int:
    """Higher for a better source. A logger is between the hardware clock and a person."""
    return {None: 0, HARDWARE_CLOCK: 1, TECHNICIAN: 3, NTP: 4}.get(voucher, 2)


class Clock:
    """The system's time. Waiting and timeouts use the event loop's monotonic time."""

    def __init__(self, confirmation_path: Path | None = None) -> None:
        self._confirmation_path = confirmation_path

    def now(self) -> float:
        """Seconds since 1970, UTC."""
        return time.time()

    def uptime_s(self) -> float:
        """Never steps, and goes on across restarts of the program."""
        return time.clock_gettime(time.CLOCK_BOOTTIME)

    def boot_id(self) -> str:
        try:
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            return ""

    def boot_time(self) -> float:
        """When the gateway started, by this clock. It changes only when the clock steps."""
        return self.now() - self.uptime_s()

    def system_voucher(self) -> str | None:
        """Name what the operating system has to vouch for its time, if anything."""
        import ctypes

        with contextlib.suppress(OSError, AttributeError):
            # With its first word zero, the call only reads.
            state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))
            if 0 <= state < _ADJTIMEX_UNSYNCHRONISED:
                return NTP
        with contextlib.suppress(OSError, ValueError):
            set_us_at_boot = int((_RTC / "hctosys").read_text()) == 1
            rtc_time = int((_RTC / "since_epoch").read_text())
            if (
                set_us_at_boot
                and rtc_time > _EARLIEST_PLAUSIBLE
                and abs(rtc_time - self.now()) < 60
            ):
                return HARDWARE_CLOCK
        return None

    def voucher(self) -> str | None:
        """Name who vouches for the time. A confirmation ends with a reboot or a step."""
        if self._confirmation_path is not None:
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                saved = json.loads(self._confirmation_path.read_text())
                has_stepped = abs(saved["boot_time"] - self.boot_time()) > STEP_TOLERANCE_S
                if saved["boot_id"] == self.boot_id() and not has_stepped:
                    return str(saved["by"])
        return self.system_voucher()

    def is_trusted(self) -> bool:
        return self.voucher() is not None

    def confirm(self, by: str) -> None:
        """Record that the time is right now, for every process of this site."""
        assert self._confirmation_path is not None
        saved = {"by": by, "boot_id": self.boot_id(), "boot_time": self.boot_time()}
        with drafted(self._confirmation_path) as draft:
            draft.write_text(json.dumps(saved))
