"""The one linear problem that every iteration solves: the fit to rows with Gaussian noise.

Row i has the dual value u = offset + (target - signal) / variance. A moving state is fitted by the
Kalman filter and smoother, and a regression by its normal equations. Both work in place: `signal`
holds the targets on the way in, and the signals on the way out.
"""

from typing import TypeAlias

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.kfs._chain import Gains
from cvxquant.kfs._filter import factor
from cvxquant.kfs._gram import Cholesky
from cvxquant.kfs._optimum import Guess, Optimum, imbalance, starting_point
from cvxquant.kfs._regression import Regression
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._smoother import accumulate, smooth

Program: TypeAlias = Rows | Regression

_NORMAL_FLOOR = 100.0  # normal equations add precisions, so the largest may not be as large


def least_squares(rows: Program) -> "Kalman | NormalEquations":
    """Fill in its `variance`, call `factor`, and then solve as often as needed."""
    return Kalman(rows) if isinstance(rows, Rows) else NormalEquations(rows)


class Kalman:
    def __init__(self, rows: Rows) -> None:
        self.rows, self.gains = rows, Gains.blank(rows.chain)
        self.variance = self.gains.variance
        self._nothing = self._states = self._costates = np.empty((0, len(rows.chain.size)))

    def factor(self, floor: float) -> None:
        factor(self.rows.chain, self.gains, floor)

    def fit(self, signal: Floats, dual: Floats) -> Floats:
        """Solve with no offsets. Returns the free directions."""
        return self._smooth(signal, np.zeros(len(signal)), dual, self.rows.chain.mean)

    def step(
        self, signal: Floats, offset: Floats, change: Floats, dual: Floats, free: Floats
    ) -> Floats:
        """Solve for the changes from an earlier solution, whose `dual` and `free` are given."""
        return self._smooth(signal, offset, change, np.zeros(len(self.rows.chain.size)))

    def refine(self, signal: Floats, offset: Floats, dual: Floats, free: Floats) -> Floats:
        """The same from any point, with whole signals. Updates `dual`, and returns `free`."""
        chain = self.rows.chain
        if not len(self._costates):
            self._costates = accumulate(chain, dual)
            self._states = np.empty_like(self._costates)
        start, coef = starting_point(chain, free, self._costates)
        explained = chain.exog @ coef if len(coef) else 0.0
        signal -= explained
        net, path = imbalance(chain, dual, self._costates, free), (self._costates, self._states)
        step = smooth(chain, self.gains, signal, offset, start, net, offset, signal, *path)
        dual += offset
        signal += explained
        return free + step

    def measure(self, guess: Guess) -> Optimum:
        """The optimality error of what `refine` last gave."""
        return Optimum.measure(self.rows, guess, self._states, self._costates)

    def _smooth(self, signal: Floats, offset: Floats, dual: Floats, start: Floats) -> Floats:
        chain, nothing = self.rows.chain, self._nothing
        balanced = np.zeros(len(chain.ridge))
        return smooth(
            chain, self.gains, signal, offset, start, balanced, dual, signal, nothing, nothing
        )


class NormalEquations:
    """The methods are those of `Kalman`."""

    def __init__(self, rows: Regression) -> None:
        self.rows, self.variance, self.measure = rows, np.empty(len(rows)), rows.measure

    def factor(self, floor: float) -> None:
        self._precision = 1 / np.maximum(self.variance, _NORMAL_FLOOR * floor)
        self._cholesky = Cholesky(self.rows.hessian(self._precision))

    def fit(self, signal: Floats, dual: Floats) -> Floats:
        zeros = np.zeros(len(signal))
        return self.step(signal, zeros, dual, zeros, np.zeros(self.rows.curves.ridge.size))

    def step(
        self, signal: Floats, offset: Floats, change: Floats, dual: Floats, free: Floats
    ) -> Floats:
        np.add(offset, self._precision * signal, out=change)
        step = self._cholesky.solve(self.rows.imbalance(dual + change, free))
        signal[:] = self.rows.signal(step)
        change -= self._precision * signal
        return step

    def refine(self, signal: Floats, offset: Floats, dual: Floats, free: Floats) -> Floats:
        before = self.rows.signal(free)
        signal -= before
        step = self.step(signal, offset, offset, dual, free)
        dual += offset
        signal += before
        return free + step
