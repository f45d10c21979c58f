"""How warm a module runs, and what that costs.

The model is Sandia's: King, Boyson and Kratochvil, "Photovoltaic Array Performance Model",
SAND2004-3535, Eq. 11 and 12.
"""

from typing import NamedTuple

from pvedge.edge.analysis.physics.light import STC_POA_W_M2
from pvedge.edge.analysis.physics.numbers import Values, clip, maths

STC_T_MOD_C = 25.0
ASSUMED_WIND_M_S = 2.0
ASSUMED_T_AMB_C = 20.0
THAW_C = 3.0  # snow can lie on a module whose back is colder


class Thermal(NamedTuple):
    """The module is E exp(a + b v) above the air, and the cell `cell_rise_c` more at 1000 W/m²."""

    a: float
    b: float
    cell_rise_c: float

    def rise_c(self, poa_w_m2: Values, wind_m_s: Values) -> Values:
        """How much warmer than the air the back of a module is."""
        cooling: Values = maths(wind_m_s).exp(self.a + self.b * clip(wind_m_s, 0))
        return clip(poa_w_m2, 0) * cooling

    def cell_c(self, t_mod_c: Values, poa_w_m2: Values) -> Values:
        """The cell's temperature, from that of the module's back."""
        return t_mod_c + self.cell_rise_c * poa_w_m2 / STC_POA_W_M2


# Glass and polymer on a rack; glass and glass on a roof.
MOUNTINGS = {"open_rack": Thermal(-3.56, -0.075, 3.0), "close_roof": Thermal(-2.98, -0.0471, 1.0)}


def temperature_factor(gamma_per_c: Values | float, t_mod_c: Values) -> Values:
    """Power at a module temperature over power at 25 °C (Nelson and Hansen, Eq. 1)."""
    return 1 + gamma_per_c * (t_mod_c - STC_T_MOD_C)
