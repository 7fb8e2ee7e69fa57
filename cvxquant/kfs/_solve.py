"""Fit one level, several that must not cross, or pooled levels, by the KFS."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from time import perf_counter

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.kfs._certificate import Infeasible
from cvxquant.kfs._conditioning import conditioned
from cvxquant.kfs._constraints import Constraints, offsets
from cvxquant.kfs._joint import optimise, solve_jointly
from cvxquant.kfs._levels import solve_levels
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._smoother import accumulate
from cvxquant.problem import ConstraintRows, Estimate, Pooling, Problem, Report, needs_cvxpy


def solve(
    problems: Sequence[Problem],
    *,
    ordered: bool,
    pooling: Pooling | None = None,
    start: Sequence[Estimate] | None = None,
) -> tuple[list[Estimate], Report]:
    """An estimate for each problem; if `ordered`, the higher level never lies below the lower.

    `start` may have the estimates of similar problems, which changes only the time taken.
    """
    return solve_constrained(problems, (), ordered=ordered, pooling=pooling, start=start)[:2]


def solve_constrained(
    problems: Sequence[Problem],
    constraints: Sequence[ConstraintRows],
    *,
    ordered: bool,
    pooling: Pooling | None = None,
    start: Sequence[Estimate] | None = None,
) -> tuple[list[Estimate], Report, list[Floats]]:
    """The same under constraints, with the objective's derivative in each of their bounds.

    Raises `Infeasible` with the proof if they cannot all hold.
    """
    if reason := needs_cvxpy(problems):
        raise InputError(f"the KFS cannot solve {reason}; use solver='auto' or a cvxpy solver")
    started, ends = perf_counter(), np.cumsum([0, *(len(rows.bound) for rows in constraints)])
    problems, constraints = conditioned(problems, constraints, pooling is not None)

    def by_constraint(values: Floats) -> list[Floats]:
        return [np.r_[values, np.zeros(ends[-1] - len(values))][a:b] for a, b in pairwise(ends)]

    order = np.argsort([0 if pooling else p.loss.level for p in problems], kind="stable")
    rows = Constraints.of(constraints) if ends[-1] else None
    if rows is not None and not rows.groups:
        rows = None
    if rows is not None and (np.diff(order) < 0).any():
        columns = np.split(np.arange(rows.matrix.shape[1]), offsets(problems)[1:-1])
        rows = rows._replace(matrix=rows.matrix[:, np.concatenate([columns[i] for i in order])])
    try:
        if pooling is None:
            start = start and [start[i] for i in order]
            fit = solve_levels([problems[i] for i in order], ordered, rows, start)
        else:
            fit = solve_jointly(problems, pooling, rows, start)
    except Infeasible as error:
        error.multipliers = by_constraint(error.multipliers[0])
        raise
    duals = by_constraint(np.empty(0) if rows is None else rows.by_origin(fit.duals))
    report = Report("KFS", "optimal", 0.0, perf_counter() - started, fit.error, fit.iterations)
    return [fit.estimates[i] for i in np.argsort(order)], report, duals


def largest_useful_l1(problem: Problem) -> Floats:
    """For each kind of jump, the least ℓ1 weight at which none is taken."""
    system = problem.system
    rows = Rows.of(
        [replace(problem, systems=(replace(system, jumps=system.jumps[:0], l1=np.empty(0)),))]
    )
    costates = accumulate(rows.chain, optimise(rows)[0].dual)[rows.chain.move >= 0]
    return np.abs(costates @ system.jumps.T).max(axis=0, initial=0.0)


def dimension_and_fit(problem: Problem) -> tuple[int, Floats]:
    """The fitted values of a problem without noise, and their degrees of freedom.

    Those are the free directions and the jumps taken; a check loss has no more than its corners.
    """
    rows = Rows.of([problem])
    optimum, is_data = optimise(rows)[0], rows.costs.loading == 0
    dimension = len(optimum.free) + int(np.count_nonzero(optimum.side[~is_data]))
    if problem.loss.power == 1:
        corners = int(np.count_nonzero(optimum.side[is_data][problem.weights > 0] == 0))
        dimension = min(dimension, max(corners, len(optimum.free)))
    return dimension, optimum.signal[is_data]
