"""The least check loss of a plain regression, for searches that need thousands of them.

Stating a `Design` and reading its coefficients would take ten times as long as the solve.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.sample._sample import Sample
from cvxquant.selection._regression import linear_design
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._problem import Problem, Regressors
from cvxquant.terms._rank import independent_columns


def least_losses(x: Floats, y: Floats, levels: Sequence[float], weights: Floats) -> Floats:
    """Each level's check loss in its regression of y on a constant and x, for positive weights."""
    from cvxquant.kfs._solve import solve

    rows, y = len(y), y - np.median(y)
    columns = np.column_stack([np.ones(rows), x - x[0]])  # a distant origin would cost digits
    basis = np.linalg.qr(columns[:, independent_columns(columns)])[0] * np.sqrt(rows)
    scale, plain = np.abs(y).mean() or 1.0, _plain_regression()
    scaled = replace(
        plain,
        y=y / scale,
        weights=weights / weights.mean(),
        regressors=Regressors(basis),
        systems=(replace(plain.system, knot=np.zeros(rows, np.int64)),),
    )
    problems = [replace(scaled, loss=QuantileLoss(level)) for level in levels]
    pairs = zip(problems, solve(problems, ordered=False)[0], strict=True)
    return np.array([weights @ p.loss(y - scale * (basis @ fit.coef)) for p, fit in pairs])


@cache
def _plain_regression() -> Problem:
    """A problem with regressors alone, whose rows are to be replaced."""
    sample = Sample.of_arrays(np.ones(1), np.ones((1, 1)))
    return linear_design(sample, constant=False).problem(QuantileLoss(0.5), {})
