"""An inverter's inputs against each other, which needs no irradiance sensor."""

import re
from collections.abc import Iterable

import numpy as np

from pvedge.edge.analysis.anomalies.departures import noise_limit
from pvedge.edge.analysis.anomalies.ratio import Ratio
from pvedge.edge.analysis.anomalies.runs import Span, divide, lasting, quantile
from pvedge.edge.analysis.anomalies.scene import Scene, Size
from pvedge.edge.analysis.measurements import Floats

# The first of these that a device has two of is used.
_INPUTS = (
    re.compile(r"string\d+_(dc_)?current"),
    re.compile(r"(mppt|pv|string)\d+_(dc_)?power"),
    re.compile(r"(mppt|pv)\d+_(dc_)?current"),
)
_LEAST_LOSS = 0.06
_ADVICE = "Measure each string's current on that input. Check fuses, connectors and the DC switch."


def inputs_of(channel: str, names: Iterable[str]) -> list[str]:
    """The string or MPPT channels of the device that a power channel comes from."""
    prefix = channel.partition(".")[0] + "."
    own = [name for name in names if name.startswith(prefix) and name != channel]
    found = ([n for n in own if pattern.fullmatch(n.removeprefix(prefix))] for pattern in _INPUTS)
    return next((inputs for inputs in found if len(inputs) > 1), [])


def check_strings(scene: Scene, channel: str) -> None:
    """What they lose is added back to the power, so that it is not reported a second time."""
    scene.outcome.skip("there are no string or MPPT channels", "string_loss")
    inputs = {name: scene.raw(name).copy() for name in inputs_of(channel, scene.data.channels)}
    device = channel.partition(".")[0]
    if not inputs or sum(c.partition(".")[0] == device for c in scene.settings.power) > 1:
        return
    scene.outcome.checked.add("string_loss")
    for name in inputs:
        _check_dead(scene, channel, name, inputs)
    if not scene.context.is_acute:
        for name in inputs:
            _check_weak(scene, channel, name, inputs)


def _others(name: str, inputs: dict[str, Floats]) -> Floats:
    return np.asarray(np.nansum([v for other, v in inputs.items() if other != name], axis=0))


def _check_dead(scene: Scene, channel: str, name: str, inputs: dict[str, Floats]) -> None:
    power, values, others = scene.values[channel], inputs[name], _others(name, inputs)
    is_working = power > 0.15 * scene.sizes[channel].peak_w
    shares = divide(values, others)
    known = scene.context.sizes.get(name)
    usual = quantile(shares[is_working & (shares > 0.2 / len(inputs))])
    if known and (scene.context.is_acute or np.isnan(usual)):
        usual = known.gain
    if np.isnan(usual):  # an input that was never wired
        return
    scene.sizes[name] = Size(usual, 0.0)
    bad = lasting(is_working & (shares < 0.03 * usual), scene.timeline.duration_s, 900)
    for span in scene.spans("input", name, bad, is_working & (shares > 0.2 * usual)):
        rows = scene.timeline.within(span, ~(shares > 0.2 * usual))
        _report(scene, "input", channel, name, span, rows * usual * others, inputs, 1.0, None)


def _check_weak(scene: Scene, channel: str, name: str, inputs: dict[str, Floats]) -> None:
    values, others = inputs[name], _others(name, inputs)
    if name not in scene.sizes:
        return
    light = 1000 * scene.values[channel] / scene.sizes[channel].peak_w
    ratio = Ratio(scene, values, others, np.fmax(light, scene.light), ~scene.claimed[channel])
    limit = noise_limit(ratio.level, max(_LEAST_LOSS, scene.alarms.min_loss))
    at_once = np.where(ratio.sunny_s >= 3 * 3600, 3 * limit, np.inf)
    for departure in ratio.departures("string", name, ratio.level, limit, at_once=at_once):
        if departure.depth < 0:
            span = ratio.rows_of(departure)
            growth = np.expm1(departure.baseline - ratio.filled_inside(departure))
            missing = scene.timeline.within(span) * values * growth[scene.timeline.day]
            loss = -np.expm1(departure.depth)
            _report(scene, "string", channel, name, span, missing, inputs, loss, departure.baseline)


def _report(
    scene: Scene, family: str, channel: str, name: str, span: Span, missing: Floats,
    inputs: dict[str, Floats], loss: float, baseline: float | None,
) -> None:  # fmt: skip
    power, missing = scene.values[channel], np.nan_to_num(missing)
    share = np.nan_to_num(divide(missing, np.nansum(list(inputs.values()), axis=0)))
    room_w = np.maximum(scene.ceiling_w[channel] - power, 0)
    lost_w = np.minimum(np.maximum(power, 0) * share, room_w)
    state = "gives nothing" if loss == 1 else f"is {loss:.0%} low"
    scene.report(
        family, name, "string_loss", span, lost_w=lost_w, severity="warning", cause="plant",
        message=f"This input {state} against the inverter's others: a string is lost or weak.",
        advice=_ADVICE, evidence={"loss": loss}, baseline=baseline,
    )  # fmt: skip
    scene.claimed[channel] |= (share > 0) & (lost_w >= room_w)
    power += np.nan_to_num(lost_w)
    inputs[name] += missing
