"""The energy figures of one period, and the ratios among them."""

from datetime import date
from typing import Any

import msgspec
import numpy as np

from pvedge import __version__
from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.models import STC_POA_W_M2

RATINGS = ("esrc", "eptc", "ente", "enra", "ampm", "rrc")


def _no_ratings() -> dict[str, float | None]:
    return dict.fromkeys(RATINGS)


class Energy(msgspec.Struct, kw_only=True):
    """The fields are the keys of `pvedge energy --json`; docs/energy.md explains them."""

    system: str
    day: date | None
    start: str | None
    end: str | None
    produced_wh: float | None = None
    recovered_wh: float = 0.0
    measured_wh: float | None = None
    insolation_wh_m2: float | None = None
    specific_yield_wh_w: float | None = None
    data_availability: float | None = None
    plant_availability: float | None = None
    unavailable_s: float = 0.0
    unknown_s: float = 0.0
    curtailed_s: float = 0.0
    excluded_s: float = 0.0
    pr: float | None = None
    pr_lower_bound: float | None = None
    pr_corrected: float | None = None
    pr_reference_c: float | None = None
    model: str | None = None
    expected_wh: float | None = None
    compared_wh: float | None = None
    lost_wh: float | None = None
    per: float | None = None
    per_with_outages: float | None = None
    epi_regression: float | None = None
    epi_regression_uncertainty: float | None = None
    epi_extended: float | None = None
    epi_extended_uncertainty: float | None = None
    baseline: dict[str, Any] | None = None
    ratings_wh: dict[str, float | None] = msgspec.field(default_factory=_no_ratings)
    ratings_measured_wh: dict[str, float | None] = msgspec.field(default_factory=_no_ratings)
    ratings_difference: dict[str, float | None] = msgspec.field(default_factory=_no_ratings)
    noct_c: float | None = None
    thermal_k: float | None = None
    missing: dict[str, str] = {}
    notes: list[str] = []
    version: str = __version__

    def to_dict(self) -> dict[str, Any]:
        """The figures as JSON's types."""
        return dict(msgspec.to_builtins(self))


def paired_wh(measured_w: Floats, reference_w: Floats, hours: Floats) -> tuple[float, float]:
    """Both energies, over only the rows that have both powers."""
    both = np.isfinite(measured_w + reference_w)
    return float(measured_w[both] @ hours[both]), float(reference_w[both] @ hours[both])


def energy_ratio(measured_w: Floats, reference_w: Floats, hours: Floats) -> float | None:
    """Σ measured Δt / Σ reference Δt over the same rows: the form of every PR and index here."""
    measured_wh, reference_wh = paired_wh(measured_w, reference_w, hours)
    return measured_wh / reference_wh if reference_wh > 0 else None


def nominal_power_w(nameplate_w: Floats | float, poa_w_m2: Floats) -> Floats:
    """The nameplate in proportion to the light: the reference of the PR (IEC 61724-1)."""
    return nameplate_w * poa_w_m2 / STC_POA_W_M2


def corrected_power_w(
    nominal_w: Floats, gamma_per_c: Floats | float, t_cell_c: Floats, reference_c: float
) -> Floats:
    """The reference of the temperature-corrected PR. In the dark it needs no temperature."""
    return np.where(nominal_w == 0, 0, nominal_w * (1 + gamma_per_c * (t_cell_c - reference_c)))
