"""One PV system and its sensors, whose true rating is known."""

import functools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pvedge.simulators import weather
from pvedge.simulators.weather import CLIMATES, YEAR_S

Side = Literal["ac", "dc"]

DC_LOSS_FACTOR = 0.94  # wiring, mismatch and dirt
INVERTER_EFFICIENCY = 0.972
INVERTER_IDLE_SHARE = 0.003  # of the nameplate
MODULE_LAG_S = 240

UNITS = {
    "poa": "W/m2",
    "t_amb": "degC",
    "t_mod": "degC",
    "wind": "m/s",
    "wind_direction": "deg",
    "dc_power": "W",
    "dc_voltage": "V",
    "dc_current": "A",
    "ac_power": "W",
    "ac_voltage": "V",
    "ac_current": "A",
    "inverter_temperature": "degC",
}


class Truth(NamedTuple):
    """What perfect sensors would read."""

    poa_w_m2: float  # at the pyranometer
    plant_poa_w_m2: float  # over the whole array
    t_amb_c: float
    t_mod_c: float
    wind_m_s: float
    dc_power_w: float
    ac_power_w: float


@dataclass(frozen=True, kw_only=True)
class Plant:
    """Plants with one seed and climate stand under the same sky."""

    seed: int = 1
    climate: str = "desert"  # a key of CLIMATES
    latitude: float = 35.05
    longitude: float = -106.54
    tilt: float = 35.0
    azimuth: float = 180.0
    nameplate_w: float = 6000.0
    gamma: float = -0.0035
    ac_limit_w: float = 5400.0
    cloud_crossing_s: float = 20.0  # how long a shadow takes to cross the array
    sensor_noise: float = 1.0  # scales every sensor's noise
    degradation_per_year: float = 0.0  # 0.005 is 0.5% a year
    commissioned: float = 0.0  # the time from which it degrades

    def true_rating_w(
        self, poa: float = 1000, t_amb: float = 20, wind: float = 1, *, side: Side = "ac",
        time: float | None = None,
    ) -> float:  # fmt: skip
        """Unclipped power at a reference condition: what a PVUSA rating estimates."""
        return self._power_w(poa, t_amb + _module_rise_c(poa, wind), side, time)

    def true_ppi_power_w(
        self, poa: float = 1000, *, side: Side = "ac", time: float | None = None
    ) -> float:
        """Unclipped power with the modules at 25 °C: what the PPI's P0 estimates."""
        return self._power_w(poa, 25.0, side, time)

    def _power_w(self, poa: float, t_mod: float, side: Side, time: float | None) -> float:
        if poa <= 1:
            return 0.0
        age_years = 0.0 if time is None else (time - self.commissioned) / YEAR_S
        dc_w = (
            self.nameplate_w * DC_LOSS_FACTOR * poa / 1000
            * (1 + self.gamma * (t_mod - 25))
            * (1 + 0.015 * math.log(poa / 1000))
            * (1 - self.degradation_per_year * age_years)
        )  # fmt: skip
        return dc_w if side == "dc" else self._inverted_w(dc_w)

    def _inverted_w(self, dc_w: float) -> float:
        return max(INVERTER_EFFICIENCY * (dc_w - INVERTER_IDLE_SHARE * self.nameplate_w), 0.0)

    @functools.cached_property
    def _normal(self) -> tuple[float, float, float]:
        tilt, azimuth = math.radians(self.tilt), math.radians(self.azimuth)
        return (
            math.sin(tilt) * math.sin(azimuth),
            math.sin(tilt) * math.cos(azimuth),
            math.cos(tilt),
        )

    def truth(self, time: float) -> Truth:
        noise, climate = weather.noise_for(self.seed), CLIMATES[self.climate]
        sun = weather.sun_at(time, self.latitude, self.longitude)
        t_amb = weather.air_temperature_c(noise, climate, time, sun, self.latitude >= 0)
        wind = weather.wind_m_s(noise, climate, time)
        if sun.up <= 0:
            return Truth(0.0, 0.0, t_amb, t_amb, wind, 0.0, 0.0)
        at_sensor, on_array, lagged = self._irradiances_w_m2(time, sun)
        t_mod = t_amb + _module_rise_c((on_array + lagged) / 2, wind)
        # At its limit the inverter leaves the maximum power point, so DC power is capped too.
        dc_limit_w = self.ac_limit_w / INVERTER_EFFICIENCY + INVERTER_IDLE_SHARE * self.nameplate_w
        dc_w = min(self._power_w(on_array, t_mod, "dc", time), dc_limit_w)
        return Truth(at_sensor, on_array, t_amb, t_mod, wind, dc_w, self._inverted_w(dc_w))

    def _irradiances_w_m2(self, time: float, sun: weather.Sun) -> tuple[float, float, float]:
        """At the pyranometer, over the array, and as the modules' heat remembers it."""
        noise = weather.noise_for(self.seed)
        east, north, up = self._normal
        normal_w_m2 = weather.clear_beam_w_m2(sun)
        beam = normal_w_m2 * max(sun.east * east + sun.north * north + sun.up * up, 0.0)
        sky = normal_w_m2 * math.sqrt(sun.up) * (1 + up) / 2
        overhead = weather.cloudiness(noise, CLIMATES[self.climate], time)
        # Broken cloud brightens the sky, so the gaps in it can beat a clear day.
        diffuse = sky * (0.09 + 0.17 * math.exp(-((overhead - 0.3) ** 2) / 1.5))

        def under_cloud(at: float) -> float:
            return diffuse + beam * (1 - 0.97 * weather.cloud_cover(noise, overhead, at))

        at_sensor = under_cloud(time)
        step_s = self.cloud_crossing_s / 4
        on_array = (at_sensor + sum(under_cloud(time + n * step_s) for n in (-2, -1, 1, 2))) / 5
        return at_sensor, on_array, under_cloud(time - MODULE_LAG_S)

    def measure(self, time: float) -> dict[str, float]:
        """What the plant's sensors read, keyed as UNITS."""
        truth, noise, level = self.truth(time), weather.noise_for(self.seed), self.sensor_noise
        tick = int(time)
        # Spectrum and dirt make a pyranometer wander against the modules over hours.
        poa_gain = 0.004 * noise.smooth(time / 20000, 9) + 0.002 * noise.white(tick, 1)
        dc_w = truth.dc_power_w * (1 + level * 0.002 * noise.white(tick, 2))
        ac_w = truth.ac_power_w * (1 + level * 0.001 * noise.white(tick, 3))
        dc_v = 400 * (1 + self.gamma * (truth.t_mod_c - 25)) + noise.white(tick, 4) if dc_w else 0.0
        ac_v = 240 + 1.5 * noise.smooth(time / 600, 10)
        return {
            "poa": truth.poa_w_m2 * (1 + level * poa_gain) + level * 0.3 * noise.white(tick, 5),
            "t_amb": truth.t_amb_c + level * 0.05 * noise.white(tick, 6),
            "t_mod": truth.t_mod_c + level * 0.15 * noise.white(tick, 7),
            "wind": max(truth.wind_m_s * (1 + level * 0.12 * noise.smooth(time / 7, 11)), 0.0),
            "wind_direction": (90 * noise.smooth(time / 40000, 12) + 12 * noise.white(tick, 8))
            % 360,
            "dc_power": dc_w,
            "dc_voltage": dc_v,
            "dc_current": dc_w / dc_v if dc_w else 0.0,
            "ac_power": ac_w,
            "ac_voltage": ac_v,
            "ac_current": ac_w / ac_v,
            "inverter_temperature": truth.t_amb_c + 25 * ac_w / self.ac_limit_w,
        }


def _module_rise_c(poa: float, wind: float) -> float:
    """Sandia's model for glass and polymer modules on an open rack."""
    return poa * math.exp(-3.56 - 0.075 * wind)


class EnergyMeter:
    """An inverter's lifetime counter, which goes on counting between reads."""

    def __init__(self, plant: Plant, start_wh: float = 12_000_000.0) -> None:
        self._plant = plant
        self._total_wh = start_wh
        self._time: float | None = None

    def read_wh(self, time: float) -> float:
        if self._time is not None and time > self._time:
            steps = min(math.ceil((time - self._time) / 60), 2000)
            step_s = (time - self._time) / steps
            middles = (self._time + (n + 0.5) * step_s for n in range(steps))
            self._total_wh += sum(self._plant.truth(t).ac_power_w for t in middles) * step_s / 3600
        self._time = time
        return self._total_wh
