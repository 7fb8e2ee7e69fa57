"""The local fits at some points, stated in cvxpy."""

from collections.abc import Sequence
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant._paths import Options
from cvxquant.convex import solve
from cvxquant.errors import InputError
from cvxquant.kernel._estimator import Estimator, Smoothing
from cvxquant.sample import Sample, Scaling, level_table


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
        self.x = points[:, 0] if points.shape[1] == 1 else points
        self.levels = tuple(smoothing.level for smoothing in smoothings)
        parts = [[_Local(estimator, s, point) for s in smoothings] for point in points]
        self.curves = cp.bmat([[part.value for part in row] for row in parts])
        self.coef = [
            cp.bmat([[part.coef[j] for part in row] for row in parts])
            for j in range(estimator.degree + 1)
        ]
        self.terms = {"loss": sum(part.loss for row in parts for part in row)}
        self.problem = cp.Problem(cp.Minimize(self.terms["loss"]))
        self._index, self._unit = index, min(part.unit for row in parts for part in row)

    def solve(self, solver: str = "auto", solver_options: Options = None) -> pd.DataFrame:
        """Solve and verify `problem`, and return the value of `curves` as a table."""
        if not self.problem.is_dcp():
            raise InputError("program.problem is not convex by cvxpy's rules (DCP)")
        solve(self.problem, self._unit, solver, solver_options)
        return level_table(self.curves.value, self._index, self.levels)


def compare(
    estimator: Estimator, smoothings: Sequence[Smoothing], points: Floats, solver: str
) -> tuple[str, float, float, float]:
    """Solve each local program in cvxpy, and compare with the compiled routine's coefficients.

    Returns the solver, the largest difference of the values, that of the losses relative to their
    size, and the scale of y.
    """
    gap = difference = 0.0
    factorials = np.cumprod([1, *range(1, estimator.degree + 1)])
    for smoothing, point in product(smoothings, points):
        part = _Local(estimator, smoothing, point)
        report = solve(cp.Problem(cp.Minimize(part.loss)), part.unit, solver, None)
        value, loss = part.value.value, part.loss.value
        derivatives = estimator.estimate(smoothing, estimator.at(part.centre[None])).derivatives
        part.assign(derivatives[0] / factorials)
        # An exact fit has no loss, so there the gap is measured against rounding instead.
        size = max(loss, part.loss.value, 1e-3 * part.scale + 1e-6 * abs(value))
        gap = max(gap, float(abs(loss - part.loss.value) / size))
        difference = max(difference, float(abs(value - part.value.value)))
    return report.solver, difference, gap, part.scale


class _Local:
    """One level's fit at one point. In the variable's units, y and the window have size 1."""

    def __init__(self, estimator: Estimator, smoothing: Smoothing, point: Floats) -> None:
        self.centre = estimator.centres(estimator.at(point[None]))[0]
        rows, weights = estimator.local_weights(smoothing, self.centre)
        weights = weights / weights.sum()
        offsets, powers = estimator.x[0, rows] - self.centre[0], np.arange(estimator.degree + 1)
        width = max(np.sqrt(weights @ offsets**2), np.abs(offsets).max() / 10) or 1.0
        scaling = Scaling.of(Sample.of_arrays(estimator.y, estimator.x.T), centred=True)
        origin, self.scale = scaling.centre, scaling.scale
        self.unit = self.scale * weights.max()

        self._variable = cp.Variable(len(powers))
        self._origin, self._units = origin * (powers == 0), self.scale / width**powers
        self.coef = self._origin + cp.multiply(self._units, self._variable)
        self.value = (point[0] - self.centre[0]) ** powers @ self.coef
        model_matrix = (offsets[:, None] / width) ** powers
        residuals = (estimator.y[rows] - origin) / self.scale - model_matrix @ self._variable
        check = 0.5 * cp.abs(residuals) + (smoothing.level - 0.5) * residuals
        self.loss = self.scale * weights @ check

    def assign(self, coef: Floats) -> None:
        self._variable.value = (coef - self._origin) / self._units
