"""What a check finds on one channel or device, before findings are joined into episodes."""

from dataclasses import dataclass, field
from typing import Literal

from msgspec import Struct

from pvedge.edge.model.alarms import Severity

DAY_S = 86400
HOUR_S = 3600
Cause = Literal["data", "sensor", "plant", "unknown"]
Topic = tuple[str, str]  # a family and a key


class Finding(Struct, kw_only=True, omit_defaults=True):
    """It is stored, so a new field needs a default. Times are seconds since 1970.

    The `family` is the check, and the `key` what it watched. Together they follow a finding from
    run to run, while its `kind` and `subject` may sharpen as evidence comes in.
    """

    family: str
    key: str
    kind: str
    subject: str
    start: float
    end: float
    open: bool
    severity: Severity
    cause: Cause
    message: str
    advice: str
    channels: list[str] = []
    systems: list[str] = []
    link: str = ""  # shared by the devices of one bus
    evidence: dict[str, float] = {}
    lost_wh: dict[int, float] | None = None  # by UTC day, so that a window can replace its part
    bad: list[tuple[float, float]] = []  # (start, end] in which `channels` are wrong, or held back
    baseline: float | None = None  # the healthy level, which outlives the data that showed it
    episode: str = ""

    @property
    def topic(self) -> Topic:
        """What is the same for all findings of one check on one thing."""
        return self.family, self.key


@dataclass
class Outcome:
    """What the checks found, and what they could not look at."""

    findings: list[Finding] = field(default_factory=list)
    sound_at: dict[Topic, float] = field(default_factory=dict)  # when each was first seen healthy
    checked: set[str] = field(default_factory=set)  # kinds
    skipped: dict[str, str] = field(default_factory=dict)  # the reason, by kind

    def skip(self, reason: str, *kinds: str) -> None:
        """Note why these kinds could not be looked for."""
        self.skipped = dict.fromkeys(kinds, reason) | self.skipped

    def ignore(self, kinds: list[str]) -> None:
        """Drop these kinds, and count them as not checked."""
        self.findings = [finding for finding in self.findings if finding.kind not in kinds]
        self.checked -= set(kinds)
        self.skipped |= dict.fromkeys(kinds, "[alarms] says to ignore it")

    def not_checked(self) -> dict[str, str]:
        """The kinds that could be looked for on no channel at all."""
        return {kind: why for kind, why in self.skipped.items() if kind not in self.checked}


def span_text(seconds: float, *, of_daylight: bool = False) -> str:
    """A length of time, for a message. Daylight is never given in days of 24 hours."""
    if seconds < 2 * HOUR_S:
        return f"{seconds / 60:.0f} min"
    in_hours = of_daylight or seconds < 2 * DAY_S
    return f"{seconds / HOUR_S:.0f} h" if in_hours else f"{seconds / DAY_S:.0f} days"


def power_text(watts: float) -> str:
    """A power, for a message."""
    return f"{watts / 1000:.4g} kW" if abs(watts) >= 1000 else f"{watts:.4g} W"
