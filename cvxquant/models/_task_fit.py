"""What the results of smoothers and regressions share: a task that can be solved again."""

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.models._cross_check import CrossCheck, cross_check, refuse_edited
from cvxquant.models._fit import Fit
from cvxquant.models._paths import Options
from cvxquant.models._resampling import as_coverage
from cvxquant.models._selection import Choice
from cvxquant.sample import _growth
from cvxquant.sample._sample import Sample
from cvxquant.terms._task import Answer, Task, constraint_name


class TaskFit(Fit, ABC):
    """`fitted` covers the rows of `sample`; the task may have left out those of no weight."""

    def __init__(
        self, model: Any, sample: Sample, fitted: Floats, task: Task, choice: Choice, answer: Answer
    ) -> None:
        self._task, self._choice, self._answer = task, choice, answer
        own = self._task_rows(fitted, sample)
        super().__init__(
            model,
            sample,
            fitted,
            float(task.loss(own).sum() + task.penalty(answer).sum() + answer.added),
            answer.report,
            selection=choice.table,
            criterion=choice.criterion,
            duals=answer.duals.relabelled(sample.index[self._task_rows(sample.order, sample)]),
        )

    def cross_check(self, solver: str | None = None) -> CrossCheck:
        """Solve again by the other path, or by the named `solver`, and compare."""
        own = self._task_rows(self._fitted, self._sample)
        return cross_check(self._task, self._answer, own, solver)

    def bands(
        self,
        coverage: float = 0.9,
        *,
        block: int | None = None,
        draws: int = 200,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise confidence bands for the curves, as `(lower, upper)` tables like `curves`.

        They say where the true curve lies, not where an observation will fall. Each draw refits
        with random weights on the rows, so the variance may change along the sample. Parameters
        stay frozen, but a smoother's draws smooth less than its fit, which allows for its bias.
        Over the rows, about `coverage` of the true curve is inside; less is at its sharp turns.

        Parameters
        ----------
        coverage : float
            Strictly between 0 and 1.
        block : int, optional
            Rows this close in time share their weights, which allows for serial dependence.
        draws : int
            The number of refits: by the KFS, or by cvxpy if the model has constraints.
        seed : int, numpy.random.Generator or None
            The same seed gives the same bands, on any number of workers.
        n_jobs : int, optional
            joblib's workers; by default as set by `joblib.parallel_config`, else one.
        """
        refuse_edited(self._answer, "bands")
        reach = self._reach(as_coverage(coverage, draws), block, draws, seed, n_jobs)
        lower, upper = (self._task.in_order(self._fitted + side * reach) for side in (-1, 1))
        return self._sample.table(lower, self.levels), self._sample.table(upper, self.levels)

    @abstractmethod
    def _reach(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> Floats:
        """How far the bands lie from the fitted values."""

    @property
    def _solver(self) -> tuple[str, Options]:
        return self.model.solver, self.model.solver_options

    def _task_rows(self, values: Any, sample: Sample) -> Any:
        """Of values for the rows of `sample`, those for the task's rows."""
        return values

    def _history(self, y: Any, x: Any, exog: Any, weights: Any) -> tuple[Sample, int]:
        """The rows that `one_step` runs over, and how many of them are only history."""
        refuse_edited(self._answer, "one_step")
        if y is None:
            if any(given is not None for given in (x, exog, weights)):
                raise InputError("the other arguments describe the rows of y, which was not given")
            return self._sample, 0
        sample = _growth.like(self._sample, y, x, exog, weights)
        if not _growth.continues(self._sample, sample):
            return sample, 0
        return _growth.appended(self._sample, y, x, exog, weights), len(self._sample)

    def _description(self) -> dict[str, str]:
        task = self._task
        held = ["non-crossing"] * task.ordered + list(map(constraint_name, task.constraints))
        return {"constraints": ", ".join(held)} if held else {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        tables[""]["loss"] = self._task.loss(self._task_rows(self._fitted, self._sample))
        tables[""]["penalty"] = self._task.penalty(self._answer)
        return tables
