"""The numbers that a constraint is given. Each may be a cvxpy Parameter, or a formula in some."""

import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample import is_number
from cvxquant.terms import require_values

if TYPE_CHECKING:
    from cvxpy import Expression, Parameter

Number: TypeAlias = "float | Expression"
Limit: TypeAlias = "Number | None"


class EmptyRangeError(InputError):
    """A lower bound is above an upper one, which in a sweep is a value that cannot hold."""


def is_parameter(given: object) -> TypeGuard["Parameter"]:
    cvxpy = sys.modules.get("cvxpy")  # slow to import, and loaded if there is a Parameter
    return cvxpy is not None and isinstance(given, cvxpy.Parameter)


def is_symbolic(given: object) -> TypeGuard["Expression"]:
    """Whether it is a cvxpy expression with no variables."""
    cvxpy = sys.modules.get("cvxpy")
    return cvxpy is not None and isinstance(given, cvxpy.Expression) and not given.variables()


def parameters_in(given: object) -> Iterator["Parameter"]:
    """Those of a number, or of tuples and dicts of numbers."""
    if is_symbolic(given):
        yield from given.parameters()
    elif isinstance(given, Mapping | tuple):
        for each in given.values() if isinstance(given, Mapping) else given:
            yield from parameters_in(each)


def value_of(given: Any) -> Any:
    """The same number, tuple or dict, with each parameter's present value in its place."""
    if isinstance(given, Mapping):
        return {name: value_of(each) for name, each in given.items()}
    if isinstance(given, tuple):
        return tuple(map(value_of, given))
    if not is_symbolic(given):
        return given
    require_values(given.parameters())
    return np.array(given.value, float) if given.shape else float(given.value)


def column(numbers: tuple[Number, ...]) -> "Floats | Expression":
    if any(map(is_symbolic, numbers)):
        return sys.modules["cvxpy"].vstack(numbers)
    return np.array(numbers)[:, None]


def as_number(given: Any, name: str, least: float = -np.inf) -> Number:
    """A finite number. A parameter is checked when its value is read."""
    if is_symbolic(given) and not given.shape:
        return given
    if not is_number(given) or not np.isfinite(given):
        raise InputError(f"{name} must be a finite number, not {given!r}")
    if given < least:
        raise InputError(f"{name} must be {least or 'zero'} or more, not {given:g}")
    return float(given)


def as_bounds(lower: Limit, upper: Limit, of: str = "") -> tuple[Limit, Limit]:
    """Two numbers in order. One may be missing, as None or an infinity."""
    low, high = (
        None if end is None or (is_number(end) and end == far) else as_number(end, name + of)
        for end, far, name in ((lower, -np.inf, "lower"), (upper, np.inf, "upper"))
    )
    if low is None and high is None:
        raise InputError(f"lower and upper{of} are both missing; give at least one")
    if isinstance(low, float) and isinstance(high, float) and low > high:
        raise EmptyRangeError(f"lower{of} is {low:g}, which is above upper, {high:g}")
    return low, high
