"""An inverter's inputs against each other, which needs no irradiance sensor."""

import re

import numpy as np

from pvedge.edge.analysis.finding import TYPICAL
from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.physics.light import STC_POA_W_M2
from pvedge.edge.analysis.quality.departures import departures, noise_limits
from pvedge.edge.analysis.quality.layout import Array
from pvedge.edge.analysis.quality.masks import HELD, Reason
from pvedge.edge.analysis.quality.ratio import WHOLE_DAY_S, Ratio
from pvedge.edge.analysis.quality.scene import Learned, Mark, Scene, Sound, Verdicts
from pvedge.edge.analysis.runs import Span, divide, lasting, quantiles
from pvedge.edge.model.records import QUARTER_S

# The first of these that a device has two of is used.
_INPUTS = (
    re.compile(r"string\d+_(dc_)?current"),
    re.compile(r"(mppt|pv|string)\d+_(dc_)?power"),
    re.compile(r"(mppt|pv)\d+_(dc_)?current"),
)
_WORKING_SHARE = 0.15  # of the peak
_WIRED_SHARE, _DEAD_SHARE, _LEAST_WIRED_ROWS = 0.2, 0.03, 4  # of an input's usual share
_LEAST_LOSS = 0.06
_AT_ONCE_LIMITS = 3
_ADVICE = "Measure each string's current on that input. Check fuses, connectors and the DC switch."


def inputs_of(scene: Scene, array: Array) -> list[str]:
    """As its system names them, or else those of the device that its power comes from."""
    known, prefix = scene.plant.channels, array.channel.partition(".")[0] + "."
    if array.settings.strings:
        return [name for name in array.settings.strings if name in known and array.is_whole]
    if sum(name.startswith(prefix) for name in array.settings.power) > 1:
        return []
    own = [name for name in known if name.startswith(prefix) and name != array.channel]
    found = ([n for n in own if pattern.fullmatch(n.removeprefix(prefix))] for pattern in _INPUTS)
    return next((sorted(inputs) for inputs in found if len(inputs) > 1), [])


def check_dead_inputs(scene: Scene, array: Array) -> Verdicts:
    """An input that has never given anything is unused, and no fault."""
    timeline, (names, inputs) = scene.timeline, _inputs(scene, array)
    is_working = scene.values(array) > _WORKING_SHARE * scene.size(array).peak_w
    usual = _usual_shares(scene, array, names, inputs[:, is_working])
    is_dead = np.zeros(inputs.shape, bool)
    wired = np.flatnonzero(usual > 0)
    # What each input says that the whole should give. The upper ones are sound.
    wholes = inputs[wired] / usual[wired, None]
    whole = quantiles(wholes.T, 0.75 if len(wired) > 2 else 1)
    found = []
    for n, own in zip(wired, wholes, strict=True):
        yield Learned(f"input/{array.era}/{names[n]}", [usual[n]])
        is_off = is_working & (own < _DEAD_SHARE * whole)
        is_on = own > _WIRED_SHARE * whole
        bad = lasting(is_off, timeline.duration_s, QUARTER_S)
        sound, stretches = scene.stretches(names[n], bad, is_working & is_on)
        yield sound
        for span in stretches:
            is_dead[n] |= timeline.within(span, ~is_on)
            found.append((n, span))
    missing = np.nan_to_num(is_dead * usual[:, None] * whole)
    for n, span in found:
        message = "This input gives nothing while the others work: a string is lost."
        yield from _reported(scene, array, names[n], span, missing[n], missing, inputs, message)


def check_weak_inputs(scene: Scene, array: Array) -> Verdicts:
    """Each against the median of the others, and against its own past."""
    timeline, (names, inputs) = scene.timeline, _inputs(scene, array)
    usual = np.array([(scene.known(f"input/{array.era}/{name}") or [0])[0] for name in names])
    wired = np.flatnonzero(usual > 0)
    light = STC_POA_W_M2 * scene.values(array) / scene.size(array).peak_w
    light = np.fmax(light, scene.weather(array.settings).front)
    is_free = ~scene.marked(array.channel, HELD | Reason.CLIPPED | Reason.NEAR_LIMIT)
    wholes = inputs[wired] / usual[wired, None]
    middle = quantiles(wholes.T)
    found, missing = [], np.zeros(inputs.shape)
    for place, n in enumerate(wired if len(wired) > 1 else ()):
        others = middle if len(wired) > 3 else np.delete(wholes, place, axis=0).max(axis=0)
        ratio = Ratio(
            timeline, wholes[place], others, light, is_free & (wholes[place] > _DEAD_SHARE * others)
        )
        limits = noise_limits(ratio.level, max(_LEAST_LOSS, scene.limits.min_loss))
        carried = scene.carried("string", names[n])
        weak, sound_day = departures(
            timeline.days, ratio.level, limits, baseline=carried.baseline if carried else None,
            at_once=np.where(ratio.sunny_s >= WHOLE_DAY_S, _AT_ONCE_LIMITS * limits, np.inf),
        )  # fmt: skip
        yield Sound(names[n], timeline.first_row(sound_day))
        for departure in (each for each in weak if each.depth < 0):
            span, away = ratio.rows_of(departure), ratio.inside(departure, ratio.level)
            missing[n, span.rows] = np.nan_to_num(inputs[n] * np.expm1(-away)[timeline.day])[
                span.rows
            ]
            found.append((n, span, departure, away))
    for n, span, departure, away in found:
        message = f"This input is {TYPICAL} low against the others: a string is lost or weak."
        yield from _reported(
            scene, array, names[n], span, missing[n], missing, inputs, message,
            baseline=departure.baseline, depth=timeline.daily(span, -np.expm1(away)),
            evidence={"loss": -np.expm1(departure.depth)},
        )  # fmt: skip


def _inputs(scene: Scene, array: Array) -> tuple[list[str], Floats]:
    found = scene.more(*inputs_of(scene, array))
    inputs = np.array([np.where(each.flagged, np.nan, each.mean) for each in found.values()])
    inputs[:, : array.rows.start] = inputs[:, array.rows.stop :] = np.nan
    return list(found), inputs


def _usual_shares(scene: Scene, array: Array, names: list[str], working: Floats) -> Floats:
    """Each input's, of the whole. They are kept once learned, so no loss becomes the normal."""
    known = [scene.memory.learned.get(f"input/{array.era}/{name}", [0])[0] for name in names]
    shares = divide(working, np.nansum(working, axis=0))
    shares[~(shares > _WIRED_SHARE / len(names))] = np.nan
    seen = np.where(np.isfinite(shares).sum(axis=1) >= _LEAST_WIRED_ROWS, quantiles(shares), 0)
    return np.where(known, known, seen)


def _reported(
    scene: Scene, array: Array, name: str, span: Span, missing: Floats, all_missing: Floats,
    inputs: Floats, message: str, **fields: object,
) -> Verdicts:  # fmt: skip
    """What the inverter's limit would have taken anyway is not charged to the strings."""
    power_w = np.maximum(scene.restored_w(array), 0)
    wanted_w = power_w * np.nan_to_num(divide(all_missing.sum(axis=0), np.nansum(inputs, axis=0)))
    room_w = np.maximum(scene.ceiling_w(array) - power_w, 0)
    lost_w = np.minimum(wanted_w, room_w) * divide(missing, all_missing.sum(axis=0))
    given: dict[str, object] = {"evidence": {"loss": 1.0}} | fields
    yield Mark(
        array.channel,
        Reason.NEAR_LIMIT,
        scene.timeline.within(span, (wanted_w > 0) & (wanted_w >= room_w)),
    )
    yield scene.report(
        array, "string_loss", span, key=name, channels=[name], lost_w=lost_w, severity="warning",
        cause="plant", message=message, advice=_ADVICE, **given,  # type: ignore[arg-type]
    )  # fmt: skip
