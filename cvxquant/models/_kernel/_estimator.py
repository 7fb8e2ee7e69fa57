"""A kernel estimator on some rows: its estimates at new points, and of rows that it did not see."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import perm
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.errors import SolveError
from cvxquant.models._kernel._kernels import Kernel
from cvxquant.sample._sample import Sample


class Smoothing(NamedTuple):
    """A level, its bandwidth for each covariate, and for the double kernel that for y."""

    level: float
    bandwidths: Floats
    y_bandwidth: float | None = None


class Targets(NamedTuple):
    """Points by covariates. Each is estimated from the rows before its stop, except its drop."""

    points: Floats
    stops: Ints
    drops: Ints

    def part(self, rows: slice | Bools | Ints) -> "Targets":
        return Targets(self.points[rows], self.stops[rows], self.drops[rows])


class Estimates(NamedTuple):
    """Targets by the orders of derivative 0 ... degree; NaN where the rows determine no fit."""

    derivatives: Floats
    error: float = 0.0
    pivots: int = 0


def covariates(sample: Sample) -> Floats:
    """Sorted rows by covariates. A sample holds several as its regressors, in time order."""
    return sample.exog if sample.exog_names else sample.x[:, None]


@dataclass(frozen=True, eq=False)
class Estimator:
    """The rows of positive weight, with `x` as covariates by rows, and the form of the fit."""

    x: Floats
    y: Floats
    weights: Floats
    kernel: Kernel
    degree: int

    @classmethod
    def of(cls, sample: Sample, kernel: Kernel, degree: int) -> "Estimator":
        whole = cls(covariates(sample).T, sample.y, sample.weights, kernel, degree)
        return whole.on(sample.observed)

    def on(self, rows: Bools) -> "Estimator":
        """The same estimator on fewer rows."""
        x = np.ascontiguousarray(self.x[:, rows])
        return replace(self, x=x, y=self.y[rows], weights=self.weights[rows])

    def at(self, points: Floats) -> Targets:
        """`points`, from all rows."""
        return Targets(points, np.full(len(points), len(self.y)), np.full(len(points), -1))

    def without_each(self, sample: Sample) -> Targets:
        """The rows of the estimator's `sample`, each from all others."""
        drops = np.where(sample.observed, np.cumsum(sample.observed) - 1, -1)
        return self.at(covariates(sample))._replace(drops=drops)

    def before_each(self, sample: Sample) -> Targets:
        """The rows of the estimator's `sample`, each from those earlier on the axis."""
        stops = np.searchsorted(sample.knot[sample.observed], sample.knot)
        return self.at(covariates(sample))._replace(stops=stops)

    def centres(self, targets: Targets) -> Floats:
        """Where each local fit is made: at its point, or else at the nearest end of its rows."""
        x, points, last = self.x.T, targets.points, np.maximum(targets.stops - 1, 0)
        if len(self.x) > 1:
            return np.ascontiguousarray(points)
        first = np.minimum(targets.drops == 0, len(x) - 1)
        return np.clip(points, x[first], x[last - (targets.drops == last)])

    def estimate(self, smoothing: Smoothing, targets: Targets) -> Estimates:
        """Fastest if neighbouring targets are close."""
        from cvxquant.models._kernel import _local

        centres = self.centres(targets)
        coef = np.full((len(centres), self.degree + 1), np.nan)
        arguments = (self.x, self.y, self.weights, centres, targets.stops, targets.drops,
                     smoothing.bandwidths, self.kernel, smoothing.level, coef)  # fmt: skip
        if smoothing.y_bandwidth is not None:
            _local.double_kernel(*arguments, smoothing.y_bandwidth, self._by_y)
            return Estimates(coef[:, :1])
        error, pivots = _local.polynomials(*arguments)
        if not np.isfinite(error):
            raise SolveError(
                f"a local fit at level {smoothing.level:g} did not reach its optimum; "
                "try a lower degree or a larger bandwidth"
            )
        beyond, orders = targets.points[:, 0] - centres[:, 0], range(self.degree + 1)
        derivatives = [
            sum(perm(k, order) * coef[:, k] * beyond ** (k - order) for k in orders[order:])
            for order in orders
        ]
        return Estimates(np.column_stack(derivatives), error, pivots)

    def local_weights(self, smoothing: Smoothing, centre: Floats) -> tuple[Ints, Floats]:
        """The rows that the fit at `centre` uses, and their weights."""
        from cvxquant.models._kernel._local import window

        weights, count = np.zeros(len(self.y)), len(self.y)
        form = (smoothing.bandwidths, self.kernel, self.degree + 1)
        window(self.x, self.weights, centre, *form, count, -1, weights)
        rows = np.flatnonzero(weights)
        return rows, weights[rows]

    @cached_property
    def _by_y(self) -> Ints:
        return np.argsort(self.y, kind="stable")
