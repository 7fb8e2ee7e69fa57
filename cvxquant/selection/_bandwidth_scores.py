"""The held-out check loss of a bandwidth: at one level, or averaged over the levels near it.

An outer level's loss rests on few rows, so the bandwidth that minimises it is noisy. The average
is steadier. It ties the levels' bandwidths to the median's by the factors of Yu and Jones (1998).
"""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.kernel import KERNELS, Estimator, Smoothing, level_factor
from cvxquant.sample import Sample
from cvxquant.selection._criteria import Criterion, KFold
from cvxquant.selection._held_out import Split, by_folds
from cvxquant.terms import QuantileLoss

EXACT_ROWS = 2000  # leave-one-out takes time in proportion to the square of the rows

_INNER_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
_INNER_SCORES = np.array([NormalDist().inv_cdf(level) for level in _INNER_LEVELS])
_QUICK_KERNEL = KERNELS["biweight"]

# Local fits for each standard deviation of the kernel, where the curve is interpolated between
# them. These were chosen by trial.
_FITS_FOR_ONE_LEVEL = 4
_FITS_FOR_AN_AVERAGE = 2


def level_loss(
    estimator: Estimator, sample: Sample, smoothing: Smoothing, criterion: Criterion
) -> float:
    """The loss at the level of `smoothing`, for the estimator of `sample`."""
    if isinstance(criterion, KFold):
        estimates = _fold_estimates(estimator, smoothing, criterion)
    else:
        if criterion.is_forecast:
            targets = estimator.before_each(sample)
        else:
            targets = estimator.without_each(sample)
        estimates = estimator.estimate(smoothing, targets.subset(sample.observed)).derivatives[:, 0]
    if np.isnan(estimates).all():
        raise InputError(
            f"choosing the bandwidth by {criterion.name} needs at least "
            f"{estimator.degree + 2} distinct x with an observation; give the bandwidth instead"
        )
    return QuantileLoss(smoothing.level).total(estimator.y - estimates, estimator.weights)


class NearbyLevels:
    """The losses at five inner levels, which all of a model's levels share.

    For speed they are those of the biweight kernel that smooths as much as the estimator's.
    `neighbours` gives each level's least number of rows in a window.
    """

    def __init__(
        self, estimator: Estimator, folds: KFold, neighbours: Callable[[float], int]
    ) -> None:
        self._estimator = replace(estimator, kernel=_QUICK_KERNEL)
        self.folds = folds
        self._neighbours = neighbours
        # The fit to the other folds has fewer rows, and so needs a wider window.
        self._widening = (folds.count / (folds.count - 1)) ** 0.2
        self._widening *= _QUICK_KERNEL.canonical / estimator.kernel.canonical
        self._losses_by_bandwidth: dict[float, list[float]] = {}

    def loss(self, level: float, bandwidth: float) -> float:
        """Their mean at the median's `bandwidth`, in which those near `level` count most."""
        if bandwidth not in self._losses_by_bandwidth:
            losses = [self._inner_loss(inner, bandwidth) for inner in _INNER_LEVELS]
            self._losses_by_bandwidth[bandwidth] = losses
        # On the scale of normal scores, the weight is a Gaussian kernel about `level`, over the
        # normal density, to which the check loss of normal noise is proportional.
        distances = _INNER_SCORES - NormalDist().inv_cdf(level)
        weights = np.exp(-(distances**2) / 4 + _INNER_SCORES**2 / 2)
        return float(np.average(self._losses_by_bandwidth[bandwidth], weights=weights))

    def _inner_loss(self, level: float, bandwidth: float) -> float:
        """The K-fold loss at an inner level, given the median's `bandwidth`."""
        estimator = self._estimator
        bandwidth *= self._widening * level_factor(level) / level_factor(0.5)
        smoothing = Smoothing(level, np.array([bandwidth]), None, self._neighbours(level))

        def estimate(split: Split) -> Floats:
            rest = estimator.on(split.kept)
            x = estimator.x[0, split.held]
            # With neighbours, the final curve crosses a gap in a line between the rows at its ends.
            candidates = rest.x[0] if smoothing.neighbours else x
            return _interpolated(rest, smoothing, x, candidates, _FITS_FOR_AN_AVERAGE)

        estimates = by_folds(estimator.weights, self.folds.count, estimate)
        return QuantileLoss(level).total(estimator.y - estimates, estimator.weights)


def _fold_estimates(estimator: Estimator, smoothing: Smoothing, folds: KFold) -> Floats:
    """Each row's estimate from the other folds, in time that grows in proportion to the rows."""

    def estimate(split: Split) -> Floats:
        rest = estimator.on(split.kept)
        points = estimator.x.T[split.held]
        if len(estimator.y) <= EXACT_ROWS or not estimator.has_one_covariate:
            return rest.estimate(smoothing, rest.at(points)).derivatives[:, 0]
        return _interpolated(rest, smoothing, points[:, 0], points[:, 0], _FITS_FOR_ONE_LEVEL)

    return by_folds(estimator.weights, folds.count, estimate)


def _interpolated(
    estimator: Estimator, smoothing: Smoothing, x: Floats, candidates: Floats, density: int
) -> Floats:
    """The curve at x, from local fits at some of the sorted `candidates`.

    There are `density` fits per standard deviation of the kernel, and one at each end of a gap.
    """
    step = smoothing.bandwidths[0] * estimator.kernel.deviation / density
    cells = np.floor((candidates - candidates[0]) / step)
    jumps = np.diff(cells)
    starts_cell = jumps[:-1] > 0
    precedes_gap = jumps[1:] > 1
    is_node = np.ones(len(candidates), bool)
    is_node[1:-1] = starts_cell | precedes_gap
    nodes = candidates[is_node]
    values = estimator.estimate(smoothing, estimator.at(nodes[:, None])).derivatives[:, 0]
    return np.interp(x, nodes, values)
