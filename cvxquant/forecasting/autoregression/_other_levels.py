"""A fitted specification at levels other than its own, for the paths of an autoregression."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.problem import Solution, Specification, Values
from cvxquant.terms import QuantileLoss


def solved_at(spec: Specification, levels: Floats) -> tuple[Specification, Solution]:
    """`spec` at other levels, each alone, and its solution."""
    losses = [QuantileLoss(level) for level in levels]
    values = values_at(spec.values, spec.levels, levels)
    spec = replace(spec, losses=losses, values=values, non_crossing=False)
    return spec, _paths.solve(spec, "kfs")


def values_at(values: Sequence[Values], own: Sequence[float], levels: Floats) -> list[Values]:
    """The parameters at other levels: geometric between the fit's `own`, and constant beyond."""
    known, columns = pd.DataFrame(list(values), own).sort_index(), dict[str, object]()
    between = partial(np.interp, levels, known.index)
    for name, given in known.items():
        columns[name] = np.exp(between(np.log(given))) if (given > 0).all() else between(given)
    return [dict(row) for _, row in pd.DataFrame(columns, levels).iterrows()]
