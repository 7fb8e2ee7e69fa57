"""Fit one level, or several that must not cross, by the KFS."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from time import perf_counter

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.kfs import _scalar
from cvxquant.kfs._finish import finish
from cvxquant.kfs._interior_point import interior_point
from cvxquant.kfs._optimum import TOLERANCE, Guess, Optimum
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._smoother import accumulate
from cvxquant.terms._problem import Estimate, Problem, Report


def optimise(rows: Rows, guess: Guess | None = None) -> tuple[Optimum, int]:
    """The verified optimum by the quickest route that reaches it, and the iterations taken."""
    if _scalar.applies(rows):
        guess = _scalar.solve(rows)
        if guess.error <= TOLERANCE:
            return guess, 0
    if guess is not None and (optimum := finish(rows, guess, rounds=6)):
        return optimum, 0
    return interior_point(rows)


def solve(problems: Sequence[Problem], *, ordered: bool) -> tuple[list[Estimate], Report]:
    """A solution for each problem; if `ordered`, the higher level never lies below the lower.

    Separate fits that do not cross are already the joint optimum, so only the levels that cross
    are solved again together.
    """
    started = perf_counter()
    estimates: dict[int, Estimate] = {}
    errors: dict[int, float] = {}
    iterations = 0
    groups = [[i] for i in sorted(range(len(problems)), key=lambda i: problems[i].loss.level)]
    pending = groups
    while pending:
        for group in pending:
            members = [problems[i] for i in group]
            rows = Rows.of(members)
            optimum, taken = optimise(rows)
            iterations += taken
            estimates.update(zip(group, _unstack(members, rows, optimum), strict=True))
            errors.update(dict.fromkeys(group, optimum.error))
        merged = [list(groups[0])]
        for lower, upper in pairwise(groups):
            i, j = lower[-1], upper[0]
            if ordered and _cross(estimates[i], problems[i], estimates[j], problems[j]):
                merged[-1] += upper
            else:
                merged.append(list(upper))
        groups, pending = merged, [group for group in merged if group not in groups]
    report = Report(
        "KFS", "optimal", 0.0, perf_counter() - started, max(errors.values()), iterations
    )
    return [estimates[i] for i in range(len(problems))], report


def holding_prices(problem: Problem) -> Floats:
    """For each kind of jump, the hardest pull on it when none is allowed."""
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


def _cross(lower: Estimate, below: Problem, upper: Estimate, above: Problem) -> bool:
    return bool((lower.fitted(below) > upper.fitted(above) + 1e-12).any())


def _unstack(problems: Sequence[Problem], rows: Rows, optimum: Optimum) -> list[Estimate]:
    count = len(problems)
    states = np.split(optimum.states[rows.last], count, axis=1)
    coefs = np.split(optimum.free[rows.chain.diffuse.shape[1] :], count)
    penalties = optimum.cost.reshape(count, -1).sum(axis=1)
    if rows.chain.is_jump.any():
        sizes = np.bincount(rows.costs.loading, np.abs(optimum.signal), len(rows.chain.is_jump))
        prices = np.array([problem.system.l1 for problem in problems]).clip(0, 1)
        penalties += (prices * sizes[rows.chain.is_jump].reshape(count, -1)).sum(axis=1)
    for j, problem in enumerate(problems):
        if problem.l1 is not None:
            penalties[j] += problem.l1 @ np.abs(coefs[j])
    return [Estimate(*parts) for parts in zip(states, coefs, penalties.tolist(), strict=True)]
