"""A specification solved again and again with other weights, and its constraints level by level."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.constraints import is_linear, linear_rows
from cvxquant.errors import SolveError
from cvxquant.terms._constraint_rows import ConstraintRows
from cvxquant.terms._specification import Solution, Specification


def refits(
    spec: Specification, solver: str, options: _paths.Options
) -> Callable[[Floats], Solution]:
    """From factors on the weights to the solution: by the KFS if it can, and else by `solver`."""
    rows = linear_rows(spec) if _paths.kfs_takes(spec) else None
    ordered = spec.ordered and spec.pooling is None

    def refit(factors: Floats) -> Solution:
        from cvxquant.kfs._solve import solve_constrained

        if rows is not None:
            problems = [replace(each, weights=each.weights * factors) for each in spec.problems]
            try:
                found = solve_constrained(
                    problems, rows, ordered=ordered, pooling=spec.pooling, start=spec.guess
                )
                return Solution(*found[:2])
            except SolveError:
                if solver.lower() == "kfs":
                    raise
        return _paths.solve(spec.reweighted(spec.design.sample.weights * factors), solver, options)

    return refit


def level_rows(spec: Specification) -> tuple[list[list[ConstraintRows]], bool]:
    """Each level's own rows of the built-in linear constraints, and whether they are all there is.

    Rows that link levels, and any other constraints, are left out.
    """
    linear = [each for each in spec.constraints if is_linear(each)]
    ends = np.cumsum([0, *(readout.size for readout in spec.readouts)])
    found: list[list[ConstraintRows]] = [[] for _ in spec.readouts]
    whole = len(linear) == len(spec.constraints)
    for rows in linear_rows(replace(spec, constraints=linear)):
        parts = [rows.matrix[:, start:stop] for start, stop in pairwise(ends)]
        reads = np.array([abs(part).sum(axis=1) > 0 for part in parts])
        alone = reads.sum(axis=0) == 1
        whole &= bool((reads.sum(axis=0) <= 1).all())
        for own, part, kept in zip(found, parts, reads & alone, strict=True):
            if kept.any():
                own.append(ConstraintRows(part[kept], rows.bound[kept], rows.equal, rows.weight))
    return found, whole
