"""Forward stepwise regression."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pvedge.edge.analysis.measurements import Floats

P_TO_ENTER = 0.05
_DEPENDENT = 1e-12  # a variable with less of its variance left adds nothing to those entered


class Step(NamedTuple):
    """A variable's entry. `slope` is its coefficient in the regression of this step."""

    variable: str
    r2: float
    incremental_r2: float
    p_value: float
    slope: float


def forward_stepwise(
    response: Floats,
    variables: Mapping[str, Floats],
    weights: Floats | None = None,
    p_to_enter: float = P_TO_ENTER,
) -> list[Step]:
    """To a constant, add the variable that raises R² most, while its p-value is below the limit.

    The p-value is the F-test's for that one variable, and takes the rows to be independent. No
    value may be missing.
    """
    from scipy.special import fdtrc  # type: ignore[import-untyped]

    weights = np.ones(len(response)) if weights is None else weights

    def centred(values: Floats) -> Floats:
        return np.asarray((values - np.average(values, weights=weights)) * np.sqrt(weights))

    unexplained = centred(response)
    total = float(unexplained @ unexplained)
    waiting = {name: centred(values) for name, values in variables.items() if np.ptp(values) > 0}
    least = {name: _DEPENDENT * (values @ values) for name, values in waiting.items()}
    steps: list[Step] = []
    while waiting and (freedom := len(response) - len(steps) - 2) > 0:
        gains = {name: (x @ unexplained) ** 2 / (x @ x) for name, x in waiting.items()}
        best = max(gains, key=gains.__getitem__)
        if gains[best] <= _DEPENDENT * total:
            break
        entering = waiting.pop(best)
        slope = float(entering @ unexplained / (entering @ entering))
        unexplained = unexplained - slope * entering
        left = float(unexplained @ unexplained)
        p_value = float(fdtrc(1, freedom, gains[best] * freedom / left)) if left else 0.0
        if p_value >= p_to_enter:
            break
        steps.append(Step(best, 1 - left / total, float(gains[best] / total), p_value, slope))
        # Gram-Schmidt: what is left of each variable is all that it can still explain.
        rest = {
            n: x - (x @ entering) / (entering @ entering) * entering for n, x in waiting.items()
        }
        waiting = {name: x for name, x in rest.items() if x @ x > least[name]}
    return steps
