"""A system's baseline: the reference temperature of the corrected PR, and the EPI regressions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from pvedge.edge.analysis.energy.training import BASIC_TERMS, EXTENDED_TERMS, unpacked
from pvedge.edge.analysis.measurements import EPOCH_DAY, Floats, Integers, Mask
from pvedge.edge.analysis.regression import two_sigma_factor
from pvedge.edge.analysis.runs import SIGMA_PER_MAD, quantiles, weighted_medians
from pvedge.edge.model.expected import Expected

BASELINE_DAYS = 365
FEWEST_DAYS = 3
SEASONS = ("dec-feb", "mar-may", "jun-aug", "sep-nov")
WHOLE_YEAR = "all"
_FOLDS = 10
_SCREENING_ROUNDS = 3
_NEGLIGIBLE = 1e-12  # of the largest eigenvalue
# A day this far from the fit, in robust σ and as a share of its energy, had snow or a fault.
_ABNORMAL_SIGMAS, _ABNORMAL_SHARE = 4.0, 0.1


@dataclass(frozen=True)
class EnergyRegression:
    """A fit, and its errors on days that were held out of it.

    `interval_error` is 2σ for one interval, over the mean power. `lasting_error` is the relative 2σ
    that a run of days shares, and `day_error_wh` the 2σ that each day adds for itself.
    """

    coefficients: Floats
    days: int
    abnormal_days: int
    interval_error: float
    lasting_error: float
    day_error_wh: float

    def to_dict(self) -> dict[str, Any]:
        """As JSON's types."""
        named = dict(zip(EXTENDED_TERMS, self.coefficients.tolist(), strict=False))
        return vars(self) | {"coefficients": {term: x for term, x in named.items() if x}}


@dataclass(frozen=True)
class Baseline:
    """What the days from `first` to `last` teach. The regressions are keyed by season."""

    first: int
    last: int
    t_cell_c: float | None
    basic: dict[str, EnergyRegression]
    extended: dict[str, EnergyRegression]

    def to_dict(self) -> dict[str, Any]:
        """As JSON's types."""
        return {
            "first_day": date.fromordinal(self.first).isoformat(),
            "last_day": date.fromordinal(self.last).isoformat(),
            "basic": {season: each.to_dict() for season, each in self.basic.items()},
            "extended": {season: each.to_dict() for season, each in self.extended.items()},
        }


def baseline_span(expected: Expected, first_trained: int) -> tuple[int, int]:
    """The first and last day of the baseline: as set, or else a year from the first usable data."""
    first = expected.baseline_from.toordinal() if expected.baseline_from else first_trained
    last = expected.baseline_to.toordinal() if expected.baseline_to else first + BASELINE_DAYS - 1
    return first, last


def season_of(day: Integers) -> np.ndarray:
    """The name of each day's season."""
    months = (day - EPOCH_DAY).astype("datetime64[D]").astype("datetime64[M]").astype(int)
    return np.asarray(np.array(SEASONS)[(months + 1) % 12 // 3])


def fit_baselines(
    days: Integers, training: Floats, counts: Integers, *, seasonal: bool
) -> Iterator[Baseline]:
    """For each of `counts`, fit so many of the first days, each with its line of `training_sums`.

    In its first year each day has a baseline of its own, and they are fitted far faster together.
    """
    insolation, weighted, basic, extended = unpacked(training)
    seasons = season_of(days) if seasonal else np.full(len(days), WHOLE_YEAR)
    members = np.arange(len(days)) < counts[:, None]

    def by_season(sums: Floats) -> list[dict[str, EnergyRegression]]:
        found: list[dict[str, EnergyRegression]] = [{} for _ in counts]
        for name in np.unique(seasons):
            own = (seasons == name) & (sums[:, 0, 0] > 0)
            for place, fit in _fit_energies(sums[own], members[:, own]):
                found[place][str(name)] = fit
        return found

    for count, *fits in zip(counts, by_season(basic), by_season(extended), strict=True):
        light = insolation[:count].sum()
        t_cell_c = float(weighted[:count].sum() / light) if light > 0 else None
        yield Baseline(int(days[0]), int(days[count - 1]), t_cell_c, *fits)


def _fit_energies(sums: Floats, members: Mask) -> Iterator[tuple[int, EnergyRegression]]:
    """Least squares from each day's sums, in time order, without the abnormal days.

    Each line of `members` picks the days of one fit, and those that can be made are given.

    The errors come from leaving out each tenth of the days in turn. The tenths are runs of days,
    since a day's neighbours share its dirt and weather and would flatter the fit.
    """
    [places] = (members.sum(axis=1) >= FEWEST_DAYS).nonzero()
    if not len(places):
        return
    members = members[places]
    kept = _normal_days(sums, members)
    counts, totals = kept.sum(axis=1), _added(kept, sums)
    folds = np.minimum(counts, _FOLDS)
    fold = np.maximum(kept.cumsum(axis=1) - 1, 0) * folds[:, None] // counts[:, None]
    parts = _added(kept[:, None] & (fold[:, None] == np.arange(_FOLDS)[:, None]), sums)
    held_out = _solve(totals[:, None] - parts)
    error_of = np.concatenate([held_out, np.full((len(kept), _FOLDS, 1), -1.0)], axis=2)
    squares = np.maximum(np.einsum("nfi,nfij,nfj->n", error_of, parts, error_of), 0)
    fold_wh, fold_errors_wh = parts[..., 0, -1], (error_of * parts[..., 0, :]).sum(axis=2)
    shared = np.take_along_axis(fold_errors_wh / np.maximum(fold_wh, 1e-9), fold, axis=1)
    errors_wh = np.take_along_axis(error_of @ sums[:, 0].T, fold[:, None], axis=1)[:, 0]
    own_squares = (kept * (errors_wh - sums[:, 0, -1] * shared) ** 2).sum(axis=1)
    coefficients, abnormal = _solve(totals), members.sum(axis=1) - counts
    for n in np.flatnonzero(totals[:, 0, -1] > 0):
        hours, energy_wh = totals[n, 0, 0], totals[n, 0, -1]
        lasting = math.hypot(*fold_errors_wh[n].tolist()) / math.hypot(*fold_wh[n].tolist())
        fit = EnergyRegression(
            coefficients=coefficients[n],
            days=int(counts[n]),
            abnormal_days=int(abnormal[n]),
            interval_error=float(2 * math.sqrt(squares[n] * hours) / energy_wh),
            lasting_error=two_sigma_factor(int(folds[n]) - 1) * lasting,
            day_error_wh=2 * math.sqrt(own_squares[n] / max(counts[n] - folds[n], 1)),
        )
        yield int(places[n]), fit


def _normal_days(sums: Floats, members: Mask) -> Mask:
    """Start from each day's plain energy over insolation, which bad days cannot have bent."""
    energies_wh, is_spoilt = sums[:, 0, -1], np.zeros(len(members), bool)
    predicted_wh, normal = sums[:, 0, BASIC_TERMS.index("poa")], members
    for turn in range(_SCREENING_ROUNDS):
        if turn:
            predicted_wh = _solve(_added(normal, sums)) @ sums[:, 0, :-1].T
        ratios = np.where(members, energies_wh / np.maximum(predicted_wh, 1e-9), np.nan)
        usual = weighted_medians(ratios, np.maximum(energies_wh, 1e-9))
        errors = np.abs(ratios / np.maximum(usual, 1e-9)[:, None] - 1)
        limits = np.maximum(_ABNORMAL_SIGMAS * SIGMA_PER_MAD * quantiles(errors), _ABNORMAL_SHARE)
        normal = errors <= limits[:, None]
        is_spoilt |= normal.sum(axis=1) < FEWEST_DAYS
    return np.where(is_spoilt[:, None], members, normal)


def _added(picked: Mask, sums: Floats) -> Floats:
    """The total of the days that each line picks."""
    return np.tensordot(picked.astype(float), sums, 1)


def _solve(sums: Floats) -> Floats:
    """The normal equations of each of a stack of sums. A term that is always zero gets zero."""
    normal, pull = sums[..., :-1, :-1], sums[..., :-1, -1]
    sizes = np.sqrt(np.maximum(np.diagonal(normal, axis1=-2, axis2=-1), 0))
    scale = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    # As np.linalg.pinv, whose preparations take longer than this.
    values, vectors = np.linalg.eigh(normal * scale[..., None] * scale[..., None, :])
    values[np.abs(values) <= _NEGLIGIBLE * values[..., -1:]] = np.inf
    along = np.einsum("...i,...ij->...j", pull * scale, vectors) / values
    return np.asarray(np.einsum("...ij,...j->...i", vectors, along) * scale)
