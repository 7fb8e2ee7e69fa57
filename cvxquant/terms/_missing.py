"""What stands for a user's function in a fit that was loaded without it."""

from dataclasses import dataclass, field
from typing import NoReturn

from cvxquant._arrays import Floats
from cvxquant.errors import InputError


@dataclass(frozen=True, repr=False)
class Missing:
    """Stands for the user's function `name`. Calling it says how to load the fit with that.

    For the penalty of a `Custom` term, `shift_free` says whether raising the curve cost nothing.
    `values` are those of the cvxpy Parameters in a loss or a penalty.
    """

    name: str
    shift_free: bool = False
    values: tuple[Floats, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        return f"<{self.name}, not loaded>"

    def __call__(self, *arguments: object) -> NoReturn:
        raise InputError(
            f"this needs your own {self.name!r}, which a file cannot hold; load the fit with "
            f"cq.load(path, callables={{{self.name!r}: ...}})"
        )
