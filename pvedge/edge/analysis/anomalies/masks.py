"""Keep the readings that the checks disbelieve out of ratings and energy figures."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from pvedge.edge.analysis.anomalies.finding import Finding
from pvedge.edge.analysis.anomalies.timeline import in_periods
from pvedge.edge.analysis.measurements import Measurements, unix_seconds


def flagged(data: Measurements, findings: Iterable[Finding]) -> Measurements:
    """The data with the findings' bad periods flagged."""
    periods: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for finding in findings:
        for name in finding.channels:
            periods[name] += finding.bad
    channels, time = dict(data.channels), unix_seconds(data.time)
    for name, channel in data.channels.items():
        if periods[name]:
            bad = in_periods(time, data.duration_s, periods[name])
            channels[name] = replace(channel, flagged=channel.flagged | bad)
    return replace(data, channels=channels)
