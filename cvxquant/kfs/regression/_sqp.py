"""Refits of pooled levels under inequalities, by sequential quadratic programming.

An interior point cannot start from a solution that is nearly right, as the fit's own is for each
draw. The pooled loss is piecewise quadratic and has no corner, so the method of `_newton` can. Each
step minimises the loss's quadratic model under the constraints, and a few steps reach the optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, optimize, sparse

from cvxquant._arrays import Floats
from cvxquant.errors import SolveError
from cvxquant.kfs.program._costs import TINY
from cvxquant.kfs.program._mixing import Pooled
from cvxquant.kfs.program._optimum import NEWTON, TOLERANCE
from cvxquant.kfs.program._task import Outcome
from cvxquant.kfs.regression._conditioning import conditioned
from cvxquant.kfs.regression._curves import RegressionCurves
from cvxquant.kfs.regression._newton import NewtonSteps, damped_newton
from cvxquant.kfs.regression._rows import RegressionRows
from cvxquant.problem import (
    ConstraintRows,
    Estimate,
    Pooling,
    Problem,
    Solution,
)

_ROUNDS = 50  # changes of the working set, in one step
_ADDED = 60  # about how many violated constraints join it at a time; chosen by trial
_VIOLATED = TOLERANCE / 100
_LEAST_SQUARED_RESIDUAL = 1e-16  # that of `nnls` is zero if the constraints contradict each other


@dataclass(frozen=True, eq=False)
class WarmStarted:
    """The loss and penalty of `rows`, under `matrix` · coefficients on the basis ≥ `bound`.

    Each refit starts from the unknowns `start`.
    """

    rows: RegressionRows
    matrix: sparse.csr_array
    bound: Floats
    start: Floats

    @classmethod
    def from_estimates(
        cls,
        problems: Sequence[Problem],
        pooling: Pooling,
        constraints: Sequence[ConstraintRows],
        estimates: Sequence[Estimate],
    ) -> Self | None:
        """For pooled problems with no state that moves, and the estimates of their fit.

        None unless they have no ℓ1 weights, and there are constraints, all hard inequalities.
        """
        if not constraints or any(problem.l1 is not None for problem in problems):
            return None
        if any(given.equal or given.weight < np.inf for given in constraints):
            return None
        problems, constraints = conditioned(problems, constraints, is_pooled=True)
        rows = RegressionRows.of(problems, Pooled(pooling))
        matrix = rows.curves.reading(sparse.vstack([given.matrix for given in constraints], "csr"))
        bound = np.concatenate([given.bound for given in constraints])
        return cls(rows, matrix, bound, rows.curves.unknowns(estimates))

    def refit(self, factors: Floats) -> Solution:
        """The verified optimum for these factors on the observations' weights, or `SolveError`."""
        rows = self.rows
        by_level = rows.costs.weight.reshape(-1, len(factors))
        costs = rows.costs._replace(weight=(by_level * factors).ravel())
        steps = _ConstrainedSteps(rows.curves, self.matrix, self.bound)
        reached = damped_newton(rows, costs, self.start, steps, goal=TOLERANCE)
        if not reached.error <= TOLERANCE:
            raise SolveError("Newton's method did not reach the optimum")
        estimates = rows.curves.estimates(reached.free)
        outcome = Outcome(estimates, reached.error, reached.iterations, (NEWTON,))
        return Solution(estimates, outcome.report())


class _ConstrainedSteps(NewtonSteps):
    """Steps that meet `matrix` · coefficients on the basis ≥ `bound`."""

    longest = 1.0  # a longer one could leave the feasible set

    def __init__(self, curves: RegressionCurves, matrix: sparse.csr_array, bound: Floats) -> None:
        self._curves = curves
        self._matrix = matrix
        self._bound = bound
        self._multipliers = np.zeros(len(bound))
        self._reaction = np.zeros(curves.unknown_count)

    def reaction(self) -> Floats:
        return self._reaction

    def violation(self, free: Floats) -> float:
        slack = self._slack(free)
        return float(np.where(self._multipliers > 0, np.abs(slack), -slack).max(initial=0.0))

    def step(self, hessian: Floats, descent: Floats, free: Floats) -> Floats:
        """The minimiser of the quadratic model under the constraints.

        With the Hessian LL′, it is the plain step plus the d that meets the constraints with the
        least |L′d|. Only a working set is imposed. It starts as those that bound in the last step,
        and the violated ones join it until none is left.
        """
        root = _lower_factor(hessian)
        plain = linalg.cho_solve((root, True), descent, check_finite=False)
        shortfall = -self._slack(free + plain)
        working = self._multipliers > 0
        multipliers = np.zeros(len(self._bound))
        step = plain
        for _ in range(_ROUNDS):
            violated = np.flatnonzero(self._slack(free + step) < -_VIOLATED)
            if not violated.size:
                self._multipliers = multipliers
                self._reaction = self._on_unknowns(multipliers @ self._matrix)
                return step
            working[violated[:: 1 + len(violated) // _ADDED]] = True
            normals = self._on_unknowns(self._matrix[working].toarray()).T
            normals = linalg.solve_triangular(root, normals, lower=True, check_finite=False)
            multipliers[:] = 0.0
            multipliers[working] = _least_distance(normals, shortfall[working])
            shortest = normals @ multipliers[working]  # L′d
            step = plain + linalg.solve_triangular(root.T, shortest, check_finite=False)
            working = multipliers > 0
        raise SolveError("the working set of constraints did not settle")

    def _slack(self, free: Floats) -> Floats:
        return self._matrix @ self._curves.on_basis(free).ravel() - self._bound

    def _on_unknowns(self, rows: Floats) -> Floats:
        """One row or several over the coefficients on the basis, as rows over the unknowns."""
        curves = self._curves
        if curves.transforms is None:
            return rows
        by_curve = rows.reshape(-1, len(curves.problems), curves.columns).swapaxes(0, 1)
        return (by_curve @ curves.transforms).swapaxes(0, 1).reshape(*rows.shape[:-1], -1)


def _lower_factor(band: Floats) -> Floats:
    """The lower Cholesky factor, as a full matrix, of a band that is as wide as it is long."""
    size = len(band)
    # Entry (i, j) of the lower triangle lies at i · (size - 1) + j, counted from the first.
    lower = sliding_window_view(band.ravel()[size - 1 :], size)[:: size - 1]
    root, failed = linalg.lapack.dpotrf(lower, lower=True)
    if failed:
        raise SolveError("the Hessian is singular")
    return root


def _least_distance(normals: Floats, bounds: Floats) -> Floats:
    """The multipliers of min ½ |u|² subject to normals′u ≥ bounds (Lawson and Hanson, 1974).

    They are the non-negative least-squares fit of (0, 1) on the columns (normal, bound), divided by
    its squared residual. The normals and the bounds are first brought to a size of 1.
    """
    lengths = np.linalg.norm(normals, axis=0).clip(TINY)
    unit = (bounds / lengths).max()
    columns = np.vstack([normals, bounds / unit]) / lengths
    try:
        shares, residual = optimize.nnls(columns, np.r_[np.zeros(len(normals)), 1.0])
    except (RuntimeError, ValueError) as error:
        raise SolveError("no step was found that meets the constraints") from error
    return unit * shares / lengths / max(residual**2, _LEAST_SQUARED_RESIDUAL)
