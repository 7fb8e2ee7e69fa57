"""Tell cvxpy's constraints apart, and check what a user's own constraint returns."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from cvxquant.convex._cvxpy import is_indicator
from cvxquant.errors import InputError

# One of the things that a model's constraint returns: a cvxpy constraint, or a scalar penalty.
Item: TypeAlias = cp.Constraint | cp.Expression


def is_inequality(constraint: cp.Constraint) -> bool:
    """Whether it reads `expr` ≤ 0."""
    return isinstance(constraint, cp.constraints.Inequality)


def is_plain(constraint: cp.Constraint) -> bool:
    """Whether it reads `expr` ≤ 0 or `expr` = 0."""
    return is_inequality(constraint) or isinstance(constraint, cp.constraints.Equality | cp.Zero)


def as_items(returned: object, name: str) -> list[Item]:
    """What the callable called `name` returned, as a list of convex constraints and penalties."""
    given: list[Item] = list(returned) if isinstance(returned, Sequence | Iterator) else [returned]
    items: list[Item] = []
    for item in given:
        # An indicator is a penalty that stands for the constraints inside it.
        items += item.args if is_indicator(item) else [item]
    for position, item in enumerate(items):
        _check_item(item, name, position)
    return items


def _check_item(item: Item, name: str, position: int) -> None:
    if isinstance(item, cp.Constraint):
        check_convex(f"constraint {name!r}", item, position)
    elif isinstance(item, cp.Expression) and item.is_scalar():
        check_convex(f"penalty {name!r}", cp.Minimize(item), position)
    else:
        found = type(item).__name__
        if isinstance(item, cp.Expression):
            found = f"an expression of shape {item.shape}; sum it, or compare it with a bound"
        raise InputError(
            f"constraint {name!r} must return a list of cvxpy constraints or scalar "
            f"penalties, not {found}"
        )
    if any(np.isnan(abs(constant.value).sum()) for constant in item.constants()):
        raise InputError(f"constraint {name!r} has a missing number (NaN) in item {position}")


def check_convex(
    what: str, stated: cp.Constraint | cp.Minimize | cp.Maximize, position: int | None = None
) -> None:
    """Refuse a constraint or an objective that cvxpy cannot prove convex, and say where.

    The message calls it `what`, and gives its `position` among the items of a user's constraint.
    """
    if stated.is_dcp():
        return
    where = "" if position is None else f"in its item {position}, "
    raise InputError(f"{what} is not convex by cvxpy's rules (DCP): {where}{_cause(stated)}")


def _cause(stated: cp.Constraint | cp.Minimize | cp.Maximize) -> str:
    """In words, the innermost part that breaks the rules."""
    culprit = stated
    while broken := [arg for arg in culprit.args if not arg.is_dcp()]:
        culprit = broken[0]
    if culprit is stated:  # each side is sound, but one curves the wrong way
        curved = [arg for arg in stated.args if not arg.is_affine()]
        sides = [f"{type(arg).__name__} is {arg.curvature.lower()}" for arg in curved]
        return f"{' and '.join(sides)}, which is not allowed there"
    curvatures = " and ".join(arg.curvature.lower() for arg in culprit.args)
    return f"{type(culprit).__name__} of {curvatures} arguments is neither convex nor concave"
