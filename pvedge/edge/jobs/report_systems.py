"""One system's part of a report."""

from datetime import date

import numpy as np

from pvedge.edge.analysis.inputs import choose_inputs
from pvedge.edge.analysis.measurements import Filter, Measurements
from pvedge.edge.analysis.models import Method
from pvedge.edge.analysis.rate import SHAPE_DAYS, rate_period, shape_start
from pvedge.edge.analysis.screening import screen, screen_together
from pvedge.edge.model.system import System
from pvedge.edge.report.contents import Json, Scatter, SystemContents

_DAYLIGHT_W_M2 = 20


def system_contents(
    name: str,
    system: System,
    data: Measurements,
    period: tuple[date, date],
    ratings: list[Json],
    energy: list[Json],
) -> SystemContents:
    """`data` must start early enough to hold all that the first day's rating rests on."""
    first, last = period
    settings = system.on(last)
    whole = rate_period(data, system, name=name, first=first, last=last)
    return SystemContents(
        name=name,
        settings=settings,
        changes=[change.from_day for change in system.changes],
        daily_ratings=ratings,
        period_ratings=[rating.to_dict() for rating in whole],
        energy=energy,
        scatter=_scatter(data, system, "pvusa" if settings.t_amb else "ppi", first, last),
    )


def _scatter(
    data: Measurements, system: System, method: Method, first: date, last: date
) -> Scatter:
    """Each day is screened with the days before it and none after, just as for its rating."""
    screened = screen(data, system, data.rows_between(shape_start(first), last))
    columns = [np.zeros((3, 0))]
    for day in np.unique(data.day[data.rows_between(first, last)]).tolist():
        settings = system.on(date.fromordinal(day))
        points = screen_together(screened.days(day - SHAPE_DAYS + 1, day), settings)
        inputs = choose_inputs(points, method, settings, points.kept & (points.day == day))
        own = inputs.points.days(day, day)
        own = own[(own.poa > _DAYLIGHT_W_M2) | (own.removed == Filter.KEPT)]
        columns.append(np.array([own.poa, own.power, own.removed]))
    poa, power, removed = np.concatenate(columns, axis=1)
    return Scatter(method, poa, power, removed.astype(np.int64))
