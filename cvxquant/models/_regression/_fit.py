"""The result of a linear quantile regression."""

from typing import Any

import pandas as pd

from cvxquant.models._cross_check import CrossCheck, cross_check
from cvxquant.models._fit import Fit
from cvxquant.models._regression._linear import LinearTask
from cvxquant.models._regression._regressors import new_points
from cvxquant.sample._sample import Sample, level_table
from cvxquant.terms._task import Answer


class RegressionFit(Fit):
    """A fitted `QuantileRegression`. See `Fit` for the shared members."""

    def __init__(self, model: Any, sample: Sample, task: LinearTask, answer: Answer) -> None:
        fitted = task.predict(answer, sample.exog)
        fitted[sample.observed] = own = task.fitted(answer)
        objective = float(task.loss(own).sum() + task.penalty(answer).sum() + answer.added)
        super().__init__(model, sample, fitted, objective, answer.report, duals=answer.duals)
        self._task, self._answer = task, answer

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients: a row per regressor, `const` first."""
        names = pd.Index(self._task.structure.coef_names, tupleize_cols=False)
        return level_table(self._task.coef(self._answer), names, self.levels)

    def predict(self, x: Any) -> pd.DataFrame:
        """The quantiles at new regressors."""
        points, index = new_points(self._sample, x)
        return level_table(self._task.predict(self._answer, points), index, self.levels)

    def cross_check(self, solver: str | None = None) -> CrossCheck:
        """Solve again by the other path, or by the named `solver`, and compare."""
        return cross_check(self._task, self._answer, self._fitted[self._sample.observed], solver)
