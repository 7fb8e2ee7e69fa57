"""The numbers that a constraint is given. Each may be a cvxpy Parameter, or a formula in some."""

from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample import is_number
from cvxquant.terms import is_symbolic

if TYPE_CHECKING:
    from cvxpy import Expression

Number: TypeAlias = "float | Expression"
Limit: TypeAlias = "Number | None"  # None leaves that side open

End = TypeVar("End")


class EmptyRangeError(InputError):
    """A lower bound is above an upper one, which in a sweep is a value that cannot hold."""


def as_column(numbers: tuple[Number, ...]) -> "Floats | Expression":
    """Return the numbers with shape (count, 1), as a cvxpy expression if any of them is one."""
    if any(map(is_symbolic, numbers)):
        import cvxpy as cp

        return cp.vstack(numbers)
    return np.array(numbers)[:, None]


def as_number(given: Number, name: str, least: float = -np.inf) -> Number:
    """Return a finite number of at least `least`. A Parameter is checked when its value is read."""
    if is_symbolic(given) and not given.shape:
        return given
    if not is_number(given) or not np.isfinite(given):
        raise InputError(f"{name} must be a finite number, not {given!r}")
    if given < least:
        raise InputError(f"{name} must be {least or 'zero'} or more, not {given:g}")
    return float(given)


def unless_infinite(end: End, infinity: float) -> End | None:
    """Return one end of a range, or None if it is the `infinity` that leaves its side open."""
    return None if is_number(end) and end == infinity else end


def as_bounds(lower: Limit, upper: Limit, suffix: str = "") -> tuple[Limit, Limit]:
    """Return two numbers in order. One may be missing, as None or an infinity.

    Errors put `suffix`, such as " of 'income'", after the words "lower" and "upper".
    """
    lower = unless_infinite(lower, -np.inf)
    upper = unless_infinite(upper, np.inf)
    if lower is None and upper is None:
        raise InputError(f"lower and upper{suffix} are both missing; give at least one")
    if lower is not None:
        lower = as_number(lower, f"lower{suffix}")
    if upper is not None:
        upper = as_number(upper, f"upper{suffix}")
    if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
        raise EmptyRangeError(f"lower{suffix} is {lower:g}, which is above upper, {upper:g}")
    return lower, upper
