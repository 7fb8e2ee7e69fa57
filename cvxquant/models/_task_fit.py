"""What the results of smoothers and regressions share: a task that can be solved again."""

from abc import abstractmethod
from typing import Any

import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.models._bands import BandedFit
from cvxquant.models._cross_check import CrossCheck, cross_check, refuse_edited
from cvxquant.models._paths import Options
from cvxquant.models._selection import Choice
from cvxquant.sample import _growth
from cvxquant.sample._sample import Sample
from cvxquant.terms._task import Answer, Task, constraint_name


class TaskFit(BandedFit):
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

    def _limits(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> tuple[Floats, Floats]:
        refuse_edited(self._answer, "bands")
        reach = self._reach(coverage, block, draws, seed, n_jobs)
        return self._task.in_order(self._fitted - reach), self._task.in_order(self._fitted + reach)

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
        return _growth.history(self._sample, y, x, exog, weights)

    def _description(self) -> dict[str, str]:
        task = self._task
        held = ["non-crossing"] * task.ordered + list(map(constraint_name, task.constraints))
        return {"constraints": ", ".join(held)} if held else {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        tables[""]["loss"] = self._task.loss(self._task_rows(self._fitted, self._sample))
        tables[""]["penalty"] = self._task.penalty(self._answer)
        return tables
