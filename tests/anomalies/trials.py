"""One trial for each fault: inject it after three healthy weeks, and see what is reported."""

import dataclasses
import math
import random
import shutil
from typing import NamedTuple

from pvedge.simulators.faults import Fault, FaultyPlant
from tests.anomalies.rig import APRIL, DAY_S, QUARTER_S, LivedSite, sunny_moment, true_loss_wh

HEALTHY_DAYS = 21
HOUR_S = 3600


class Trial(NamedTuple):
    """It must be reported as one of `kinds`, within `minutes` or `sunny_days`."""

    fault: str
    kinds: str
    size: float = 0.0
    channel: str = ""
    lasts_s: float = math.inf
    minutes: int = 0
    sunny_days: int = 0
    needs_twin: bool = False
    is_loss: bool = False


LOSS = "underperformance level_shift"
TRIALS = {
    "outage": Trial("outage", "outage", lasts_s=2 * HOUR_S, minutes=30, is_loss=True),
    "fault state": Trial("inverter_fault", "inverter_fault", 0, "", 2 * HOUR_S, 30, is_loss=True),
    "MPPT input dead": Trial("string_loss", "string_loss", 1, "", 2 * HOUR_S, 30, is_loss=True),
    "all devices silent": Trial("silent", "silent", lasts_s=2 * HOUR_S, minutes=30),
    "gap in one channel": Trial("gap", "gap", channel="t_mod", lasts_s=2 * HOUR_S, minutes=30),
    "out of range": Trial("out_of_range", "out_of_range", 3000, lasts_s=2 * HOUR_S, minutes=30),
    "RTD open": Trial("rtd_open", "out_of_range rtd_open", lasts_s=4 * HOUR_S, minutes=30),
    "pyranometer dead": Trial("sensor_gain", "sensor_dead", -1, lasts_s=2 * HOUR_S, minutes=45),
    "battery at 11 V": Trial("battery_low", "battery_low", 11, lasts_s=2 * HOUR_S, minutes=30),
    "stale": Trial("stale", "stale", lasts_s=3 * HOUR_S, minutes=75),
    "spike of 20 °C": Trial("spike", "spike", 20, "t_amb", QUARTER_S, minutes=45),
    "counter glitch": Trial("counter_glitch", "counter_glitch", lasts_s=400, minutes=30),
    "counter reset": Trial("counter_reset", "counter_reset", lasts_s=400, minutes=45),
    "interpolated 4 h": Trial("interpolated", "interpolated", 0, "t_amb", 4 * HOUR_S, sunny_days=1),
    "clock drift 60 s a day": Trial("clock_drift", "clock_drift", 60, sunny_days=2),
    "time shift 1 h": Trial("time_shift", "time_shift", HOUR_S, sunny_days=3),
    "night offset 25 W/m²": Trial("offset", "night_offset", 25, sunny_days=3),
    "RTD come off": Trial("rtd_detached", "rtd_detached", 0.15, sunny_days=3),
    "anemometer seized": Trial("anemometer_seized", "anemometer_seized", sunny_days=3),
    "one of two 8% low": Trial("sensor_gain", "sensor_drift", -0.08, sunny_days=3, needs_twin=True),
    "pyranometer 0.5% a day": Trial("sensor_drift", "sensor_drift", -0.005, sunny_days=14),
    "pyranometer shaded 50%": Trial("sensor_shaded", "sensor_shaded", 0.5, sunny_days=12),
    "pyranometer tilted 8°": Trial("sensor_tilted", "sensor_tilted", 8, sunny_days=12),
    "loss of 5%": Trial("loss", LOSS, 0.05, sunny_days=2, is_loss=True),
    "one string of four": Trial("string_loss", "string_loss", 0.5, sunny_days=2, is_loss=True),
    "soiling 0.4% a day": Trial("soiling", "soiling", 0.004, sunny_days=14, is_loss=True),
    "shade 50% for 90 min": Trial("shade", "shade", 0.5, sunny_days=12, is_loss=True),
    "snow": Trial("snow", "snow", 0.9, lasts_s=2 * DAY_S, sunny_days=2, is_loss=True),
    "curtailed 60%": Trial("curtailment", "curtailment", 0.4, "", 3 * HOUR_S, 0, 1, is_loss=True),
}  # fmt: skip


class Verdict(NamedTuple):
    delay: float | None  # in the trial's own unit; None if it was not found in time
    loss_error: float | None
    others: list[str]  # the kinds of any further warnings


def healthy_site(directory, climate, seed, days=HEALTHY_DAYS, *, twin=None):
    """Seeds differ in season, and odd ones have a second pyranometer."""
    directory.mkdir()
    start = APRIL + random.Random(seed).randrange(365) * DAY_S
    twin = bool(seed % 2) if twin is None else twin
    site = LivedSite(directory, FaultyPlant(seed=seed, climate=climate), start=start, twin=twin)
    site.record_until(start + days * DAY_S)
    site.check(nightly=True)
    return site


def run_trial(trial, healthy, directory):
    shutil.copytree(healthy.path.parent, directory)
    site = LivedSite(directory, start=healthy.start, twin=healthy.twin or trial.needs_twin)
    site.now, sound = healthy.now, healthy.plant
    start = site.now + 2 * HOUR_S
    if trial.lasts_s < math.inf and trial.fault != "snow":
        start = sunny_moment(sound, start, 500, 2 * HOUR_S) + random.Random(start).randrange(600)
    elif trial.fault == "snow":
        start = sunny_moment(sound, start, 500, 2 * HOUR_S) - 9 * HOUR_S
    if trial.fault == "spike":
        start -= start % QUARTER_S
    fault = Fault(trial.fault, start, start + trial.lasts_s, trial.size, trial.channel)
    site.use(dataclasses.replace(sound, faults=(fault,)))
    before = {episode["id"] for episode in healthy.episodes()}

    def news():
        return [e for e in site.episodes() if e["id"] not in before and not e["withdrawn"]]

    def found():
        return [episode for episode in news() if episode["kind"] in trial.kinds.split()]

    site.nights(int((start - site.now) // DAY_S))
    if trial.minutes:
        site.record_until(start)
        while not found() and site.now + QUARTER_S - start <= trial.minutes * 60:
            site.quarters(1)
        delay = (site.now - start) / 60 if found() else None
    else:
        sunny_days = 0
        while not found() and sunny_days < trial.sunny_days:
            site.nights(1)
            sunny_days += _was_sunny(sound, max(site.now - DAY_S, start), site.now)
        delay = sunny_days if found() else None
    site.nights(2)
    lost_wh = sum(episode["lost_energy_wh"] or 0 for episode in found())
    has_loss = trial.is_loss and delay is not None
    error = lost_wh / true_loss_wh(site.plant, start, site.now) - 1 if has_loss else None
    others = [e["kind"] for e in news() if e["severity"] != "info" and e not in found()[:1]]
    return Verdict(delay, error, others)


def _was_sunny(plant, start, end):
    """Three hours or more above 500 W/m²."""
    times = range(int(start), int(end), 300)
    return sum(plant.truth(time).poa_w_m2 > 500 for time in times) * 300 >= 3 * HOUR_S
