"""Solve problems under constraints, which become more rows of their program."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxquant.errors import SolveError
from cvxquant.kfs.filtering._lags import augmented
from cvxquant.kfs.optimiser._balance import balanced
from cvxquant.kfs.optimiser._certificate import refuse_if_infeasible
from cvxquant.kfs.optimiser._interior_point import interior_point
from cvxquant.kfs.optimiser._least_squares import Rows
from cvxquant.kfs.program._constraints import Constraints
from cvxquant.kfs.program._mixing import Mixing
from cvxquant.kfs.program._optimum import TOLERANCE
from cvxquant.kfs.program._task import Outcome
from cvxquant.kfs.regression._curves import is_stateless
from cvxquant.kfs.regression._rows import RegressionRows
from cvxquant.problem import Problem


def under_constraints(
    problems: Sequence[Problem], mixing: Mixing, constraints: Constraints
) -> Outcome:
    """The verified optimum, by the interior point. Raises `Infeasible` if there is none."""
    rows: Rows
    if all(map(is_stateless, problems)):
        chain = None
        rows = RegressionRows.of(problems, mixing, constraints)
        sizes = abs(constraints.matrix).sum(axis=1)
        variances = np.zeros(len(sizes))
    else:
        chain = augmented(problems, mixing, constraints)
        rows = chain.rows
        sizes = chain.sizes
        variances = chain.variances

    places = rows.constrained
    is_given = constraints.is_given  # an ordering is on the scale of the data already
    scale = np.ones(len(rows))
    if is_given.any():
        rows, scale = balanced(rows, places[is_given], sizes[is_given], variances[is_given])

    optimum, iterations, method = interior_point(
        rows, on_failure=lambda: refuse_if_infeasible(problems, constraints)
    )
    dual = optimum.dual / scale
    if chain is not None and len(chain.system.shocks):
        optimum = replace(optimum, cost=chain.innovation_costs(dual))
    estimates = rows.estimates(problems, optimum)

    # The rows that were checked are rewritten and rescaled, so check those first given as well.
    violation = constraints.violation(problems, estimates)
    if violation > TOLERANCE:
        raise SolveError(f"the KFS met the constraints only within {violation:.1g}")
    duals = dual[places].clip(*constraints.dual_range)
    return Outcome(estimates, max(optimum.error, violation), iterations, (method,), duals)
