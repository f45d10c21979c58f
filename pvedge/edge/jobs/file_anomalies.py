"""The anomalies of loose files."""

import numpy as np
import pandas as pd

from pvedge.common import units
from pvedge.common.errors import UsageError
from pvedge.edge.analysis.anomalies.episodes import Json
from pvedge.edge.analysis.anomalies.frames import examine
from pvedge.edge.analysis.anomalies.housekeeping import Trace, is_battery
from pvedge.edge.analysis.anomalies.scene import Context
from pvedge.edge.analysis.anomalies.survey import Watched
from pvedge.edge.analysis.measurements import durations_s, unix_seconds
from pvedge.edge.analysis.sun import place_of
from pvedge.edge.formats.inputs import FileData, FileInputs
from pvedge.edge.jobs.file_data import measurements_of
from pvedge.edge.model.system import Settings


def examine_files(
    files: FileData,
    inputs: FileInputs,
    latitude: float | None,
    longitude: float | None,
    **settings: float | None,
) -> tuple[list[Json], dict[str, str]]:
    """The episodes, and why some kinds could not be looked for. Any one role is enough."""
    if not inputs.roles:
        raise UsageError(
            f"No column of {inputs.name} was chosen. Name one with --power or --poa; "
            "`pvedge inspect` lists them."
        )
    data, place = measurements_of(inputs), place_of(latitude, longitude)
    if len(data.day) < 2:
        raise UsageError(f"{inputs.name} has too few rows to check. Export a longer period.")
    if (latitude, longitude) != (None, None) and not (place and data.time.tz):
        raise UsageError("The sun's position needs --latitude, --longitude and --timezone.")
    roles = {role: [str(name) for name in frame] for role, frame in inputs.roles.items()}
    system = Settings(**roles, **settings)  # type: ignore[arg-type]
    stamp = inputs.stamp if len(data.day) == len(files.frame) else "end"  # merged rows end
    context = Context(place=place, stamp=stamp)
    return examine(Watched(inputs.name, system, data), context, _batteries(files))


def _batteries(files: FileData) -> list[Trace]:
    traces = []
    for name, column in files.columns.items():
        if is_battery(name, units.conversion(column.unit).unit):
            volts = files.frame[name].dropna()
            time, flags = unix_seconds(pd.DatetimeIndex(volts.index)), np.zeros(len(volts), int)
            traces.append(Trace(name, time, durations_s(time), volts.to_numpy(float), flags))
    return traces
