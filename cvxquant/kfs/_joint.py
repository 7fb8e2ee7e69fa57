"""Solve problems that share one program: a level, levels that are linked, or pooled contrasts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxquant._arrays import Floats, Matrix
from cvxquant.errors import SolveError
from cvxquant.kfs import _scalar
from cvxquant.kfs._balance import balanced
from cvxquant.kfs._certificate import Infeasible, certificate
from cvxquant.kfs._constraints import Constraints
from cvxquant.kfs._costs import coefficient_penalty, observations
from cvxquant.kfs._finish import finish
from cvxquant.kfs._interior_point import interior_point
from cvxquant.kfs._lags import augmented
from cvxquant.kfs._least_squares import Program
from cvxquant.kfs._newton import newton
from cvxquant.kfs._optimum import TOLERANCE, Guess, Optimum
from cvxquant.kfs._regression import Curves, Regression, is_stateless, with_constant
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._screening import STRIDE, Screen, pays, subsample
from cvxquant.problem import Estimate, Pooling, Problem

_MANY_ROWS = 30_000


class Fit(NamedTuple):
    """`duals` has a value for each row of the constraints."""

    estimates: Sequence[Estimate]
    error: float
    iterations: int
    duals: Floats


def optimise(rows: Rows, guess: Guess | None = None) -> tuple[Optimum, int]:
    """The verified optimum by the quickest route that reaches it, and the iterations taken."""
    if _scalar.applies(rows):
        guess = _scalar.solve(rows)
        if guess.error <= TOLERANCE:
            return guess, 0
    if guess is not None and (optimum := finish(rows, guess, rounds=6)):
        return optimum, 0
    return interior_point(rows)


def solve_jointly(
    problems: Sequence[Problem],
    pooling: Pooling | None,
    constraints: Constraints | None,
    start: Sequence[Estimate] | None,
) -> Fit:
    """The verified optimum. `Infeasible` has one array of multipliers, by the rows' `origin`."""
    if constraints is not None and start and constraints.are_slack(problems, start):
        fit = solve_jointly(problems, pooling, None, start)
        if constraints.are_slack(problems, fit.estimates):
            return fit._replace(duals=np.zeros(len(constraints.origin)))
    # Ordering moves a level less than new weights do, and a subsample is further off than either.
    uncertainty = STRIDE if not start else 1.0 if len(problems) == 1 else 0.25
    is_small = not start and (constraints is not None or len(problems[0].y) < _MANY_ROWS)
    if pooling is not None or is_small or not all(pays(each, uncertainty) for each in problems):
        return _whole(problems, pooling, constraints, start)
    start = start or solve_jointly(list(map(subsample, problems)), None, None, None).estimates
    screens = [Screen(*pair, uncertainty) for pair in zip(problems, start, strict=True)]
    iterations = 0
    while True:
        fit = _whole([screen.reduced() for screen in screens], None, constraints, None)
        iterations += fit.iterations
        if all(list(map(Screen.holds_at, screens, fit.estimates))):
            return fit._replace(iterations=iterations)


def _whole(
    problems: Sequence[Problem],
    pooling: Pooling | None,
    constraints: Constraints | None,
    start: Sequence[Estimate] | None,
) -> Fit:
    if constraints is not None:
        return _constrained(problems, pooling, constraints)
    is_scalar = len(problems) == 1 and not (problems[0].regressors.count or pooling)
    if is_scalar or not all(map(is_stateless, problems)):
        rows: Program = (chain := Rows.of(problems, pooling))
        optimum, iterations = optimise(chain)
    else:
        rows = _regression(problems, pooling, None)
        found, iterations = newton(rows, rows.curves.unknowns(start) if start else None)
        optimum, more = interior_point(rows) if found is None else (found, 0)
        iterations += more
    return Fit(_estimates(problems, rows, optimum), optimum.error, iterations, np.empty(0))


def _constrained(problems: Sequence[Problem], pooling: Pooling | None, given: Constraints) -> Fit:
    is_given = given.origin >= 0  # and not an ordering

    def prove_infeasible() -> None:
        if is_given.any() and (found := certificate(problems, given)) is not None:
            error = Infeasible("the constraints cannot all hold")
            error.multipliers = [given.by_origin(found)]
            error.needs_order = bool(found[~is_given].any())
            raise error

    chain = None if all(map(is_stateless, problems)) else augmented(problems, pooling, given)
    if chain is None:
        rows: Program = (regression := _regression(problems, pooling, given))
        places = np.arange(-len(is_given), 0) + len(regression) - len(regression.lasso)
        sizes = np.outer([1, 0], abs(given.matrix).sum(axis=1))
    else:
        rows, places, sizes = chain.rows, chain.rows.constrained, chain.sizes
    scale = np.ones(len(rows))
    if is_given.any():
        rows, scale = balanced(rows, places[is_given], *sizes[:, is_given])
    optimum, iterations = interior_point(rows, prove_infeasible)
    dual = optimum.dual / scale
    if chain is not None and len(chain.dynamics.shocks):
        optimum = replace(optimum, cost=chain.costs(dual))
    estimates = _estimates(problems, rows, optimum)
    if (violation := given.violation(problems, estimates)) > TOLERANCE:
        raise SolveError(f"the KFS met the constraints only within {violation:.1g}")
    dual = dual[places].clip(*given.per_row()[1:])
    return Fit(estimates, max(optimum.error, violation), iterations, dual)


def _regression(
    problems: Sequence[Problem], pooling: Pooling | None, constraints: Constraints | None
) -> Regression:
    curves, groups, matrices = Curves.of(problems), observations(problems, pooling), []
    if pooling is not None or len(problems) == 1:
        basis = with_constant(problems[0].regressors.basis, curves.columns)
        mix = np.ones((1, 1)) if pooling is None else pooling.contrasts
    else:
        bases = [with_constant(p.regressors.basis, curves.columns) for p in problems]
        matrices.append(_block_diagonal(bases))
        basis, mix = np.empty((0, curves.columns)), np.empty((0, len(problems)))
    if constraints is not None:
        matrices.append(curves.reading(constraints.matrix))
        groups += constraints.groups
    return Regression.of(
        curves, groups, basis, mix, sparse.vstack(matrices, "csr") if matrices else None
    )


def _block_diagonal(bases: Sequence[Matrix]) -> sparse.csr_array:
    """For bases with equally many columns. scipy's own takes long over many small ones."""
    is_dense = all(isinstance(basis, np.ndarray) for basis in bases)
    rows = (
        sparse.csr_array(np.vstack(bases))
        if is_dense
        else sparse.vstack(list(map(sparse.csr_array, bases)), "csr")
    )
    shift = rows.shape[1] * np.arange(len(bases), dtype=np.int32).repeat(
        [b.shape[0] for b in bases]
    )
    entries = rows.data, rows.indices + shift.repeat(np.diff(rows.indptr)), rows.indptr
    return sparse.csr_array(entries, shape=(rows.shape[0], len(bases) * rows.shape[1]))


def _estimates(problems: Sequence[Problem], rows: Program, optimum: Optimum) -> list[Estimate]:
    if isinstance(rows, Regression):
        return rows.curves.estimates(optimum.free)
    entries = np.cumsum([0, *(len(problem.system.z) for problem in problems)])
    columns = np.cumsum([rows.chain.diffuse.shape[1], *(p.regressors.count for p in problems)])
    states, chain = optimum.states.take(rows.last, axis=0), rows.chain
    # At each knot but the first, the jumps come in the order of their problems.
    jumps = optimum.signal[chain.jump_rows()]
    sizes = iter(np.abs(jumps).reshape(max(len(states) - 1, 1), -1).sum(axis=0))
    estimates = []
    for j, problem in enumerate(problems):
        own, coef = slice(*entries[j : j + 2]), optimum.free[columns[j] : columns[j + 1]]
        penalty = optimum.cost[own].sum() + coefficient_penalty(problem, coef)
        penalty += sum(min(l1, 1.0) * next(sizes, 0.0) for l1 in problem.system.l1)
        estimates.append(Estimate(states[:, own], coef, float(penalty)))
    return estimates
