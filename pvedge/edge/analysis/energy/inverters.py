"""What one power channel made in each row: as measured, or from its counter after a silence."""

from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.energy.daylight import SUNSHINE_W_M2, TRAILING_DAYS
from pvedge.edge.analysis.measurements import (
    ChannelData,
    Filter,
    Floats,
    Integers,
    Mask,
    day_slices,
)
from pvedge.edge.analysis.regression import quantile

LONGEST_RECOVERY_DAYS = 14
_DOWN_SHARE = 0.02  # of the usual power for the sunshine
_IMPOSSIBLE_W_M2 = 3000  # power that would need this much light is a bad reading
_WHOLE_COVERAGE = 0.95  # so that a counter's last reading lies at the end of its row
_RAN_THROUGHOUT = 0.7  # of the usual energy: heat and clipping can cost the rest
_MOST_OF_USUAL = 1.5
_FEWEST_COUNTS = 4  # a counter of whole kWh says little about a short silence


class Light(NamedTuple):
    """Each row's day, length, irradiance (NaN where unknown) and seconds of daylight."""

    day: Integers
    duration_s: Floats
    poa_w_m2: Floats
    daylight_s: Floats

    @property
    def dim(self) -> Mask:
        """True where there is too little light for an inverter's silence to mean anything."""
        return np.asarray(
            (self.poa_w_m2 < SUNSHINE_W_M2) | (np.isnan(self.poa_w_m2) & (self.daylight_s == 0))
        )


class Output(NamedTuple):
    """`power_w` is NaN where unknown, and `running` is the share of a row for which it ran.

    A recovered row's power is right in the sum over the silence only. It is `unmatched` if part of
    that silence has no irradiance either, so that no insolation can be set against it.
    """

    power_w: Floats
    running: Floats
    recovered: Mask
    unmatched: Mask
    usual_w_per_w_m2: Floats


def output_of(
    power: ChannelData, counter_wh: ChannelData | None, light: Light, min_coverage: float
) -> Output:
    """Take the sound readings of a channel, and fill its silences from its counter, if any."""
    fault = power.faults(slice(None), min_coverage)
    power_w = np.where(fault == Filter.KEPT, power.mean, np.nan)
    waking = (fault == Filter.THIN) & light.dim & ~power.flagged
    power_w[waking] = (power.mean * power.coverage)[waking]
    usual = _usual_w_per_w_m2(power_w, light)
    power_w[(np.abs(power_w) > _IMPOSSIBLE_W_M2 * usual) & (usual > 0)] = np.nan
    floor_w = _DOWN_SHARE * np.nan_to_num(usual) * light.poa_w_m2
    running = np.where(np.isnan(power_w), np.nan, power_w > np.maximum(floor_w, 0))
    nowhere = np.zeros(len(power_w), bool)
    output = Output(power_w, running, nowhere, nowhere.copy(), usual)
    if counter_wh is not None:
        _recover(output, counter_wh, light)
    return output


def _usual_w_per_w_m2(power_w: Floats, light: Light) -> Floats:
    """The upper quartile of the trailing days' median P/E, or the day's own if that is more."""
    sunlit = (light.poa_w_m2 >= SUNSHINE_W_M2) & np.isfinite(power_w)
    yields, sunlit_days = power_w[sunlit] / light.poa_w_m2[sunlit], light.day[sunlit]
    slices = day_slices(sunlit_days)
    days = sunlit_days[[rows.start for rows in slices]]
    medians = np.array([quantile(yields[rows], 0.5) for rows in slices])
    usual = np.full(len(power_w), np.nan)
    for rows in day_slices(light.day):
        today = light.day[rows.start]
        recent = medians[slice(*np.searchsorted(days, [today - TRAILING_DAYS + 1, today + 1]))]
        if len(recent):
            usual[rows] = max(quantile(recent, 0.75), recent[-1])
    return usual


def _recover(output: Output, counter_wh: ChannelData, light: Light) -> None:
    """Share out what the counter gained over each silence, less what was measured, by the light."""
    readings_wh = counter_wh.mean
    whole = ~(counter_wh.coverage < _WHOLE_COVERAGE) | light.dim
    anchors = np.flatnonzero((readings_wh > 0) & whole)  # an inverter that is waking up says 0
    silent = np.isnan(output.power_w) & ~light.dim & (light.duration_s > 0)
    hours = light.duration_s / 3600
    step_wh = next((s for s in (1000, 100, 10) if not np.any(readings_wh[anchors] % s)), 1)
    for after in np.unique(np.searchsorted(anchors, np.flatnonzero(silent))):
        if not 0 < after < len(anchors):
            continue
        before, last = anchors[after - 1], anchors[after]
        span = slice(before + 1, last + 1)
        too_long = light.day[last] - light.day[before] > LONGEST_RECOVERY_DAYS
        if too_long or counter_wh.flagged[span].any():
            continue
        measured_wh = np.nansum(np.maximum(output.power_w[span], 0) * hours[span])
        gained_wh = readings_wh[last] - readings_wh[before] - measured_wh
        rows = span.start + np.flatnonzero(silent[span])
        unmatched = bool(np.isnan(light.poa_w_m2[rows]).any())
        poa_w_m2 = np.nan_to_num(light.poa_w_m2[rows], nan=1000)
        insolation_wh_m2 = float(poa_w_m2 @ hours[rows])
        usual_wh = insolation_wh_m2 * np.fmax.reduce(output.usual_w_per_w_m2[before : last + 1])
        is_credible = -step_wh - 0.02 * measured_wh <= gained_wh <= _MOST_OF_USUAL * usual_wh
        if not is_credible or usual_wh < _FEWEST_COUNTS * step_wh:
            continue
        share = max(gained_wh, 0) / usual_wh
        output.power_w[rows] = max(gained_wh, 0) * poa_w_m2 / insolation_wh_m2
        output.recovered[rows], output.unmatched[rows] = True, unmatched
        if not unmatched:
            output.running[rows] = 1 if share >= _RAN_THROUGHOUT else share
