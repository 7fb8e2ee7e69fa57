"""Quantiles that are linear in some regressors."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from cvxquant.models import _paths
from cvxquant.models._model import Model
from cvxquant.models._regression._fit import RegressionFit
from cvxquant.models._regression._linear import LinearTask, linear_task
from cvxquant.models._regression._regressors import regression_sample
from cvxquant.sample._checks import as_flag
from cvxquant.sample._sample import Sample
from cvxquant.terms._task import Constraint

if TYPE_CHECKING:
    from cvxquant.convex._program import Program


@dataclass(frozen=True, repr=False)
class QuantileRegression(Model):
    """Linear quantile regression: minimise Σ w u (τ - 1[u < 0]), with u = y - const - x · β."""

    _: KW_ONLY
    non_crossing: bool = True
    constraints: Sequence[Constraint] = ()
    solver: str = "auto"
    solver_options: _paths.Options = None
    constant: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("non_crossing", as_flag(self.non_crossing, "non_crossing"))
        self._set("constant", as_flag(self.constant, "constant"))
        self._set("constraints", _paths.as_constraints(self.constraints))
        _paths.check_solver(self.solver, self.solver_options, self.constraints)
        self._set("solver_options", dict(self.solver_options or {}) or None)

    def fit(self, y: Any, x: Any, *, weights: Any = None) -> RegressionFit:
        """Solve for the coefficients."""
        sample = regression_sample(y, x, weights)
        task = self._prepare(sample)
        answer = _paths.solve(task, self.solver, self.solver_options)
        return RegressionFit(self, sample, task, answer)

    def program(self, y: Any, x: Any, *, weights: Any = None) -> "Program":
        """The cvxpy program that `fit` would solve."""
        sample = regression_sample(y, x, weights)
        task = self._prepare(sample)
        finish = partial(RegressionFit, self, sample, task)
        return _paths.program(task, finish, self.solver, self.solver_options)

    def _prepare(self, sample: Sample) -> LinearTask:
        return linear_task(
            sample,
            self.levels,
            constant=self.constant,
            non_crossing=self.non_crossing,
            constraints=self.constraints,
        )
