"""The daily estimator: each day's level, times the shape of its last 30 days."""

from dataclasses import dataclass, replace

import numpy as np

from pvedge.edge.analysis.measurements import Floats, Mask
from pvedge.edge.analysis.physics.light import STC_POA_W_M2
from pvedge.edge.analysis.physics.thermal import MOUNTINGS, temperature_factor
from pvedge.edge.analysis.quality.steadiness import ramps_and_bends
from pvedge.edge.analysis.ratings.estimators import Estimate
from pvedge.edge.analysis.ratings.inputs import Inputs
from pvedge.edge.analysis.ratings.levels import SHAPE_DAYS, Levels, Term, fit_levels
from pvedge.edge.analysis.ratings.screening import Points
from pvedge.edge.analysis.runs import group_quantiles, nearby, quantiles

_TYPICAL_RISE_C_PER_W_M2 = 0.025  # of a module above the air
_SIDE_OF_DAY_H = 4.0
# Priors, as a mean and a σ that are usual for an array.
_INTERCEPT_W_M2 = (-10.0, 50.0)
_PER_W_M2 = (-5e-5, 1e-4)
_PER_M_S_IN_FULL_SUN = (0.007, 0.003)
_WEAK_LIGHT = (0.03, 0.03)
_BOW = (0.0, 0.03)  # of the PPI's line, by an inverter's efficiency and the cables' loss
_PER_C_BEYOND_GAMMA = (0.0, 0.001)  # the cells are not as warm as the sensor, nor gamma exact
_PER_C_OF_DAY = (0.0, 0.002)  # warm air holds more water, which changes the spectrum
# For each power of the hour. Sensor and array never face quite the same way, the glass reflects
# more of a low sun, and the next row shades it.
_SUN_PLACE = ((0.0, 0.04), (0.0, 0.02), (0.0, 0.01), (0.0, 0.01))
_LAG = (0.0, 0.1)  # of power behind light, in records
_BLUR = (0.0, 0.1)  # an array is wide, and sees less of a cloud's edge than a sensor does
# The mean of sun and shade gives less than steady light, by the inverter's limit and tracking.
_FLICKER_OF_DAY = (0.0, 0.2)
_PER_W_M2_OF_DAY = (0.0, 1.5e-4)  # a dull day's light is bluer and more diffuse than a low sun's
_REAR_MISREAD = (0.0, 0.3)  # one sensor says little of the light on a whole array's back


@dataclass(frozen=True)
class DailyFit:
    """Of one method, with one choice of sensors, on all the days that `points` has."""

    points: Points
    levels: Levels

    def place_of(self, day: int) -> int:
        return int(np.searchsorted(self.levels.days, day))

    def estimate(self, inputs: Inputs, day: int) -> Estimate:
        """The day's level times its shape, as the coefficients that match it at the reference."""
        at, n = inputs.settings.condition, self.place_of(day)
        reference = np.array(
            [1 / at.poa]
            if inputs.method == "ppi"
            else [at.poa, at.t_amb, at.wind][: 2 + inputs.uses_wind]
        )
        level = float(self.levels.levels[n])
        slopes = level * self.levels.shapes[n, : len(reference)]
        coefficients: Floats = np.array([level - slopes @ reference, *slopes])
        today = slice(*np.searchsorted(self.points.day, [day, day + 1]))
        t_mod, weights = self.points.t_mod[today], self.levels.weights[today]

        def refit(gammas: Floats) -> Floats:
            """With the shape and the weights held, another gamma only moves the day's level."""
            gains = temperature_factor(inputs.gamma, t_mod) / temperature_factor(gammas, t_mod)
            return np.asarray(coefficients * (gains @ weights / weights.sum())[:, None])

        return Estimate(coefficients, 2 * level * at.poa * float(self.levels.sigmas[n]), refit)


def fit_days(inputs: Inputs) -> DailyFit:
    """A level is stated at the reference condition, at noon, under the month's usual sky.

    The first terms are the model's own, in its order. The rest bend it away from there.
    """
    whole, at = inputs.points, inputs.settings.condition
    used = whole.kept | (whole.is_bound & np.isin(whole.day, whole.day[whole.kept]))
    points = whole[used]
    if inputs.method == "ppi":
        power_w = points.power / temperature_factor(inputs.gamma, points.t_mod)
        terms = _ppi_terms(points, at.poa)
    else:
        power_w, terms = points.power, _pvusa_terms(inputs, points)
    side = np.clip(points.solar_hour / _SIDE_OF_DAY_H, -2, 2)
    terms += [Term(side**n, *prior) for n, prior in enumerate(_SUN_PLACE, 1)]
    terms += _cloud_terms(points, whole, used)
    if inputs.settings.poa_rear:
        terms.append(Term(points.rear_gain / points.poa, *_REAR_MISREAD, is_from_usual=True))
    rises = (points.t_mod - points.t_amb) / points.poa
    is_cooled = inputs.method == "pvusa" and not inputs.uses_wind and np.isfinite(rises).any()
    if is_cooled:  # with no anemometer, the module sensor takes out the wind of the moment
        typical_c = points.t_amb + _TYPICAL_RISE_C_PER_W_M2 * points.poa
        gain = temperature_factor(inputs.gamma, typical_c) / temperature_factor(
            inputs.gamma, points.t_mod
        )
        power_w = power_w * np.nan_to_num(gain, nan=1)
    levels = fit_levels(
        power_w / points.poa,
        terms,
        day=points.day,
        minutes=points.minutes,
        poa_w_m2=points.poa,
        is_bound=~points.kept,
        regression=inputs.settings.regression,
    )
    return DailyFit(
        points, _at_usual_cooling(levels, inputs, points, rises) if is_cooled else levels
    )


def _cloud_terms(points: Points, whole: Points, used: Mask) -> list[Term]:
    """From the light alone, so that no loss of power can hide in them."""
    ramps, bends = (each[used] for each in ramps_and_bends(whole.end_s, whole.minutes, whole.poa))
    return [
        Term(ramps, *_LAG, is_from_usual=True),
        Term(bends, *_BLUR, is_from_usual=True),
        Term(_days_mean(np.abs(bends), points), *_FLICKER_OF_DAY, is_from_usual=True),
        Term(_days_mean(points.poa, points), *_PER_W_M2_OF_DAY, is_from_usual=True),
    ]


def _days_mean(values: Floats, points: Points) -> Floats:
    """For each point, the mean over the kept ones of its day."""
    index, kept = np.unique(points.day, return_inverse=True)[1], points.kept
    return np.asarray(np.bincount(index, values * kept) / np.bincount(index, kept))[index]


def _ppi_terms(points: Points, at_w_m2: float) -> list[Term]:
    suns = points.poa / at_w_m2
    return [
        Term(1 / points.poa - 1 / at_w_m2, *_INTERCEPT_W_M2),  # m E + b is E (m + b / E)
        Term(np.log(suns) - (1 - 1 / suns), *_BOW),
        # The given gamma alone carries the month's usual heat to 25 °C, as the method has it.
        Term(points.t_mod, *_PER_C_BEYOND_GAMMA, is_from_usual=True),
        Term(_days_mean(points.t_mod, points), *_PER_C_OF_DAY, is_from_usual=True),
    ]


def _pvusa_terms(inputs: Inputs, points: Points) -> list[Term]:
    at = inputs.settings.condition
    t_mod_c, suns = at.t_amb + _TYPICAL_RISE_C_PER_W_M2 * at.poa, points.poa / at.poa
    per_c = inputs.gamma / temperature_factor(inputs.gamma, t_mod_c)
    terms = [
        Term(points.poa - at.poa, *_PER_W_M2),
        Term(points.t_amb - at.t_amb, per_c, 2 * inputs.gamma_sigma),
    ]
    if inputs.uses_wind:
        # Wind takes away a share of the modules' heat, which grows with irradiance. A term that
        # ignored this would overrate calm, bright PTC by up to 1% at a windy site.
        wind, b = points.wind - at.wind, MOUNTINGS["open_rack"].b
        prior = _PER_M_S_IN_FULL_SUN[0] * at.poa / STC_POA_W_M2, _PER_M_S_IN_FULL_SUN[1]
        terms += [Term(wind, *prior), Term(suns * np.expm1(b * wind) / b - wind, *prior)]
    # The loss in weak light: Kroposki's E ln E, less its tangent at the reference.
    return [*terms, Term(np.log(suns) - (suns - 1), *_WEAK_LIGHT)]


def _at_usual_cooling(levels: Levels, inputs: Inputs, points: Points, rises: Floats) -> Levels:
    """Carry the levels from the typical rise above the air to the site's own of the last month."""
    at, index = inputs.settings.condition, np.searchsorted(levels.days, points.day)
    daily = group_quantiles(rises, index, len(levels.days))
    usual = np.where(
        np.isnan(daily), np.nan, quantiles(nearby(levels.days, daily, SHAPE_DAYS - 1, 0))
    )
    gain = temperature_factor(inputs.gamma, at.t_amb + usual * at.poa)
    gain /= temperature_factor(inputs.gamma, at.t_amb + _TYPICAL_RISE_C_PER_W_M2 * at.poa)
    gain = np.nan_to_num(gain, nan=1)
    return replace(levels, levels=levels.levels * gain, recent=levels.recent * gain[:, None])
