"""The settings of the expected-power model, and its default form for one instant."""

import math
from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct

if TYPE_CHECKING:
    from pvedge.edge.model.system import Settings

# Crystalline silicon has -0.003 to -0.005, and thin films a little less.
ASSUMED_GAMMA = -0.004
ASSUMED_WIND_M_S = 2.0
# a, b and ΔT of the Sandia thermal model: glass and polymer on a rack, glass and glass on a roof.
THERMAL = {"open_rack": (-3.56, -0.075, 3.0), "close_roof": (-2.98, -0.0471, 1.0)}
_PVWATTS_REFERENCE_EFFICIENCY = 0.9637
_USUAL_DC_TO_AC = 1.2

ModelName = Literal["pvwatts", "sapm", "cec"]
MODEL_NAMES: tuple[ModelName, ...] = ("pvwatts", "sapm", "cec")


class Tracker(Struct, frozen=True, kw_only=True):
    """A single-axis tracker, in degrees. `gcr` is the width of a row over the pitch of the rows."""

    axis_tilt: Annotated[float, Meta(ge=0, le=90)] = 0.0
    axis_azimuth: Annotated[float, Meta(ge=0, le=360)] = 180.0
    max_angle: Annotated[float, Meta(gt=0, le=90)] = 60.0
    backtrack: bool = True
    gcr: Annotated[float, Meta(gt=0, le=1)] = 0.35


class Expected(Struct, frozen=True, kw_only=True):
    """A `[systems.NAME.expected]` table. docs/energy.md explains each key."""

    model: ModelName = "pvwatts"
    module: str | None = None
    parameters: dict[str, float] = {}
    modules: Annotated[int, Meta(ge=1)] | None = None
    # PVWatts' 14% less its allowances for shade and outages, which a healthy hour does not have,
    # and less the soiling that the pyranometer shares.
    losses: Annotated[float, Meta(ge=-0.5, lt=1)] = 0.07
    side: Literal["ac", "dc"] = "ac"
    inverter_efficiency: Annotated[float, Meta(ge=0.5, le=1)] = 0.97
    tracker: Tracker | None = None
    irradiance: Literal["poa", "horizontal"] = "poa"
    temperature: Literal["module", "air"] = "module"
    reflection: bool | None = None
    model_file: str | None = None

    baseline_from: date | None = None
    baseline_to: date | None = None
    seasonal: bool = False
    regression_minutes: Literal[15, 60] = 15
    pr_reference_c: Annotated[float, Meta(ge=-40, le=90)] | None = None
    thermal_k: Annotated[float, Meta(gt=0, le=2)] | None = None

    # Channels that the models can do without.
    dc_power: list[str] = []
    humidity: list[str] = []
    ghi: list[str] = []
    dni: list[str] = []
    dhi: list[str] = []
    counters: dict[str, str] = {}  # by power channel

    def __post_init__(self) -> None:
        if self.model != "pvwatts" and not (self.module or self.parameters):
            raise ValueError(
                f'model = "{self.model}" needs a module. Give its name as module = "...", or its '
                "coefficients as parameters = { ... }."
            )
        if (self.baseline_from or date.min) > (self.baseline_to or date.max):
            raise ValueError("The baseline starts after it ends. Swap its two dates.")

    def channels(self) -> dict[str, list[str]]:
        """The optional channels, by role."""
        return {role: getattr(self, role) for role in ("dc_power", "humidity", "ghi", "dni", "dhi")}


def inverter_rating_w(ac_limit_w: float | None, array_w: float) -> float:
    """The size that sets the inverter's efficiency curve: its limit, or a usual one."""
    return ac_limit_w or array_w / _USUAL_DC_TO_AC


def expected_power_w(
    settings: "Settings",
    poa: float,
    t_amb: float | None,
    wind: float | None,
    t_mod: float | None,
) -> float | None:
    """PVWatts for one instant, from W/m², °C and m/s, without numpy.

    None without a nameplate, or without both temperatures. A system that names another model
    still gets PVWatts here, with its own losses and inverter.
    """
    a, b, cell_rise_c = THERMAL[settings.mounting]
    poa = max(poa, 0.0)
    if t_amb is not None and (t_mod is None or settings.expected.temperature == "air"):
        t_mod = t_amb + poa * math.exp(a + b * (ASSUMED_WIND_M_S if wind is None else wind))
    if t_mod is None or settings.nameplate_w is None:
        return None
    expected = settings.expected
    rating_w = inverter_rating_w(settings.ac_limit_w, settings.nameplate_w)
    gamma = ASSUMED_GAMMA if settings.gamma is None else settings.gamma
    t_cell = t_mod + cell_rise_c * poa / 1000
    dc_w = settings.nameplate_w * poa / 1000 * (1 + gamma * (t_cell - 25)) * (1 - expected.losses)
    if expected.side == "dc":
        return min(dc_w, settings.ac_limit_w or math.inf)
    if dc_w <= 0:
        return 0.0
    load = min(dc_w * expected.inverter_efficiency / rating_w, 1.0)
    curve = (0.9858 - 0.0162 * load - 0.0059 / load) / _PVWATTS_REFERENCE_EFFICIENCY
    return min(
        max(dc_w * expected.inverter_efficiency * curve, 0.0), settings.ac_limit_w or math.inf
    )
