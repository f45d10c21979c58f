"""Find the days on which power and irradiance were stamped by clocks that disagree."""

import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers, Mask, day_slices

_FEWEST_POINTS = 8
# Shade, snow and outages move the day's centre too, but no shift of the clock undoes them.
_MOST_MISFIT_LEFT = 0.35
_USUAL_SHIFTS_S = (1800, 3600)


def shifted_days(
    seconds: Floats, power_w: Floats, poa_w_m2: Floats, day: Integers, max_shift_s: float
) -> Mask:
    """Mark each day whose power follows its irradiance far better once shifted by more than this.

    A sensor that faces east or west of the array looks the same, and spoils a rating as much.
    """
    shifted = np.zeros(len(day), bool)
    known = np.isfinite(power_w) & np.isfinite(poa_w_m2)
    for rows in day_slices(day):
        time_s, power, poa = (each[rows][known[rows]] for each in (seconds, power_w, poa_w_m2))
        shifted[rows] = _is_shifted(time_s, np.maximum(power, 0), np.maximum(poa, 0), max_shift_s)
    return shifted


def _is_shifted(time_s: Floats, power: Floats, poa: Floats, max_shift_s: float) -> bool:
    if len(time_s) < _FEWEST_POINTS or not power.any() or not poa.any():
        return False
    power = power / power.sum()
    time_s = time_s - time_s[0]
    centres_apart_s = float(time_s @ power - time_s @ poa / poa.sum())
    if abs(centres_apart_s) <= max_shift_s / 2:
        return False

    def misfit(shift_s: float) -> float:
        sun = np.interp(time_s - shift_s, time_s, poa)
        return float(np.abs(power - sun / (sun.sum() or 1)).sum())

    # Under cloud only the exact shift fits, and clocks mostly differ by whole or half hours.
    shifts_s = [centres_apart_s, *(round(centres_apart_s / s) * s for s in _USUAL_SHIFTS_S)]
    best_s = min(shifts_s, key=misfit)
    return abs(best_s) > max_shift_s and misfit(best_s) < _MOST_MISFIT_LEFT * misfit(0)
