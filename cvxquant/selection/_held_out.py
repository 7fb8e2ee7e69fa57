"""A specification's estimates of rows that they were not fitted to, in the data's units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Bools, Floats
from cvxquant._progress import progress
from cvxquant.selection._criteria import LeaveOneOut, OneStep
from cvxquant.terms._specification import Specification


def leave_one_out(spec: Specification, solver: str, options: _paths.Options) -> Floats:
    """Sorted rows by levels, each without its own row and without regard to crossing."""
    rows = np.arange(len(spec.design.sample))
    alone = replace(spec, non_crossing=False) if spec.constraints else spec
    return _estimates(alone, LeaveOneOut(), rows, lambda row: rows != row, solver, options)


def one_step(spec: Specification, solver: str, options: _paths.Options) -> Floats:
    """Sorted rows by levels, each from the rows at earlier x."""
    knot = spec.design.sample.knot
    return spec.in_order(_estimates(spec, OneStep(), knot, lambda k: knot < k, solver, options))


def _estimates(
    spec: Specification,
    method: LeaveOneOut | OneStep,
    group: np.ndarray,
    kept: Callable[[int], Bools],
    solver: str,
    options: _paths.Options,
) -> Floats:
    """By the KFS; with constraints, each `group` is refitted on its `kept` rows instead."""
    sample = spec.design.sample
    timed = replace(spec, designs=tuple(replace(each, timed=True) for each in spec.designs))
    problems = timed.problems if isinstance(method, OneStep) else spec.problems
    estimates = spec.design.scaling.restore(np.column_stack(list(map(method.estimates, problems))))
    if spec.constraints:
        determined = ~np.isnan(estimates[:, 0])
        for label in progress(np.unique(group[determined]), f"{method.name} refits"):
            refit, rows = (
                spec.reweighted(sample.weights * kept(label)),
                determined & (group == label),
            )
            estimates[rows] = refit.fitted(_paths.solve(refit, solver, options))[rows]
    return estimates
