"""Exact estimates of rows that are left out of the fit, for any state."""

from dataclasses import replace

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._parallel import batches, checkpoint
from cvxquant.kfs import _scalar
from cvxquant.kfs._costs import rounding_variance
from cvxquant.kfs._homotopy import drop_each
from cvxquant.kfs._influence import Influence
from cvxquant.kfs._joint import optimise
from cvxquant.kfs._optimum import Optimum
from cvxquant.kfs._path import Path
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._solve import solve
from cvxquant.terms._problem import Problem


def leave_one_out(problem: Problem) -> Floats:
    """Each row's fitted value without that row; NaN where the other rows do not determine it."""
    rows = Rows.of([problem])
    optimum, _ = optimise(rows)
    if _scalar.applies(rows):
        return _scalar.leave_one_out(rows, optimum)

    is_data, counts = rows.costs.loading == 0, rows.costs.weight > 0
    estimates = np.where(counts, np.nan, optimum.signal)
    wanted = np.flatnonzero(counts & is_data & ~_essential(rows))
    dropped, alike = _distinct(rows, optimum, wanted)
    base, _ = Influence.of(rows, optimum, counts)
    path, changes = Path.blank(base), np.empty(len(dropped))
    for part in batches(len(dropped), 64):
        drop_each(rows.costs, base, path, rows.noise, dropped[part], changes[part])
    if (rounding := rounding_variance(rows)) is not None:
        changes += (rounding * optimum.dual)[dropped]
    found = optimum.signal[dropped] + changes
    for k in np.flatnonzero(np.isnan(found)):
        checkpoint()
        weight = rows.costs.weight.copy()
        weight[dropped[k]] = 0.0
        refit, _ = optimise(replace(rows, costs=rows.costs._replace(weight=weight)), optimum)
        found[k] = refit.signal[dropped[k]]
    estimates[wanted] = found[alike]
    return estimates[is_data]


def leave_out(problem: Problem) -> Floats:
    """The fitted values of a problem that has had rows taken out; NaN where undetermined."""
    (estimate,), _ = solve([problem], ordered=False)
    rows = Rows.of([problem])
    design = _free_design(rows)
    _, sizes, directions = np.linalg.svd(np.linalg.qr(design[rows.costs.weight > 0], mode="r"))
    unseen = directions[np.count_nonzero(sizes > 1e-10 * sizes.max(initial=0.0)) :]
    determined = np.abs(design @ unseen.T).max(axis=1, initial=0.0) < 1e-8
    return np.where(determined[rows.costs.loading == 0], estimate.fitted(problem), np.nan)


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
