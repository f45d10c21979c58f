"""The wall clock, as an argument, so that tests can pass a fake one."""

import time


class Clock:
    """The system's time. Waiting and timeouts use the event loop's monotonic time."""

    def now(self) -> float:
        """Seconds since 1970, UTC."""
        return time.time()
