"""The one linear problem that every iteration solves: the fit to rows with Gaussian noise.

Row i has the dual value u = offset + (target - signal) / variance, and the fit is the point at
which these balance. A moving state is fitted by the Kalman filter and smoother, and a regression by
its normal equations.
"""

from typing import Protocol, TypeAlias

from cvxquant._arrays import Floats
from cvxquant.kfs.filtering._kalman import Kalman
from cvxquant.kfs.filtering._rows import ChainRows
from cvxquant.kfs.program._optimum import Candidate, Guess
from cvxquant.kfs.regression._rows import NormalEquations, RegressionRows

Rows: TypeAlias = ChainRows | RegressionRows


class LeastSquares(Protocol):
    """Fill in each row's `variance`, call `factor`, and then solve as often as needed.

    The solves work in place: `signal` holds the targets on the way in, and the signals on the way
    out.
    """

    variance: Floats

    def factor(self, floor: float) -> None:
        """Do all that depends only on the variances. `floor` keeps them away from zero."""

    def fit(self, signal: Floats, dual: Floats) -> Floats:
        """Solve with no offsets. Fills in `dual`, and returns the free directions."""

    def step(
        self, signal: Floats, offset: Floats, change: Floats, dual: Floats, free: Floats
    ) -> Floats:
        """Solve for the changes from an earlier solution, whose `dual` and `free` are given.

        The targets, the signals and the offsets are all changes. Fills in the `change` of the dual
        values, and returns that of the free directions.
        """

    def refine(self, signal: Floats, offset: Floats, dual: Floats, free: Floats) -> Floats:
        """Solve from any `dual` and `free`, which need not balance. Returns the new `free`.

        The targets and the signals are whole, and the offsets are beyond `dual`. Updates `dual`,
        and uses up `offset`.
        """

    def measure(self, guess: Guess) -> Candidate:
        """The optimality error of what `refine` last gave."""


def least_squares(rows: Rows) -> LeastSquares:
    return Kalman(rows) if isinstance(rows, ChainRows) else NormalEquations(rows)
