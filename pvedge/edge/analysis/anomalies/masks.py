"""Keep the readings that the checks disbelieve out of ratings and energy figures."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pvedge.edge.analysis.anomalies.finding import Finding
from pvedge.edge.analysis.anomalies.timeline import in_periods
from pvedge.edge.analysis.measurements import Measurements, unix_seconds


def flagged(data: Measurements, findings: Iterable[Finding]) -> Measurements:
    """The data with the findings' bad periods flagged, or marked as curtailed."""
    periods: dict[tuple[str, bool], list[tuple[float, float]]] = defaultdict(list)
    for finding in findings:
        for name in finding.channels if finding.bad else ():
            periods[name, finding.kind == "curtailment"] += finding.bad
    channels, time = dict(data.channels), unix_seconds(data.time)
    for (name, is_held), spans in periods.items():
        if channel := channels.get(name):
            rows = in_periods(time, data.duration_s, spans)
            if is_held:
                channels[name] = replace(channel, curtailed=np.where(rows, 1, channel.curtailed))
            else:
                channels[name] = replace(channel, flagged=channel.flagged | rows)
    return replace(data, channels=channels)
