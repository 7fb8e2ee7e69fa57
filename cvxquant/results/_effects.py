"""The maps from a curve's unknowns to the effect of one term, or of one linear column."""

from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import Floats, Table, Unchecked
from cvxquant.problem import Affine, Readout, along, linear_columns
from cvxquant.sample import as_floats, as_series

# Given the readout of any one curve, the map from that curve's unknowns to some values.
CurveMap: TypeAlias = Callable[[Readout], Affine]


def effect_map(readout: Readout, name: Hashable, at: Table | None) -> tuple[CurveMap, pd.Index]:
    """The map to the effect called `name` at the user's points `at`, and an index for those.

    The name is a term's, or that of a column which enters linearly among others or as exog.
    """
    design = readout.design
    for block in design.blocks:
        columns = linear_columns(design, block)
        if name in columns and (len(columns) > 1 or block.term._takes_exog):
            x = _values_of_column(name, at, columns[name])
            return coefficient_map(readout, [name], x[:, None]), pd.Index(x, name=name)
    block = readout.block(name)
    points, index = along(design, block, at)
    return lambda curve: curve.at(points, block.name), index


def coefficient_map(readout: Readout, names: list[Hashable], x: Floats) -> CurveMap:
    """The map to `x`, which is points by `names`, times the coefficients with those names."""
    rows = [readout.coef_names.index(name) for name in names]

    def of_curve(curve: Readout) -> Affine:
        offsets = np.asarray(curve.coef.offset)[rows]
        return Affine(sp.csr_array(x) @ curve.coef.matrix[rows], x @ offsets)

    return of_curve


def _values_of_column(name: Hashable, at: Unchecked, fitted: Floats) -> Floats:
    """The user's values of a linear column, or else the distinct ones that were `fitted`."""
    if isinstance(at, pd.DataFrame | dict):
        at = at[name]
    if at is None:
        return np.unique(fitted)
    return as_floats(as_series(np.ravel(at), "at"), "at")
