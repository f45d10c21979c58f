"""Readings that cannot be true: out of range, spikes, and a dark sensor over a working array."""

import numpy as np

from pvedge.common.units import IRRADIANCE, PLAUSIBLE_RANGES
from pvedge.edge.analysis.anomalies.finding import HOUR_S, span_text
from pvedge.edge.analysis.anomalies.runs import lasting, quantile, quantiles
from pvedge.edge.analysis.anomalies.scene import SUNLIT_W_M2, Scene
from pvedge.edge.analysis.measurements import Floats, Mask

UNITS = {"power": "W", "poa": "W/m²", "t_amb": "°C", "t_mod": "°C", "wind": "m/s"}
_RANGES = {
    "poa": PLAUSIBLE_RANGES[IRRADIANCE],
    "t_amb": (-60.0, 65.0),
    "t_mod": (-60.0, 110.0),
    "wind": PLAUSIBLE_RANGES["m/s"],
}
_JUMPS = {"t_amb": 8.0, "t_mod": 25.0, "wind": 15.0}  # from both neighbours
_HOLD_S = 3 * HOUR_S


def check_ranges(scene: Scene) -> None:
    """Values that no working sensor gives, and those that the recorder flagged."""
    scene.outcome.checked.add("out_of_range")
    for channel, role in scene.roles.items():
        values = scene.values[channel]
        low, high = _RANGES.get(role) or _power_range(scene, values)
        outside = (values < low) | (values > high)
        bad = outside | (scene.data.channel(channel).flagged[scene.rows] & np.isfinite(values))
        is_temperature = role in ("t_amb", "t_mod")
        if is_temperature:
            scene.outcome.checked.add("rtd_open")
        for span in scene.spans("range", channel, bad, np.isfinite(values), _HOLD_S):
            seconds, read = scene.timeline.seconds(span, bad), values[span.rows][bad[span.rows]]
            typical, kind = quantile(read), "out_of_range"
            message = f"It read {typical:.5g} {UNITS[role]}, outside {low:.5g} to {high:.5g}."
            advice = "Check its wiring, and its scale and unit in the configuration."
            if low <= typical <= high:
                message = "Some samples were out of range, or the device itself doubted them."
            elif is_temperature and seconds >= 2 * HOUR_S and _is_pinned(read, role):
                kind = "rtd_open"
                message = f"It is pinned at {typical:.4g} °C, as an open or shorted sensor is."
                advice = "Measure the sensor at the terminals: a Pt100 has 110 ohm at 25 °C."
            is_now = span.last == scene.count - 1 and outside[-1]
            is_lasting = seconds >= (600 if is_now else 1800) and (is_now or len(read) > 1)
            scene.report(
                "range", channel, kind, span, bad=bad, cause="sensor", message=message,
                severity="warning" if is_lasting else "info",
                advice=advice, evidence={"value": typical, "minutes": seconds / 60},
            )  # fmt: skip
    scene.outcome.skip("there is no temperature sensor", "rtd_open")


def _is_pinned(read: Floats, role: str) -> bool:
    low, high = _RANGES[role]
    is_far = not low - 30 < quantile(read) < high + 40
    return is_far and quantile(read, 0.75) - quantile(read, 0.25) < 1


def _power_range(scene: Scene, power: Floats) -> tuple[float, float]:
    if nameplate_w := scene.settings.nameplate_w:
        # If the bulk of the data is beyond the nameplate, it is the nameplate that is wrong.
        high = 1.5 * max(nameplate_w, np.nan_to_num(quantile(power[power > 0], 0.5)))
        return -high / 3, high
    peaks = quantiles(scene.timeline.table(power), 0.9)
    high = 100 * quantile(peaks[peaks > 0], 0.9)
    return (-high / 100, high) if high > 0 and len(peaks) > 2 else (-1e10, 1e10)


def check_spikes(scene: Scene) -> None:
    """One reading far from both its neighbours, which no other channel bears out."""
    scene.outcome.checked.add("spike")
    for channel, role in scene.roles.items():
        values = scene.values[channel]
        bad = _spikes(scene, channel, role)
        for span in scene.spans("spike", channel, bad, np.isfinite(values), _HOLD_S):
            read = values[span.rows][bad[span.rows]]
            worst = read[np.abs(read).argmax()]
            count = "One reading" if len(read) == 1 else f"{len(read)} single readings"
            scene.report(
                "spike", channel, "spike", span, bad=bad, cause="data",
                severity="warning" if len(read) >= 5 else "info",
                message=f"{count} jumped, to {worst:.5g} {UNITS[role]}, and came straight back.",
                advice="If it recurs, check the terminals, the cable's shield and its earth.",
                evidence={"value": worst, "count": len(read)},
            )  # fmt: skip


def _spikes(scene: Scene, channel: str, role: str) -> Mask:
    values, time = scene.values[channel], scene.timeline.time
    is_near = np.diff(time) <= 2.5 * scene.timeline.interval_s
    before = np.append(np.nan, np.where(is_near, values[:-1], np.nan))
    after = np.append(np.where(is_near, values[1:], np.nan), np.nan)
    higher, lower = np.maximum(before, after), np.minimum(before, after)
    rise, fall = values - higher, lower - values
    if role in _JUMPS:
        return np.asarray(
            np.maximum(rise, fall) > _JUMPS[role] * max(scene.timeline.interval_s / 1800, 1)
        )
    if role == "poa":
        top, witness = 1000.0, scene.implied_light()
    else:
        top, witness = scene.sizes[channel].peak_w, scene.expected_w(channel)
    # A witness counts if it agreed a moment before and after, and has not moved since.
    others = np.roll(witness, 1), np.roll(witness, -1)
    agreed = np.abs(before + after - others[0] - others[1]) < 0.3 * (before + after) + 0.04 * top
    is_alone = agreed & (witness > 0.7 * np.minimum(*others) - 0.01 * top)
    spikes: Mask = is_alone & (rise > 0.3 * top) & (values > 1.5 * witness + 0.2 * top)
    spikes |= (rise > 0.2 * top) & (higher < 0.005 * top)  # out of the dark
    spikes |= (rise > 0.4 * top) & (values > 1.7 * top)  # beyond any cloud enhancement
    if role == "poa":  # power that drops out for a record is a short outage
        spikes |= agreed & (fall > 0.3 * top) & (values < 0.05 * witness)
    return spikes


def check_dark_sensors(scene: Scene) -> None:
    """An irradiance sensor that sees no light while the array or another sensor does."""
    timeline, poa = scene.timeline, scene.settings.poa
    scene.outcome.skip("it needs an irradiance sensor, and power or a second one", "sensor_dead")
    if len(poa) + len(scene.settings.power) < 2:
        return
    shares = [scene.values[c] / scene.sizes[c].peak_w * 1000 for c in scene.settings.power]
    lights = np.array([*shares, *(scene.values[channel] for channel in poa)])
    # A reading that has frozen by day would vouch for sunshine all night.
    witness = np.fmax.reduce(np.where(np.diff(lights, prepend=np.nan) == 0, np.nan, lights))
    for channel in poa:
        scene.outcome.checked.add("sensor_dead")
        values = scene.values[channel]
        dark = (values < 0.03 * witness) | (values < 5)
        bad = lasting(dark & (witness > SUNLIT_W_M2), timeline.duration_s, 900, 2)
        for span in scene.spans("dark", channel, bad, ~dark & (values > 50)):
            how_long = span_text(timeline.seconds(span, bad), of_daylight=True)
            scene.report(
                "dark", channel, "sensor_dead", span, bad=np.ones(scene.count, bool),
                severity="warning", cause="sensor",
                message=f"It saw no light for {how_long} while the sun was on the plant.",
                advice="Look for a cover or snow on it, then check its cable and its supply.",
                evidence={"value": quantile(values[span.rows][bad[span.rows]])},
            )  # fmt: skip
