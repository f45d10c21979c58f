"""A system's baseline: the reference temperature of the corrected PR, and the EPI regressions."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from pvedge.edge.analysis.energy.training import BASIC_TERMS, EXTENDED_TERMS, unpacked
from pvedge.edge.analysis.measurements import EPOCH_DAY, Floats, Integers, Mask
from pvedge.edge.analysis.regression import two_sigma_factor
from pvedge.edge.analysis.runs import robust_sigma, weighted_quantile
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


def fit_baseline(days: Integers, training: Floats, *, seasonal: bool) -> Baseline | None:
    """Fit those days, each with its line of `training_sums`; None if there are none."""
    if not len(days):
        return None
    insolation, weighted, basic, extended = unpacked(training)
    rows: dict[str, Mask | slice] = {WHOLE_YEAR: slice(None)}
    if seasonal:
        seasons = season_of(days)
        rows = {str(name): seasons == name for name in np.unique(seasons)}

    def by_season(sums: Floats) -> dict[str, EnergyRegression]:
        fits = {name: fit_energy(sums[own]) for name, own in rows.items()}
        return {name: each for name, each in fits.items() if each}

    t_cell_c = float(weighted.sum() / insolation.sum()) if insolation.sum() > 0 else None
    return Baseline(int(days[0]), int(days[-1]), t_cell_c, by_season(basic), by_season(extended))


def fit_energy(sums: Floats) -> EnergyRegression | None:
    """Least squares from each day's sums, in time order, without the abnormal days.

    The errors come from leaving out each tenth of the days in turn. The tenths are runs of days,
    since a day's neighbours share its dirt and weather and would flatter the fit.
    """
    sums = sums[sums[:, 0, 0] > 0]
    if len(sums) < FEWEST_DAYS:
        return None
    kept = sums[_normal_days(sums)]
    total = kept.sum(axis=0)
    if len(kept) < FEWEST_DAYS or total[0, -1] <= 0:
        return None
    folds = min(_FOLDS, len(kept))
    fold = np.arange(len(kept)) * folds // len(kept)
    parts = np.add.reduceat(kept, np.searchsorted(fold, np.arange(folds)))
    fits = _solve(np.concatenate([total - parts, total[None]]))
    error_of = np.concatenate([fits[:-1], np.full((folds, 1), -1.0)], axis=1)
    squares = max(np.einsum("fi,fij,fj->", error_of, parts, error_of), 0)
    errors_wh, energies_wh = np.einsum("di,di->d", error_of[fold], kept[:, 0]), kept[:, 0, -1]
    fold_wh, fold_errors_wh = np.bincount(fold, energies_wh), np.bincount(fold, errors_wh)
    own_wh = errors_wh - energies_wh * (fold_errors_wh / np.maximum(fold_wh, 1e-9))[fold]
    return EnergyRegression(
        coefficients=fits[-1],
        days=len(kept),
        abnormal_days=len(sums) - len(kept),
        interval_error=float(2 * np.sqrt(squares * total[0, 0]) / total[0, -1]),
        lasting_error=two_sigma_factor(folds - 1)
        * float(np.linalg.norm(fold_errors_wh) / np.linalg.norm(fold_wh)),
        day_error_wh=2 * float(np.sqrt(own_wh @ own_wh / max(len(kept) - folds, 1))),
    )


def _normal_days(sums: Floats) -> Mask:
    """Start from each day's plain energy over insolation, which bad days cannot have bent."""
    energies_wh, weights = sums[:, 0, -1], np.maximum(sums[:, 0, -1], 1e-9)
    predicted_wh, normal = sums[:, 0, BASIC_TERMS.index("poa")], np.zeros(len(sums), bool)
    for turn in range(_SCREENING_ROUNDS):
        if turn:
            predicted_wh = sums[:, 0, :-1] @ _solve(sums[normal].sum(axis=0)[None])[0]
        ratios, before = energies_wh / np.maximum(predicted_wh, 1e-9), normal
        errors = ratios / max(weighted_quantile(ratios, 0.5, weights), 1e-9) - 1
        normal = np.abs(errors) <= max(_ABNORMAL_SIGMAS * robust_sigma(errors), _ABNORMAL_SHARE)
        if np.count_nonzero(normal) < FEWEST_DAYS:
            return np.ones(len(sums), bool)
        if (normal == before).all():
            break
    return normal


def _solve(sums: Floats) -> Floats:
    """The normal equations of each of a stack of sums. A term that is always zero gets zero."""
    normal, pull = sums[:, :-1, :-1], sums[:, :-1, -1]
    sizes = np.sqrt(np.maximum(np.diagonal(normal, axis1=1, axis2=2), 0))
    scale = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    # As np.linalg.pinv, whose preparations take five times as long as this.
    values, vectors = np.linalg.eigh(normal * scale[:, :, None] * scale[:, None])
    values[np.abs(values) <= _NEGLIGIBLE * values[:, -1:]] = np.inf
    along = ((pull * scale)[:, None] @ vectors)[:, 0] / values
    return np.asarray((vectors @ along[:, :, None])[:, :, 0] * scale)
