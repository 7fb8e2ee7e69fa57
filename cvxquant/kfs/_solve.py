"""Fit one level, several that must not cross, or pooled levels, by the KFS."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.kfs import _scalar
from cvxquant.kfs._costs import AT_LEAST, Group, coefficient_penalty, observations
from cvxquant.kfs._finish import finish
from cvxquant.kfs._interior_point import interior_point
from cvxquant.kfs._newton import newton
from cvxquant.kfs._optimum import TOLERANCE, Guess, Optimum
from cvxquant.kfs._regression import Curves, Regression, is_stateless, with_constant
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._scope import refusal
from cvxquant.kfs._smoother import accumulate
from cvxquant.terms._problem import Estimate, Pooling, Problem, Report

_CROSSING = 1e-11


class _Fit(NamedTuple):
    estimates: Sequence[Estimate]
    error: float
    iterations: int


def optimise(rows: Rows, guess: Guess | None = None) -> tuple[Optimum, int]:
    """The verified optimum by the quickest route that reaches it, and the iterations taken."""
    if not np.any(rows.width) and _scalar.applies(rows):
        guess = _scalar.solve(rows)
        if guess.error <= TOLERANCE:
            return guess, 0
    if guess is not None and (optimum := finish(rows, guess, rounds=6)):
        return optimum, 0
    return interior_point(rows)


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
    if reason := refusal(problems):
        raise InputError(f"the KFS cannot take {reason}; use solver='auto' or a cvxpy solver")
    started = perf_counter()
    if pooling is not None:
        fit = _together(problems, pooling, {}, start)
    else:
        order = np.argsort([problem.loss.level for problem in problems], kind="stable")
        fit = _levels([problems[i] for i in order], ordered, start and [start[i] for i in order])
        fit = fit._replace(estimates=[fit.estimates[i] for i in np.argsort(order)])
    seconds = perf_counter() - started
    return list(fit.estimates), Report("KFS", "optimal", 0.0, seconds, fit.error, fit.iterations)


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


def _levels(problems: Sequence[Problem], ordered: bool, start: Sequence[Estimate] | None) -> _Fit:
    """Rising levels. Separate fits that do not cross are already the joint optimum.

    So only levels that cross are solved again together, and a regression's only with the orderings
    at the rows that came closest. `orderings[j]` has those rows for the levels j and j + 1.
    """
    estimates: dict[int, Estimate] = dict(enumerate(start or ()))
    orderings: dict[int, Ints] = {}
    errors, iterations = np.zeros(len(problems)), 0
    stale = set(range(len(problems)))
    while stale:
        ends = [j + 1 for j in range(len(problems)) if j not in orderings]
        for first, stop in pairwise([0, *ends]):
            if stale.isdisjoint(group := range(first, stop)):
                continue
            fit = _together(
                problems[first:stop],
                None,
                {j - first: orderings[j] for j in group[:-1]},
                [estimates[j] for j in group] if first in estimates else None,
            )
            estimates.update(zip(group, fit.estimates, strict=True))
            errors[first:stop], iterations = fit.error, iterations + fit.iterations
        stale = set()
        curves = (estimates[j].fitted(problem) for j, problem in enumerate(problems))
        for j, (lower, upper) in enumerate(pairwise(curves) if ordered else ()):
            held = orderings.get(j, np.empty(0, np.int64))
            gap = upper - lower
            gap[held] = np.inf
            if gap.min() < -_CROSSING:
                orderings[j] = np.r_[held, _closest(problems[j], gap, len(held))]
                stale.add(j)
    return _Fit([estimates[j] for j in range(len(problems))], float(errors.max()), iterations)


def _closest(problem: Problem, gap: Floats, held: int) -> Ints:
    """The rows at which two levels are to be ordered next: where they cross most, and elsewhere."""
    if not is_stateless(problem):
        return np.arange(len(gap))
    count = max(4 * problem.regressors.count + 20, held)
    gaps, rows = np.unique(gap, return_index=True)
    crossing = np.count_nonzero(gaps < 0)
    return np.union1d(rows[:count], rows[: crossing : crossing // count + 1])


def _together(
    problems: Sequence[Problem],
    pooling: Pooling | None,
    orderings: dict[int, Ints],
    start: Sequence[Estimate] | None,
) -> _Fit:
    is_scalar = len(problems) == 1 and not problems[0].regressors.count and pooling is None
    if is_scalar or not all(map(is_stateless, problems)):
        rows = Rows.of(problems, pooling)
        optimum, iterations = optimise(rows)
        return _Fit(_unstack(problems, rows, optimum), optimum.error, iterations)
    curves, groups = Curves.of(problems), observations(problems, pooling)
    if pooling is not None or len(problems) == 1:
        basis = with_constant(problems[0].regressors.basis, curves.columns)
        mix = np.ones((1, 1)) if pooling is None else pooling.contrasts
        regression = Regression.of(curves, groups, basis, mix)
    else:
        bases = [
            sparse.csr_array(with_constant(p.regressors.basis, curves.columns)) for p in problems
        ]
        starts = np.cumsum([0, *(basis.shape[0] for basis in bases)])
        data = sparse.block_diag(bases, "csr")
        lower = np.concatenate([starts[j] + held for j, held in orderings.items()])
        matrix = sparse.vstack([data, data[lower + starts[1]] - data[lower]], "csr")
        groups.append(Group.zeros(len(lower), AT_LEAST))
        nothing = np.empty((0, curves.columns)), np.empty((0, len(problems)))
        regression = Regression.of(curves, groups, *nothing, matrix)
    found, iterations = newton(regression, curves.unknowns(start) if start else None)
    if found is None:
        found, more = interior_point(regression)
        iterations += more
    return _Fit(curves.estimates(found.free), found.error, iterations)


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
