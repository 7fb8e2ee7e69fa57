"""Levels that are in order on a whole box of regressors."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.constraints._base import Description, check_name, check_term
from cvxquant.errors import InputError
from cvxquant.problem import Specification, linear_columns
from cvxquant.sample import as_sequence, is_number
from cvxquant.terms import Constant


class Side(NamedTuple):
    """The range of the regressor with this `row` of the coefficients, and its typical `spread`."""

    row: int
    low: float
    high: float
    spread: float


@dataclass(frozen=True, repr=False)
class NonCrossingBox(Description):
    """A constraint for regressions: the levels are in order everywhere on a box of regressors.

    It is one inequality for each pair of neighbouring levels, at the box's worst corner (Bondell,
    Reich and Wang, 2010). With `non_crossing=False` the box alone is kept in order.

    Parameters
    ----------
    ranges : dict, optional
        `(low, high)` by regressor's name; an end may be infinite. A regressor that is not named,
        and an end that is None, takes the range of the data.
    term : str, optional
        The linear term whose own share of the curves is kept in order, without the constant. By
        default it is the whole model, all of whose terms must then be linear.
    name : str, optional
        What results and errors call it.

    Examples
    --------
    >>> engel = cq.datasets.load("engel")
    >>> box = cq.NonCrossingBox({"income": (0, 6000)})
    >>> model = cq.QuantileRegression([0.1, 0.9], constraints=[box])
    >>> constants = model.fit(engel["food"], engel["income"]).coef.loc["const"]
    >>> bool(constants[0.1] <= constants[0.9] + 1e-9)
    True
    """

    ranges: Mapping[Hashable, Sequence[float | None]] | None = None
    _: KW_ONLY
    term: Hashable = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.ranges, Mapping | None):
            raise InputError(f"ranges must be a dict such as {{'x': (0, 10)}}, not {self.ranges!r}")
        self._set("ranges", {k: _as_range(ends, k) for k, ends in (self.ranges or {}).items()})
        check_name(self.name)
        check_term(self.term)

    def _sides(self, spec: Specification) -> list[Side]:
        """A side for each regressor."""
        design, columns = spec.design, dict[Hashable, Floats]()
        blocks = design.blocks if self.term is None else [spec.readouts[0].block(self.term)]
        for block in (each for each in blocks if not isinstance(each.term, Constant)):
            if not (own := linear_columns(design, block)) or len(spec.designs) > 1:
                raise InputError(
                    "NonCrossingBox is for linear models, such as QuantileRegression, or for a "
                    "linear term that term= names"
                )
            columns |= own
        ranges = self.ranges or {}
        if unknown := [name for name in ranges if name not in columns]:
            raise InputError(f"ranges names {unknown[0]!r}, but the regressors are {list(columns)}")
        sides = []
        for name, x in columns.items():
            pairs = zip(ranges.get(name, (None, None)), (x.min(), x.max()), strict=True)
            low, high = (float(seen if given is None else given) for given, seen in pairs)
            if low > high:
                raise InputError(f"ranges gives {name!r} the empty range {[low, high]}")
            sides.append(Side(spec.coef_names.index(name), low, high, x.std() or abs(x[0]) or 1.0))
        return sides


def _as_range(given: object, name: Hashable) -> tuple[float | None, float | None]:
    ends = as_sequence(given)
    valid = len(ends) == 2 and all(e is None or (is_number(e) and not np.isnan(e)) for e in ends)
    if not valid or ends[0] == np.inf or ends[1] == -np.inf:
        raise InputError(f"ranges must give {name!r} a pair (low, high), not {given!r}")
    low, high = (None if end is None else float(end) for end in ends)
    return low, high
