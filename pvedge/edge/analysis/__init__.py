"""Ratings as pure functions, the same for a stored site, a file and a notebook.

data = Measurements.from_frame(frame)  # indexed by local time; W, W/m², °C and m/s
system = System(power=["ac"], poa=["poa"], t_amb=["air"], nameplate_w=6000, gamma=-0.0035)
pvusa, ppi = rate_period(data, system)
trend = year_on_year(rate_days(data, system, methods=["ppi"]))
"""

from pvedge.edge.analysis.measurements import Measurements
from pvedge.edge.analysis.rate import rate_days, rate_period
from pvedge.edge.analysis.rating import Rating
from pvedge.edge.analysis.trend import Trend, year_on_year
from pvedge.edge.model.system import Reference, System

__all__ = [
    "Measurements",
    "Rating",
    "Reference",
    "System",
    "Trend",
    "rate_days",
    "rate_period",
    "year_on_year",
]
