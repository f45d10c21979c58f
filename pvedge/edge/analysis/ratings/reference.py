"""A reference condition from the site's own weather."""

import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers
from pvedge.edge.analysis.ratings.levels import SHAPE_DAYS
from pvedge.edge.analysis.ratings.screening import Points
from pvedge.edge.analysis.ratings.verdict import REACH, seen_range
from pvedge.edge.analysis.runs import weighted_quantile
from pvedge.edge.model.system import Reference

_USUAL_QUANTILE = 0.6
_STEPS = {"poa": 10.0, "t_amb": 1.0, "wind": 0.5}
_AS_GOOD = 0.99  # of the most days: a few more are not worth a step from the usual


def site_reference(points: Points) -> Reference | None:
    """A condition in the midst of the usable records, which are unclipped; None if there are none.

    It is the 60th percentile of irradiance, with the mean air temperature and wind: captest's
    reading of ASTM E2939. Over several months, each figure is then moved as little as it takes to
    lie within most days' last month of data. They are rounded, to be typed into a configuration.
    """
    points = points[points.kept]
    if not len(points):
        return None
    figures = {"poa": round(weighted_quantile(points.poa, _USUAL_QUANTILE, points.minutes), -1)}
    for role in ("t_amb", "wind"):
        values = getattr(points, role)
        if (known := np.isfinite(values)).any():
            figures[role] = round(
                float(np.average(values[known], weights=points.minutes[known])), 1
            )
    if points.day[-1] - points.day[0] >= 2 * SHAPE_DAYS:
        figures = {
            r: _within_most(getattr(points, r), points.day, r, x) for r, x in figures.items()
        }
    return Reference(**figures)


def _within_most(values: Floats, day: Integers, role: str, wanted: float) -> float:
    known = np.isfinite(values)
    values, day, reach = values[known], day[known], REACH[role][0]
    days = np.unique(day)
    months = np.searchsorted(day, np.column_stack([days - SHAPE_DAYS + 1, days + 1]))
    low, high = np.array([seen_range(values[start:stop]) for start, stop in months]).T
    tried = wanted + _STEPS[role] * np.array(sorted(range(-50, 51), key=abs))
    inside = np.sum((low - reach <= tried[:, None]) & (tried[:, None] <= high + reach), axis=1)
    return round(float(tried[np.argmax(inside >= _AS_GOOD * inside.max())]), 1)
