"""Anomalies of data that is all in memory: files, or a notebook's frame."""

from collections.abc import Sequence

from pvedge.edge.analysis.anomalies.episodes import Json, assign_episodes, by_episode, episode_of
from pvedge.edge.analysis.anomalies.housekeeping import Trace, check_housekeeping
from pvedge.edge.analysis.anomalies.masks import flagged
from pvedge.edge.analysis.anomalies.scene import Context
from pvedge.edge.analysis.anomalies.survey import Watched, survey
from pvedge.edge.analysis.measurements import Measurements
from pvedge.edge.model.system import Settings


def find_anomalies(data: Measurements, system: Settings, *, name: str = "system") -> list[Json]:
    """The episodes in a system's data, oldest first, as `pvedge anomalies --json` gives them."""
    return examine(Watched(name, system, data), Context())[0]


def examine(
    watched: Watched, context: Context, batteries: Sequence[Trace] = ()
) -> tuple[list[Json], dict[str, str]]:
    """The episodes, and for each kind that could not be looked for, why not."""
    outcome = survey([watched], context)
    names = {trace.name for trace in batteries}
    check_housekeeping(batteries, names, (), context.alarms, outcome)
    outcome.skip("it needs the stored site", "silent")
    assign_episodes(outcome.findings)
    groups = by_episode(outcome.findings).values()
    return [episode_of(group, watched.data.time.tz) for group in groups], outcome.not_checked()


def without_bad_sensors(data: Measurements, system: Settings) -> Measurements:
    """The data with each reading that the checks disbelieve flagged. Losses are left alone."""
    if len(data.day) < 2:
        return data
    return flagged(data, survey([Watched("", system, data)], Context()).findings)
