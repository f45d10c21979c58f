"""The switches of a simulated logger's links. They may be changed while it runs."""

from dataclasses import dataclass
from typing import Literal


@dataclass(kw_only=True)
class Quirks:
    # Every link
    delay_s: float = 0.0  # before each reply
    drop_every: int = 0  # each nth reply is never sent; 1 is silence
    corrupt_every: int = 0
    split_bytes: int = 0  # writes the stream in pieces of this size
    lost_clock_replies: int = 0  # so many clock changes are made but not confirmed
    lost_clock_commands: int = 0  # so many are neither made nor confirmed
    hides_clock: bool = False  # refuses even to tell its time
    # PakBus
    address: int = 1
    router: int | None = None  # the address of a router that it sits behind
    greets: bool = True  # with a Hello Request and a state-E packet, as real ones do
    chatter: bool = False  # empty packets, neighbour lists and Hellos, merged with each reply
    please_wait_s: int = 0
    security_code: int = 0  # needed for everything
    clock_code: int = 0  # needed to set the clock
    encrypted: bool = False  # only Hello is answered
    max_reply_bytes: int | None = None  # None: the model's
    empty_reply: Literal["no_block", "count_zero", "count_zero_and_time"] = "no_block"
    sleeps_after_s: float | None = None  # idle for so long, the port misses its first bytes
    # The web API
    credentials: tuple[str, str] | None = None
    page_records: int | None = 500  # None: all at once
    chunked: bool = False
    keeps_alive: bool = True
    next_record_starts_over: bool = False  # since-record past the newest gives the oldest


def is_nth(count: int, every: int) -> bool:
    return every > 0 and count % every == 0


def clock_change_fate(quirks: Quirks) -> tuple[bool, bool]:
    """Whether the next change of the clock is made, and whether it is confirmed."""
    if quirks.lost_clock_commands:
        quirks.lost_clock_commands -= 1
        return False, False
    if quirks.lost_clock_replies:
        quirks.lost_clock_replies -= 1
        return True, False
    return True, True
