"""Least squares, ordinary and robust (Nelson and Hansen)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers
from pvedge.edge.analysis.runs import SIGMA_PER_MAD, weighted_medians

Regression = Literal["robust", "ols"]

TUKEY_C = 4.685
_MAX_ROUNDS = 500
_CONVERGED = 1e-10
_SETTLED = 0.03  # of the residuals' σ, in all: a fit that moves less has found its minimum


@dataclass(frozen=True)
class Fit:
    """A linear fit. `weights` are the final ones: time, and for a robust fit the bisquare too."""

    terms: Floats
    coefficients: Floats
    residuals: Floats
    weights: Floats
    solver: "_Solver"

    def standard_error(self, at: Floats) -> float:
        """The textbook error of the prediction at the terms `at`, for independent residuals."""
        freedom = max(len(self.residuals) - len(self.coefficients), 1)
        place = at @ self.solver.to_coefficients
        spread = place @ _solved(self.solver.normals(self.weights[None]), place[None])[0]
        return math.sqrt(max(self.weights @ self.residuals**2 / freedom * spread, 0))

    def errors_without_each_day(self, at: Floats, day: Integers) -> Floats:
        """How the prediction at `at` moves as each day is left out, with the weights held."""
        basis, starts = self.solver.basis, np.unique(day, return_index=True)[1]
        weighted = basis * self.weights[:, None]
        own = np.add.reduceat(weighted[:, :, None] * basis[:, None], starts)
        pulls = np.add.reduceat(weighted * self.residuals[:, None], starts)
        normals = own.sum(axis=0) - own
        return -_least_norm(normals, pulls) @ (at @ self.solver.to_coefficients)

    def coefficients_for(self, responses: Floats) -> Floats:
        """Those of the same fit to each line, which it reaches sooner if they are like its own."""
        solutions = self.solver.solve(responses, self.weights)[0]
        return np.asarray(solutions @ self.solver.to_coefficients.T)


def fit(
    terms: Floats, response: Floats, regression: Regression, time_weights: Floats | None = None
) -> Fit:
    """Fit `response` to the columns of `terms`.

    The robust fit is iteratively reweighted from the ordinary one with Tukey's bisquare, the scale
    being estimated anew each round, until the fitted values stop moving.
    """
    prior = np.ones(len(response)) if time_weights is None else time_weights / time_weights.max()
    solver = _Solver(terms, regression, prior)
    [solution], [weights] = solver.solve(response[None], prior)
    residuals = response - solver.basis @ solution
    return Fit(terms, solver.to_coefficients @ solution, residuals, weights, solver)


class _Solver:
    """Works on an orthonormal basis, which keeps the normal equations well conditioned however
    alike the terms. Responses, weights and solutions have a line for each fit."""

    def __init__(self, terms: Floats, regression: Regression, prior: Floats) -> None:
        norms = np.sqrt(np.einsum("ni,ni->i", terms, terms))
        norms[norms == 0] = 1
        basis, singular, rotation = np.linalg.svd(terms / norms, full_matrices=False)
        rank = np.count_nonzero(singular > 1e-10 * singular[0])
        self.basis: Floats = np.ascontiguousarray(basis[:, :rank])
        self.to_coefficients: Floats = rotation[:rank].T / singular[:rank] / norms[:, None]
        self._across, self._prior = self.basis.T.copy(), prior
        self._rounds, self._is_even = _MAX_ROUNDS * (regression == "robust"), prior.min() == 1

    def normals(self, weights: Floats) -> Floats:
        return (self._across * weights[:, None]) @ self.basis

    def solve(self, responses: Floats, start: Floats) -> tuple[Floats, Floats]:
        """The solutions and the final weights, from the weights `start`."""
        weights = np.repeat(start[None], len(responses), axis=0)
        solutions = self._weighted(responses, weights)
        tolerance = _CONVERGED**2 * np.vdot(responses, responses)
        least_scale = math.sqrt(tolerance / responses.size)
        last, last_step = solutions, solutions * 0
        for _ in range(self._rounds):
            sizes = np.abs(responses - solutions @ self._across)
            scales = SIGMA_PER_MAD * self._medians(sizes)
            if scales.min() <= least_scale:  # most points lie exactly on the fit
                break
            weights = self._prior * bisquare(sizes / scales)
            found = self._weighted(responses, weights)
            step = found - solutions
            if (moved := np.vdot(step, step)) <= tolerance:
                return found, weights
            # The last digits come at a steady rate, so skip ahead along it (Anderson's method).
            solutions, change = found, step - last_step
            if moved < _SETTLED**2 * scales.min() ** 2 and moved < np.vdot(last_step, last_step):
                solutions = found - np.vdot(change, step) / np.vdot(change, change) * (found - last)
            last, last_step = found, step
        return solutions, weights

    def _weighted(self, responses: Floats, weights: Floats) -> Floats:
        return _solved(self.normals(weights), (weights * responses) @ self.basis)

    def _medians(self, sizes: Floats) -> Floats:
        """As a column. numpy's own takes several times as long."""
        if not self._is_even:
            return weighted_medians(sizes, self._prior)[:, None]
        ordered, count = np.sort(sizes), sizes.shape[1]
        return (ordered[:, count // 2, None] + ordered[:, (count - 1) // 2, None]) / 2


def _solved(normals: Floats, pulls: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(normals, pulls[:, :, None])[:, :, 0])
    except np.linalg.LinAlgError:  # the points that are left do not span the terms
        return _least_norm(normals, pulls)


def _least_norm(normals: Floats, pulls: Floats) -> Floats:
    return np.asarray((np.linalg.pinv(normals, hermitian=True) @ pulls[:, :, None])[:, :, 0])


def bisquare(standardized: Floats) -> Floats:
    """Tukey's weight for residuals in units of σ."""
    return np.maximum(1 - (standardized / TUKEY_C) ** 2, 0) ** 2


def two_sigma_factor(freedom: float) -> float:
    """Student's t that covers as much as 2σ of a normal does, by its Cornish-Fisher series."""
    return 2 + 2.5 / freedom + 3.0625 / freedom**2 + 2.8 / freedom**3
