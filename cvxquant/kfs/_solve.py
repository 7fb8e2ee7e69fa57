"""Fit one level, several that must not cross, or pooled levels, by the KFS."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from time import perf_counter

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.kfs._certificate import Infeasible
from cvxquant.kfs._conditioning import conditioned
from cvxquant.kfs._constraints import Constraints, extent, offsets
from cvxquant.kfs._joint import Fit, optimise, solve_jointly
from cvxquant.kfs._regression import is_stateless
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._scope import refusal
from cvxquant.kfs._smoother import accumulate
from cvxquant.terms._constraint_rows import ConstraintRows
from cvxquant.terms._problem import Estimate, Pooling, Problem, Report

_CROSSING = 1e-11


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
    if reason := refusal(problems):
        raise InputError(f"the KFS cannot solve {reason}; use solver='auto' or a cvxpy solver")
    started, ends = perf_counter(), np.cumsum([0, *(len(rows.bound) for rows in constraints)])
    problems, constraints = conditioned(problems, constraints, pooling is not None)

    def by_constraint(values: Floats) -> list[Floats]:
        return [np.r_[values, np.zeros(ends[-1] - len(values))][a:b] for a, b in pairwise(ends)]

    order = np.argsort([0 if pooling else p.loss.level for p in problems], kind="stable")
    rows = Constraints.of(constraints) if ends[-1] else None
    if rows is not None:
        columns = np.split(np.arange(rows.matrix.shape[1]), offsets(problems)[1:-1])
        matrix = rows.matrix[:, np.concatenate([columns[i] for i in order])]
        rows = rows._replace(matrix=matrix) if rows.groups else None
    try:
        if pooling is None:
            start = start and [start[i] for i in order]
            fit = _levels([problems[i] for i in order], ordered, rows, start)
        else:
            fit = solve_jointly(problems, pooling, rows, start)
    except Infeasible as error:
        error.multipliers = by_constraint(error.multipliers[0])
        raise
    duals = by_constraint(np.empty(0) if rows is None else np.bincount(rows.origin, fit.duals))
    report = Report("KFS", "optimal", 0.0, perf_counter() - started, fit.error, fit.iterations)
    return [fit.estimates[i] for i in np.argsort(order)], report, duals


def holding_prices(problem: Problem) -> Floats:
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


def _levels(
    problems: Sequence[Problem],
    ordered: bool,
    constraints: Constraints | None,
    start: Sequence[Estimate] | None,
) -> Fit:
    """Rising levels. Separate fits that do not cross are already the joint optimum.

    So levels are solved together only if they cross, or if a constraint links them. `orderings[j]`
    has the rows at which the levels j and j + 1 are held in order.
    """
    count, starts = len(problems), offsets(problems)
    lowest = highest = np.empty(0, np.int64)
    if constraints is not None:
        lowest, highest = extent(constraints.matrix, np.arange(count).repeat(np.diff(starts)))
    linked = {j for j in range(count) if ((lowest <= j) & (j < highest)).any()}
    estimates: dict[int, Estimate] = dict(enumerate(start or ()))
    orderings: dict[int, Ints] = {}
    errors, duals, iterations, stale = np.zeros(count), np.zeros(len(lowest)), 0, set(range(count))
    while stale:
        ends = [j + 1 for j in range(count) if j not in orderings and j not in linked]
        for first, stop in pairwise([0, *ends]):
            if stale.isdisjoint(group := range(first, stop)):
                continue
            own, rows = (first <= lowest) & (lowest < stop), None
            if constraints is not None and own.any():
                rows = constraints.select(own)
                rows = rows._replace(matrix=rows.matrix[:, starts[first] : starts[stop]])
            if held := {j - first: orderings[j] for j in group if j in orderings}:
                rows = Constraints.orderings(problems[first:stop], held).joined(rows)
            known = [estimates[j] for j in group] if first in estimates else None
            fit = solve_jointly(problems[first:stop], None, rows, known)
            estimates.update(zip(group, fit.estimates, strict=True))
            errors[first:stop], iterations = fit.error, iterations + fit.iterations
            duals[own] = fit.duals[len(fit.duals) - own.sum() :]
        stale = set()
        curves = (estimates[j].fitted(problem) for j, problem in enumerate(problems))
        for j, (lower, upper) in enumerate(pairwise(curves) if ordered and count > 1 else ()):
            before, gap = orderings.get(j, np.empty(0, np.int64)), upper - lower
            if gap.min() < gap[before].min(initial=0.0) - _CROSSING:
                orderings[j] = np.union1d(before, _to_order(problems[j], gap, len(before)))
                stale.add(j)
    return Fit([estimates[j] for j in range(count)], float(errors.max()), iterations, duals)


def _to_order(problem: Problem, gap: Floats, held: int) -> Ints:
    """The rows at which two levels that cross are to be held in order next.

    A regression needs only a few: where the gap is least, and others among those that cross.
    """
    if not is_stateless(problem):
        differ = problem.regressors.count > 0 or problem.system.loadings is not None
        return np.flatnonzero(np.r_[True, np.diff(problem.knot) > 0] | differ)
    count = max(4 * problem.regressors.count + 20, held)
    gaps, rows = np.unique(gap, return_index=True)
    crossing = np.count_nonzero(gaps < 0)
    return np.r_[rows[:count], rows[: crossing : crossing // count + 1]]
