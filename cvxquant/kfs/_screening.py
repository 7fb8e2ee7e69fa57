"""Shrink a quantile regression around a first fit (Portnoy and Koenker, 1997).

The rows that are well above the fit are merged into their mean, and so are those well below. That
can only lower the loss, and leaves it as it was while they stay on their side. So an optimum at
which they all do is an optimum of the whole.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxquant._arrays import Bools, Floats
from cvxquant.kfs._regression import is_stateless
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._problem import Estimate, Problem, Regressors


class Screen:
    """Which of a problem's rows are kept, and on which side the others should lie."""

    def __init__(self, problem: Problem, start: Estimate) -> None:
        self.problem, self.residual = problem, problem.y - start.fitted(problem)
        self.count = self.first_count(problem)
        self.kept = self._nearest(self.residual)

    @staticmethod
    def first_count(problem: Problem) -> int:
        return int(1.5 * np.sqrt(len(problem.y) * (problem.regressors.count + 1)))

    @classmethod
    def pays(cls, problem: Problem) -> bool:
        is_plain = type(problem.loss) is QuantileLoss and is_stateless(problem)
        return is_plain and 6 * cls.first_count(problem) < len(problem.y)

    def reduced(self) -> Problem:
        problem, basis = self.problem, self.problem.regressors.basis
        sides = np.array([self.residual > 0, self.residual <= 0]) * (problem.weights * ~self.kept)
        totals = sides.sum(axis=1)
        means = sides[totals > 0] / totals[totals > 0, None]
        if isinstance(basis, np.ndarray):
            basis = np.vstack([basis[self.kept], means @ basis])
        else:
            basis = sparse.vstack([basis[self.kept], sparse.csr_array(means @ basis)], "csr")
        return replace(
            problem,
            y=np.append(problem.y[self.kept], means @ problem.y),
            weights=np.append(problem.weights[self.kept], totals[totals > 0]),
            regressors=Regressors(basis, problem.regressors.transform),
        )

    def holds_at(self, estimate: Estimate) -> bool:
        """Whether the merged rows stayed on their side. If not, more rows are kept."""
        residual = self.problem.y - estimate.fitted(self.problem)
        wrong = ((residual > 0) != (self.residual > 0)) & ~self.kept & (self.problem.weights > 0)
        if not wrong.any():
            return True
        self.count *= 2
        # Many wrong signs mean that the fit ran far beyond the optimum.
        self.kept |= self._nearest(self.residual)
        if np.count_nonzero(wrong) < self.count:
            self.kept |= wrong
        return False

    def _nearest(self, residual: Floats) -> Bools:
        distance = np.where(self.problem.weights > 0, np.abs(residual), np.inf)
        rank = min(self.count, len(distance) - 1)
        return distance <= np.partition(distance, rank)[rank]
