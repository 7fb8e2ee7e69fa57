"""A kernel estimator on some rows: its estimates at new points, and of rows that it did not see.

A target is a point to estimate at, with the rows that may be used for it. Its centre is where the
local fit is made, which differs from the point only beyond the ends of those rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import perm
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.errors import SolveError
from cvxquant.kernel import _dense
from cvxquant.kernel._dense import Polynomials, Rows
from cvxquant.kernel._kernels import KERNELS, Kernel
from cvxquant.sample import Sample

_NO_DROP = -1
_NEIGHBOUR_DEVIATIONS = 2  # standard deviations of the kernel, within which `neighbours` rows lie


class Smoothing(NamedTuple):
    """A level, its bandwidth for each covariate, and for the double kernel that for y.

    A window widens until two standard deviations of the kernel reach `neighbours` rows.
    """

    level: float
    bandwidths: Floats
    y_bandwidth: float | None = None
    neighbours: int = 0

    @property
    def is_double_kernel(self) -> bool:
        return self.y_bandwidth is not None


class Targets(NamedTuple):
    """The `points` to estimate at, with a column for each covariate.

    Point i is estimated from the rows before row `stops[i]`, without row `drops[i]` unless that
    is -1.
    """

    points: Floats
    stops: Ints
    drops: Ints

    def subset(self, rows: slice | Bools | Ints) -> "Targets":
        return Targets(self.points[rows], self.stops[rows], self.drops[rows])


class Estimates(NamedTuple):
    """The curve's `derivatives`: targets by the orders 0 ... degree.

    They are NaN where the rows determine no fit. `error` is the worst in the conditions of
    optimality, and `pivots` counts the steps of the simplex method.
    """

    derivatives: Floats
    error: float = 0.0
    pivots: int = 0


class _Arguments(NamedTuple):
    """What the compiled estimators take, in order; see `_window`. They write to `coef`."""

    x: Floats
    y: Floats
    weights: Floats
    centres: Floats
    stops: Ints
    drops: Ints
    bandwidths: Floats
    kernel: Kernel
    level: float
    coef: Floats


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
        """The estimator on the observed rows of `sample`."""
        whole = cls(covariates(sample).T, sample.y, sample.weights, kernel, degree)
        return whole.on(sample.observed)

    @property
    def has_one_covariate(self) -> bool:
        """Whether there is one covariate, by which the rows are then sorted."""
        return len(self.x) == 1

    def on(self, rows: Bools) -> "Estimator":
        """The same estimator on fewer rows."""
        x = np.ascontiguousarray(self.x[:, rows])
        return replace(self, x=x, y=self.y[rows], weights=self.weights[rows])

    def at(self, points: Floats) -> Targets:
        """These points, each to be estimated from all the rows."""
        stops = np.full(len(points), len(self.y))
        drops = np.full(len(points), _NO_DROP)
        return Targets(points, stops, drops)

    def without_each(self, sample: Sample) -> Targets:
        """The rows of the estimator's `sample`, each from all others."""
        drops = np.where(sample.observed, np.cumsum(sample.observed) - 1, _NO_DROP)
        return self.at(covariates(sample))._replace(drops=drops)

    def before_each(self, sample: Sample) -> Targets:
        """The rows of the estimator's `sample`, each from those earlier on the axis."""
        stops = np.searchsorted(sample.knot[sample.observed], sample.knot)
        return self.at(covariates(sample))._replace(stops=stops)

    def centres(self, targets: Targets) -> Floats:
        """Where each local fit is made: at its point, or else at the nearest end of its rows.

        With several covariates the rows have no ends, and it is always the point.
        """
        if not self.has_one_covariate:
            return np.ascontiguousarray(targets.points)
        x = self.x.T
        first = np.where(targets.drops == 0, min(1, len(x) - 1), 0)
        last = np.maximum(targets.stops - 1, 0)
        last = np.where(targets.drops == last, last - 1, last)
        return np.clip(targets.points, x[first], x[last])

    def estimate(self, smoothing: Smoothing, targets: Targets) -> Estimates:
        """The local fit for each target. It is fastest if neighbouring targets are close."""
        centres = targets._replace(points=self.centres(targets))
        if smoothing.is_double_kernel:
            from cvxquant.kernel._double_kernel import double_kernel

            assert smoothing.y_bandwidth is not None
            arguments = self._arguments(smoothing, centres)
            double_kernel(*arguments, smoothing.y_bandwidth, self._by_y)
            return Estimates(arguments.coef[:, :1])

        if self.shares_work(smoothing, centres):
            fits = self._in_groups(smoothing, centres)
        else:
            fits = self._one_by_one(smoothing, centres)
        if not np.isfinite(fits.error):
            raise SolveError(
                f"a local fit at level {smoothing.level:g} did not reach its optimum; "
                "try a lower degree or a larger bandwidth"
            )
        offsets = targets.points[:, 0] - centres.points[:, 0]
        return Estimates(_derivatives(fits.coef, offsets), fits.error, fits.pivots)

    def local_weights(self, smoothing: Smoothing, centre: Floats) -> tuple[Ints, Floats]:
        """The rows that the fit at `centre` uses, and their weights."""
        from cvxquant.kernel._window import window

        (bandwidths,) = self._bandwidths(smoothing, self.at(centre[None]))
        terms = self.degree + 1
        stop = len(self.y)
        local = np.zeros(len(self.y))
        window(self.x, self.weights, centre, bandwidths, self.kernel, terms, stop, _NO_DROP, local)
        rows = np.flatnonzero(local)
        return rows, local[rows]

    def shares_work(self, smoothing: Smoothing, targets: Targets) -> bool:
        """Whether `_dense` applies: Gaussian polynomials of all the rows, at sorted points."""
        use_all_rows = (targets.stops == len(self.y)).all() and (targets.drops == _NO_DROP).all()
        are_gaussian = self.kernel == KERNELS["gaussian"] and not smoothing.is_double_kernel
        are_sorted = len(targets.points) > 0 and (np.diff(targets.points[:, 0]) >= 0).all()
        return bool(use_all_rows and are_gaussian and self.has_one_covariate and are_sorted)

    def _bandwidths(self, smoothing: Smoothing, centres: Targets) -> Floats:
        """The bandwidths, as centres by covariates, widened to hold any `neighbours`."""
        from cvxquant.kernel._window import neighbour_radii

        bandwidths = np.tile(smoothing.bandwidths, (len(centres.points), 1))
        count = smoothing.neighbours
        if not count:
            return bandwidths
        points = np.ascontiguousarray(centres.points[:, 0])
        radii = neighbour_radii(self.x[0], points, centres.stops, centres.drops, count)
        least = radii / (_NEIGHBOUR_DEVIATIONS * self.kernel.deviation)
        return np.maximum(bandwidths, least[:, None])

    def _arguments(self, smoothing: Smoothing, centres: Targets) -> _Arguments:
        return _Arguments(
            x=self.x,
            y=self.y,
            weights=self.weights,
            centres=centres.points,
            stops=centres.stops,
            drops=centres.drops,
            bandwidths=self._bandwidths(smoothing, centres),
            kernel=self.kernel,
            level=smoothing.level,
            coef=np.full((len(centres.points), self.degree + 1), np.nan),
        )

    def _one_by_one(self, smoothing: Smoothing, centres: Targets) -> Polynomials:
        """Each centre's polynomial, by the simplex method on its whole window."""
        from cvxquant.kernel._polynomials import polynomials

        arguments = self._arguments(smoothing, centres)
        error, pivots = polynomials(*arguments)
        return Polynomials(arguments.coef, error, pivots)

    def _in_groups(self, smoothing: Smoothing, centres: Targets) -> Polynomials:
        """Each centre's polynomial. Where centres and rows are dense, groups share their work."""
        points = centres.points[:, 0]
        bandwidth = float(smoothing.bandwidths[0])

        def solve(rows: Rows, at: Floats) -> Polynomials:
            fewer = replace(self, x=rows.x[None], y=rows.y, weights=rows.weights)
            return fewer._one_by_one(smoothing._replace(neighbours=0), fewer.at(at[:, None]))

        # A group is the points in one cell of a regular grid, and `edges` has where each starts.
        cells = np.floor((points - points[0]) / (_dense.GROUP_WIDTH * bandwidth))
        edges = np.flatnonzero(np.diff(cells, prepend=-1, append=np.inf))
        parts = []
        done = 0
        for group in np.flatnonzero(np.diff(edges) >= _dense.FEWEST_CENTRES):
            start, stop = edges[group : group + 2]
            rows = self._rows_of_group(smoothing, points[(start + stop) // 2])
            if rows is None:
                continue
            parts.append(self._one_by_one(smoothing, centres.subset(slice(done, start))))
            in_group = points[start:stop]
            parts.append(_dense.fit_group(solve, rows, in_group, bandwidth, smoothing.level))
            done = stop
        parts.append(self._one_by_one(smoothing, centres.subset(slice(done, None))))
        return _dense.joined(parts)

    def _rows_of_group(self, smoothing: Smoothing, middle: float) -> Rows | None:
        """The rows that a group about `middle` uses; None if so few are near that windows widen."""
        x = self.x[0]
        offsets = smoothing.bandwidths[0] * np.array([-1.0, 1.0])
        first, last = np.searchsorted(x, middle + offsets)
        distinct = np.count_nonzero(np.diff(x[first:last]))
        if distinct <= max(smoothing.neighbours, self.degree):
            return None
        low, high = np.searchsorted(x, middle + _dense.GROUP_RADIUS * offsets)
        return Rows(x[low:high], self.y[low:high], self.weights[low:high])

    @cached_property
    def _by_y(self) -> Ints:
        return np.argsort(self.y, kind="stable")


def _derivatives(coef: Floats, offsets: Floats) -> Floats:
    """Each polynomial's derivatives of order 0, 1 ..., at its offset from its centre."""
    terms = coef.shape[1]
    derivatives = np.zeros_like(coef)
    for order in range(terms):
        for k in range(order, terms):
            derivatives[:, order] += perm(k, order) * coef[:, k] * offsets ** (k - order)
    return derivatives
