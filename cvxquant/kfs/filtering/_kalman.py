"""The fit of a moving state to rows with Gaussian noise, by the filter and the smoother."""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.kfs.filtering._chain import Gains
from cvxquant.kfs.filtering._filter import factor
from cvxquant.kfs.filtering._rows import ChainRows
from cvxquant.kfs.filtering._smoother import accumulate, smooth
from cvxquant.kfs.program._optimum import Candidate, Guess


class Kalman:
    """The optimiser's `LeastSquares` for a chain, whose docstrings describe the methods."""

    def __init__(self, rows: ChainRows) -> None:
        self.rows = rows
        self.gains = Gains.blank(rows.chain)
        self.variance = self.gains.variance
        # Only `refine` keeps the path of states, which takes memory.
        self._no_rows = np.empty((0, len(rows.chain.state_entries)))
        self._states = self._no_rows
        self._costates = self._no_rows

    def factor(self, floor: float) -> None:
        factor(self.rows.chain, self.gains, floor)

    def fit(self, signal: Floats, dual: Floats) -> Floats:
        return self._smooth(signal, np.zeros(len(signal)), dual, self.rows.chain.mean)

    def step(
        self, signal: Floats, offset: Floats, change: Floats, dual: Floats, free: Floats
    ) -> Floats:
        # The smoother's solutions balance, so the change does not depend on the earlier one.
        return self._smooth(signal, offset, change, np.zeros(len(self.rows.chain.state_entries)))

    def refine(self, signal: Floats, offset: Floats, dual: Floats, free: Floats) -> Floats:
        chain = self.rows.chain
        if not len(self._costates):
            self._costates = accumulate(chain, dual)
            self._states = np.empty_like(self._costates)
        start, coef = chain.starting_point(free, self._costates)
        from_regressors = chain.exog @ coef if len(coef) else 0.0
        signal -= from_regressors
        descent = chain.descent(dual, self._costates, free)
        change = offset  # the smoother writes the changes of the dual values over the offsets
        path = self._costates, self._states
        step = smooth(chain, self.gains, signal, offset, start, descent, change, signal, *path)
        dual += change
        signal += from_regressors
        return free + step

    def measure(self, guess: Guess) -> Candidate:
        return self.rows.measure(guess, self._states, self._costates)

    def _smooth(self, signal: Floats, offset: Floats, dual: Floats, start: Floats) -> Floats:
        """Run the smoother from the state `start`, with the free directions at zero."""
        chain = self.rows.chain
        no_descent = np.zeros(len(chain.ridge))
        no_path = self._no_rows, self._no_rows
        return smooth(chain, self.gains, signal, offset, start, no_descent, dual, signal, *no_path)
