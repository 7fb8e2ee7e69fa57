"""Multiply out a dense basis, which may be nearly collinear, so that no Gram matrix squares it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxquant._arrays import Floats
from cvxquant.kfs._constraints import state_count
from cvxquant.problem import ConstraintRows, Problem, Regressors


def conditioned(
    problems: Sequence[Problem], constraints: Sequence[ConstraintRows], is_pooled: bool
) -> tuple[Sequence[Problem], Sequence[ConstraintRows]]:
    """The same program, with the same coefficients, on bases that are well conditioned."""
    old = [problem.regressors for problem in problems]
    if not any(isinstance(r.basis, np.ndarray) and r.transform is not None for r in old):
        return problems, constraints
    transforms = [regressors.on_basis(np.eye(regressors.count)) for regressors in old]
    if is_pooled:
        new, shared = _shared(old, transforms)
        transforms = [shared] * len(old)
    else:
        products = {id(regressors): Regressors(regressors.dense) for regressors in old}
        new = [products[id(regressors)] for regressors in old]
    if constraints:
        states = [sparse.eye_array(state_count(problem)) for problem in problems]
        change = sparse.block_diag(
            [b for pair in zip(states, transforms, strict=True) for b in pair]
        )
        constraints = [replace(rows, matrix=(rows.matrix @ change).tocsr()) for rows in constraints]
    return [replace(p, regressors=r) for p, r in zip(problems, new, strict=True)], constraints


def _shared(
    old: Sequence[Regressors], transforms: Sequence[Floats]
) -> tuple[list[Regressors], Floats]:
    """Regressors on one basis, which has each distinct column once; and its transform."""
    columns: dict[bytes, tuple[int, Floats, Floats]] = {}
    places = [
        [
            columns.setdefault(column.tobytes(), (len(columns), column, regressors.dense[:, j]))[0]
            for j, column in enumerate(transform.T)
        ]
        for regressors, transform in zip(old, transforms, strict=True)
    ]
    rows, size = old[0].basis.shape
    basis, shared = np.empty((rows, len(columns))), np.empty((size, len(columns)))
    for place, column, values in columns.values():
        shared[:, place], basis[:, place] = column, values
    return [Regressors(basis, np.eye(len(columns))[:, own]) for own in places], shared
