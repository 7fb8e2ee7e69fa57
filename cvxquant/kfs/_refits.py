"""Many refits of a small regression at once, for the bootstrap."""

from collections.abc import Sequence
from dataclasses import replace

from cvxquant._arrays import Floats
from cvxquant.kfs._methods import solve
from cvxquant.kfs.program._task import Outcome, Task
from cvxquant.kfs.regression._conditioning import conditioned
from cvxquant.problem import Problem, Solution


def refit_side_by_side(problems: Sequence[Problem], factors: Sequence[Floats]) -> list[Solution]:
    """A solution for each draw of `factors` on the weights, for levels that nothing links.

    Each level's draws are the blocks of one program, since a small regression takes less time to
    solve than Python takes to steer the solver.
    """
    problems, _ = conditioned(problems, (), is_pooled=False)
    levels = []
    for problem in problems:
        draws = [replace(problem, weights=problem.weights * draw) for draw in factors]
        levels.append(solve(Task(draws)))
    methods = tuple(method for level in levels for method in level.methods)
    report = Outcome((), max(level.error for level in levels), 0, methods).report()
    by_draw = zip(*(level.estimates for level in levels), strict=True)
    return [Solution(estimates, report) for estimates in by_draw]
