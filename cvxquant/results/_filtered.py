"""A moving term at each point of its axis, as estimated from the rows up to that point."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.problem import Affine, Problem, Specification, along, needs_cvxpy

# A loading this small beside the largest is rounding.
_ROUNDING = 1e-12


def filtered_effect(spec: Specification, name: Hashable) -> tuple[Floats, pd.Index]:
    """The effect as points by levels, each level alone, and the smoothed effect's index."""
    _require_filter(spec)
    block = spec.readouts[0].block(name)
    has_state = any(block is state_block for state_block in spec.design.state_blocks)
    if not has_state or block.term._inputs:
        raise InputError(f"filtered=True needs a term with one state that moves, unlike {name!r}")
    points, index = along(spec.design, block)
    columns = [
        _filtered_level(problem, readout.at(points, block.name), name)
        for readout, problem in zip(spec.readouts, spec.problems, strict=True)
    ]
    return np.column_stack(columns), index


def _require_filter(spec: Specification) -> None:
    """Refuse a program that the Kalman filter cannot run forwards alone."""
    if spec.is_pooled:
        obstacle = "pooled levels (set pool=False)"
    elif spec.constraints:
        obstacle = "constraints"
    else:
        obstacle = needs_cvxpy(spec.problems) or ""
    if obstacle:
        raise InputError(f"filtered=True needs the Kalman filter, which cannot take {obstacle}")


def _filtered_level(problem: Problem, to_effect: Affine, name: Hashable) -> Floats:
    """One level's filtered effect, from the map to its smoothed one.

    The map's rows go through all the knots for one category after another, and its columns are the
    state at each knot and then the coefficients. Every knot is read as the first one is, so the
    first knot's loadings are applied to the filtered state at each.
    """
    from cvxquant.kfs import filtered

    state_size = len(problem.system.z)
    knot_count = problem.system.knot_count
    loadings = to_effect.matrix[::knot_count].toarray()
    if to_effect.common is not None:
        loadings += to_effect.common.toarray()
    on_state, on_later_states, on_coef = np.split(
        loadings, [state_size, state_size * knot_count], axis=1
    )
    largest = np.abs(on_state).max()
    if np.abs(on_later_states).max(initial=0.0) > _ROUNDING * largest:
        raise InputError(f"{name!r} is centred on the whole sample, so it has no filtered form")
    if problem.regressors.transform is not None:
        on_coef = on_coef @ problem.regressors.transform
    by_knot = largest * filtered(problem, np.hstack([on_state, on_coef]) / largest)
    return by_knot.T.ravel() + to_effect.offset
