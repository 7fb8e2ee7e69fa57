"""A specification solved again and again with other weights, and its constraints level by level."""

from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._progress import progress
from cvxquant.constraints import is_linear
from cvxquant.problem import ConstraintRows, Problem, Specification, in_span, linear_rows


def held_out_by_refits(
    problem: Problem,
    group: Ints,
    is_kept: np.ufunc,
    refit: Callable[[Bools], Floats],
    *,
    levels: int = 1,
    wanted: Ints | None = None,
) -> Floats:
    """Rows by levels: each group's estimates from a fit to other rows; NaN where undetermined.

    That fit has the rows for which `is_kept(their group, this group)`: `np.not_equal` leaves the
    group out, and `np.less` forecasts it. `refit` takes those rows and returns all fitted values.
    Only the `wanted` groups are estimated, by default all.
    """
    curves, estimates = _free_curves(problem), np.full((len(group), levels), np.nan)
    for label in progress(np.unique(group) if wanted is None else wanted, "refits"):
        kept, rows = is_kept(group, label), np.flatnonzero(group == label)
        rows = rows[in_span(curves[rows], curves[kept & (problem.weights > 0)])]
        if rows.size:
            estimates[rows] = refit(kept).reshape(estimates.shape)[rows]
    return estimates


def determined(problem: Problem) -> Bools:
    """The rows whose fitted values are determined by those that have weight."""
    curves = _free_curves(problem)
    return in_span(curves, curves[problem.weights > 0])


def _free_curves(problem: Problem) -> Floats:
    """Rows by the directions in which the fit moves at no cost: diffuse starts and regressors."""
    is_free = np.ones(problem.regressors.count, bool)
    for weights in (problem.ridge, problem.l1):
        is_free &= True if weights is None else weights == 0
    curves = [problem.exog[:, is_free]]
    for system in problem.systems:
        moves = system.moves[system.kinds]
        states = accumulate(moves, lambda state, move: move @ state, initial=system.diffuse)
        curves += map(system.signal, np.moveaxis(np.array(list(states)), -1, 0))
    return np.column_stack(curves)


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
