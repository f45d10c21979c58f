"""The `simulated` driver: the plant's sensors, in process, on the site's clock."""

from typing import Literal

from pvedge.drivers.contract import Context, Driver, Options, Point, Positive, Reading
from pvedge.simulators.plant import UNITS, EnergyMeter, Plant


class SimulatedOptions(Options, kw_only=True):
    seed: int = Plant.seed
    climate: Literal["desert", "temperate", "cloudy"] = "desert"
    nameplate_w: Positive = Plant.nameplate_w
    ac_limit_w: Positive = Plant.ac_limit_w


class SimulatedDriver(Driver):
    options_type = SimulatedOptions

    def __init__(self, name: str, options: SimulatedOptions, context: Context) -> None:
        super().__init__(name, options, context)
        self.plant = Plant(
            seed=options.seed,
            climate=options.climate,
            nameplate_w=options.nameplate_w,
            ac_limit_w=options.ac_limit_w,
        )
        self._clock = context.clock
        self._meter = EnergyMeter(self.plant)
        self.rated_power_w = options.rated_power_w or options.ac_limit_w
        self.points = {
            point: Point(unit=unit, kind="direction" if unit == "deg" else "gauge")
            for point, unit in UNITS.items()
        } | {"ac_energy": Point(unit="Wh", kind="counter"), "state": Point(kind="state")}

    async def read(self) -> Reading:
        now = self._clock.now()
        values: dict[str, float | None] = {**self.plant.measure(now)}
        values["ac_energy"] = round(self._meter.read_wh(now))
        values["state"] = 4 if values["ac_power"] else 2  # SunSpec's running and sleeping
        return Reading(values)
