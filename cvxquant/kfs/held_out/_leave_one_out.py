"""Exact estimates of rows that are left out of the fit, for any state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._parallel import batches, checkpoint
from cvxquant.errors import SolveError
from cvxquant.kfs import _scalar
from cvxquant.kfs._constraints import Constraints
from cvxquant.kfs._costs import rounding_variance
from cvxquant.kfs._homotopy import drop_each
from cvxquant.kfs._influence import Influence
from cvxquant.kfs._joint import optimise
from cvxquant.kfs._lags import augmented
from cvxquant.kfs._optimum import Optimum
from cvxquant.kfs._path import Path
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._solve import solve_constrained
from cvxquant.problem import ConstraintRows, Problem, in_span

_MOST_REFITS = 10


def leave_one_out(problem: Problem, constraints: Sequence[ConstraintRows] = ()) -> Floats:
    """Each row's fitted value without that row; NaN where the other rows do not determine it."""
    rows = Rows.of([problem])
    if constraints and Constraints.of(constraints).groups:
        return _constrained(problem, constraints, _essential(rows)[rows.costs.loading == 0])
    optimum, _ = optimise(rows)
    if _scalar.applies(rows):
        return _scalar.leave_one_out(rows, optimum)

    is_data, counts = rows.costs.loading == 0, rows.costs.weight > 0
    estimates = np.where(counts, np.nan, optimum.signal)
    wanted = np.flatnonzero(counts & is_data & ~_essential(rows))
    dropped, alike = _distinct(rows, optimum, wanted)
    found = _followed(rows, optimum, dropped)
    for k in np.flatnonzero(np.isnan(found)):
        checkpoint()
        weight = rows.costs.weight.copy()
        weight[dropped[k]] = 0.0
        refit, _ = optimise(replace(rows, costs=rows.costs._replace(weight=weight)), optimum)
        found[k] = refit.signal[dropped[k]]
    estimates[wanted] = found[alike]
    return estimates[is_data]


def leave_out(problem: Problem, constraints: Sequence[ConstraintRows] = ()) -> Floats:
    """The fitted values of a problem that has had rows taken out; NaN where undetermined."""
    [estimate] = solve_constrained([problem], constraints, ordered=False)[0]
    rows = Rows.of([problem])
    design = _free_design(rows)
    determined = in_span(design[rows.costs.loading == 0], design[rows.costs.weight > 0])
    return np.where(determined, estimate.fitted(problem), np.nan)


def _constrained(
    problem: Problem, constraints: Sequence[ConstraintRows], essential: Bools
) -> Floats:
    """Constraints are rows too, so the same homotopy follows them.

    They are not rescaled as for a fit, since the homotopy's tolerances would grow with them.
    """
    rows = augmented([problem], None, Constraints.of(constraints)).rows
    try:
        optimum, _ = optimise(rows)
    except SolveError:
        solve_constrained([problem], constraints, ordered=False)  # proves any infeasibility
        raise
    data, wanted = np.flatnonzero(rows.costs.loading == 0), (problem.weights > 0) & ~essential
    estimates = np.where(essential, np.nan, optimum.signal[data])
    estimates[wanted] = _followed(rows, optimum, data[wanted])
    if len(failed := np.flatnonzero(wanted & np.isnan(estimates))) > _MOST_REFITS:
        raise SolveError("the constraints leave too many rows to be refitted one by one")
    for row in failed:
        checkpoint()
        fewer = replace(problem, weights=problem.weights * (np.arange(len(data)) != row))
        estimates[row] = leave_out(fewer, constraints)[row]
    return estimates


def _followed(rows: Rows, optimum: Optimum, dropped: Ints) -> Floats:
    """Each of these rows' signal without it, by the homotopy; NaN where that gave up."""
    base, _ = Influence.of(rows, optimum, rows.costs.weight > 0)
    path, changes = Path.blank(base), np.empty(len(dropped))
    for part in batches(len(dropped), 64):
        drop_each(rows.costs, base, path, rows.noise, dropped[part], changes[part])
    if (rounding := rounding_variance(rows)) is not None:
        changes += (rounding * optimum.dual)[dropped]
    return optimum.signal[dropped] + changes


def _distinct(rows: Rows, optimum: Optimum, wanted: Ints) -> tuple[Ints, Ints]:
    """One of each set of `wanted` rows that have the same estimate, and each row's set.

    Leaving out a row moves the curve away from it, so a check loss sees only its side.
    """
    chain, costs = rows.chain, rows.costs
    moves = (
        chain.noises.any() or chain.is_jump.any() or (chain.moves != np.eye(len(chain.mean))).any()
    )
    knot = np.searchsorted(rows.last, wanted) * moves
    if chain.exog.size or np.diff(knot).all() or np.diff(chain.loading[wanted]).any():
        return wanted, np.arange(len(wanted))
    place = costs.y if costs.bend_low[0] or np.any(rows.width) else optimum.side
    keys = np.column_stack([knot, costs.weight[wanted], place[wanted]])
    order = np.lexsort(keys.T[::-1])
    is_first, alike = np.r_[True, np.diff(keys[order], axis=0).any(axis=1)], np.empty_like(order)
    alike[order] = np.cumsum(is_first) - 1
    return wanted[order[is_first]], alike


def _free_design(rows: Rows) -> Floats:
    return rows.design()[:, rows.chain.ridge == 0]


def _essential(rows: Rows) -> Bools:
    """The rows that alone determine some free direction: their leverage is 1."""
    basis, _ = np.linalg.qr(_free_design(rows) * (rows.costs.weight > 0)[:, None])
    return np.einsum("ij,ij->i", basis, basis) > 1 - 1e-10
