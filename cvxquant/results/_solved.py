"""What the results of smoothers and regressions share: a task that can be solved again."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import pandas as pd

from cvxquant._arrays import Floats
from cvxquant._paths import Options
from cvxquant.results._bands import BandedFit
from cvxquant.results._cross_check import CrossCheck, cross_check, refuse_edited
from cvxquant.sample import _growth
from cvxquant.sample._sample import Sample
from cvxquant.selection._choose import Choice
from cvxquant.terms._specification import Solution, Specification, constraint_name


class SolvedFit(BandedFit):
    """`fitted` covers the rows of `sample`; the task may have left out those of no weight."""

    def __init__(
        self,
        model: Any,
        sample: Sample,
        fitted: Floats,
        spec: Specification,
        choice: Choice,
        solution: Solution,
    ) -> None:
        if (pinned := solution.constraints) is not None:
            spec, model = replace(spec, constraints=pinned), replace(model, constraints=pinned)
        self._spec, self._choice, self._solution = spec, choice, solution
        own = self._spec_rows(fitted, sample)
        super().__init__(
            model,
            sample,
            fitted,
            float(
                spec.minimised_loss(solution, own) + spec.penalty(solution).sum() + solution.added
            ),
            solution.report,
            selection=choice.table,
            criterion=choice.criterion,
            duals=solution.duals.relabelled(sample.index[self._spec_rows(sample.order, sample)]),
        )

    def cross_check(self, solver: str | None = None) -> CrossCheck:
        """Solve again by the other path, or by the named `solver`, and compare."""
        own = self._spec_rows(self._fitted, self._sample)
        return cross_check(self._spec, self._solution, own, solver)

    def _limits(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> tuple[Floats, Floats]:
        refuse_edited(self._solution, "bands")
        reach = self._reach(coverage, block, draws, seed, n_jobs)
        return self._spec.in_order(self._fitted - reach), self._spec.in_order(self._fitted + reach)

    @abstractmethod
    def _reach(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> Floats:
        """How far the bands lie from the fitted values."""

    @property
    def _solver(self) -> tuple[str, Options]:
        return self.model.solver, self.model.solver_options

    def _spec_rows(self, values: Any, sample: Sample) -> Any:
        """Of values for the rows of `sample`, those for the task's rows."""
        return values

    def _history(self, y: Any, x: Any, exog: Any, weights: Any) -> tuple[Sample, int]:
        """The rows that `one_step` runs over, and how many of them are only history."""
        refuse_edited(self._solution, "one_step")
        return _growth.history(self._sample, y, x, exog, weights)

    def _description(self) -> dict[str, str]:
        spec = self._spec
        held = ["non-crossing"] * spec.ordered + list(map(constraint_name, spec.constraints))
        return {"constraints": ", ".join(held)} if held else {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        tables[""]["loss"] = self._spec.loss(self._spec_rows(self._fitted, self._sample))
        tables[""]["penalty"] = self._spec.penalty(self._solution)
        return tables
