"""The local fits at some points, stated in cvxpy."""

from collections.abc import Mapping, Sequence
from math import factorial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.convex._solve import solve
from cvxquant.errors import InputError
from cvxquant.models._cross_check import _CURVE_TOLERANCE, _OBJECTIVE_TOLERANCE, CrossCheck
from cvxquant.models._kernel._estimator import Estimator, Smoothing
from cvxquant.sample._sample import level_table
from cvxquant.sample._scaling import _size


class LocalProgram:
    """Minimise Σ K((x - x₀) / h) ρ(y - Σ bⱼ (x - x₀)ʲ), summed over points x₀ and levels.

    Each point's weights add up to 1. Nothing ties the points or the levels together until you add
    it. Everything here is in the data's units.

    Attributes
    ----------
    problem : cvxpy.Problem
        The program. You may replace it with one that has further terms before calling `solve`.
    curves : cvxpy.Expression
        The estimates: points by levels.
    coef : list of cvxpy.Expression
        bⱼ for j = 0 ... degree, each points by levels. A point beyond the data has those of the
        nearest end.
    x : numpy.ndarray
        The points.
    levels : tuple of float
    terms : dict
        The objective, as "loss".
    """

    def __init__(
        self, estimator: Estimator, smoothings: Sequence[Smoothing], points: Floats, index: pd.Index
    ) -> None:
        if not len(points):
            raise InputError("at is empty; at least 1 point is needed")
        self._estimator, self._smoothings, self._index = estimator, smoothings, index
        self._centres = estimator.centres(estimator.at(points))
        self._origin = float(np.median(estimator.y))
        self._scale = _size(estimator.y - self._origin, 0.9) or abs(self._origin) or 1.0
        self.x = points[:, 0] if points.shape[1] == 1 else points
        self.levels = tuple(smoothing.level for smoothing in smoothings)

        shape = (estimator.degree + 1, len(points), len(smoothings))
        self._units, self._variables = np.empty(shape), cp.Variable(shape[1] * shape[2] * shape[0])
        self._losses = [self._local_loss(point, column) for point, column in np.ndindex(*shape[1:])]
        self.coef = [
            cp.multiply(units, cp.reshape(self._variables[j :: shape[0]], shape[1:], order="C"))
            + (0.0 if j else self._origin)
            for j, units in enumerate(self._units)
        ]
        beyond = (points - self._centres)[:, :1]
        self.curves = sum(cp.multiply(beyond**j, b) for j, b in enumerate(self.coef))
        self.terms = {"loss": self._scale * cp.sum(cp.hstack(self._losses))}
        self.problem = cp.Problem(cp.Minimize(self.terms["loss"]))

    def solve(
        self, solver: str = "auto", solver_options: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Solve and verify `problem`, and return the value of `curves` as a table."""
        if not self.problem.is_dcp():
            raise InputError("program.problem is not convex by cvxpy's rules (DCP)")
        self._report = solve(self.problem, self._scale * self._share, solver, solver_options)
        return level_table(self.curves.value, self._index, self.levels)

    def _local_loss(self, point: int, column: int) -> cp.Expression:
        """In units in which y and the window have size 1."""
        estimator, smoothing = self._estimator, self._smoothings[column]
        centre, terms = self._centres[point], estimator.degree + 1
        rows, weights = estimator.local_weights(smoothing, centre)
        weights = weights / weights.sum()
        self._share = min(getattr(self, "_share", 1.0), weights.max())
        offsets = estimator.x[0, rows] - centre[0]
        width = max(np.sqrt(weights @ offsets**2), np.abs(offsets).max() / 10) or 1.0
        self._units[:, point, column] = self._scale / width ** np.arange(terms)
        start = (point * len(self.levels) + column) * terms
        design = np.vander(offsets / width, terms, increasing=True)
        y = (estimator.y[rows] - self._origin) / self._scale
        residuals = y - design @ self._variables[start : start + terms]
        return weights @ (0.5 * cp.abs(residuals) + (smoothing.level - 0.5) * residuals)

    def _compare(self, solver: str | None) -> CrossCheck:
        """The solver's answer against the compiled routine's, local program by local program."""
        estimator = self._estimator
        theirs = self.solve(solver or "auto").to_numpy()
        their_losses = np.array([loss.value for loss in self._losses])
        targets = estimator.at(self._centres)
        coef = np.stack(
            [estimator.estimate(s, targets).derivatives.T for s in self._smoothings], -1
        )
        coef /= np.reshape([factorial(j) for j in range(len(coef))], (-1, 1, 1))
        coef[0] -= self._origin
        self._variables.value = (coef / self._units).transpose(1, 2, 0).ravel()
        losses = np.array([loss.value for loss in self._losses])
        # An exact fit has no loss, so there the gap is measured against rounding instead.
        size = max(losses.sum(), their_losses.sum(), 1e-4 * len(losses))
        gap = float(np.abs(losses - their_losses).sum() / size)
        difference = float(np.abs(self.curves.value - theirs).max())
        same = difference <= _CURVE_TOLERANCE * self._scale
        solvers = ("simplex", self._report.solver)
        return CrossCheck(solvers, difference, gap, same, gap <= _OBJECTIVE_TOLERANCE)
