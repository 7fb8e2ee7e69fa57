"""Whether the data can tell the unpenalised parts of a model apart."""

from collections.abc import Hashable, Sequence

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.errors import InputError

_TOLERANCE = 1e-9


def independent_columns(matrix: Floats) -> Ints:
    """The columns that are no combination of earlier ones."""
    sizes = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    if matrix.shape[1] == 1:
        return np.flatnonzero(sizes)
    small = np.asarray(np.linalg.qr(matrix / np.where(sizes > 0, sizes, 1.0), mode="r"))
    if len(small) == len(sizes) and np.abs(np.diag(small)).min(initial=1.0) > _TOLERANCE:
        return np.arange(len(sizes))
    basis, kept = np.empty((len(small), 0)), []
    for j, column in enumerate(small.T):
        for _ in range(2):  # a second projection removes the first one's rounding
            column = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(column)) > _TOLERANCE:
            basis = np.column_stack([basis, column / length])
            kept.append(j)
    return np.array(kept, dtype=np.int64)


def in_span(rows: Floats, known: Floats) -> Bools:
    """Which of the rows are linear combinations of the `known` ones. All are of size about 1."""
    _, sizes, directions = np.linalg.svd(np.linalg.qr(known, mode="r"))
    unseen = directions[np.count_nonzero(sizes > 1e-10 * sizes.max(initial=0.0)) :]
    return np.abs(rows @ unseen.T).max(axis=1, initial=0.0) < 1e-8


def refuse_collinear(design: Floats, names: Sequence[Hashable], argument: str, own: str) -> None:
    """Name the regressors, the last columns of `design`, that others make redundant.

    `own` describes the columns before them. The regressors are expected at unit scale.
    """
    first = design.shape[1] - len(names)
    design = np.where(np.abs(design).max(axis=0) > _TOLERANCE, design, 0.0)
    kept = independent_columns(design)
    redundant = np.setdiff1d(np.arange(design.shape[1]), kept)
    if redundant.size == 0:
        return
    column, earlier = redundant[0], kept[kept < redundant[0]]
    name = names[column - first]
    if not design[:, column].any():
        raise InputError(
            f"{argument} column {name!r} is constant on the rows that count, so it adds nothing "
            f"to {own}; drop it"
        )
    mix = np.linalg.lstsq(design[:, earlier], design[:, column])[0]
    involved = [names[j - first] for j in earlier[np.abs(mix) > 1e-6] if j >= first]
    if not involved:
        raise InputError(f"{argument} column {name!r} is collinear with {own}; drop it")
    raise InputError(
        f"{argument} columns {[*involved, name]} are collinear, with each other or together with "
        f"{own}; drop one of them"
    )
