"""The user's loss or penalty, with the values that its cvxpy Parameters had when it was fitted."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.terms._missing import Missing

if TYPE_CHECKING:
    from cvxpy import Expression, Parameter

Second = TypeVar("Second")  # a loss takes the level, and a penalty takes x


@dataclass(frozen=True, eq=False)
class PinnedFunction(Generic[Second]):
    """`function`, with these `values` for its Parameters in the order of their use."""

    function: Callable[["Expression", Second], "Expression"]
    values: tuple[Floats, ...]

    def __call__(self, first: "Expression", second: Second) -> "Expression":
        return with_values(self.function(first, second), self.values)


def pinned_function(
    function: Callable[["Expression", Second], "Expression"], size: int, second: Second
) -> Callable[["Expression", Second], "Expression"]:
    """The function as it is now. One that has no Parameters is returned as it is."""
    if isinstance(function, Missing | PinnedFunction):
        return function
    import cvxpy as cp

    values = tuple(np.copy(p.value) for p in function(cp.Variable(size), second).parameters())
    return PinnedFunction(function, values) if values else function


def with_values(expression: "Expression", values: Sequence[Floats]) -> "Expression":
    """A copy on the same variables, whose Parameters are its own and have these values."""
    copied = deepcopy(expression, {id(each): each for each in expression.variables()})
    if len(parameters := copied.parameters()) != len(values):
        raise InputError(
            f"your function had {len(values)} cvxpy Parameters when it was fitted, but now has "
            f"{len(parameters)}"
        )
    for parameter, value in zip(parameters, values, strict=True):
        parameter.value = value
    return copied


def require_values(parameters: Iterable["Parameter"]) -> None:
    if unset := [each.name() for each in parameters if each.value is None]:
        raise InputError(f"the cvxpy Parameter {unset[0]!r} has no value; set its .value")
