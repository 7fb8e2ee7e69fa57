"""What stands for a user's function in a fit that was loaded without it."""

from dataclasses import dataclass
from typing import NoReturn

from cvxquant.errors import InputError


@dataclass(frozen=True, repr=False)
class Missing:
    """For the penalty of a `Custom` term, `shift_free` says if raising the curve cost nothing."""

    name: str
    shift_free: bool = False

    def __repr__(self) -> str:
        return f"<{self.name}, not loaded>"

    def __call__(self, *arguments: object) -> NoReturn:
        raise InputError(
            f"this needs your own {self.name!r}, which a file cannot hold; load the fit with "
            f"cq.load(path, callables={{{self.name!r}: ...}})"
        )
