"""Find an inverter's limit in the data: a real one at its limit still reports that it tracks."""

import numpy as np

from pvedge.edge.analysis.measurements import Floats

# How flat a plateau may be, from a digital limit to a noisy meter.
_TOLERANCES = (0.001, 0.003, 0.01)
_FEWEST_POINTS = 4
# Wind alone moves power by this much at one irradiance.
_WIND_EFFECT = 0.02


def ceiling_w(power_w: Floats, poa_w_m2: Floats) -> float:
    """The power at which output stops following irradiance, or infinity if it never does.

    A ceiling is a pile of points at the highest power whose irradiance differs far more than their
    power. The top of a clear day is a pile too, but of like irradiance; the top of a cloudy one
    has unlike irradiance, but is no pile.
    """
    if len(power_w) < _FEWEST_POINTS:
        return np.inf
    order = np.argsort(-power_w)
    power_w, poa_w_m2 = power_w[order], poa_w_m2[order]
    top_w = power_w[1 + len(power_w) // 200]  # a spike must not hide the plateau beneath it
    if top_w <= 0:
        return np.inf
    shortfall = 1 - power_w / top_w
    for tolerance in _TOLERANCES:
        first, last, below = np.searchsorted(shortfall, [-tolerance, tolerance, 5 * tolerance])
        if last - first < max(_FEWEST_POINTS, below - last):
            continue
        irradiance = np.sort(poa_w_m2[first:last])
        trim = len(irradiance) // 8
        if irradiance[-1 - trim] > irradiance[trim] * (1 + _WIND_EFFECT + 4 * tolerance):
            return float(power_w[(first + last) // 2])
    return np.inf
