"""The whole estimator as one cvxpy problem, which the user can open and extend."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from cvxquant.convex._level import Level
from cvxquant.convex._solve import solve
from cvxquant.errors import InfeasibleError, InputError, SolveError
from cvxquant.terms._task import Answer, Task, constraint_name

_OWN_TERMS = ("loss", "penalty", "model", "non_crossing")


class Program:
    """An estimator's convex program. Everything here is in the data's units.

    Attributes
    ----------
    problem : cvxpy.Problem
        The program. You may replace it with one that has further terms before calling `solve`.
    curves : cvxpy.Expression
        The curves without regressors: distinct sorted x by levels.
    fitted : cvxpy.Expression
        The curves with regressors: rows, sorted by x, by levels.
    coef : cvxpy.Expression or None
        Regressors by levels, if there are any.
    x : numpy.ndarray
        The distinct sorted x.
    levels : tuple of float
        The levels, in the order of the columns.
    terms : dict
        By name, the objective's expressions ("loss", "penalty") and the lists of constraints
        ("model", which defines the variables; "non_crossing"), and then the user's own of each.
    """

    def __init__(self, task: Task, finish: Callable[[Answer], Any], solver: str = "auto",
                 solver_options: Mapping[str, Any] | None = None) -> None:  # fmt: skip
        started = perf_counter()
        self._task, self._finish = task, finish
        self._solver, self._solver_options = solver, solver_options
        self._parts = [Level(problem) for problem in task.problems]
        structure, scaling = task.structure, task.structure.scaling

        self.x = structure.sample.knots.x.copy()
        self.levels = task.levels
        self.fitted = scaling.centre + scaling.scale * _columns(p.fitted for p in self._parts)
        self.curves = scaling.centre + scaling.scale * _columns(p.curve for p in self._parts)
        self.coef = None
        if structure.sample.exog_names:
            per_unit = (scaling.scale / scaling.exog_scale)[:, None]
            self.coef = cp.multiply(per_unit, _columns(part.coef for part in self._parts))
            self.curves -= np.ones((len(self.x), 1)) @ (scaling.exog_centre[None] @ self.coef)
        self.coef_names = structure.sample.exog_names
        task.describe(self)

        self.terms: dict[str, Any] = {
            "loss": task.unit * sum(part.loss for part in self._parts),
            "penalty": task.unit * sum(part.penalty for part in self._parts),
            "model": [constraint for part in self._parts for constraint in part.constraints],
        }
        if task.ordered:
            values = [p.curve if p.coef is None else p.fitted for p in self._parts]
            self.terms["non_crossing"] = [
                scaling.scale * (values[lower] - values[upper]) <= 0
                for lower, upper in pairwise(np.argsort(self.levels))
            ]
        for constraint in task.constraints:
            self._add(constraint_name(constraint), constraint(self))

        costs = [term for term in self.terms.values() if not isinstance(term, list)]
        held = [c for term in self.terms.values() if isinstance(term, list) for c in term]
        self.problem = self._stated = cp.Problem(cp.Minimize(sum(costs)), held)
        self._seconds = perf_counter() - started

    def solve(
        self, solver: str | None = None, solver_options: Mapping[str, Any] | None = None
    ) -> Any:
        """Solve and verify `problem`, and return the fit. The variables keep their values.

        Parameters
        ----------
        solver, solver_options : optional
            A cvxpy solver and its options, in place of the model's.
        """
        if solver is None:
            solver = "auto" if self._solver.lower() == "kfs" else self._solver
            solver_options = {**(self._solver_options or {}), **(solver_options or {})}
        if not self.problem.is_dcp():
            raise InputError("program.problem is not convex by cvxpy's rules (DCP)")
        edited = self.problem is not self._stated
        try:
            report = solve(self.problem, self._task.unit, solver, solver_options, self._seconds)
        except InfeasibleError as error:
            if self._task.constraints or edited:
                raise
            raise SolveError(f"the solver called a feasible program infeasible: {error}") from error
        added = 0.0
        if self._task.constraints or edited:
            own = self.terms["loss"].value + self.terms["penalty"].value
            added = float(self.problem.objective.value - own)
        solutions = [part.solution() for part in self._parts]
        return self._finish(Answer(solutions, report, self._duals(), added, edited))

    def _add(self, name: str, returned: Any) -> None:
        """File what a user's callable returned: constraints, and scalar penalties."""
        items = list(returned) if isinstance(returned, Sequence) else [returned]
        for item in items:
            is_penalty = isinstance(item, cp.Expression) and item.is_scalar()
            if not (is_penalty or isinstance(item, cp.Constraint)):
                raise InputError(
                    f"constraint {name!r} must return a list of cvxpy constraints or scalar "
                    f"penalties, not {type(item).__name__}"
                )
            if not (item.is_convex() if is_penalty else item.is_dcp()):
                raise InputError(f"constraint {name!r} is not convex by cvxpy's rules (DCP)")
        held = [item for item in items if isinstance(item, cp.Constraint)]
        costs = [cp.sum(item) for item in items if not isinstance(item, cp.Constraint)]
        if held or not costs:
            self.terms[self._unused(name)] = held
        if costs:
            self.terms[self._unused(f"{name} penalty" if held else name)] = sum(costs)

    def _unused(self, name: str) -> str:
        candidate, count = name, 1
        while candidate in self.terms or candidate in _OWN_TERMS:
            count += 1
            candidate = f"{name} {count}"
        return candidate

    def _duals(self) -> dict[str, Any]:
        duals: dict[str, Any] = {}
        for name, term in self.terms.items():
            if name == "model" or not isinstance(term, list):
                continue
            values = [constraint.dual_value for constraint in term]
            if values and all(value is not None for value in values):
                duals[name] = np.column_stack(values) if name == "non_crossing" else values
        return duals


def _columns(vectors: Iterable[Any]) -> cp.Expression:
    return cp.vstack(list(vectors)).T
