"""Steps 2 to 6 of the residual analysis for one model, and what they suggest."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers
from pvedge.edge.analysis.validation import residuals as describe
from pvedge.edge.analysis.validation.residuals import Bins, Distribution, Run, Statistics
from pvedge.edge.analysis.validation.stepwise import Step, forward_stepwise
from pvedge.edge.analysis.validation.variables import VARIABLES

Quantity = Literal["power", "t_mod", "poa"]
UNITS: dict[Quantity, str] = {"power": "W", "t_mod": "°C", "poa": "W/m²"}

# With thousands of rows, any wander of a sensor is significant. A pattern counts as a finding only
# if it is also this share of the residuals' variance, and this large.
_LEAST_R2, _LEAST_CURVED_R2 = 0.05, 0.25
_LEAST_EFFECT = 0.01  # of the mean power or irradiance
_LEAST_EFFECT_C = 1.0
_LEAST_CHANGE_IN_EFFECTS = 2
_SUB_MODEL_HINTS = {
    "t_mod": {
        "wind": "that the wind cools these modules otherwise than the model has it",
        "poa": "that the modules are mounted otherwise than the model has it",
        "": "heat that the modules store, or a sensor that has come loose",
    },
    "poa": {
        "azimuth": "a wrong azimuth of the array, or a clock error",
        "": "a wrong tilt or albedo, or sensors whose calibrations differ",
    },
}


class Sample(NamedTuple):
    """The rows that a model is judged on."""

    quantity: Quantity
    measured: Floats
    hours: Floats
    day: Integers
    variables: Mapping[str, Floats]


class Review(msgspec.Struct, kw_only=True):
    """The fields are the keys of a model in `pvedge validate --json`; see docs/validation.md."""

    name: str
    quantity: Quantity
    unit: str
    parameters: dict[str, Any]
    statistics: Statistics
    monthly: dict[str, Statistics]
    derate: float
    run: Run
    distribution: Distribution
    stepwise: list[dict[str, Any]]
    bins: dict[str, Bins]
    leading: str | None
    findings: list[str]


def review(
    name: str,
    modelled: Floats,
    sample: Sample,
    parameters: dict[str, Any],
    *,
    derated: bool,
    p_to_enter: float,
    poa_sigma: float,
) -> Review:
    """Describe modelled − measured.

    A model's errors of power are mostly factors, so in watts they all grow with irradiance, which
    would then rank first whatever the cause. So with `derated` the model is scaled to the measured
    total for all but the statistics, and the stepwise regression is of the residual over the
    modelled power, weighted by that power squared: the same sum of squares, explained by factors.
    """
    quantity, measured, hours, day, variables = sample
    derate = float(measured @ hours / (modelled @ hours)) if derated else 1.0
    residuals = derate * modelled - measured
    complete = np.isfinite(sum(variables.values(), residuals))
    response, weights = residuals, hours
    if derated:
        complete &= modelled > 0
        response, weights = residuals / np.where(complete, modelled, 1), hours * modelled**2
    steps = []
    if complete.any():
        columns = {key: values[complete] for key, values in variables.items()}
        steps = forward_stepwise(response[complete], columns, weights[complete], p_to_enter)
    bins = {key: describe.bins_of(residuals, values, hours) for key, values in variables.items()}
    mean = float(np.average(measured, weights=hours))
    scale = _Scale(quantity, mean, describe.spread(residuals, hours), poa_sigma)
    run = describe.run_of(residuals, hours, day)
    leading, sentence = _leading(steps, bins, scale)
    statistics = describe.statistics_of(modelled, measured, hours)
    monthly = describe.monthly_statistics(modelled, measured, hours, day)
    if quantity == "t_mod":  # a share of a temperature means nothing
        for each in (statistics, *monthly.values()):
            each.bias = None
    return Review(
        name=name,
        quantity=quantity,
        unit=UNITS[quantity],
        parameters=parameters,
        statistics=statistics,
        monthly=monthly,
        derate=derate,
        run=run,
        distribution=describe.distribution_of(residuals, hours),
        stepwise=[
            step._asdict()
            | {
                "label": VARIABLES[step.variable].label,
                "effect": scale.effect(step.incremental_r2),
                "matters": scale.matters(step),
            }
            for step in steps
        ],
        bins=bins,
        leading=leading,
        findings=[sentence, *_about_run(run, scale)],
    )


class _Scale(NamedTuple):
    quantity: Quantity
    mean: float
    scatter: float
    poa_sigma: float

    @property
    def least(self) -> float:
        return _LEAST_EFFECT_C if self.quantity == "t_mod" else _LEAST_EFFECT * abs(self.mean)

    def effect(self, r2: float) -> float:
        """The RMS of the part of the residuals that explains this share of their variance."""
        return float(self.scatter * np.sqrt(r2))

    def matters(self, step: Step) -> bool:
        """A pattern in the light may be the pyranometer's, if it is within that one's own σ."""
        of_light = self.quantity != "t_mod" and not step.variable.startswith(("t_", "wind"))
        least = max(self.least, of_light * self.poa_sigma * self.mean)
        return step.incremental_r2 >= _LEAST_R2 and self.effect(step.incremental_r2) >= least

    def words(self, amount: float) -> str:
        if self.quantity == "t_mod":
            return f"{abs(amount):.1f} °C"
        return f"{abs(amount / self.mean):.1%} of the mean"


def _leading(steps: list[Step], bins: dict[str, Bins], scale: _Scale) -> tuple[str | None, str]:
    """The variable that enters first, if it matters; or else one along which the residuals bend."""
    if steps and scale.matters(steps[0]):
        name, r2 = steps[0].variable, steps[0].incremental_r2
        pattern = "rise" if steps[0].slope > 0 else "fall"
    else:
        name = max(bins, key=lambda key: bins[key].explained, default="")
        r2, pattern = bins[name].explained if name else 0.0, "bend"
        if r2 < _LEAST_CURVED_R2 or scale.effect(r2) < _LEAST_CHANGE_IN_EFFECTS * scale.least:
            return None, f"Nothing stands out.{_largest(steps, scale)}"
    variable, hints = VARIABLES[name], _SUB_MODEL_HINTS.get(scale.quantity)
    suggests = hints.get(name.partition("_")[0], hints[""]) if hints else variable.suggests
    fault = {"rise": "too weak", "fall": "too strong"}.get(pattern, "wrong")
    return name, (
        f"The residuals {pattern} with the {variable.label} ({r2:.0%} of their variance, "
        f"{scale.words(scale.effect(r2))}), which suggests {suggests.format(fault=fault)}."
    )


def _largest(steps: list[Step], scale: _Scale) -> str:
    if not steps or steps[0].incremental_r2 < _LEAST_R2:
        return ""
    size = scale.words(scale.effect(steps[0].incremental_r2))
    return f" The largest pattern, with the {VARIABLES[steps[0].variable].label}, is only {size}."


def _about_run(run: Run, scale: _Scale) -> list[str]:
    change = run.step or (run.drift_per_day or 0) * (run.days[-1] - run.days[0]).days
    if abs(change) < _LEAST_CHANGE_IN_EFFECTS * scale.least:
        return []
    how = f"{'up' if change > 0 else 'down'} by {scale.words(change)}"
    if run.step_day:
        return [
            f"They step {how} around {run.step_day}: an event at the plant or a sensor, which can "
            "pass for a seasonal variable. Validate each side of it."
        ]
    return [f"They drift {how} over the period: dirt, ageing, a sensor's drift or the season."]
