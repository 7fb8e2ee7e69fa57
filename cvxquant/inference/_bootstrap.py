"""The refits of the weighted bootstrap, for a model that is one convex program.

Every draw is the verified optimum of its own weights. Two kinds of model reach it more quickly than
by solving each draw from the start, and fall back on that where they fail.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from cvxquant import _paths
from cvxquant._arrays import Floats, Ints
from cvxquant.errors import SolveError
from cvxquant.inference._resampling import Plan
from cvxquant.problem import Report, Solution, Specification

# From the factors on the weights of some draws to their solutions.
Refits = Callable[[list[Floats]], list[Solution]]

_BATCH = 20_000  # the rows in one program, which then stays in the cache
_FEWEST = 4  # draws in a batch, below which nothing is gained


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
    if (shortcut := _shortcut(spec, solution)) is None:
        return plan.run(refit, time)
    quickly, size = shortcut

    def refit_batch(factors: list[Floats]) -> list[Solution]:
        with suppress(SolveError):
            return quickly(factors)
        return list(map(refit, factors))

    return plan.run_in_batches(refit_batch, time, size)


def _shortcut(spec: Specification, solution: Solution) -> tuple[Refits, int] | None:
    """A quicker way to the refits, if there is one, and how many draws it takes at once."""
    if not (_paths.kfs_takes(spec) and spec.design.is_static):
        return None
    from cvxquant.kfs import WarmStarted, simplex

    if spec.pooling is not None:
        if (warm := WarmStarted.of(spec, solution)) is None:
            return None
        return (lambda factors: list(map(warm.refit, factors)), 1)
    if spec.constraints or spec.ordered or simplex.applies(spec.problems):
        return None
    # A block's Gram matrix costs about as much as a tenth as many rows as it has entries.
    rows, columns = spec.design.basis.shape
    size = _BATCH // (rows + columns**2 // 10)
    return (partial(_side_by_side, spec), size) if size >= _FEWEST else None


def _side_by_side(spec: Specification, factors: list[Floats]) -> list[Solution]:
    """Each level's draws as the blocks of one program.

    A small regression takes less time to solve than Python takes to steer the solver.
    """
    from cvxquant.kfs import conditioned, solve_jointly

    fits = [
        solve_jointly([replace(p, weights=p.weights * each) for each in factors], None, None, None)
        for p in conditioned(spec.problems, (), is_pooled=False)[0]
    ]
    report = Report("KFS", "optimal", 0.0, 0.0, max(fit.error for fit in fits), 0)
    return [Solution(each, report) for each in zip(*(f.estimates for f in fits), strict=True)]
