"""The dual values of solved cvxpy constraints, by name and place."""

from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxquant.convex.stating import ConstraintWriter, is_plain, sensitivity
from cvxquant.problem import Domain, Duals, Note, Places, dual_table

# A cone has no one slack. It is given this share of its size, as an unpolished answer would leave.
_CONIC_SLACK = 1e-6


def duals_of(
    groups: Mapping[str, Sequence[cp.Constraint]], writer: ConstraintWriter, domain: Domain
) -> Duals:
    """By each group's name, a table if `writer` stated it, and otherwise cvxpy's own values."""
    duals = Duals()
    for name, group in groups.items():
        constraints = [constraint for constraint in group if not writer.is_definition(constraint)]
        parts = []
        for position, constraint in enumerate(constraints):
            dual = _dual(constraint)
            note = writer.notes.get(constraint.id)
            if note is None:
                note = Note(_places_by_shape(domain, dual.shape, position), _size(constraint))
            slack = constraint.expr.value if is_plain(constraint) else _CONIC_SLACK * note.size
            parts.append(note.part(name, dual, slack, domain.spec.unit))
        if all(constraint.id in writer.notes for constraint in constraints):
            duals[name] = dual_table(parts)
        else:
            duals[name] = [constraint.dual_value for constraint in constraints]
        duals.parts += tuple(parts)
    return duals


def _dual(constraint: cp.Constraint) -> np.ndarray:
    """The dual value of each entry; or for a cone, which is taken as a whole, their norm."""
    if is_plain(constraint):
        return np.reshape(constraint.dual_value, constraint.shape)
    variables = [] if isinstance(constraint, cp.FiniteSet) else constraint.dual_variables
    return np.sqrt(sum(np.sum(np.square(variable.value)) for variable in variables))


def _size(constraint: cp.Constraint) -> float | np.ndarray:
    """How far each entry, or a whole cone, moves when the variables move by 1."""
    if is_plain(constraint):
        return sensitivity(constraint.expr)
    return max(np.max(sensitivity(arg)) for arg in constraint.args)


def _places_by_shape(domain: Domain, shape: tuple[int, ...], position: int) -> Places:
    """Where the entries of a user's own constraint lie, as far as its shape tells.

    A column for each level is taken to be by level, and a row for each x or for each row of the
    data to lie there. `position` is the constraint's place in the list that the user returned.
    """
    levels = domain.spec.levels
    is_by_level = len(shape) == 2 and shape[1] == len(levels)
    count = shape[0] if is_by_level else int(np.prod(shape))
    candidates = [domain.labels, domain.rows] if is_by_level or len(shape) == 1 else []
    matching = [labels for labels in candidates if len(labels) == count]
    labels = matching[0] if matching else pd.RangeIndex(count, name="entry")
    return Places(labels, levels if is_by_level else (np.nan,), f"[{position}]")
