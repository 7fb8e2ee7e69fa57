"""A fitted specification at levels other than its own, for the paths of an autoregression."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxquant import _routes
from cvxquant._arrays import Floats
from cvxquant.problem import Solution, Specification, Values
from cvxquant.terms import QuantileLoss


def solve_at_levels(spec: Specification, levels: Floats) -> tuple[Specification, Solution]:
    """Return `spec` at other levels, which are free to cross, and its solution."""
    losses = [QuantileLoss(level) for level in levels]
    values = parameters_at_levels(spec.values, spec.levels, levels)
    spec = replace(spec, losses=losses, values=values, non_crossing=False)
    return spec, _routes.solve(spec, "kfs")


def parameters_at_levels(
    values: Sequence[Values], fitted_levels: Sequence[float], levels: Floats
) -> list[Values]:
    """Return the parameters at other `levels`, from their `values` at the fitted ones.

    Each is constant beyond the fitted levels. Between them it is interpolated geometrically, or
    linearly if it is not positive at all of them.
    """
    known = pd.DataFrame(list(values), fitted_levels).sort_index()
    columns = {}
    for name, given in known.items():
        if (given > 0).all():
            columns[name] = np.exp(np.interp(levels, known.index, np.log(given)))
        else:
            columns[name] = np.interp(levels, known.index, given)
    return [dict(row) for _, row in pd.DataFrame(columns, levels).iterrows()]
