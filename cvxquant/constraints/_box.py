"""Levels that are in order on a whole box of regressors."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.constraints._domain import RegressorDomain
from cvxquant.errors import InputError
from cvxquant.sample._checks import as_sequence, is_number

if TYPE_CHECKING:
    from cvxpy import Constraint


@dataclass(frozen=True, init=False)
class NonCrossingBox:
    """A constraint for regressions: the levels are in order everywhere on a box of regressors.

    It is one inequality for each pair of neighbouring levels, at the box's worst corner (Bondell,
    Reich and Wang, 2010). With `non_crossing=False` the box alone is kept in order.

    Parameters
    ----------
    ranges : dict, optional
        `(low, high)` by regressor's name; an end may be infinite. A regressor that is not named,
        and an end that is None, takes the range of the data.

    Examples
    --------
    >>> engel = cq.datasets.load("engel")
    >>> box = cq.NonCrossingBox({"income": (0, 6000)})
    >>> model = cq.QuantileRegression([0.1, 0.9], constraints=[box])
    >>> constants = model.fit(engel["food"], engel["income"]).coef.loc["const"]
    >>> bool(constants[0.1] <= constants[0.9] + 1e-9)
    True
    """

    ranges: dict[Hashable, tuple[float | None, float | None]]

    def __init__(self, ranges: Mapping[Hashable, Any] | None = None) -> None:
        if not isinstance(ranges, Mapping | None):
            raise InputError(f"ranges must be a dict such as {{'x': (0, 10)}}, not {ranges!r}")
        checked = {name: _as_range(ends, name) for name, ends in (ranges or {}).items()}
        object.__setattr__(self, "ranges", checked)

    def __call__(self, program: Any) -> list["Constraint"]:
        import cvxpy as cp

        if not isinstance(program._domain, RegressorDomain) or program._domain.is_discrete:
            raise InputError("NonCrossingBox is for linear models, such as QuantileRegression")
        sample, order = program._spec.design.sample, np.argsort(program.levels)
        if len(order) < 2:
            return []
        x, names = sample.exog[sample.observed], sample.exog_names
        low, high = self._ends(x, names)
        gaps = program.coef[:, order[1:]] - program.coef[:, order[:-1]]
        first = gaps.shape[0] - len(names)
        least, unbounded = gaps[0] if first else cp.Constant(np.zeros(len(order) - 1)), []
        for j, ends in enumerate(zip(low, high, strict=True)):
            slope, finite = gaps[first + j], [end for end in ends if np.isfinite(end)]
            unbounded += [np.sign(end) * slope >= 0 for end in ends if np.isinf(end)]
            if finite:
                # The kink is taken at unit scale, where a solver can resolve it.
                unit = program._spec.design.scaling.scale / x[:, j].std() if first else 1.0
                middle, half = np.mean(finite), np.ptp(finite) / 2
                least = least + middle * slope - half * unit * cp.abs(slope / unit)
        return [least >= 0, *unbounded]

    def _ends(self, x: Floats, names: tuple[Hashable, ...]) -> Floats:
        ends = np.array([x.min(axis=0), x.max(axis=0)])
        for name, given in self.ranges.items():
            if name not in names:
                raise InputError(f"ranges names {name!r}, but the regressors are {list(names)}")
            column = ends[:, names.index(name)]
            column[:] = [
                old if new is None else new for old, new in zip(column, given, strict=True)
            ]
            if column[0] > column[1]:
                raise InputError(f"ranges gives {name!r} the empty range {column.tolist()}")
        return ends


def _as_range(given: Any, name: Hashable) -> tuple[float | None, float | None]:
    ends = as_sequence(given)
    valid = len(ends) == 2 and all(e is None or (is_number(e) and not np.isnan(e)) for e in ends)
    if not valid or ends[0] == np.inf or ends[1] == -np.inf:
        raise InputError(f"ranges must give {name!r} a pair (low, high), not {given!r}")
    low, high = (None if end is None else float(end) for end in ends)
    return low, high
