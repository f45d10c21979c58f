"""Anomalies of data that is all in memory: files, or a notebook's frame."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from pvedge.edge.analysis.anomalies.episodes import Json, assign_episodes, by_episode, episode_of
from pvedge.edge.analysis.anomalies.finding import Finding
from pvedge.edge.analysis.anomalies.scene import Context
from pvedge.edge.analysis.anomalies.survey import Watched, survey
from pvedge.edge.analysis.anomalies.timeline import in_periods
from pvedge.edge.analysis.measurements import Measurements, unix_seconds
from pvedge.edge.model.system import Settings


def find_anomalies(data: Measurements, system: Settings, *, name: str = "system") -> list[Json]:
    """The episodes in a system's data, oldest first, as `pvedge anomalies --json` gives them."""
    return examine(Watched(name, system, data), Context())[0]


def examine(watched: Watched, context: Context) -> tuple[list[Json], dict[str, str]]:
    """The episodes, and for each kind that could not be looked for, why not."""
    outcome = survey([watched], context)
    assign_episodes(outcome.findings)
    groups = by_episode(outcome.findings).values()
    return [episode_of(group, watched.data.time.tz) for group in groups], outcome.not_checked()


def without_bad_sensors(data: Measurements, system: Settings) -> Measurements:
    """The data with each reading that the checks disbelieve flagged. Losses are left alone."""
    return flagged(data, survey([Watched("", system, data)], Context()).findings)


def flagged(data: Measurements, findings: Iterable[Finding]) -> Measurements:
    """The data with the findings' bad periods flagged."""
    periods = defaultdict(list)
    for finding in findings:
        for name in finding.channels:
            periods[name] += finding.bad
    channels, time = dict(data.channels), unix_seconds(data.time)
    for name, channel in data.channels.items():
        if periods[name]:
            bad = in_periods(time, data.duration_s, periods[name])
            channels[name] = replace(channel, flagged=channel.flagged | bad)
    return replace(data, channels=channels)
