"""Analysis as pure functions, the same for a stored site, a file and a notebook.

data = Measurements.from_frame(frame)  # indexed by local time; W, W/m², °C and m/s
system = System(power=["ac"], poa=["poa"], t_amb=["air"], nameplate_w=6000, gamma=-0.0035)
pvusa, ppi = rate_period(data, system)
trend = year_on_year(rate_days(data, system, methods=["ppi"]))
"""

import importlib
from typing import TYPE_CHECKING

from pvedge.edge.analysis.measurements import Measurements
from pvedge.edge.analysis.rate import rate_days, rate_period
from pvedge.edge.analysis.rating import Rating
from pvedge.edge.analysis.trend import Trend, year_on_year
from pvedge.edge.model.expected import Expected, Tracker
from pvedge.edge.model.system import Reference, System

if TYPE_CHECKING:
    from pvedge.edge.analysis.anomalies import find_anomalies
    from pvedge.edge.analysis.capacity import CapacityTest, capacity_test
    from pvedge.edge.analysis.energy.assess import assess_energy
    from pvedge.edge.analysis.energy.figures import Energy
    from pvedge.edge.analysis.energy.simulation import Simulation
    from pvedge.edge.analysis.validation.validate import Validation, validate_models

__all__ = [
    "CapacityTest",
    "Energy",
    "Expected",
    "Measurements",
    "Rating",
    "Reference",
    "Simulation",
    "System",
    "Tracker",
    "Trend",
    "Validation",
    "assess_energy",
    "capacity_test",
    "find_anomalies",
    "rate_days",
    "rate_period",
    "validate_models",
    "year_on_year",
]

# Imported when first used, so that no command waits for the others' modules.
_MODULE_OF = {
    "CapacityTest": "capacity",
    "Energy": "energy.figures",
    "Simulation": "energy.simulation",
    "Validation": "validation.validate",
    "assess_energy": "energy.assess",
    "capacity_test": "capacity",
    "find_anomalies": "anomalies",
    "validate_models": "validation.validate",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
