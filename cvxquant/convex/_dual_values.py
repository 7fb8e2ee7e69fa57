"""The dual values of solved cvxpy constraints, by name and place."""

from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxquant.constraints import Domain, Note, dual_table
from cvxquant.convex._statement import Statement, is_plain
from cvxquant.convex._units import response
from cvxquant.problem import Duals, Places


def duals_of(
    groups: Mapping[str, Sequence[cp.Constraint]], statement: Statement, domain: Domain
) -> Duals:
    """A table for each group that has notes, and otherwise a list of cvxpy's own values."""
    duals = Duals()
    for name, group in groups.items():
        held, parts = [c for c in group if not statement.is_definition(c)], []
        for position, constraint in enumerate(held):
            dual, slack = _dual_and_slack(constraint)
            if (note := statement.notes.get(constraint.id)) is None:
                note = Note(_places_by_shape(domain, dual.shape, position), _size(constraint))
            slack = slack if is_plain(constraint) else slack * note.size
            parts.append(note.part(name, dual, slack, domain.spec.unit))
        known = all(constraint.id in statement.notes for constraint in held)
        duals[name] = dual_table(parts) if known else [c.dual_value for c in held]
        duals.parts += tuple(parts)
    return duals


def _dual_and_slack(constraint: cp.Constraint) -> tuple[np.ndarray, np.ndarray]:
    """A cone is taken as a whole, and its slack as the share that an unpolished answer leaves."""
    if is_plain(constraint):
        return np.reshape(constraint.dual_value, constraint.shape), constraint.expr.value
    parts = [] if isinstance(constraint, cp.FiniteSet) else constraint.dual_variables
    return np.sqrt(sum(np.sum(np.square(part.value)) for part in parts)), np.array(1e-6)


def _size(constraint: cp.Constraint) -> float | np.ndarray:
    if is_plain(constraint):
        return response(constraint.expr)
    return max(np.max(response(arg)) for arg in constraint.args)


def _places_by_shape(domain: Domain, shape: tuple[int, ...], position: int) -> Places:
    """The places of the user's own constraint, as far as its shape tells them."""
    levels = domain.spec.levels
    by_level = len(shape) == 2 and shape[1] == len(levels)
    count = shape[0] if by_level else int(np.prod(shape))
    known = [domain.labels, domain.rows] if by_level or len(shape) == 1 else []
    labels = next((k for k in known if len(k) == count), pd.RangeIndex(count, name="entry"))
    return Places(labels, levels if by_level else (np.nan,), f"[{position}]")
