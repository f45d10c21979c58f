"""What devices say of themselves: battery, clock, fault state, counters and doubtful values."""

import re
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pvedge.edge.analysis.anomalies.finding import HOUR_S, Finding, Outcome, span_text
from pvedge.edge.analysis.anomalies.runs import quantile, spans
from pvedge.edge.analysis.measurements import Floats, Integers, Mask
from pvedge.edge.model.alarms import Alarms
from pvedge.edge.model.records import Flag

_BATTERY = re.compile(r"(.*[._ ])?batt(ery)?_?(v|volts?|voltage)?(_(avg|min))?", re.IGNORECASE)
_NO_BATTERY_V = 3.6  # nothing connected, or the clock's lithium cell
_RECOVERED_V = 0.3
_DAY_AND_NIGHT_S = 26 * HOUR_S  # a weak battery recovers each noon
_MISSING = {
    "battery_low": "there is no battery channel",
    "clock_drift": "no logger's clock is recorded",
    "inverter_fault": "no inverter's state is recorded",
    "counter_glitch": "no counter is recorded",
    "counter_reset": "no counter is recorded",
}


class Trace(NamedTuple):
    """One channel's records."""

    name: str
    time: Floats
    duration_s: Floats
    mean: Floats
    flags: Integers
    is_counter: bool = False


def is_battery(name: str, unit: str) -> bool:
    """Whether a channel or column is a logger's supply."""
    return unit in ("V", "") and bool(_BATTERY.fullmatch(name))


def check_housekeeping(
    traces: Iterable[Trace],
    batteries: Container[str],
    in_systems: Container[str],
    alarms: Alarms,
    outcome: Outcome,
) -> None:
    """The flags of channels `in_systems` are left to those systems' own checks."""
    for kind, reason in _MISSING.items():
        outcome.skip(reason, kind)
    for trace in traces:
        check, point = _Check(trace, outcome), trace.name.partition(".")[2]
        if trace.name in batteries:
            check.battery(alarms.min_battery_v)
        elif point == "clock_drift":
            check.clock(alarms.max_clock_drift_s)
        elif point == "fault":
            check.fault()
        elif trace.is_counter:
            check.counter()
        elif trace.name not in in_systems:
            check.flags()


class _Check:
    def __init__(self, trace: Trace, outcome: Outcome) -> None:
        self._trace, self._outcome = trace, outcome

    def battery(self, least_v: float) -> None:
        self._outcome.checked.add("battery_low")
        volts = self._trace.mean
        low, good = (volts < least_v) & (volts > _NO_BATTERY_V), volts > least_v + _RECOVERED_V
        for rows, seconds, report in self._stretches("battery", low, good, _DAY_AND_NIGHT_S):
            lowest = float(volts[rows].min())
            report(
                "battery_low", seconds >= 600, {"lowest_v": round(lowest, 2)},
                f"The battery fell to {lowest:.1f} V. A logger stops at about 9.6 V.",
                "Check the charger, its panel and its fuse. If it does charge, renew the battery.",
            )  # fmt: skip

    def clock(self, most_s: float) -> None:
        self._outcome.checked.add("clock_drift")
        drift_s = self._trace.mean
        off, good = np.abs(drift_s) > most_s, np.abs(drift_s) < most_s / 2
        for rows, _, report in self._stretches("drift", off, good, 1800):
            latest_s = float(drift_s[rows[-1]])
            size = span_text(abs(latest_s)) if abs(latest_s) >= 180 else f"{abs(latest_s):.0f} s"
            report(
                "clock_drift", True, {"drift_s": round(latest_s)},
                f"Its clock is {size} {'ahead of' if latest_s > 0 else 'behind'} the gateway's.",
                "See that `pvedge clock` is right, then set the logger's with `pvedge logger "
                "clock`. If it is off by whole hours, check utc_offset first.",
            )  # fmt: skip

    def fault(self) -> None:
        """It shares the family of outages, so that the two make one episode."""
        self._outcome.checked.add("inverter_fault")
        trace = self._trace
        for rows, _, report in self._stretches("outage", trace.mean > 0, trace.mean == 0, 1800):
            seconds = float(trace.mean[rows] @ trace.duration_s[rows])
            report(
                "inverter_fault", seconds >= 300, {"minutes": round(seconds / 60)},
                f"The inverter reported a fault for {span_text(max(seconds, 60))}.",
                "Read the code on its display or in its event log before you restart it.",
                cause="plant", subject=trace.name.partition(".")[0],
            )  # fmt: skip

    def counter(self) -> None:
        self._outcome.checked |= {"counter_glitch", "counter_reset"}
        resets = self._trace.flags & Flag.COUNTER_RESET > 0
        odd = resets | (self._trace.flags & Flag.COUNTER_GLITCH > 0)
        for rows, _, report in self._stretches("counter", odd, ~odd, _DAY_AND_NIGHT_S):
            if resets[rows].any():
                report(
                    "counter_reset", False, {"resets": resets[rows].sum()},
                    "The counter started again from another value. The jump is not counted.",
                    "Nothing, if the device was swapped or reset. If not, have it looked at.",
                )  # fmt: skip
            else:
                report(
                    "counter_glitch", False, {"records": len(rows)},
                    "The counter jumped and came back. The jump is not counted as energy.",
                    "Nothing: many inverters do this as they wake.",
                )  # fmt: skip

    def flags(self) -> None:
        self._outcome.checked.add("out_of_range")
        bad = self._trace.flags & Flag.OUT_OF_RANGE > 0
        for rows, seconds, report in self._stretches("flags", bad, ~bad, _DAY_AND_NIGHT_S):
            typical = quantile(self._trace.mean[rows])
            report(
                "out_of_range", seconds >= HOUR_S, {"minutes": round(seconds / 60)},
                f"For {span_text(seconds)} it gave values that no working sensor gives"
                + (f"; they average {typical:.5g}." if np.isfinite(typical) else "."),
                "Check its wiring, and its scale and unit in the configuration.", cause="sensor",
            )  # fmt: skip

    def _stretches(
        self, family: str, bad: Mask, good: Mask, hold_s: float
    ) -> Iterator[tuple[Integers, float, Any]]:
        """The bad rows of each, their length, and the function that reports it."""
        trace = self._trace
        good_s = np.where(good & ~bad, trace.duration_s, 0)
        if (sound := np.searchsorted(np.cumsum(good_s), hold_s)) < len(good_s):
            self._outcome.sound_at[family, trace.name] = float(trace.time[sound])
        for span in spans(bad, good_s, hold_s):
            rows = np.flatnonzero(bad[span.rows]) + span.first
            yield rows, float(trace.duration_s[rows].sum()), self._reporter(family, rows, span.open)

    def _reporter(self, family: str, rows: Integers, is_open: bool) -> Any:
        name, time = self._trace.name, self._trace.time

        def report(
            kind: str, is_serious: bool, evidence: dict[str, float], message: str, advice: str,
            **fields: Any,
        ) -> None:  # fmt: skip
            given: dict[str, Any] = {"cause": "data", "subject": name} | fields
            finding = Finding(
                family=family, key=name, kind=kind, channels=[name], open=bool(is_open),
                start=float(time[rows[0]]), end=float(time[rows[-1]]),
                severity="warning" if is_serious else "info", message=message, advice=advice,
                evidence={key: float(value) for key, value in evidence.items()}, **given,
            )  # fmt: skip
            self._outcome.findings.append(finding)

        return report
