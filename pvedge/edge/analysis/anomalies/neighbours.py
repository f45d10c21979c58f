"""Each power channel against the others of the site, which share its weather and its dirt."""

import numpy as np

from pvedge.edge.analysis.anomalies.departures import Departure, departures, noise_limit
from pvedge.edge.analysis.anomalies.finding import DAY_S, Finding, Outcome
from pvedge.edge.analysis.anomalies.losses import FIND_THE_LOSS, Daily
from pvedge.edge.analysis.anomalies.runs import quantile, quantiles
from pvedge.edge.analysis.anomalies.scene import Context
from pvedge.edge.analysis.measurements import Floats

_CHRONIC_LOSS = 0.1  # for each watt of nameplate; designs differ by less


def compare_neighbours(
    dailies: list[Daily], nameplates_w: dict[str, float], context: Context, outcome: Outcome
) -> None:
    """Settle whether a loss is the sensor's, and find those that a channel's own past hides.

    `nameplates_w` holds the power channels that make up a whole system.
    """
    if len(dailies) < 2:
        return
    days = np.unique(np.concatenate([daily.days for daily in dailies]))
    levels = np.full((len(dailies), len(days)), np.nan)
    for line, daily in zip(levels, dailies, strict=True):
        line[np.searchsorted(days, daily.days)] = daily.level
    own = levels - quantiles(levels, 0.7)[:, None]
    rated = levels - np.log([nameplates_w.get(d.channel, np.nan) for d in dailies])[:, None]
    for n, daily in enumerate(dailies):
        at, others = np.searchsorted(days, daily.days), np.arange(len(dailies)) != n
        alike = others & [other.sensors == daily.sensors for other in dailies]
        if alike.any():
            _settle_cause(daily, quantiles(own[alike].T)[at], outcome)
        # Below the lower half of the others, so that one neighbour's gain is no loss here.
        behind = (rated[n] - _lower_middle(rated[others]))[at]
        is_chronic = quantile(behind[np.isfinite(behind)][:7]) < -_CHRONIC_LOSS
        values = behind if is_chronic else (levels[n] - _lower_middle(own[others]))[at]
        least = _CHRONIC_LOSS if is_chronic else 1.3 * context.alarms.min_loss
        baseline = 0.0 if is_chronic else _carried_baseline(daily, context)
        found, sound_day = departures(
            daily.days, values, noise_limit(values, least), baseline=baseline, learns=not is_chronic
        )
        if sound_day is not None:
            outcome.sound_at["neighbours", daily.channel] = float(daily.starts[sound_day])
        for departure in found:
            if departure.depth < 0 and (finding := _finding(daily, values, departure, outcome)):
                outcome.findings.append(finding)


def _carried_baseline(daily: Daily, context: Context) -> float | None:
    """So that a loss which has outlasted the data's first days is not learned from them."""
    olds = (f for f in context.carried if f.open and f.topic == ("neighbours", daily.channel))
    return next((old.baseline for old in olds if old.baseline), None)


def _lower_middle(table: Floats) -> Floats:
    count = np.isfinite(table).sum(axis=0)
    ordered = np.sort(table, axis=0)[np.maximum(count - 1, 0) // 2, np.arange(table.shape[1])]
    return np.where(count >= 2, ordered, np.nan)


def _settle_cause(daily: Daily, others: Floats, outcome: Outcome) -> None:
    for finding in outcome.findings:
        if finding.topic != ("loss", daily.channel) or finding.cause != "unknown":
            continue
        during = (daily.ends >= finding.start) & (daily.starts <= finding.end)
        change = finding.evidence["change"]
        if not abs(quantile(others[during])) < abs(change) / 3:
            continue
        finding.cause, finding.channels, finding.subject = "plant", [daily.channel], daily.subject
        first_sentence = finding.message.partition(". ")[0].removesuffix(".")
        finding.message = f"{first_sentence}. Its neighbours on the same sensor have not moved."
        if change > 0:
            finding.kind, finding.severity = "level_shift", "info"
            finding.advice = "If it is to stay so, run `pvedge ack --new-normal`."


def _finding(
    daily: Daily, values: Floats, departure: Departure, outcome: Outcome
) -> Finding | None:
    days = departure.days
    start, end = float(daily.starts[days.first]), float(daily.ends[days.last])
    for other in outcome.findings:
        is_own = other.topic == ("loss", daily.channel) and other.lost_wh is not None
        # A neighbour's sensor that reads low makes that neighbour look better than it is.
        if is_own and other.start <= end and other.end >= start:
            return None
    loss = -float(np.expm1(departure.depth))
    away = np.nan_to_num(values[days.rows] - departure.baseline, nan=departure.depth)
    lost_wh = daily.energy_wh[days.rows] * np.expm1(-away)
    noons = (daily.starts + daily.ends)[days.rows] // (2 * DAY_S)
    return Finding(
        family="neighbours",
        key=daily.channel,
        kind="underperformance",
        subject=daily.subject,
        start=start,
        end=end,
        open=bool(days.open),
        severity="warning",
        cause="plant",
        message=f"It gives {loss:.1%} less than its neighbours do for their size and light.",
        advice=f"Check its nameplate_w. {FIND_THE_LOSS}",
        channels=[daily.channel],
        systems=[daily.system],
        evidence={"change": round(-loss, 4)},
        baseline=float(departure.baseline),
        lost_wh=dict(zip(noons.astype(int).tolist(), lost_wh.round(3).tolist(), strict=True)),
    )
