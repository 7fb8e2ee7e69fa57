"""Shrink a quantile regression around a first fit (Portnoy and Koenker, 1997).

The rows that are well above the fit are merged into their mean, and so are those well below. That
can only lower the loss, and leaves it as it was while they stay on their side. So an optimum at
which they all do is an optimum of the whole.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxquant._arrays import Bools, Floats, Matrix
from cvxquant.kfs._regression import is_stateless
from cvxquant.problem import Estimate, Problem, Regressors
from cvxquant.terms import QuantileLoss

STRIDE = 7  # a subsample has every so many rows


def row_lengths(x: Floats) -> Floats:
    """A fit is less certain where x is large. None is quite zero."""
    return np.sqrt(np.einsum("ij,ij->i", x, x)) + 1e-200


def kept_rows(problem: Problem, uncertainty: float) -> int:
    """How many may change side, if the first fit has `uncertainty` times the sampling variance."""
    level, size = problem.loss.level, problem.regressors.count + 1
    return int(7 * np.sqrt(uncertainty * level * (1 - level) * len(problem.y) * size)) + 5 * size


def pays(problem: Problem, uncertainty: float) -> bool:
    is_plain = type(problem.loss) is QuantileLoss and is_stateless(problem)
    is_plain &= not len(problem.system.kinds)  # or the rows would have to cover every knot
    return is_plain and 2 * kept_rows(problem, uncertainty) + 500 < len(problem.y)


def subsample(problem: Problem) -> Problem:
    basis = problem.regressors.basis[::STRIDE]
    return _on_rows(problem, problem.y[::STRIDE].copy(), STRIDE * problem.weights[::STRIDE], basis)


def _on_rows(problem: Problem, y: Floats, weights: Floats, basis: Matrix) -> Problem:
    system = replace(problem.system, knot=np.zeros(len(y), np.int64))
    regressors = Regressors(basis, problem.regressors.transform)
    return replace(problem, y=y, weights=weights, regressors=regressors, systems=(system,))


class Screen:
    """Which of a problem's rows are kept, and on which side the others should lie."""

    def __init__(self, problem: Problem, start: Estimate, uncertainty: float) -> None:
        self.problem, self.residual = problem, problem.y - start.fitted(problem)
        self.count = kept_rows(problem, uncertainty)
        self.kept = self._nearest()

    def reduced(self) -> Problem:
        problem, basis = self.problem, self.problem.regressors.basis
        sides = np.array([self.residual > 0, self.residual <= 0]) * (problem.weights * ~self.kept)
        totals = sides.sum(axis=1)
        means = sides[totals > 0] / totals[totals > 0, None]
        if isinstance(basis, np.ndarray):
            basis = np.vstack([basis[self.kept], means @ basis])
        else:
            basis = sparse.vstack([basis[self.kept], sparse.csr_array(means @ basis)], "csr")
        y = np.append(problem.y[self.kept], means @ problem.y)
        weights = np.append(problem.weights[self.kept], totals[totals > 0])
        return _on_rows(problem, y, weights, basis)

    def holds_at(self, estimate: Estimate) -> bool:
        """Whether the merged rows stayed on their side. If not, more rows are kept."""
        residual = self.problem.y - estimate.fitted(self.problem)
        wrong = ((residual > 0) != (self.residual > 0)) & ~self.kept & (self.problem.weights > 0)
        if not wrong.any():
            return True
        if 10 * np.count_nonzero(wrong) < self.count:
            self.kept |= wrong
        else:  # the fit ran far beyond the optimum
            self.count *= 2
            self.kept |= self._nearest()
        return False

    def _nearest(self) -> Bools:
        distance = np.where(self.problem.weights > 0, np.abs(self.residual), np.inf)
        rank = min(self.count, len(distance) - 1)
        return distance <= np.partition(distance, rank)[rank]
