"""The one convex program that a sweep or a comparison of solvers works on."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from cvxquant._arrays import ArrayLike, Table
from cvxquant.errors import InputError
from cvxquant.models import ConvexModel

if TYPE_CHECKING:
    from cvxquant.convex import Program


def program_of(model: object, y: ArrayLike, data: Mapping[str, Table]) -> "Program":
    """`model.program(y, **data)`, or an error if the model's fit is not one convex program."""
    from cvxquant.convex import Program

    # With a kernel, an autoregression has a program of local fits instead.
    program = model.program(y, **data) if isinstance(model, ConvexModel) else None
    if not isinstance(program, Program):
        raise InputError(
            "model must be one whose fit is a single convex program, such as "
            f"cq.QuantileSmoother(0.5) or cq.QuantileRegression(0.5), not {model!r}"
        )
    return program
