"""A kernel estimator on some rows: its estimates at new points, and of rows that it did not see."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import perm
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.errors import SolveError
from cvxquant.kernel import _dense
from cvxquant.kernel._kernels import KERNELS, Kernel
from cvxquant.sample import Sample

_Arguments = tuple[Floats, Floats, Floats, Floats, Ints, Ints, Floats, Kernel, float, Floats]


class Smoothing(NamedTuple):
    """A level, its bandwidth for each covariate, and for the double kernel that for y.

    A window widens until two standard deviations of the kernel reach `neighbours` rows.
    """

    level: float
    bandwidths: Floats
    y_bandwidth: float | None = None
    neighbours: int = 0


class Targets(NamedTuple):
    """The `points` to estimate at, with a column for each covariate.

    Point i is estimated from the rows before row `stops[i]`, without row `drops[i]` unless that
    is -1.
    """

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
        """These points, each to be estimated from all the rows."""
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
        """The local fit for each target. It is fastest if neighbouring targets are close."""
        centres = self.centres(targets)
        if smoothing.y_bandwidth is not None:
            from cvxquant.kernel._double_kernel import double_kernel

            arguments = self._arguments(smoothing, targets._replace(points=centres))
            double_kernel(*arguments, smoothing.y_bandwidth, self._by_y)
            return Estimates(arguments[-1][:, :1])
        coef, error, pivots = self._polynomials(smoothing, targets._replace(points=centres))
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
        from cvxquant.kernel._window import window

        weights, count = np.zeros(len(self.y)), len(self.y)
        form = (self._bandwidths(smoothing, self.at(centre[None]))[0], self.kernel, self.degree + 1)
        window(self.x, self.weights, centre, *form, count, -1, weights)
        rows = np.flatnonzero(weights)
        return rows, weights[rows]

    def shares_work(self, smoothing: Smoothing, targets: Targets) -> bool:
        """Whether they are Gaussian polynomials from all the rows, at sorted points of one x."""
        whole = (targets.stops == len(self.y)).all() and (targets.drops < 0).all()
        gaussian = self.kernel == KERNELS["gaussian"] and smoothing.y_bandwidth is None
        rising = len(targets.points) > 0 and (np.diff(targets.points[:, 0]) >= 0).all()
        return bool(whole and gaussian and len(self.x) == 1 and rising)

    def _bandwidths(self, smoothing: Smoothing, centres: Targets) -> Floats:
        """The bandwidths, as centres by covariates, widened to reach any `neighbours`."""
        from cvxquant.kernel._window import distances

        bandwidths = np.tile(smoothing.bandwidths, (len(centres.points), 1))
        if not smoothing.neighbours:
            return bandwidths
        points = np.ascontiguousarray(centres.points[:, 0])
        reach = distances(self.x[0], points, centres.stops, centres.drops, smoothing.neighbours)
        return np.maximum(bandwidths, reach[:, None] / (2 * self.kernel.deviation))

    def _arguments(self, smoothing: Smoothing, centres: Targets) -> _Arguments:
        coef = np.full((len(centres.points), self.degree + 1), np.nan)
        form = self._bandwidths(smoothing, centres), self.kernel, smoothing.level
        return self.x, self.y, self.weights, *centres, *form, coef

    def _simplex(self, smoothing: Smoothing, centres: Targets) -> _dense.Fits:
        from cvxquant.kernel._polynomials import polynomials

        arguments = self._arguments(smoothing, centres)
        return arguments[-1], *polynomials(*arguments)

    def _polynomials(self, smoothing: Smoothing, centres: Targets) -> _dense.Fits:
        """Each centre's coefficients. Where centres and rows are dense, groups share their work."""
        x, points, h = self.x[0], centres.points[:, 0], float(smoothing.bandwidths[0])
        if not self.shares_work(smoothing, centres):
            return self._simplex(smoothing, centres)

        def solve(x: Floats, y: Floats, weights: Floats, points: Floats) -> _dense.Fits:
            rows = replace(self, x=x[None], y=y, weights=weights)
            return rows._simplex(smoothing._replace(neighbours=0), rows.at(points[:, None]))

        cells = np.floor((points - points[0]) / (_dense.WIDTH * h))
        edges = np.flatnonzero(np.diff(cells, prepend=-1, append=np.inf))
        reaches = h * np.array([-_dense.REACH, -1, 1, _dense.REACH])
        parts, done = [], 0
        for group in np.flatnonzero(np.diff(edges) >= _dense.FEWEST):
            start, stop = edges[group : group + 2]
            low, first, last, high = np.searchsorted(x, points[(start + stop) // 2] + reaches)
            distinct = np.count_nonzero(np.diff(x[first:last]))
            if distinct > max(smoothing.neighbours, self.degree):  # so no window widens
                rows = x[low:high], self.y[low:high], self.weights[low:high]
                parts.append(self._simplex(smoothing, centres.part(slice(done, start))))
                parts.append(_dense.fit_group(solve, *rows, points[start:stop], h, smoothing.level))
                done = stop
        parts.append(self._simplex(smoothing, centres.part(slice(done, None))))
        return _dense.joined(parts)

    @cached_property
    def _by_y(self) -> Ints:
        return np.argsort(self.y, kind="stable")
