"""The one convex program that a sweep or a comparison of solvers works on."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

from cvxquant._arrays import ArrayLike
from cvxquant.errors import InputError
from cvxquant.models._caviar import CAViaR
from cvxquant.models._nonparametric import NonparametricQAR
from cvxquant.models._qar import QAR
from cvxquant.models._regression import QuantileRegression
from cvxquant.models._smoother import ExpectileSmoother, QuantileSmoother
from cvxquant.models._threshold import ThresholdQAR

if TYPE_CHECKING:
    from cvxquant.convex._program import Program

ModelWithPenalty: TypeAlias = QuantileSmoother | ExpectileSmoother | NonparametricQAR
ModelWithProgram: TypeAlias = ModelWithPenalty | QuantileRegression | QAR | ThresholdQAR | CAViaR


def program_of(model: object, y: ArrayLike, data: Mapping[str, ArrayLike]) -> "Program":
    """`model.program(y, **data)`, or an error if the model's fit is not one convex program."""
    from cvxquant.convex._program import Program

    # With a kernel, an autoregression has a program of local fits instead.
    program = model.program(y, **data) if isinstance(model, ModelWithProgram) else None
    if not isinstance(program, Program):
        raise InputError(
            "model must be one whose fit is a single convex program, such as "
            f"cq.QuantileSmoother(0.5) or cq.QuantileRegression(0.5), not {model!r}"
        )
    return program
