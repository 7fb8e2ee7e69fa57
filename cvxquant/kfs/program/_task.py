"""What a method is asked to solve, and what it answers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.kfs.program._constraints import Constraints
from cvxquant.kfs.program._mixing import SEPARATE, Mixing
from cvxquant.problem import Estimate, Problem, Report


class Task(NamedTuple):
    """Problems to solve under `constraints`. `start` may have the estimates of similar ones.

    If `by_level`, they are rising levels that may be solved apart wherever nothing links them, and
    `ordered` says that they must not cross. Otherwise they are solved as one program.
    """

    problems: Sequence[Problem]
    mixing: Mixing = SEPARATE
    constraints: Constraints | None = None
    start: Sequence[Estimate] | None = None
    by_level: bool = False
    ordered: bool = False


class Outcome(NamedTuple):
    """A verified estimate for each problem, and the methods that gave them.

    `duals` has a value for each row of the constraints.
    """

    estimates: Sequence[Estimate]
    error: float
    iterations: int
    methods: tuple[str, ...]
    duals: Floats = np.empty(0)

    def report(self, seconds: float = 0.0) -> Report:
        """The report of a solve that took so long. It names each method once."""
        method = ", ".join(dict.fromkeys(self.methods))
        return Report("KFS", "optimal", 0.0, seconds, self.error, self.iterations, method=method)


Solver: TypeAlias = Callable[[Task], Outcome]
