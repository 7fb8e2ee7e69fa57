"""A task's estimates of rows that they were not fitted to, in the data's units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant._progress import progress
from cvxquant.models import _paths
from cvxquant.models._criteria import LeaveOneOut, OneStep
from cvxquant.terms._task import Task


def leave_one_out(task: Task, solver: str, options: _paths.Options) -> Floats:
    """Sorted rows by levels, each without its own row and without regard to crossing."""
    rows = np.arange(len(task.structure.sample))
    alone = replace(task, non_crossing=False) if task.constraints else task
    return _estimates(alone, LeaveOneOut(), rows, lambda row: rows != row, solver, options)


def one_step(task: Task, solver: str, options: _paths.Options) -> Floats:
    """Sorted rows by levels, each from the rows at earlier x."""
    knot = task.structure.sample.knot
    return task.in_order(_estimates(task, OneStep(), knot, lambda k: knot < k, solver, options))


def _estimates(
    task: Task,
    method: LeaveOneOut | OneStep,
    group: np.ndarray,
    kept: Callable[[int], Bools],
    solver: str,
    options: _paths.Options,
) -> Floats:
    """By the KFS; with constraints, each `group` is refitted on its `kept` rows instead."""
    structure, sample = task.structure, task.structure.sample
    scaled = np.column_stack([method.estimates(problem) for problem in task.problems])
    estimates = structure.scaling.restore(scaled)
    if task.constraints:
        determined = ~np.isnan(estimates[:, 0])
        for label in progress(np.unique(group[determined]), f"{method.name} refits"):
            fewer = replace(structure, sample=sample.reweighted(sample.weights * kept(label)))
            refit, rows = replace(task, structure=fewer), determined & (group == label)
            estimates[rows] = refit.fitted(_paths.solve(refit, solver, options))[rows]
    return estimates
