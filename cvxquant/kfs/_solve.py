"""Fit one level, or several that must not cross, by the KFS."""

from collections.abc import Sequence
from itertools import pairwise
from time import perf_counter

import numpy as np

from cvxquant.kfs import _scalar
from cvxquant.kfs._finish import finish
from cvxquant.kfs._interior_point import interior_point
from cvxquant.kfs._optimum import TOLERANCE, Guess, Optimum
from cvxquant.kfs._rows import Rows
from cvxquant.terms._problem import Problem, Report, Solution


def optimise(rows: Rows, guess: Guess | None = None) -> tuple[Optimum, int]:
    """The verified optimum by the quickest route that reaches it, and the iterations taken."""
    if _scalar.applies(rows):
        guess = _scalar.solve(rows)
        if guess.error <= TOLERANCE:
            return guess, 0
    if guess is not None and (optimum := finish(rows, guess, rounds=6)):
        return optimum, 0
    return interior_point(rows)


def solve(problems: Sequence[Problem], *, ordered: bool) -> tuple[list[Solution], Report]:
    """A solution for each problem; if `ordered`, the higher level never lies below the lower.

    Separate fits that do not cross are already the joint optimum, so only the levels that cross
    are solved again together.
    """
    started = perf_counter()
    solutions: dict[int, Solution] = {}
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
            solutions.update(zip(group, _unstack(members, rows, optimum), strict=True))
            errors.update(dict.fromkeys(group, optimum.error))
        merged = [list(groups[0])]
        for lower, upper in pairwise(groups):
            i, j = lower[-1], upper[0]
            if ordered and _cross(solutions[i], problems[i], solutions[j], problems[j]):
                merged[-1] += upper
            else:
                merged.append(list(upper))
        groups, pending = merged, [group for group in merged if group not in groups]
    report = Report(
        "KFS", "optimal", 0.0, perf_counter() - started, max(errors.values()), iterations
    )
    return [solutions[i] for i in range(len(problems))], report


def _cross(lower: Solution, below: Problem, upper: Solution, above: Problem) -> bool:
    return bool((lower.fitted(below) > upper.fitted(above) + 1e-12).any())


def _unstack(problems: Sequence[Problem], rows: Rows, optimum: Optimum) -> list[Solution]:
    count = len(problems)
    states = np.split(optimum.states[rows.last], count, axis=1)
    coefs = np.split(optimum.free[rows.chain.diffuse.shape[1] :], count)
    penalties = optimum.cost.reshape(count, -1).sum(axis=1)
    if rows.chain.is_jump.any():
        costs = np.bincount(
            rows.costs.loading, rows.costs.weight * np.abs(optimum.signal), len(rows.chain.is_jump)
        )
        penalties += costs[rows.chain.is_jump].reshape(count, -1).sum(axis=1)
    return [Solution(*parts) for parts in zip(states, coefs, penalties.tolist(), strict=True)]
