"""Refits of pooled levels under inequalities, by sequential quadratic programming.

An interior point cannot start from a solution that is nearly right, as the fit's own is for each
draw. The pooled loss is piecewise quadratic and has no corner, so Newton's method can. Each step
minimises the loss's quadratic model under the constraints, and a few steps reach the optimum.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, optimize, sparse

from cvxquant._arrays import Bools, Floats
from cvxquant.errors import SolveError
from cvxquant.kfs._conditioning import conditioned
from cvxquant.kfs._costs import observations
from cvxquant.kfs._optimum import TOLERANCE
from cvxquant.kfs._regression import Curves, Regression, with_constant
from cvxquant.problem import Pooling, Report, Solution, Specification, linear_rows
from cvxquant.terms import loss_curvatures, loss_slopes

_ITERATIONS, _HALVINGS, _ROUNDS = 30, 10, 50
_DAMPING = 1e-3  # the share of least squares that is added to the Hessian, far from the optimum
_ADDED = 60  # violated constraints that join the working set at a time


@dataclass(frozen=True, eq=False)
class WarmStarted:
    """The loss and penalty of `rows`, under `matrix` · coefficients on the basis ≥ `bound`."""

    rows: Regression
    pooling: Pooling
    matrix: sparse.csr_array
    bound: Floats
    start: Floats

    @classmethod
    def of(cls, spec: Specification, solution: Solution) -> Self | None:
        """For a model with no state that moves. None if it has ℓ1 weights or other constraints."""
        given, pooling = linear_rows(spec), spec.pooling
        if pooling is None or any(each.l1 is not None for each in spec.problems):
            return None
        if not given or any(each.equal or each.weight < np.inf for each in given):
            return None
        problems, held = conditioned(spec.problems, given, is_pooled=True)
        curves = Curves.of(problems)
        basis = with_constant(problems[0].regressors.basis, curves.columns)
        rows = Regression.of(curves, observations(problems, pooling), basis, pooling.contrasts)
        matrix = curves.reading(sparse.vstack([each.matrix for each in held], "csr"))
        bound = np.concatenate([each.bound for each in held])
        return cls(rows, pooling, matrix, bound, curves.unknowns(solution.estimates))

    def refit(self, factors: Floats) -> Solution:
        """The verified optimum for these factors on the weights, or else a `SolveError`."""
        rows, curves = self.rows, self.rows.curves
        weights = rows.costs.weight.reshape(-1, len(factors)) * factors
        free, multipliers = self.start, np.zeros(len(self.bound))
        normal = np.zeros(len(free))  # the constraints' gradients times their multipliers
        descent, curvature = self._derivatives(weights, free)
        for iteration in range(_ITERATIONS):
            slack = self._slack(free)
            error = max(
                rows.metric.norm(descent + normal),
                np.where(multipliers > 0, np.abs(slack), -slack).max(initial=0.0),
            )
            if error <= TOLERANCE:
                report = Report("KFS", "optimal", 0.0, 0.0, error, iteration)
                return Solution(curves.estimates(free), report)
            damping = _DAMPING * min(error, 1.0) / rows.noise
            band = rows.hessian(curvature) + damping * rows.information
            step, multipliers = self._step(band, descent, free, multipliers > 0)
            normal = self._normals(multipliers @ self.matrix)
            slope = (descent + normal) @ step
            for length in 0.5 ** np.arange(_HALVINGS):  # while the step overshoots
                descent, curvature = self._derivatives(weights, free + length * step)
                if (descent + normal) @ step >= -0.5 * slope:
                    break
            free = free + length * step
        raise SolveError("Newton's method did not reach the optimum")

    def _derivatives(self, weights: Floats, free: Floats) -> tuple[Floats, Floats]:
        """Minus the objective's gradient, and the second derivative of each row's loss."""
        rows, pooling = self.rows, self.pooling
        residuals = (rows.costs.y - rows.signal(free)).reshape(weights.shape)
        loss = rows.curves.problems[0].loss, residuals, pooling.tilts[:, None], pooling.widths
        dual, curvature = (
            (weights * each(*loss)).ravel() for each in (loss_slopes, loss_curvatures)
        )
        return rows.imbalance(dual, free), curvature

    def _slack(self, free: Floats) -> Floats:
        return self.matrix @ self.rows.curves.on_basis(free).ravel() - self.bound

    def _normals(self, rows: Floats) -> Floats:
        """Rows over the coefficients on the basis, as rows over the unknowns."""
        curves = self.rows.curves
        if curves.transforms is None:
            return rows
        by_curve = rows.reshape(-1, len(curves.ridge), curves.columns).swapaxes(0, 1)
        return (by_curve @ curves.transforms).swapaxes(0, 1).reshape(*rows.shape[:-1], -1)

    def _step(
        self, band: Floats, descent: Floats, free: Floats, working: Bools
    ) -> tuple[Floats, Floats]:
        """The minimiser of the quadratic model, and its multipliers.

        With the Hessian LL′ it is the shortest move L′d from Newton's step that meets the
        constraints. Only a working set is imposed, which the violated ones join until none is left.
        """
        root = _cholesky(band)
        newton = linalg.cho_solve((root, True), descent, check_finite=False)
        short, step, multipliers = -self._slack(free + newton), newton, np.zeros(len(self.bound))
        for _ in range(_ROUNDS):
            violated = np.flatnonzero(self._slack(free + step) < -TOLERANCE / 100)
            if not violated.size:
                return step, multipliers
            working[violated[:: 1 + len(violated) // _ADDED]] = True
            normals = self._normals(self.matrix[working].toarray()).T
            normals = linalg.solve_triangular(root, normals, lower=True, check_finite=False)
            multipliers[:] = 0.0
            multipliers[working] = own = _least_distance(normals, short[working])
            step = newton + linalg.solve_triangular(root.T, normals @ own, check_finite=False)
            working = multipliers > 0
        raise SolveError("the working set of constraints did not settle")


def _cholesky(band: Floats) -> Floats:
    """The lower factor of a full matrix in band storage, whose rows end at the diagonal."""
    size = len(band)
    # Entry (i, j) of the lower triangle lies at i · (size - 1) + j, counted from the first.
    lower = sliding_window_view(band.ravel()[size - 1 :], size)[:: size - 1]
    root, failed = linalg.lapack.dpotrf(lower, lower=True)
    if failed:
        raise SolveError("the Hessian is singular")
    return root


def _least_distance(normals: Floats, bounds: Floats) -> Floats:
    """The multipliers of min ½ |u|² subject to normals′u ≥ bounds (Lawson and Hanson, 1974)."""
    lengths = np.linalg.norm(normals, axis=0).clip(1e-300)
    unit = (bounds / lengths).max()
    columns = np.vstack([normals, bounds / unit]) / lengths
    try:
        shares, residual = optimize.nnls(columns, np.r_[np.zeros(len(normals)), 1.0])
    except (RuntimeError, ValueError) as error:
        raise SolveError("no step was found that meets the constraints") from error
    return unit * shares / lengths / max(residual**2, 1e-16)
