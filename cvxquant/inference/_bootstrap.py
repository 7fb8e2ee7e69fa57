"""The refits of the weighted bootstrap, for a model that is one convex program.

Every draw is the verified optimum of its own weights. Two kinds of regression reach it more quickly
than by solving each draw from the start: pooled levels start from the fit's own solution, and small
separate levels solve many draws as one program. Both fall back on plain refits where they fail.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from cvxquant import _paths
from cvxquant._arrays import Floats, Ints
from cvxquant.errors import SolveError
from cvxquant.inference._resampling import Plan
from cvxquant.problem import Report, Solution, Specification

_BATCH = 20_000  # the rows in one program, which then stays in the cache
_FEWEST = 4  # draws in a batch, below which nothing is gained
_GRAM_ENTRIES_PER_ROW = 10  # so many entries of a draw's Gram matrix cost about as much as a row


class _Shortcut(NamedTuple):
    """A quicker way to the refits: `solve` takes the factors of up to `batch` draws at once."""

    solve: Callable[[list[Floats]], list[Solution]]
    batch: int


def bootstrap(
    spec: Specification,
    solution: Solution,
    solver: str,
    options: _paths.Options,
    plan: Plan,
    time: Ints,
) -> list[Solution]:
    """A refit for each of the plan's draws. `time` is each row's place in time."""
    refit = _paths.refits(spec, solver, options)
    shortcut = _shortcut(spec, solution)
    if shortcut is None:
        return plan.run(refit, time)

    def refit_batch(factors: list[Floats]) -> list[Solution]:
        with suppress(SolveError):
            return shortcut.solve(factors)
        return list(map(refit, factors))

    return plan.run_in_batches(refit_batch, time, shortcut.batch)


def _shortcut(spec: Specification, solution: Solution) -> _Shortcut | None:
    """Return a quicker way to this model's refits, if there is one."""
    if not (_paths.kfs_takes(spec) and spec.design.is_static):
        return None
    from cvxquant.kfs import WarmStarted, simplex

    if spec.is_pooled:
        warm = WarmStarted.of(spec, solution)
        if warm is None:
            return None
        return _Shortcut(lambda factors: list(map(warm.refit, factors)), batch=1)
    if spec.constraints or spec.ordered or simplex.applies(spec.problems):
        return None
    rows, columns = spec.design.basis.shape
    batch = _BATCH // (rows + columns**2 // _GRAM_ENTRIES_PER_ROW)
    return _Shortcut(partial(_side_by_side, spec), batch) if batch >= _FEWEST else None


def _side_by_side(spec: Specification, factors: list[Floats]) -> list[Solution]:
    """Each level's draws as the blocks of one program.

    A small regression takes less time to solve than Python takes to steer the solver.
    """
    from cvxquant.kfs import conditioned, solve_jointly

    by_level = []
    for problem in conditioned(spec.problems, (), is_pooled=False)[0]:
        draws = [replace(problem, weights=problem.weights * each) for each in factors]
        by_level.append(solve_jointly(draws, None, None, None))
    report = Report(
        "KFS",
        "optimal",
        build_seconds=0.0,
        solve_seconds=0.0,
        optimality_error=max(level.error for level in by_level),
        iterations=0,
    )
    by_draw = zip(*(level.estimates for level in by_level), strict=True)
    return [Solution(estimates, report) for estimates in by_draw]
