"""Exact estimates of rows that are left out of the fit, for any state."""

from dataclasses import replace

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.kfs import _scalar
from cvxquant.kfs._homotopy import drop_each
from cvxquant.kfs._influence import Influence
from cvxquant.kfs._path import Path
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._solve import optimise
from cvxquant.terms._problem import Problem


def leave_one_out(problem: Problem) -> Floats:
    """Each row's fitted value without that row; NaN where the other rows do not determine it."""
    rows = Rows.of([problem])
    optimum, _ = optimise(rows)
    if _scalar.applies(rows):
        return _scalar.leave_one_out(rows, optimum)

    is_data = rows.costs.loading == 0
    counts, essential = is_data & (rows.costs.weight > 0), _essential(rows)
    estimates = np.where(counts, np.nan, optimum.signal)
    dropped = np.flatnonzero(counts & ~essential)
    if is_data.all():
        base = Influence.of(rows, optimum)
        residuals = drop_each(rows.costs, base, Path.blank(base), rows.noise, dropped)
        estimates[dropped] = problem.y[dropped] - residuals
    for row in dropped[np.isnan(estimates[dropped])]:
        weight = rows.costs.weight.copy()
        weight[row] = 0.0
        refit, _ = optimise(replace(rows, costs=rows.costs._replace(weight=weight)), optimum)
        estimates[row] = refit.signal[row]
    return estimates[is_data]


def leave_out(problem: Problem) -> Floats:
    """The fitted values of a problem that has had rows taken out; NaN where undetermined."""
    rows = Rows.of([problem])
    design, is_data = rows.design(), rows.costs.loading == 0
    counts = is_data & (rows.costs.weight > 0)
    _, sizes, directions = np.linalg.svd(np.linalg.qr(design[counts], mode="r"))
    unseen = directions[np.count_nonzero(sizes > 1e-10 * sizes.max(initial=0.0)) :]
    determined = np.abs(design @ unseen.T).max(axis=1, initial=0.0) < 1e-8
    return np.where(determined, optimise(rows)[0].signal, np.nan)[is_data]


def _essential(rows: Rows) -> Bools:
    """The rows that alone determine some free direction: their leverage is 1."""
    basis, _ = np.linalg.qr(rows.design() * (rows.costs.weight > 0)[:, None])
    return np.einsum("ij,ij->i", basis, basis) > 1 - 1e-10
