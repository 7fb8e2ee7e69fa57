"""The box of regressors on which `NonCrossingBox` keeps the levels in order."""

from collections.abc import Hashable
from typing import NamedTuple

from cvxquant._arrays import Floats
from cvxquant.constraints import NonCrossingBox
from cvxquant.errors import InputError
from cvxquant.problem._linear_columns import linear_columns
from cvxquant.problem._specification import Specification


class BoxSide(NamedTuple):
    """The range of the regressor with this `row` of the coefficients, and its typical `spread`."""

    row: int
    low: float
    high: float
    spread: float


def box_sides(box: NonCrossingBox, spec: Specification) -> list[BoxSide]:
    """Return a side for each regressor. An end that the user did not give is that of the data."""
    columns = _regressors(spec, box.term)
    ranges = box.ranges or {}
    for name in ranges:
        if name not in columns:
            raise InputError(f"ranges names {name!r}, but the regressors are {list(columns)}")
    sides = []
    for name, x in columns.items():
        given_low, given_high = ranges.get(name, (None, None))
        low = float(x.min() if given_low is None else given_low)
        high = float(x.max() if given_high is None else given_high)
        if low > high:
            raise InputError(f"ranges gives {name!r} the empty range {[low, high]}")
        spread = x.std() or abs(x[0]) or 1.0  # a constant column has no standard deviation
        sides.append(BoxSide(spec.coef_names.index(name), low, high, spread))
    return sides


def _regressors(spec: Specification, term: Hashable) -> dict[Hashable, Floats]:
    """Return the columns of the named term, or else of the whole model, which must be linear."""
    blocks = spec.design.blocks if term is None else [spec.readouts[0].block(term)]
    columns: dict[Hashable, Floats] = {}
    for block in blocks:
        if block.term._is_constant:
            continue
        block_columns = linear_columns(spec.design, block)
        if not block_columns or len(spec.designs) > 1:
            raise InputError(
                "NonCrossingBox is for linear models, such as QuantileRegression, or for a "
                "linear term that term= names"
            )
        columns |= block_columns
    return columns
