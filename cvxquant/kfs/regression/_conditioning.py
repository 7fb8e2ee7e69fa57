"""Multiply out a dense basis, which may be nearly collinear, so that no Gram matrix squares it.

A problem's regressors are basis · transform. The product is well conditioned even where the basis
is not, so it becomes the new basis.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxquant._arrays import Floats
from cvxquant.kfs.program._constraints import state_count
from cvxquant.problem import ConstraintRows, Problem, Regressors


def conditioned(
    problems: Sequence[Problem], constraints: Sequence[ConstraintRows], is_pooled: bool
) -> tuple[Sequence[Problem], Sequence[ConstraintRows]]:
    """The same program, with the same coefficients, on bases that are well conditioned.

    Pooled problems share one basis, and go on doing so.
    """
    given = [problem.regressors for problem in problems]
    if not any(map(_is_dense_product, given)):
        return problems, constraints
    # For each problem, the map from coefficients on its new basis to those on its old one.
    to_old_basis = [regressors.on_basis(np.eye(regressors.count)) for regressors in given]
    if is_pooled:
        multiplied, shared = _on_one_basis(given, to_old_basis)
        to_old_basis = [shared] * len(given)
    else:  # problems that share their regressors share the product too
        products = {regressors: Regressors(regressors.dense) for regressors in given}
        multiplied = [products[regressors] for regressors in given]

    if constraints:
        blocks = []
        for problem, transform in zip(problems, to_old_basis, strict=True):
            blocks += [sparse.eye_array(state_count(problem)), transform]
        change = sparse.block_diag(blocks)
        constraints = [replace(rows, matrix=(rows.matrix @ change).tocsr()) for rows in constraints]
    problems = [
        replace(problem, regressors=regressors)
        for problem, regressors in zip(problems, multiplied, strict=True)
    ]
    return problems, constraints


def _is_dense_product(regressors: Regressors) -> bool:
    return isinstance(regressors.basis, np.ndarray) and regressors.transform is not None


def _on_one_basis(
    given: Sequence[Regressors], transforms: Sequence[Floats]
) -> tuple[list[Regressors], Floats]:
    """The regressors on one new basis, which has each distinct column of the products once.

    Also returns the transform that makes the new basis from the old one.
    """
    places: dict[bytes, int] = {}  # of each distinct column of a transform
    transform_columns = []
    basis_columns = []
    selections = []
    for regressors, transform in zip(given, transforms, strict=True):
        selection = []
        for j, column in enumerate(transform.T):
            key = column.tobytes()
            if key not in places:
                places[key] = len(places)
                transform_columns.append(column)
                basis_columns.append(regressors.dense[:, j])
            selection.append(places[key])
        selections.append(selection)

    rows, size = given[0].basis.shape
    basis = np.empty((rows, len(places)))
    shared = np.empty((size, len(places)))
    for place in range(len(places)):
        basis[:, place] = basis_columns[place]
        shared[:, place] = transform_columns[place]
    identity = np.eye(len(places))
    return [Regressors(basis, identity[:, selection]) for selection in selections], shared
