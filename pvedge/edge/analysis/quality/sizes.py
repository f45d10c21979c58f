"""How much an array gives for the light: what the other checks hold its power against."""

import numpy as np

from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.physics.light import DAYLIGHT_W_M2, STC_POA_W_M2, SUNLIT_W_M2
from pvedge.edge.analysis.quality.layout import Array
from pvedge.edge.analysis.quality.scene import CURVE_W_M2, Learned, Scene, Size, Sized, Verdicts
from pvedge.edge.analysis.runs import bridged, divide, nearby, quantile, quantiles

_USUAL_SHARE_OF_NAMEPLATE = 0.87
_PEAK_QUANTILE = 0.995
_BELOW_PEAK = 0.96  # power above this share of the peak may be clipped
_DEAD_SHARE = 0.02  # of its known peak: what a dead inverter draws or leaks says nothing of it
_WORKING_SHARE = 0.5  # of the good days' gain
_USUAL_QUANTILE, _GOOD_QUANTILE = 0.6, 0.9  # faults only ever lower a day's gain
_FEW_DAYS, _NEAR_DAYS = 2, 10
_EVEN_SHARE = 0.93  # of a day's gain, which three quarters of its sunlit rows reach
_FEWEST_FOR_CURVE = 8
_CURVE_RANGE = (0.3, 1.3)


def learn_size(scene: Scene, array: Array) -> Verdicts:
    """A day or two cannot tell a weak array from a fault, so a quick run takes the night's word."""
    days = len(scene.timeline.days)
    known = None
    if numbers := scene.memory.learned.get(f"size/{array.era}"):
        gain, peak_w, latest, *curve = numbers
        known = Size(gain or np.nan, peak_w, np.full(days, latest or np.nan), np.array(curve))
    size = known if known and scene.is_acute else _measured(scene, array)
    if not known and (nameplate_w := array.settings.nameplate_w):
        share_w = nameplate_w / (1 if array.is_whole else len(array.settings.power))
        gain = _USUAL_SHARE_OF_NAMEPLATE * share_w / STC_POA_W_M2
        known = Size(gain, share_w, np.full(days, gain), size.curve)
    if known and not size.peak_w > _DEAD_SHARE * known.peak_w:
        size = known
    elif known and np.isnan(size.gain):
        size = known._replace(peak_w=size.peak_w)
    yield Sized(array, size)
    if size.peak_w > 0:
        numbers = [size.gain, size.peak_w, size.gains[-1], *size.curve]
        yield Learned(f"size/{array.era}", np.nan_to_num(numbers).tolist())


def _measured(scene: Scene, array: Array) -> Size:
    timeline, power, weather = scene.timeline, scene.values(array), scene.weather(array.settings)
    lasting_w = np.fmin(power, np.fmax(np.roll(power, 1), np.roll(power, -1)))  # no lone spike
    peak_w = quantile(lasting_w[lasting_w > 0], _PEAK_QUANTILE)
    light = timeline.table(weather.poa)
    slots_w = timeline.table(power)
    ratios = divide(slots_w, timeline.table(weather.potential))
    unclipped = slots_w < _BELOW_PEAK * peak_w
    daily = quantiles(np.where((light > SUNLIT_W_M2) & unclipped, ratios, np.nan))
    daily[~(daily > _WORKING_SHARE * max(quantile(daily, _GOOD_QUANTILE), 0))] = np.nan
    # In a first few hours of steady sun, the only rows below the peak may be those of a trip.
    least = _WORKING_SHARE * divide(peak_w, quantile(weather.potential, 1))
    daily[(daily < least) & (len(daily) <= _FEW_DAYS)] = np.nan
    near = quantiles(nearby(timeline.days, daily, _NEAR_DAYS, _NEAR_DAYS), _USUAL_QUANTILE)
    gains = bridged(timeline.days, near)
    is_usable = unclipped & (ratios > 0) & (light > DAYLIGHT_W_M2)
    shares = ratios / np.where(np.isnan(daily), gains, daily)[:, None]
    if array.settings.expected.tracker:  # a stalled row falls short just where the light is best
        low_shares = quantiles(np.where(light > SUNLIT_W_M2, shares, np.nan), 0.25)
        is_usable[low_shares < _EVEN_SHARE] = False
    return Size(
        quantile(daily, _USUAL_QUANTILE), peak_w, gains, _curve(light[is_usable], shares[is_usable])
    )


def _curve(light: Floats, shares: Floats) -> Floats:
    """An inverter's efficiency falls in weak light, and the glass reflects a low sun."""
    edges = np.convolve(CURVE_W_M2, [0.5, 0.5], "valid")
    bins = np.searchsorted(edges, light)
    each = (shares[bins == n] for n in range(len(CURVE_W_M2)))
    curve = np.array([quantile(own) if len(own) >= _FEWEST_FOR_CURVE else np.nan for own in each])
    return np.clip(np.nan_to_num(bridged(np.array(CURVE_W_M2), curve), nan=1), *_CURVE_RANGE)
