"""Work out one period's figures from its rows. Each step adds its own, or says what it lacks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pvedge.edge.analysis.energy import standard_days
from pvedge.edge.analysis.energy.baseline import (
    FEWEST_DAYS,
    Baseline,
    EnergyRegression,
    predicted_power_w,
    rows_by_regression,
)
from pvedge.edge.analysis.energy.figures import (
    RATINGS,
    Energy,
    corrected_power_w,
    energy_ratio,
    nominal_power_w,
    paired_wh,
)
from pvedge.edge.analysis.energy.intervals import Intervals
from pvedge.edge.analysis.energy.physical import NO_NAMEPLATE, NO_TEMPERATURE, gamma_of
from pvedge.edge.analysis.energy.response import Response, wind_or_calm
from pvedge.edge.analysis.measurements import Floats, day_slices
from pvedge.edge.analysis.models import STC_POA_W_M2
from pvedge.edge.model.system import Settings

RATIOS = ("pr", "pr_corrected", "per", "epi_regression", "epi_extended")
_PLAUSIBLE_PR = (0.05, 1.25)
_LONGEST_BLIND_H = 1.0
_NO_TEMPERATURE_RECORDS = "No record in sunshine has a temperature."


@dataclass(frozen=True)
class Period:
    """Rows, and for each what its day's settings and model make of it; NaN where unknown."""

    rows: Intervals
    nameplate_w: Floats
    gamma: Floats
    t_cell_c: Floats
    expected_w: Floats
    terms: Floats

    def __getitem__(self, part: slice) -> Self:
        return type(self)(**{name: values[part] for name, values in vars(self).items()})

    @property
    def measured_w(self) -> Floats:
        """The power of the rows that may enter a ratio."""
        return np.where(self.rows.matched, self.rows.power_w, np.nan)

    def has(self, values: Floats) -> bool:
        """Whether any matched row in sunshine has a value: a ratio of dusk alone means nothing."""
        return bool(np.isfinite(values + self.measured_w)[self.rows.sunny].any())

    def ratio(self, reference_w: Floats) -> float | None:
        """The measured energy over that of a reference."""
        if not self.has(reference_w):
            return None
        return energy_ratio(self.measured_w, reference_w, self.rows.hours)


def add_totals(energy: Energy, period: Period) -> bool:
    """Energy, insolation and availability. False if there is nothing to make a ratio from."""
    rows = period.rows
    seconds, known, counted = 3600 * rows.hours, np.isfinite(rows.known_w), ~rows.excluded
    if known.any():
        energies_wh = (rows.known_w * rows.hours)[known]
        energy.produced_wh = float(energies_wh.sum())
        energy.recovered_wh = float(rows.recovered_w @ rows.hours)
        specific = float(np.sum(energies_wh / period.nameplate_w[known]))
        energy.specific_yield_wh_w = specific if np.isfinite(specific) else None
    if rows.matched.any():
        totals = paired_wh(period.measured_w, rows.poa, rows.hours)
        energy.measured_wh, energy.insolation_wh_m2 = totals
    if (daylight_s := rows.daylight_s[counted].sum()) > 0:
        recorded = rows.matched & ~rows.recovered
        energy.data_availability = float(rows.daylight_s[recorded].sum() / daylight_s)
    energy.unavailable_s = float(seconds @ (rows.down * counted))
    energy.unknown_s = float(seconds @ (rows.silent * counted))
    energy.curtailed_s = float(seconds @ (rows.curtailed & rows.sunny))
    energy.excluded_s = float(rows.daylight_s @ rows.excluded)
    is_blind = np.isnan(rows.poa) & known & counted & (rows.daylight_s >= seconds - 1e-6)
    if (sunny_s := float(seconds @ (rows.sunny | is_blind))) > 0:
        energy.plant_availability = max(1 - (energy.unavailable_s + energy.unknown_s) / sunny_s, 0)
    if period.has(rows.poa):
        return True
    energy.missing |= dict.fromkeys((*RATIOS, *RATINGS), _why_no_ratio(rows))
    return False


def _why_no_ratio(rows: Intervals) -> str:
    if rows.sunny.any():
        return "No record in sunshine has the power of the whole system."
    if (rows.excluded & (rows.daylight_s > 0)).any():
        return "The period is excluded."
    if np.isfinite(rows.poa[rows.daylight_s > 0]).any():
        return "There was no sunshine."
    if np.isfinite(rows.known_w[rows.daylight_s > 0]).any():
        return "There is no sound record of irradiance by day."
    return "There are no records by day."


def add_performance_ratios(
    energy: Energy, period: Period, settings: Settings, baseline: Baseline | None
) -> None:
    """The PR, the least that it can be given any silence, and the temperature-corrected PR."""
    rows = period.rows
    nominal_w = nominal_power_w(period.nameplate_w, rows.poa)
    energy.pr = period.ratio(nominal_w)
    if energy.pr is None:
        energy.missing |= dict.fromkeys(("pr", "pr_corrected"), NO_NAMEPLATE)
        return
    least_w = np.where(
        rows.sunny & (rows.silent > 0), np.nan_to_num(rows.known_w), period.measured_w
    )
    energy.pr_lower_bound = min(energy_ratio(least_w, nominal_w, rows.hours) or 0, energy.pr)
    if (np.isnan(rows.poa) * rows.silent) @ rows.hours > _LONGEST_BLIND_H:
        energy.pr_lower_bound = None  # nothing bounds the light that it missed
    if not _PLAUSIBLE_PR[0] <= energy.pr <= _PLAUSIBLE_PR[1] and not energy.unavailable_s:
        energy.notes.append(
            "The PR is not plausible. Check the nameplate, the unit of power and the irradiance."
        )
    reference_c = settings.expected.pr_reference_c
    if reference_c is None and baseline:
        reference_c = baseline.t_cell_c
    if not period.has(period.t_cell_c):
        energy.missing["pr_corrected"] = _why_no_temperature(settings)
    elif reference_c is None:
        energy.missing["pr_corrected"] = "The baseline has no data to give a reference temperature."
    else:
        corrected_w = corrected_power_w(nominal_w, period.gamma, period.t_cell_c, reference_c)
        energy.pr_corrected, energy.pr_reference_c = period.ratio(corrected_w), reference_c


def _why_no_temperature(settings: Settings) -> str:
    return _NO_TEMPERATURE_RECORDS if settings.t_amb or settings.t_mod else NO_TEMPERATURE


def add_expected(energy: Energy, period: Period, why_none: str | None) -> None:
    """The PER, which leaves out outages and curtailment, and the energy that those cost."""
    rows, expected_w = period.rows, period.expected_w
    if not period.has(expected_w):
        energy.missing["per"] = why_none or _NO_TEMPERATURE_RECORDS
        return
    energy.compared_wh, energy.expected_wh = paired_wh(period.measured_w, expected_w, rows.hours)
    energy.per_with_outages = period.ratio(expected_w)
    held = (rows.down > 0) | rows.curtailed
    made_wh, due_wh = paired_wh(period.measured_w[held], expected_w[held], rows.hours[held])
    energy.lost_wh = max(due_wh - made_wh, 0.0)
    energy.per = period.ratio(np.where(held, np.nan, expected_w))
    if energy.per is None:
        energy.missing["per"] = "An inverter was down or curtailed in all the sunshine."


def add_indices(
    energy: Energy, period: Period, settings: Settings, baseline: Baseline | None
) -> None:
    """The EPI by each regression. The basic one stands in where an extra channel has no value."""
    day = period.rows.day
    basic_w = predicted_power_w(baseline.basic if baseline else {}, period.terms, day)
    energy.epi_regression = period.ratio(basic_w)
    if baseline is None or energy.epi_regression is None:
        season = " of this season" if settings.expected.seasonal else ""
        why = f"The baseline has fewer than {FEWEST_DAYS} usable days{season}."
        why = why if period.has(period.terms[:, 1]) else _why_no_temperature(settings)
        energy.missing |= dict.fromkeys(("epi_regression", "epi_extended"), why)
        return
    energy.baseline = baseline.to_dict()
    energy.epi_regression_uncertainty = energy.epi_regression * _error(
        baseline.basic, period, basic_w
    )
    if baseline.first <= day[0] and day[-1] <= baseline.last:
        energy.notes.append(
            "The period lies within the baseline, so the EPI has no earlier data to go by."
        )
    extended_w = predicted_power_w(baseline.extended, period.terms, day)
    if not period.has(extended_w):
        energy.missing["epi_extended"] = "Too few records have the DC power and the humidity."
        return
    extended_w = np.where(np.isnan(extended_w), basic_w, extended_w)
    if index := period.ratio(extended_w):
        energy.epi_extended = index
        energy.epi_extended_uncertainty = index * _error(baseline.extended, period, extended_w)
    optional = {"DC power": settings.expected.dc_power, "humidity": settings.expected.humidity}
    if absent := " or ".join(name for name, channels in optional.items() if not channels):
        energy.notes.append(f"The extended regression has no {absent} to use.")


def _error(regressions: dict[str, EnergyRegression], period: Period, power_w: Floats) -> float:
    """The relative 2σ of the predicted energy."""
    used = np.isfinite(power_w + period.measured_w)
    day, energies_wh = period.rows.day[used], (power_w * period.rows.hours)[used]
    lasting_wh = own_squared = 0.0
    for rows, regression in rows_by_regression(regressions, day):
        lasting_wh += regression.lasting_error * energies_wh[rows].sum()
        own_squared += regression.day_error_wh**2 * len(np.unique(day[rows]))
    return float(np.sqrt(lasting_wh**2 + own_squared) / energies_wh.sum())


def add_ratings(energy: Energy, period: Period, settings: Settings, response: Response) -> None:
    """The six ratings, each with the energy measured over the same rows."""
    rows, gamma = period.rows, gamma_of(settings)
    energy.noct_c, energy.thermal_k = response.noct_c, response.thermal_k
    energy.missing |= response.missing
    energy.notes += response.notes

    def add(name: str, measured_wh: float | None, rated_wh: float) -> None:
        energy.ratings_wh[name], energy.ratings_measured_wh[name] = rated_wh, measured_wh
        energy.ratings_difference[name] = standard_days.difference(rated_wh, measured_wh)

    def add_by_row(name: str, power_w: Floats, why_none: str) -> None:
        if period.has(power_w):
            add(name, *paired_wh(period.measured_w, power_w, rows.hours))
        else:
            energy.missing[name] = why_none

    add_by_row("esrc", nominal_power_w(period.nameplate_w, rows.poa), NO_NAMEPLATE)
    for name, power_w, at_w_m2 in (
        ("eptc", response.ptc_w, STC_POA_W_M2),
        ("ente", response.nte_w, standard_days.NTE_POA_W_M2),
    ):
        if power_w is not None:
            rated_wh = standard_days.sun_hour_energy_wh(
                power_w, at_w_m2, energy.insolation_wh_m2 or 0
            )
            add(name, energy.measured_wh, rated_wh)
    days = _days_measured(rows)
    if response.enra_day_wh is not None:
        add("enra", energy.measured_wh, days * response.enra_day_wh)
    if response.line is not None:
        model = (response.line, gamma, response.thermal_k)
        add("ampm", energy.measured_wh, days * standard_days.ampm_day_wh(*model))
        real_w = standard_days.ampm_power_w(*model, rows.poa, rows.t_amb, wind_or_calm(rows.wind))
        add_by_row("rrc", real_w, "There is no air temperature.")


def _days_measured(rows: Intervals) -> float:
    """A day of which half the daylight was measured is set against half a standard day."""
    measured_s = rows.daylight_s * rows.matched
    return sum(
        float(measured_s[day].sum() / daylight_s)
        for day in day_slices(rows.day)
        if (daylight_s := rows.daylight_s[day].sum())
    )
