"""What systemd expects of a service: the notify protocol, and plain, unrepeated log lines."""

import contextlib
import logging
import os
import socket
import sys
import time

from pvedge.common.text import printable

REPEAT_WINDOW_S = 900.0
_MAX_REMEMBERED = 5000
_SYSLOG_LEVELS = {logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


def notify(*lines: str) -> None:
    """Does nothing outside systemd."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as peer:
            peer.setblocking(False)
            message = "\n".join(printable(line) for line in lines)
            peer.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def notify_reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


class ConciseLog(logging.Handler):
    """One line for each message. A repeat within 15 minutes is only counted."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[float, int]] = {}  # when it was shown, and the repeats since

    def emit(self, record: logging.LogRecord) -> None:
        message, now = printable(" ".join(record.getMessage().split())), time.monotonic()
        shown_at, repeats = self._seen.pop(message, (-REPEAT_WINDOW_S, 0))
        if now - shown_at < REPEAT_WINDOW_S and not getattr(record, "always", False):
            self._seen[message] = shown_at, repeats + 1
            return
        self._seen[message] = now, 0
        if len(self._seen) > _MAX_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        if "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty():
            prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 3)}>"  # the journal adds the time
        else:
            prefix = time.strftime("%H:%M:%S ")
        suffix = f" (and {repeats} times before this)" if repeats else ""
        with contextlib.suppress(OSError, ValueError):  # the SSH link may be gone
            print(f"{prefix}{message}{suffix}", file=sys.stderr, flush=True)


def log_to_stderr() -> None:
    logger = logging.getLogger("pvedge")
    logger.handlers = [ConciseLog()]
    logger.setLevel(logging.INFO)
    for library in ("pymodbus", "apscheduler"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
