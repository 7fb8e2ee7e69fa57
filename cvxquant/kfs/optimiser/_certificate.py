"""Proof that hard constraints cannot all hold.

The curves that the terms allow are those with E · u = e. By Farkas's lemma, A · u ≥ b holds for
none of them if some λ ≥ 0 and y have A′λ + E′y = 0 and b′λ + e′y > 0. A linear program looks for
those, and they are checked here.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cvxquant._arrays import Floats
from cvxquant.errors import InfeasibleError
from cvxquant.kfs._constraints import Constraints, state_count
from cvxquant.kfs._optimum import TOLERANCE
from cvxquant.problem import Problem, System

_RANK = 1e-12


class Infeasible(InfeasibleError):
    """`multipliers` has λ for each constraint. If `needs_order`, the levels' order is in it too."""

    multipliers: Sequence[Floats] = ()
    needs_order: bool = False


def certificate(problems: Sequence[Problem], constraints: Constraints) -> Floats | None:
    """λ for each row, or None if the rows are not proved to contradict each other."""
    from scipy.optimize import linprog

    bound, low, high = constraints.per_row()
    reading, allowed, values = [], [], []
    for problem in problems:
        regressors, (matrix, value) = problem.regressors, _allowed(problem.system)
        on_basis = regressors.on_basis(np.eye(regressors.count))
        reading += [sparse.eye_array(state_count(problem)), on_basis]
        allowed += [matrix, np.empty((0, regressors.count))]
        values.append(value)
    rows = sparse.vstack(
        [constraints.matrix @ sparse.block_diag(reading), sparse.block_diag(allowed)]
    )
    gain = np.concatenate([bound, *values])
    limits = np.full((len(gain), 2), [-np.inf, np.inf])
    limits[: len(bound)] = np.c_[-1.0 * (low == -np.inf), high == np.inf]
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(
        -gain, A_eq=rows.T, b_eq=np.zeros(rows.shape[1]), bounds=limits, options=tolerances
    ).x
    if found is None:
        return None
    found = found.clip(*limits.T)
    # Any u that met the rows would have to be a million times as large as the data.
    if gain @ found <= TOLERANCE + 1e6 * np.abs(rows.T @ found).max():
        return None
    return found[: len(bound)]


def _allowed(system: System) -> tuple[sparse.csr_array, Floats]:
    """E and e: the directions in which the start and each move have no freedom."""
    size, knots = len(system.z), len(system.kinds) + 1
    start = _fixed((system.cov + system.diffuse @ system.diffuse.T)[None])
    fixed = np.concatenate(
        [start, _fixed(system.noises + system.jumps.T @ system.jumps)[system.kinds]]
    )
    shape, moved = (knots * size, knots * size), fixed[1:] @ system.moves[system.kinds]
    now = sparse.bsr_array((fixed, np.arange(knots), np.arange(knots + 1)), shape)
    before = sparse.bsr_array((moved, np.arange(knots - 1), np.r_[0, np.arange(knots)]), shape)
    value, kept = np.zeros(knots * size), fixed.any(axis=2).ravel()
    value[:size] = start[0] @ system.mean
    return (now.tocsr() - before.tocsr())[kept], value[kept]


def _fixed(covariances: Floats) -> Floats:
    """For each covariance, rows that span its null space, among rows of zeros."""
    sizes = np.sqrt(np.einsum("gii->gi", covariances))
    sizes = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(covariances / sizes[:, :, None] / sizes[:, None])
    rows = vectors.mT / sizes[:, None]
    return rows / np.abs(rows).max(axis=2, keepdims=True) * (values < _RANK)[:, :, None]
