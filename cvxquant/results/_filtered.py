"""A moving term at each point of its axis, as estimated from the rows up to that point."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.problem import Specification, along, needs_cvxpy


def filtered_effect(spec: Specification, name: Hashable) -> tuple[Floats, pd.Index]:
    """Points by levels, each level alone, and the index that the smoothed effect has."""
    from cvxquant.kfs import filtered

    reason = "constraints" if spec.constraints else needs_cvxpy(spec.problems)
    if reason := "pooled levels (set pool=False)" if spec.pooling is not None else reason:
        raise InputError(f"filtered=True needs the Kalman filter, which cannot take {reason}")
    block = spec.readouts[0].block(name)
    if not any(block is each for each in spec.design.state_blocks) or block.term._inputs:
        raise InputError(f"filtered=True needs a term with one state that moves, unlike {name!r}")
    points, index = along(spec.design, block)
    columns = []
    for readout, problem in zip(spec.readouts, spec.problems, strict=True):
        size, knots = len(problem.system.z), len(problem.system.kinds) + 1
        # Every knot is read as the first one is, and each category in turn.
        affine = readout.at(points, block.name)
        first = affine.matrix[::knots].toarray()
        first += 0.0 if affine.common is None else affine.common.toarray()
        state, later, coef = np.split(first, [size, size * knots], axis=1)
        if np.abs(later).max(initial=0.0) > 1e-12 * np.abs(state).max():
            raise InputError(f"{name!r} is centred on the whole sample, so it has no filtered form")
        if problem.regressors.transform is not None:
            coef = coef @ problem.regressors.transform
        unit = np.abs(state).max()
        values = unit * filtered(problem, np.hstack([state, coef]) / unit)
        columns.append(values.T.ravel() + affine.offset)
    return np.column_stack(columns), index
