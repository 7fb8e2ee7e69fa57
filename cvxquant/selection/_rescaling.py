"""Let constraints change a smoothing that was chosen by a criterion which cannot see them.

A constraint that binds takes noise out of the curve, so the penalty can often do less.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxquant import _routes
from cvxquant._parallel import threads
from cvxquant.errors import SolveError
from cvxquant.problem import Specification, Values, needs_cvxpy
from cvxquant.selection._choose import Choice
from cvxquant.selection._criteria import LeaveOneOut
from cvxquant.selection._level_rows import level_rows

# The factors on each open variance, which were chosen by trial. The first wins a tie.
_FACTORS = (1.0, 0.25, 4.0, 16.0)
_TIE_DIGITS = 9  # relative scores that agree to so many decimals are tied
_TINY = 1e-300  # keeps a perfect score from dividing by zero
_VIOLATION = 1e-8  # a scaled constraint that is missed by less is met


def rescaled(spec: Specification, choice: Choice) -> Choice:
    """`choice` times the one factor with the least leave-one-out loss under the constraints.

    All levels share the factor, which keeps the choice steady. It is 1 if no constraint binds.
    """
    if needs_cvxpy(spec.problems) or not _binds(spec):
        return choice
    candidates = [replace(spec, values=_scaled(spec, factor)) for factor in _FACTORS]
    with threads(len(spec.design.sample)) as run:
        scores = np.array(list(run(_scores, candidates)))  # factors by levels
    if not np.isfinite(scores[0]).all():
        return choice
    relative = scores / scores[0].clip(_TINY)  # so that every level counts alike
    best = int(np.argmin(relative.sum(axis=1).round(_TIE_DIGITS)))

    labels = list(choice.table.index.names)
    columns = {}
    for j, level in enumerate(spec.levels):
        tried = pd.DataFrame([each.values[j] for each in candidates]).assign(score=scores[:, j])
        columns[level] = tried.groupby(labels)["score"].min()
    table = pd.concat(columns, axis=1, names=["level"]).sort_index()
    return Choice(candidates[best].values, table, f"{choice.criterion}, then leave-one-out")


def _binds(spec: Specification) -> bool:
    """Whether the fit without constraints breaks a linear one that falls on a single level."""
    by_level = level_rows(spec).by_level
    if not any(by_level):
        return False
    free = replace(spec, constraints=(), non_crossing=False)
    for constraints, unknowns in zip(
        by_level, free.unknowns(_routes.solve(free, "kfs")), strict=True
    ):
        for rows in constraints:
            shortfall = rows.bound - rows.matrix @ unknowns
            violation = np.abs(shortfall) if rows.equal else shortfall
            if violation.max() > _VIOLATION:
                return True
    return False


def _scaled(spec: Specification, factor: float) -> Sequence[Values]:
    """Return the values with each variance that was left to the default search times `factor`.

    An ℓ1 weight acts as one over a standard deviation, so it is divided by the factor's root.
    """
    factors = {}
    for parameter in spec.design.parameters:
        if parameter.setting is None and parameter.is_variance:
            factors[parameter.label] = factor
        elif parameter.setting is None and parameter.is_l1:
            factors[parameter.label] = factor**-0.5
    return [
        {label: value * factors.get(label, 1.0) for label, value in values.items()}
        for values in spec.values
    ]


def _scores(spec: Specification) -> list[float]:
    """Return each level's leave-one-out loss under its constraints; all infinite if one fails."""
    pairs = zip(spec.problems, level_rows(spec).by_level, strict=True)
    try:
        return [LeaveOneOut()(problem, spec.unit, rows) for problem, rows in pairs]
    except SolveError:
        return [np.inf] * len(spec.levels)
