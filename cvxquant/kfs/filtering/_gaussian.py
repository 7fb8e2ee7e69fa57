"""A system seen through Gaussian noise: its smoother, and the determinant in its likelihood."""

from copy import copy
from dataclasses import replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.kfs._least_squares import Kalman
from cvxquant.kfs._optimum import Guess
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._smoother import accumulate
from cvxquant.problem import Problem, Regressors, System
from cvxquant.terms import ExpectileLoss

_NUDGE = 0.01


class GaussianSystem:
    """Minimises ½ Σ precision · (y - signal)² plus the cost of a system that has no jumps.

    The filter runs once, and its gains then serve any y.
    """

    def __init__(self, system: System, precision: Floats) -> None:
        self._zeros = np.zeros(len(precision))
        centred = replace(system, mean=np.zeros(len(system.z)))
        nothing = Regressors(np.empty((len(precision), 0)))
        problem = Problem(self._zeros, precision, nothing, 1.0, ExpectileLoss(0.5), (centred,))
        self._rows, self._observed = Rows.of([problem]), precision > 0
        self._filter = Kalman(self._rows)
        with np.errstate(divide="ignore"):
            self._filter.variance[:] = 1 / precision
        self._filter.factor(0.0)

    @property
    def log_determinant(self) -> float:
        """Σ log F + log |S|: the part of -2 log (restricted likelihood) that y does not enter."""
        gains = self._filter.gains
        starts = np.linalg.slogdet(gains.information)[1]
        return float(starts - np.log(gains.precision[self._observed]).sum())

    def residual_freedom(self) -> float:
        """The rows less the trace of the smoother: the determinant's slope in log noise."""
        noisier = copy(self)
        noisier._filter = Kalman(self._rows)
        noisier._filter.variance[:] = self._filter.variance * np.exp(_NUDGE)
        noisier._filter.factor(0.0)
        return (noisier.log_determinant - self.log_determinant) / _NUDGE

    def dual(self, y: Floats) -> Floats:
        """precision · (y - signal), at the minimum."""
        dual = np.empty(len(y))
        self._filter.fit(np.array(y, float), dual)
        return dual

    def signal(self, y: Floats) -> Floats:
        """At the minimum."""
        signal = np.array(y, float)
        self._filter.fit(signal, np.empty(len(y)))
        return signal

    def starts(self, y: Floats) -> tuple[Floats, Floats]:
        """The free starts at the minimum, and the inverse of their information."""
        starts = self._filter.fit(np.array(y, float), np.empty(len(y)))
        return starts, np.linalg.pinv(self._filter.gains.information, hermitian=True).astype(float)

    def costates(self, y: Floats) -> Floats:
        """Those of each move from one knot to the next, at the minimum."""
        chain = self._rows.chain
        return accumulate(chain, self.dual(y))[chain.move >= 0]

    def states(self, y: Floats) -> Floats:
        """Knots by entries, at the minimum."""
        smoother, dual = Kalman(self._rows), self._zeros.copy()
        smoother.gains, free = self._filter.gains, np.zeros(len(self._rows.chain.ridge))
        for _ in range(2):  # the second pass changes nothing, and leaves the smoothed states
            signal = np.array(y, float)
            free = smoother.refine(signal, -dual, dual, free)
        guess = Guess(np.ones(len(y), np.int8), dual, signal, free)
        return smoother.measure(guess).states[self._rows.last]
