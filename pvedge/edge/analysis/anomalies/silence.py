"""Devices that gave no records. An inverter that sleeps in the dark is not silent."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.anomalies.finding import HOUR_S, Finding, Outcome, span_text
from pvedge.edge.analysis.anomalies.runs import Span, quantile, spans
from pvedge.edge.analysis.measurements import Floats, Mask
from pvedge.edge.model.alarms import Alarms
from pvedge.edge.model.records import QUARTER_S

_HOLD_S = HOUR_S  # so that a flapping link is one episode
_SILENT_SHARE = 0.65  # of a quarter hour


class Heard(NamedTuple):
    """One device on the grid of quarter hours. It owes records from `since` to `until`."""

    name: str
    link: str
    share: Floats  # of each quarter that its best channel covers
    sleeps: bool
    since: float
    until: float
    error: str = ""


@dataclass(frozen=True)
class Roll:
    """All the devices. `time` ends each quarter; the service has run since `running_since`."""

    time: Floats
    is_lit: Mask
    devices: list[Heard]
    running_since: float

    def unheard(self, device: Heard) -> Mask:
        """A slow link covers little of any quarter, so each device is held to its own usual."""
        usual = quantile(device.share[device.share > 0], 0.9)
        return ~(device.share > (1 - _SILENT_SHARE) * usual)


def check_silence(roll: Roll, alarms: Alarms, outcome: Outcome) -> None:
    """Also drop the gaps in single channels that a whole device's absence accounts for."""
    outcome.checked.add("silent")
    unheard = {device.name: roll.unheard(device) for device in roll.devices}
    is_off = np.all([np.ones(len(roll.time), bool), *unheard.values()], axis=0)
    is_off &= roll.time - QUARTER_S < roll.running_since
    for device in roll.devices:
        absent = unheard[device.name]
        is_owed = (roll.time - QUARTER_S >= device.since) & (roll.time <= device.until)
        bad = absent & is_owed & (roll.is_lit | (not device.sleeps))
        good_s = np.where(absent, 0.0, QUARTER_S)
        if good_s.sum() >= _HOLD_S:
            sound = np.searchsorted(np.cumsum(good_s), _HOLD_S)
            outcome.sound_at["silent", device.name] = float(roll.time[sound])
        for span in spans(bad, good_s, _HOLD_S):
            seconds = float(bad[span.rows] @ (1 - device.share[span.rows])) * QUARTER_S
            if seconds >= alarms.silent_minutes * 60:
                is_now = span.open and bool(absent[span.last :].all())
                was_off = is_off[span.rows][bad[span.rows]].mean() > 0.5
                outcome.findings.append(_finding(roll, device, span, seconds, is_now, was_off))
    outcome.findings = [f for f in outcome.findings if not _is_explained(f, roll.time, unheard)]


def _finding(
    roll: Roll, device: Heard, span: Span, seconds: float, is_now: bool, was_off: bool
) -> Finding:
    how_long = span_text(seconds, of_daylight=device.sleeps) + " of daylight" * device.sleeps
    kind, subject = "silent", device.name
    message = f"It {'has given' if is_now else 'gave'} no readings for {how_long}."
    if is_now and device.error:
        message += f" {device.error}"
    advice = "Check that it has power, then its cable and address. `pvedge check` asks it again."
    if was_off:
        kind, subject = "gap", "gateway"
        message = f"Nothing was recorded for {how_long}: the gateway was off, or cut off."
        advice = "Check its supply and network. If a logger or portal has the data, import it."
    is_serious = (is_now and not was_off) or seconds >= HOUR_S
    return Finding(
        family="silent",
        key=device.name,
        kind=kind,
        subject=subject,
        start=float(roll.time[span.first]),
        end=float(roll.time[span.last]),
        open=bool(span.open),
        severity="warning" if is_serious else "info",
        cause="data",
        message=message,
        advice=advice,
        link="gateway" if was_off else device.link,
        evidence={"minutes": round(seconds / 60)},
    )


def _is_explained(finding: Finding, time: Floats, unheard: dict[str, Mask]) -> bool:
    if finding.family != "gap" or not len(time):
        return False
    name = finding.key.partition(".")[0]
    first, last = np.minimum(np.searchsorted(time, [finding.start, finding.end]), len(time) - 1)
    # A derived channel lacks a value whenever one of its devices does.
    sources = [unheard[name]] if name in unheard else unheard.values()
    return any(absent[first] and absent[last] for absent in sources)
