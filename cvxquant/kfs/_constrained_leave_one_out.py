"""Leave-one-out under linear constraints. They are rows too, so the same homotopy follows them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._parallel import batches, checkpoint
from cvxquant.errors import SolveError
from cvxquant.kfs._constraints import Constraints
from cvxquant.kfs._costs import rounding_variance
from cvxquant.kfs._homotopy import drop_each
from cvxquant.kfs._influence import Influence
from cvxquant.kfs._joint import optimise
from cvxquant.kfs._lags import augmented
from cvxquant.kfs._leave_one_out import _essential, leave_one_out
from cvxquant.kfs._path import Path
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._solve import solve_constrained
from cvxquant.terms._constraint_rows import ConstraintRows
from cvxquant.terms._problem import Problem

_MOST_REFITS = 10


def constrained_leave_one_out(problem: Problem, constraints: Sequence[ConstraintRows]) -> Floats:
    """Each row's fitted value without that row; NaN where the other rows do not determine it."""
    if not constraints or not (given := Constraints.of(constraints)).groups:
        return leave_one_out(problem)
    # The rows are not rescaled as for a fit, since the homotopy's tolerances would grow with them.
    rows, plain = augmented([problem], None, given).rows, Rows.of([problem])
    try:
        optimum, _ = optimise(rows)
    except SolveError:
        solve_constrained([problem], constraints, ordered=False)  # proves any infeasibility
        raise
    data = np.flatnonzero(rows.costs.loading == 0)
    essential = _essential(plain)[plain.costs.loading == 0]
    wanted = np.flatnonzero((problem.weights > 0) & ~essential)
    base, _ = Influence.of(rows, optimum, rows.costs.weight > 0)
    path, dropped, changes = Path.blank(base), data[wanted], np.empty(len(wanted))
    for part in batches(len(dropped), 64):
        drop_each(rows.costs, base, path, rows.noise, dropped[part], changes[part])
    if (rounding := rounding_variance(rows)) is not None:
        changes += (rounding * optimum.dual)[dropped]
    estimates = np.where(essential, np.nan, optimum.signal[data])
    estimates[wanted] += changes
    if len(failed := wanted[np.isnan(changes)]) > _MOST_REFITS:
        raise SolveError("the constraints leave too many rows to be refitted one by one")
    for row in failed:
        checkpoint()
        fewer = replace(problem, weights=problem.weights * (np.arange(len(data)) != row))
        [estimate] = solve_constrained([fewer], constraints, ordered=False)[0]
        estimates[row] = estimate.fitted(fewer)[row]
    return estimates
