"""The local fits at some points, stated in cvxpy."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant._routes import Options
from cvxquant.convex import solve
from cvxquant.errors import InputError
from cvxquant.kernel._estimator import Estimator, Smoothing
from cvxquant.sample import Sample, Scaling, level_table

# An exact fit has no loss, so a gap between two losses is measured against at least these.
_LEAST_LOSS_OF_SCALE = 1e-3
_LEAST_LOSS_OF_VALUE = 1e-6
_FARTHEST_ROW = 10  # units of a window's width, which keeps the powers of x moderate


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
        self._index = index
        by_point = [
            [_LocalFit(estimator, smoothing, point) for smoothing in smoothings] for point in points
        ]
        self.curves = cp.bmat([[fit.value for fit in row] for row in by_point])
        self.coef = [
            cp.bmat([[fit.coef[j] for fit in row] for row in by_point])
            for j in range(estimator.degree + 1)
        ]
        fits = [fit for row in by_point for fit in row]
        self.terms = {"loss": sum(fit.loss for fit in fits)}
        self.problem = cp.Problem(cp.Minimize(self.terms["loss"]))
        self._unit = min(fit.unit for fit in fits)

    def solve(self, solver: str = "auto", solver_options: Options = None) -> pd.DataFrame:
        """Solve and verify `problem`, and return the value of `curves` as a table."""
        if not self.problem.is_dcp():
            raise InputError("program.problem is not convex by cvxpy's rules (DCP)")
        solve(self.problem, self._unit, solver, solver_options)
        return level_table(self.curves.value, self._index, self.levels)


class LocalComparison(NamedTuple):
    """How far cvxpy's local fits are from the compiled ones, at worst.

    `difference` is that of the values, `gap` that of the losses relative to their size, and
    `scale` the scale of y.
    """

    solver: str
    difference: float
    gap: float
    scale: float


def compare(
    estimator: Estimator, smoothings: Sequence[Smoothing], points: Floats, solver: str
) -> LocalComparison:
    """Solve each local program in cvxpy, and compare with the compiled routine's coefficients."""
    gap = difference = 0.0
    factorials = np.cumprod([1, *range(1, estimator.degree + 1)])
    for smoothing, point in product(smoothings, points):
        fit = _LocalFit(estimator, smoothing, point)
        report = solve(cp.Problem(cp.Minimize(fit.loss)), fit.unit, solver, None)
        value = fit.value.value
        loss = fit.loss.value

        compiled = estimator.estimate(smoothing, estimator.at(fit.centre[None]))
        fit.assign(compiled.derivatives[0] / factorials)
        compiled_value = fit.value.value
        compiled_loss = fit.loss.value

        least = _LEAST_LOSS_OF_SCALE * fit.scale + _LEAST_LOSS_OF_VALUE * abs(value)
        gap = max(gap, float(abs(loss - compiled_loss) / max(loss, compiled_loss, least)))
        difference = max(difference, float(abs(value - compiled_value)))
    return LocalComparison(report.solver, difference, gap, fit.scale)


class _LocalFit:
    """One level's fit at one point. In the variable's units, y and the window have size 1.

    `coef`, `value` and `loss` are expressions in the data's units. `scale` is that of y, and
    `unit` the size of the loss's largest term.
    """

    def __init__(self, estimator: Estimator, smoothing: Smoothing, point: Floats) -> None:
        self.centre = estimator.centres(estimator.at(point[None]))[0]
        rows, weights = estimator.local_weights(smoothing, self.centre)
        weights = weights / weights.sum()
        offsets = estimator.x[0, rows] - self.centre[0]
        width = max(np.sqrt(weights @ offsets**2), np.abs(offsets).max() / _FARTHEST_ROW) or 1.0
        scaling = Scaling.of(Sample.of_arrays(estimator.y, estimator.x.T), centred=True)
        self.scale = scaling.scale
        self.unit = self.scale * weights.max()

        powers = np.arange(estimator.degree + 1)
        self._variable = cp.Variable(len(powers))
        self._origin = np.where(powers == 0, scaling.centre, 0.0)
        self._units = self.scale / width**powers
        self.coef = self._origin + cp.multiply(self._units, self._variable)
        self.value = (point[0] - self.centre[0]) ** powers @ self.coef

        model_matrix = (offsets[:, None] / width) ** powers
        scaled_y = (estimator.y[rows] - scaling.centre) / self.scale
        residuals = scaled_y - model_matrix @ self._variable
        check = 0.5 * cp.abs(residuals) + (smoothing.level - 0.5) * residuals
        self.loss = self.scale * weights @ check

    def assign(self, coef: Floats) -> None:
        """Give the variable the value at which the coefficients are `coef`."""
        self._variable.value = (coef - self._origin) / self._units
