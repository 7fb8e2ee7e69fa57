"""The held-out check loss of a bandwidth: a level's own, or that of the levels near it."""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.errors import InputError
from cvxquant.kernel import KERNELS, Estimator, Smoothing, level_factor
from cvxquant.sample import Sample
from cvxquant.selection._criteria import Criterion, KFold, OneStep
from cvxquant.terms import QuantileLoss

EXACT_ROWS = 2000  # leave-one-out takes time in proportion to the square of the rows

_INNER_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
_INNER_SCORES = np.array([NormalDist().inv_cdf(level) for level in _INNER_LEVELS])
_QUICK_KERNEL = KERNELS["biweight"]


def own_loss(
    estimator: Estimator, sample: Sample, smoothing: Smoothing, criterion: Criterion
) -> float:
    """The loss at the level of `smoothing`, for the estimator of `sample`."""
    if isinstance(criterion, KFold):
        estimates = _by_folds(estimator, smoothing, criterion)
    else:
        ahead = isinstance(criterion, OneStep)
        targets = estimator.before_each(sample) if ahead else estimator.without_each(sample)
        estimates = estimator.estimate(smoothing, targets.part(sample.observed)).derivatives[:, 0]
    if np.isnan(estimates).all():
        raise InputError(
            f"choosing the bandwidth by {criterion.name} needs at least "
            f"{estimator.degree + 2} distinct x with an observation; give the bandwidth instead"
        )
    return QuantileLoss(smoothing.level).total(estimator.y - estimates, estimator.weights)


class NearbyLevels:
    """The losses at five inner levels, which all of a model's levels share.

    For speed they are those of the biweight kernel that smooths as much as the estimator's own.
    `neighbours` gives each level's least number of rows in a window.
    """

    def __init__(
        self, estimator: Estimator, folds: KFold, neighbours: Callable[[float], int]
    ) -> None:
        self._estimator = replace(estimator, kernel=_QUICK_KERNEL)
        self.folds, self._neighbours = folds, neighbours
        # The fit to the other folds has fewer rows, and so needs a wider window.
        self._widening = (folds.count / (folds.count - 1)) ** 0.2
        self._widening *= _QUICK_KERNEL.canonical / estimator.kernel.canonical
        self._known: dict[float, list[float]] = {}

    def loss(self, level: float, bandwidth: float) -> float:
        """Their mean at the median's `bandwidth`, in which those near `level` count most."""
        if bandwidth not in self._known:
            self._known[bandwidth] = [self._inner_loss(v, bandwidth) for v in _INNER_LEVELS]
        distances = _INNER_SCORES - NormalDist().inv_cdf(level)
        nearness = np.exp(-(distances**2) / 4 + _INNER_SCORES**2 / 2)
        return float(np.average(self._known[bandwidth], weights=nearness))

    def _inner_loss(self, level: float, bandwidth: float) -> float:
        estimator = self._estimator
        bandwidth *= self._widening * level_factor(level) / level_factor(0.5)
        smoothing = Smoothing(level, np.array([bandwidth]), None, self._neighbours(level))

        def estimate(held: Bools) -> Floats:
            rest, x = estimator.on(~held), estimator.x[0, held]
            return _interpolated(rest, smoothing, x, rest.x[0] if smoothing.neighbours else x, 2)

        estimates = self.folds.held_out(estimator.weights, estimate)
        return QuantileLoss(level).total(estimator.y - estimates, estimator.weights)


def _by_folds(estimator: Estimator, smoothing: Smoothing, folds: KFold) -> Floats:
    """Each row's estimate from the other folds, in time that grows in proportion to the rows."""

    def estimate(held: Bools) -> Floats:
        rest, points = estimator.on(~held), estimator.x.T[held]
        if len(held) <= EXACT_ROWS or len(estimator.x) > 1:
            return rest.estimate(smoothing, rest.at(points)).derivatives[:, 0]
        return _interpolated(rest, smoothing, points[:, 0], points[:, 0], 4)

    return folds.held_out(estimator.weights, estimate)


def _interpolated(
    estimator: Estimator, smoothing: Smoothing, x: Floats, among: Floats, density: int
) -> Floats:
    """The curve at x, from local fits at some of the sorted points `among`.

    There are `density` fits per standard deviation of the kernel, and one at each end of a gap.
    """
    step = smoothing.bandwidths[0] * estimator.kernel.deviation / density
    moves, is_node = np.diff(np.floor((among - among[0]) / step)), np.ones(len(among), bool)
    is_node[1:-1] = (moves[:-1] > 0) | (moves[1:] > 1)
    nodes = among[is_node]
    values = estimator.estimate(smoothing, estimator.at(nodes[:, None])).derivatives[:, 0]
    return np.interp(x, nodes, values)
