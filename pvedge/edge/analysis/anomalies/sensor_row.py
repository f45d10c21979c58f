"""An irradiance sensor that rides a stalled row is read as if its row had tracked.

Otherwise the light would fall with the power, and no ratio would show the loss.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.anomalies.stalls import Stall, Views
from pvedge.edge.analysis.anomalies.trackers import stand_text
from pvedge.edge.analysis.measurements import Floats, Mask
from pvedge.edge.analysis.physics.light import DAYLIGHT_W_M2, SUNLIT_W_M2, WAKING_W_M2
from pvedge.edge.analysis.physics.sky import turned
from pvedge.edge.analysis.physics.thermal import ASSUMED_WIND_M_S
from pvedge.edge.analysis.quality.layout import Array, Subject
from pvedge.edge.analysis.quality.masks import Reason
from pvedge.edge.analysis.quality.scene import Mark, Scene, Sound, Verdicts
from pvedge.edge.analysis.runs import bridged, divide, quantile, quantiles

_BELOW_PEAK = 0.96  # power above this share of the peak may be clipped
_TRACKING_QUANTILE = 0.85  # of several arrays: a stall only lowers them
_SHOWN_SHARE = 0.5  # of a stall's effect, which a witness must show
_ABOVE_STALLED = 0.15
_GAIN_STEPS = np.array([0.95, 1.05, 1.15, 1.3, 1.5, 1.8, 2.2])  # of tracking over the level


class _Witness(NamedTuple):
    """Something else that tells what the sensor would read if it tracked."""

    light_w_m2: Floats
    views: Views
    is_transposed: bool = False


def check_sensor_row(scene: Scene, sensor: Subject) -> Verdicts:
    """By the other sensors, the arrays or the level's light; failing those, by a clear sky."""
    if sensor.channel in sensor.settings.sensors("ghi"):
        return  # it is known to lie flat
    timeline, values = scene.timeline, _read_w_m2(scene, sensor)
    witnesses, arrays = list(_witnesses(scene, sensor)), scene.layout.witnesses(sensor)
    stalls = _stalls(scene, sensor, witnesses)
    yield Sound(sensor.key, 0)
    is_stalled, done = np.zeros((2, scene.count), bool)
    mended = values
    for stall in stalls:
        is_stalled[stall.span.rows] = True
    for stall in stalls:
        rows = timeline.within(stall.span, ~done)
        if not rows.any():
            continue
        light_w_m2 = _if_tracking_w_m2(scene, sensor, stall, witnesses, is_stalled)
        yield Mark(sensor.channel, Reason.ESTIMATED, rows & np.isfinite(light_w_m2), light_w_m2)
        is_new = not done[stall.span.rows].any()
        done |= rows
        mended = np.where(rows, light_w_m2, mended)
        if is_new and not any(_follows(scene, a, values, light_w_m2, rows) for a in arrays):
            angle_deg = quantile(stall.angles_deg)
            yield scene.report(
                sensor, "sensor_tilted", stall.span, severity="warning", cause="sensor",
                message=f"Its row has stalled {stand_text(angle_deg)}, while the arrays track.",
                advice="Check the drive and the controller of the row that carries it.",
                evidence={"angle_deg": angle_deg},
            )  # fmt: skip
    if stalls:
        yield from _rears(scene, sensor, mended, is_stalled)
        yield from _thermometers(scene, sensor, mended, mended > values + WAKING_W_M2)


def _read_w_m2(scene: Scene, sensor: Subject) -> Floats:
    """With its back to the sun it reads so little that it may have been taken for dead."""
    values, raw = scene.values(sensor), scene.raw(sensor.channel)
    is_dim = scene.marked(sensor.channel, Reason.DEAD) & (raw > DAYLIGHT_W_M2)
    return np.where(is_dim, raw, values)


def _witnesses(scene: Scene, sensor: Subject) -> Iterator[_Witness]:
    """The best first."""
    sky, tracker, timeline = scene.sky, sensor.settings.expected.tracker, scene.timeline
    assert sky and tracker
    sky = sky.for_turning
    weather, values = scene.weather(sensor.settings), _read_w_m2(scene, sensor)

    plane = weather.plane
    assert plane

    def in_the_plane(light_w_m2: Floats) -> _Witness:
        shares = divide(values, light_w_m2 * (light_w_m2 > SUNLIT_W_M2))
        light_w_m2 = light_w_m2 * _commonest(shares)
        views = Views(
            timeline, sky, tracker, lambda: sky.sky_behind(plane, light_w_m2, timeline.day)
        )
        return _Witness(light_w_m2, views)

    others = [scene.signal(c).value for c in sensor.settings.poa if c != sensor.channel]
    if others:
        yield in_the_plane(quantiles(np.transpose(others), _TRACKING_QUANTILE))
    if arrays := scene.layout.witnesses(sensor):
        implied = np.transpose([_implied_w_m2(scene, array) for array in arrays])
        is_clipped = np.isinf(implied).any(axis=1)
        light_w_m2 = quantiles(np.where(is_clipped[:, None], np.nan, implied), _TRACKING_QUANTILE)
        yield in_the_plane(light_w_m2)
    if measured := weather.horizontal:
        views = Views(timeline, sky, tracker, lambda: measured)
        shares = divide(values, views.ideal_w_m2 * (views.ideal_w_m2 > SUNLIT_W_M2))
        yield _Witness(views.ideal_w_m2 * _commonest(shares), views, is_transposed=True)


def _commonest(shares: Floats) -> float:
    """The middle of the narrowest range that holds a third of them."""
    ordered = np.sort(shares[shares > 0])
    if not (third := len(ordered) // 3):
        return np.nan
    return float(ordered[(ordered[third:] - ordered[:-third]).argmin() + third // 2])


def _implied_w_m2(scene: Scene, array: Array) -> Floats:
    """The light on its front that its power shows; infinite where it may be clipped."""
    weather, power_w, size = scene.weather(array.settings), scene.values(array), scene.size(array)
    per_potential = bridged(scene.timeline.time, divide(weather.poa, weather.potential))
    light_w_m2 = divide(power_w, size.gain) * per_potential
    usual = _commonest(divide(light_w_m2, weather.front * (weather.front > SUNLIT_W_M2)))
    return np.where(power_w > _BELOW_PEAK * size.peak_w, np.inf, light_w_m2 / usual)


def _seen(values: Floats, witness: _Witness) -> Floats:
    return divide(values, witness.light_w_m2 * (witness.light_w_m2 > WAKING_W_M2))


def _stalls(scene: Scene, sensor: Subject, witnesses: list[_Witness]) -> list[Stall]:
    """Those that an angle channel tells come first, since their angles are exact."""
    sky, tracker, settings = scene.sky, sensor.settings.expected.tracker, sensor.settings
    assert sky and tracker
    sky = sky.for_turning
    weather, values = scene.weather(settings), _read_w_m2(scene, sensor)
    arrays = scene.layout.witnesses(sensor)
    clear = Views(scene.timeline, sky, tracker, lambda: sky.clear)
    found = []
    for each in witnesses:
        seen = _seen(values, each)
        found += each.views.unless_snow(each.views.stalls(seen), seen, weather.is_cold)
    found.sort(key=lambda stall: stall.span.first - stall.span.last)
    if not weather.horizontal:
        is_windy = weather.wind >= settings.stow_wind_m_s
        found += _apart(clear.stalls_by_clear_sky(values, is_windy), found)

    def is_ridden(stall: Stall) -> bool:
        if any(_is_shown(values, each, stall) for each in witnesses):
            return True
        if weather.horizontal:
            return False
        # Tracking, it would at times have read more than a clear sky gives at that angle.
        due = clear.during(stall)
        seen = divide(values, clear.ideal_w_m2)[stall.span.rows]
        is_telling = (due < 1 - 2 * _ABOVE_STALLED) & (values[stall.span.rows] > 0)
        is_telling &= clear.ideal_w_m2[stall.span.rows] > SUNLIT_W_M2
        is_dim = not quantile((seen - due)[is_telling], 0.95) > _ABOVE_STALLED
        lit = values * (values > WAKING_W_M2)
        below = (clear.stalled_share(divide(_implied_w_m2(scene, a), lit), stall) for a in arrays)
        return is_dim and not any(share > _SHOWN_SHARE / 2 for share in below)

    channels = {c for array in arrays for c in array.settings.tracker_angle}
    told = (s for c in sorted(channels) for s in clear.by_angle(scene.signal(c).value))
    distinct = {(s.span, round(quantile(s.angles_deg) / 5)): s for s in told}
    ridden = list(filter(is_ridden, distinct.values()))
    return ridden + _apart(found, ridden)


def _apart(stalls: list[Stall], surer: list[Stall]) -> list[Stall]:
    return [stall for stall in stalls if not any(map(stall.overlaps, surer))]


def _is_shown(values: Floats, witness: _Witness, stall: Stall) -> bool:
    return witness.views.stalled_share(_seen(values, witness), stall) > _SHOWN_SHARE


def _if_tracking_w_m2(
    scene: Scene, sensor: Subject, stall: Stall, witnesses: list[_Witness], is_stalled: Mask
) -> Floats:
    """From the witnesses that did not stall with it, and else from its own light."""
    sky, tracker = scene.sky, sensor.settings.expected.tracker
    assert sky and tracker
    sky = sky.for_turning
    values, rows = _read_w_m2(scene, sensor), stall.span.rows
    day = scene.timeline.day[rows]
    part, light_w_m2 = sky[rows], values.copy()
    light = part.sky_behind(turned(tracker, stall.angles_deg), values[rows], day - day[0])
    light_w_m2[rows] = part.on(turned(tracker, part.ideal_angle_deg(tracker)), light)
    for each in reversed(witnesses):
        given_w_m2 = each.light_w_m2
        if each.is_transposed:
            given_w_m2 = _calibrated_w_m2(scene, sensor, given_w_m2, is_stalled)
        elif not _is_shown(values, each, stall):
            continue
        light_w_m2 = np.where(np.isnan(given_w_m2), light_w_m2, given_w_m2)
    return light_w_m2


def _calibrated_w_m2(scene: Scene, sensor: Subject, light_w_m2: Floats, is_stalled: Mask) -> Floats:
    """Transposition errs most where tracking gains most. The sensor's sound days tell how far."""
    level = scene.weather(sensor.settings).horizontal
    assert level
    steps = np.searchsorted(_GAIN_STEPS, np.nan_to_num(divide(light_w_m2, level.ghi), nan=1))
    values, count = _read_w_m2(scene, sensor), len(_GAIN_STEPS) + 1
    is_sound = ~is_stalled & np.isfinite(values + light_w_m2)
    read, given = (np.bincount(steps[is_sound], x[is_sound], count) for x in (values, light_w_m2))
    factors = bridged(np.arange(count), divide(read, given * (given > 10 * SUNLIT_W_M2)))
    return np.asarray(light_w_m2 * np.nan_to_num(factors, nan=1)[steps])


def _follows(scene: Scene, array: Array, sensed: Floats, tracking: Floats, rows: Mask) -> bool:
    """Whether its power is nearer to what the sensor saw, as it is if both stand still."""
    implied = _implied_w_m2(scene, array)
    rows = rows & np.isfinite(implied + sensed + tracking)
    return not np.abs(implied - sensed)[rows].sum() > np.abs(implied - tracking)[rows].sum()


def _rears(scene: Scene, sensor: Subject, light_w_m2: Floats, is_stalled: Mask) -> Verdicts:
    """A rear sensor on that row may have faced the sun. Its share on the nearest days stands in."""
    timeline = scene.timeline
    front_w_m2 = np.where(is_stalled, np.nan, light_w_m2)
    for channel in sensor.settings.poa_rear:
        shares = divide(scene.signal(channel).value, front_w_m2 * (front_w_m2 > WAKING_W_M2))
        daily = bridged(timeline.days, quantiles(timeline.table(shares)))
        rear_w_m2 = daily[timeline.day] * light_w_m2
        yield Mark(channel, Reason.ESTIMATED, is_stalled & np.isfinite(rear_w_m2), rear_w_m2)


def _thermometers(scene: Scene, sensor: Subject, light_w_m2: Floats, is_dimmed: Mask) -> Verdicts:
    """A module on that row stays cool, which in frost would pass for snow."""
    weather = scene.weather(sensor.settings)
    model = weather.heating[0] if weather.heating else weather.usual_heating
    warm_c = weather.t_amb + model.rise_c(
        light_w_m2, np.nan_to_num(weather.wind, nan=ASSUMED_WIND_M_S)
    )
    for channel in sensor.settings.t_mod:
        rows = is_dimmed & np.isfinite(warm_c) & ~(scene.signal(channel).value >= warm_c)
        yield Mark(channel, Reason.ESTIMATED, rows, warm_c)
