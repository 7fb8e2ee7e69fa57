"""Proof that hard constraints cannot all hold.

The unknowns u that the terms allow are those with E · u = e. By Farkas's lemma, A · u ≥ b holds for
none of them if some λ ≥ 0 and y have A′λ + E′y = 0 and b′λ + e′y > 0. A linear program looks for
those, and they are checked here.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cvxquant._arrays import Floats
from cvxquant.errors import InfeasibleError
from cvxquant.kfs.program._constraints import Constraints, state_count
from cvxquant.kfs.program._optimum import TOLERANCE
from cvxquant.problem import Problem, System

_NULL = 1e-12  # an eigenvalue of a correlation matrix below this is only rounding error
_SEARCH_TOLERANCE = 1e-10  # the tightest that HiGHS accepts
# A′λ + E′y is zero only within rounding, so a proof covers unknowns of up to this size.
_LARGEST_UNKNOWN = 1e6


class Infeasible(InfeasibleError):
    """`multipliers` has λ for each constraint. If `needs_order`, the levels' order is in it too."""

    multipliers: Sequence[Floats] = ()
    needs_order: bool = False


def refuse_if_infeasible(problems: Sequence[Problem], constraints: Constraints) -> None:
    """Raise `Infeasible` if there is a proof. It has one array of multipliers, by `origin`."""
    if not constraints.is_given.any():
        return
    multipliers = _certificate(problems, constraints)
    if multipliers is not None:
        error = Infeasible("the constraints cannot all hold")
        error.multipliers = [constraints.by_origin(multipliers)]
        error.needs_order = bool(multipliers[~constraints.is_given].any())
        raise error


def _certificate(problems: Sequence[Problem], constraints: Constraints) -> Floats | None:
    """λ for each row, or None if the rows are not proved to contradict each other."""
    from scipy.optimize import linprog

    # Stack A on E, and b on e. The unknowns are each problem's states and then its coefficients.
    to_basis = []
    equations = []
    right_sides = [constraints.bound]
    for problem in problems:
        count = problem.regressors.count
        matrix, right_side = _state_equations(problem.system)
        to_basis.append(sparse.eye_array(state_count(problem)))
        to_basis.append(problem.regressors.on_basis(np.eye(count)))
        equations += [matrix, np.empty((0, count))]  # the coefficients are free
        right_sides.append(right_side)
    rows = sparse.vstack(
        [constraints.matrix @ sparse.block_diag(to_basis), sparse.block_diag(equations)]
    )
    gain = np.concatenate(right_sides)

    # y is free. λ lies in [0, 1] for an inequality, in [-1, 1] for an equality, and is 0 if soft.
    low, high = constraints.dual_range
    limits = np.full((len(gain), 2), [-np.inf, np.inf])
    limits[: len(low), 0] = np.where(low == -np.inf, -1.0, 0.0)
    limits[: len(low), 1] = np.where(high == np.inf, 1.0, 0.0)
    options = {
        "primal_feasibility_tolerance": _SEARCH_TOLERANCE,
        "dual_feasibility_tolerance": _SEARCH_TOLERANCE,
    }
    zeros = np.zeros(rows.shape[1])
    found = linprog(-gain, A_eq=rows.T, b_eq=zeros, bounds=limits, options=options).x
    if found is None:
        return None
    found = found.clip(*limits.T)
    if gain @ found <= TOLERANCE + _LARGEST_UNKNOWN * np.abs(rows.T @ found).max():
        return None
    return found[: len(low)]


def _state_equations(system: System) -> tuple[sparse.csr_array, Floats]:
    """E and e for the states of a system.

    Where the rows of N span the directions that no innovation, jump or diffuse start can take, the
    states obey Nα₀ = N · mean and N(αₖ₊₁ - Tαₖ) = 0.
    """
    size = len(system.z)
    knots = system.knot_count
    at_start = _null_spaces((system.cov + system.diffuse @ system.diffuse.T)[None])
    at_moves = _null_spaces(system.noises + system.jumps.T @ system.jumps)[system.gap_kinds]
    fixed = np.concatenate([at_start, at_moves])
    moved = at_moves @ system.moves[system.gap_kinds]

    shape = knots * size, knots * size
    diagonal = sparse.bsr_array((fixed, np.arange(knots), np.arange(knots + 1)), shape)
    below = sparse.bsr_array((moved, np.arange(knots - 1), np.r_[0, np.arange(knots)]), shape)
    right_side = np.zeros(knots * size)
    right_side[:size] = at_start[0] @ system.mean
    is_equation = fixed.any(axis=2).ravel()
    return (diagonal.tocsr() - below.tocsr())[is_equation], right_side[is_equation]


def _null_spaces(covariances: Floats) -> Floats:
    """For each of a stack of covariances, rows that span its null space, among rows of zeros."""
    deviations = np.sqrt(np.einsum("gii->gi", covariances))
    deviations = np.where(deviations > 0, deviations, 1.0)
    correlations = covariances / deviations[:, :, None] / deviations[:, None]
    values, vectors = np.linalg.eigh(correlations)
    rows = vectors.mT / deviations[:, None]
    rows /= np.abs(rows).max(axis=2, keepdims=True)
    return rows * (values < _NULL)[:, :, None]
