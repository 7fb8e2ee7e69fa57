"""Solve problems that share one program: a level, levels that are linked, or pooled contrasts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxquant._arrays import Floats
from cvxquant.errors import SolveError
from cvxquant.kfs import _scalar
from cvxquant.kfs._certificate import Infeasible, certificate
from cvxquant.kfs._constraints import Constraints
from cvxquant.kfs._costs import coefficient_penalty, observations
from cvxquant.kfs._finish import finish
from cvxquant.kfs._interior_point import interior_point
from cvxquant.kfs._lags import constrained_rows
from cvxquant.kfs._newton import newton
from cvxquant.kfs._optimum import TOLERANCE, Guess, Optimum
from cvxquant.kfs._regression import Curves, Regression, is_stateless, with_constant
from cvxquant.kfs._rows import Rows
from cvxquant.terms._problem import Estimate, Pooling, Problem


class Fit(NamedTuple):
    """`duals` has a value for each row of the constraints, as it was before scaling."""

    estimates: Sequence[Estimate]
    error: float
    iterations: int
    duals: Floats


def optimise(rows: Rows, guess: Guess | None = None) -> tuple[Optimum, int]:
    """The verified optimum by the quickest route that reaches it, and the iterations taken."""
    if not np.any(rows.width) and _scalar.applies(rows):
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
    is_scalar = len(problems) == 1 and not (problems[0].regressors.count or pooling or constraints)
    on_chain = is_scalar or not all(map(is_stateless, problems))
    if constraints is None:
        if not on_chain:
            return _regression(problems, pooling, None, start)
        rows = Rows.of(problems, pooling)
        optimum, iterations = optimise(rows)
        return Fit(_unstack(problems, rows, optimum), optimum.error, iterations, np.empty(0))

    def prove_infeasible() -> None:
        is_given = constraints.origin >= 0
        if is_given.any() and (found := certificate(problems, constraints)) is not None:
            error = Infeasible("the constraints cannot all hold")
            error.multipliers = [
                np.bincount(constraints.origin[is_given], (found / constraints.scale)[is_given])
            ]
            error.needs_order = bool(found[~is_given].any())
            raise error

    if on_chain:
        rows = constrained_rows(problems, pooling, constraints)
        optimum, iterations = interior_point(rows, prove_infeasible)
        duals = optimum.dual[rows.position[-len(constraints.origin) :]]
        fit = Fit(_unstack(problems, rows, optimum), optimum.error, iterations, duals)
    else:
        fit = _regression(problems, pooling, constraints, start, prove_infeasible)
    error = max(fit.error, constraints.violation(problems, fit.estimates))
    if error > TOLERANCE:
        raise SolveError(f"the KFS met the constraints only within {error:.1g}")
    duals = fit.duals.clip(*constraints.per_row()[1:]) / constraints.scale
    return Fit(fit.estimates, error, fit.iterations, duals)


def _regression(
    problems: Sequence[Problem],
    pooling: Pooling | None,
    constraints: Constraints | None,
    start: Sequence[Estimate] | None,
    on_failure: Callable[[], None] | None = None,
) -> Fit:
    curves, groups = Curves.of(problems), observations(problems, pooling)
    matrices, first = [], sum(len(group.y) for group in groups)
    if pooling is not None or len(problems) == 1:
        basis = with_constant(problems[0].regressors.basis, curves.columns)
        mix = np.ones((1, 1)) if pooling is None else pooling.contrasts
    else:
        bases = [with_constant(p.regressors.basis, curves.columns) for p in problems]
        matrices.append(sparse.block_diag(list(map(sparse.csr_array, bases)), "csr"))
        basis, mix = np.empty((0, curves.columns)), np.empty((0, len(problems)))
    if constraints is not None:
        matrices.append(curves.reading(constraints.matrix))
        groups += constraints.groups
    rows = Regression.of(
        curves, groups, basis, mix, sparse.vstack(matrices, "csr") if matrices else None
    )
    found, iterations = newton(rows, curves.unknowns(start) if start else None)
    if found is None:
        found, more = interior_point(rows, on_failure)
        iterations += more
    duals = found.dual[first : len(rows) - len(rows.priced)]
    return Fit(curves.estimates(found.free), found.error, iterations, duals)


def _unstack(problems: Sequence[Problem], rows: Rows, optimum: Optimum) -> list[Estimate]:
    entries = np.cumsum([0, *(len(problem.system.z) for problem in problems)])
    columns = np.cumsum([rows.chain.diffuse.shape[1], *(p.regressors.count for p in problems)])
    states, chain = optimum.states[rows.last], rows.chain
    # At each knot but the first, the jumps come in the order of their problems.
    jumps = optimum.signal[chain.is_jump[chain.loading]] if chain.is_jump.any() else np.empty(0)
    sizes = iter(np.abs(jumps).reshape(max(len(states) - 1, 1), -1).sum(axis=0))
    estimates = []
    for j, problem in enumerate(problems):
        own, coef = slice(*entries[j : j + 2]), optimum.free[columns[j] : columns[j + 1]]
        penalty = optimum.cost[own].sum() + coefficient_penalty(problem, coef)
        penalty += sum(min(l1, 1.0) * next(sizes, 0.0) for l1 in problem.system.l1)
        estimates.append(Estimate(states[:, own], coef, float(penalty)))
    return estimates
