"""Solve a specification again by a solver that did not find its solution."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxquant._blas import single_threaded
from cvxquant._routes._solve import require_memory, solve
from cvxquant._routes._table import kfs_takes
from cvxquant.errors import InfeasibleError, InputError, SolveError
from cvxquant.problem import Solution, Specification

# Levels this far apart, as a share of the data's scale, do not touch.
_APART = 1e-8
# The polish follows, so Clarabel's own refinement can go, which saves a third of the time. Fits do
# not use this, since it would move them wherever the minimiser is not unique.
_UNREFINED = {"iterative_refinement_enable": False, "max_iter": 60}
# In order of preference.
_SECOND_SOLVERS = ("CLARABEL", "PIQP", "ECOS", "SCS", "GUROBI", "MOSEK", "SCIP", "SCIPY", "HIGHS")


def second_opinion(spec: Specification, solution: Solution) -> Solution:
    """By the other path; where the KFS cannot, by the first other cvxpy solver that can."""
    if solution.report.solver == "KFS":
        return _by_clarabel(spec, solution)
    return _by_any_other(spec, solution.report.solver)


def _by_clarabel(spec: Specification, solution: Solution) -> Solution:
    """Separate fits take less time, and are the joint optimum if they do not cross."""
    is_separable = not (spec.is_pooled or spec.constraints)
    if is_separable and _least_gap(spec, solution) > _APART:
        with suppress(SolveError):
            separate = _level_by_level(spec)
            if _least_gap(spec, separate) >= 0:
                return separate
    return solve(spec, "clarabel")


@single_threaded()
def _level_by_level(spec: Specification) -> Solution:
    require_memory(spec.design, len(spec.losses))
    from cvxquant.convex import solve_separately

    return Solution(*solve_separately(spec.problems, "clarabel", _UNREFINED))


def _by_any_other(spec: Specification, first_solver: str) -> Solution:
    from cvxquant.convex import installed

    candidates = ["KFS"] if kfs_takes(spec) else []
    candidates += [name for name in _SECOND_SOLVERS if name in installed()]
    failures = []
    for name in candidates:
        if name == first_solver:
            continue
        try:
            return solve(spec, name)
        except InfeasibleError:
            raise
        except (InputError, SolveError) as error:
            failures.append(str(error))
    raise SolveError(f"no second solver could check the fit of {first_solver}: {failures[0]}")


def _least_gap(spec: Specification, solution: Solution) -> float:
    """Between levels that must be in order, as a share of the data's scale."""
    if not spec.ordered:
        return np.inf
    unsorted = replace(spec, non_crossing=False).fitted(solution)
    rising = unsorted[:, np.argsort(spec.levels)]
    return float(np.diff(rising, axis=1).min()) / spec.design.scaling.scale
