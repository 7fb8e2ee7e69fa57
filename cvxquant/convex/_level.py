"""One curve's unknowns and penalty, stated in cvxpy."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant.convex._loss import level_loss, pooled_loss
from cvxquant.convex._states import States
from cvxquant.problem import Estimate, Pooling, Problem


class Level:
    """The variables and terms of one scaled `Problem`: a level, or a contrast across levels.

    Attributes
    ----------
    fitted, curve : cvxpy.Expression
        The value at each row, and z′α at each knot of the first system.
    coef, on_basis : cvxpy.Expression or None
        The coefficients δ, and the same combination of the columns of the regressors' basis.
    penalty, loss : cvxpy.Expression
        The loss is zero for a `contrast`, which shares it with the others.
    constraints : list
        Those that define the variables.
    """

    def __init__(self, problem: Problem, contrast: int | None = None) -> None:
        pooled = contrast is not None
        self._label = f"(contrast{contrast})" if pooled else f"({problem.loss.level:g})"
        self._systems = [States(system, self._label) for system in problem.systems]
        self.states, self.curve = self._systems[0].flat, self._systems[0].curve
        self.fitted = total([system.signal for system in self._systems])
        self.coef: cp.Expression = None
        self.on_basis: cp.Expression = None
        self.constraints: list[cp.Constraint] = []
        costs = self._add_regressors(problem) if problem.regressors.count else []
        self.loss, defining = (cp.Constant(0.0), []) if pooled else level_loss(problem, self.fitted)
        self.constraints += defining + [c for system in self._systems for c in system.constraints]
        self.penalty = total(costs + [cost for system in self._systems for cost in system.costs])

    @cached_property
    def unknowns(self) -> cp.Expression:
        """The flat states of each system in turn, and then the coefficients on the basis."""
        parts = [system.flat for system in self._systems]
        parts += [] if self.coef is None else [self.on_basis]
        return cp.hstack(parts) if len(parts) > 1 else parts[0]

    def estimate(self) -> Estimate:
        first, *others = (system.value for system in self._systems)
        coef = np.zeros(0) if self.coef is None else self.coef.value
        return Estimate(first, coef, float(self.penalty.value), tuple(others))

    def _add_regressors(self, problem: Problem) -> list[cp.Expression]:
        """Add them to the fitted values, and return their costs.

        A coefficient with a large weight in the penalty is counted in units that cost about 1.
        """
        basis, transform = problem.regressors.basis, problem.regressors.transform
        variable = cp.Variable(count := problem.regressors.count, name="coef" + self._label)
        l1 = np.zeros(count) if problem.l1 is None else problem.l1
        root = np.zeros(count) if problem.ridge is None else np.sqrt(problem.ridge)
        units = 1 / np.maximum(np.maximum(l1, root), 1.0)
        costs = []
        for weights, power in ((l1, 1), (root, 2)):
            if (used := np.flatnonzero(weights)).size:
                scaled = np.multiply(weights, units, out=np.ones(count), where=units > 0)
                part = variable if used.size == count else variable[used]
                sizes = cp.abs(part) if power == 1 else cp.square(part)
                costs.append(scaled[used] ** power / power @ sizes)
        self.coef = self.on_basis = cp.multiply(units, variable) if costs else variable
        if transform is not None:
            self.on_basis = (transform * units) @ variable
            if sp.issparse(basis):  # the product of the two matrices would be dense
                tied = cp.Variable(len(transform), name="basis" + self._label)
                self.constraints.append(cp.Zero(tied - self.on_basis))
                self.on_basis = tied
        self.fitted = self.fitted + basis @ self.on_basis
        return costs


def state(
    problems: Sequence[Problem], pooling: Pooling | None = None
) -> tuple[list[Level], cp.Expression, list[cp.Constraint]]:
    """The problems' curves, their whole loss, and the constraints that define the variables."""
    parts = [Level(each, None if pooling is None else k) for k, each in enumerate(problems)]
    defining = [constraint for part in parts for constraint in part.constraints]
    if pooling is None:
        return parts, total([part.loss for part in parts]), defining
    loss, more = pooled_loss(problems[0], pooling, [part.fitted for part in parts])
    return parts, loss, defining + more


def total(terms: Sequence[cp.Expression]) -> cp.Expression:
    return reduce(add, terms) if terms else cp.Constant(0.0)
