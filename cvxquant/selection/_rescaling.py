"""Let constraints change a smoothing that was chosen by a criterion which cannot see them.

A constraint that binds takes noise out of the curve, so the penalty can often do less.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._parallel import threads
from cvxquant.errors import SolveError
from cvxquant.problem import Specification, Values, needs_cvxpy
from cvxquant.selection._choose import Choice
from cvxquant.selection._criteria import LeaveOneOut
from cvxquant.selection._refits import level_rows

_FACTORS = (1.0, 0.25, 4.0, 16.0)  # on an open variance; an ℓ1 weight is divided by their root


def rescaled(spec: Specification, choice: Choice) -> Choice:
    """`choice` times the one factor with the least leave-one-out loss under the constraints.

    All levels share the factor, which keeps the choice steady. It is 1 if no constraint binds.
    """
    if needs_cvxpy(spec.problems) or not _binds(spec):
        return choice
    candidates = [replace(spec, values=_scaled(spec, factor)) for factor in _FACTORS]
    with threads(len(spec.design.sample)) as run:
        scores = np.array(list(run(_scores, candidates)))
    if not np.isfinite(scores[0]).all():
        return choice
    best = int(np.argmin((scores / scores[0].clip(1e-300)).sum(axis=1).round(9)))
    labels, columns = list(choice.table.index.names), {}
    for j, level in enumerate(spec.levels):
        tried = pd.DataFrame([each.values[j] for each in candidates]).assign(score=scores[:, j])
        columns[level] = tried.groupby(labels)["score"].min()
    table = pd.concat(columns, axis=1, names=["level"]).sort_index()
    return Choice(candidates[best].values, table, f"{choice.criterion}, then leave-one-out")


def _binds(spec: Specification) -> bool:
    if not any(own := level_rows(spec)[0]):
        return False
    free = replace(spec, constraints=(), non_crossing=False)
    pairs = zip(own, free.unknowns(_paths.solve(free, "kfs")), strict=True)
    gaps = ((rows.bound - rows.matrix @ u, rows.equal) for each, u in pairs for rows in each)
    return any((np.abs(gap) if equal else gap).max() > 1e-8 for gap, equal in gaps)


def _scaled(spec: Specification, factor: float) -> Sequence[Values]:
    factors = {
        p.label: factor if p.is_variance else factor**-0.5
        for p in spec.design.parameters
        if p.setting is None and (p.is_variance or p.is_l1)
    }
    return [{k: v * factors.get(k, 1.0) for k, v in each.items()} for each in spec.values]


def _scores(spec: Specification) -> list[float]:
    pairs = zip(spec.problems, level_rows(spec)[0], strict=True)
    try:
        return [LeaveOneOut()(problem, spec.unit, rows) for problem, rows in pairs]
    except SolveError:
        return [np.inf] * len(spec.levels)
