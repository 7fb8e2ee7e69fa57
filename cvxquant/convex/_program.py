"""The whole estimator as one cvxpy problem, which the user can open and extend."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from operator import is_
from os import PathLike
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxquant._arrays import Floats, Table
from cvxquant.constraints import (
    Constraint,
    LinearBuiltin,
    MaxKinks,
    NonCrossingBox,
    Pinned,
    Soft,
    constraint_name,
    is_linear,
    pinned,
)
from cvxquant.convex import _export
from cvxquant.convex._cvxpy import record
from cvxquant.convex._dual_values import duals_of
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._solve import SolvedForm, solve, solve_form
from cvxquant.convex.solvers import Options, Solver
from cvxquant.convex.stating import (
    ConstraintWriter,
    Item,
    as_items,
    balanced,
    check_convex,
    is_inequality,
    is_plain,
    ordered_on_box,
    state_curves,
    warn_of_sizes,
)
from cvxquant.convex.verifying import minimum_duals
from cvxquant.errors import InfeasibleError, InputError, SolveError
from cvxquant.problem import (
    MODEL,
    ORDER,
    AffineTable,
    Duals,
    Estimate,
    Note,
    Places,
    Report,
    Solution,
    Specification,
    along,
    domain_of,
    explain_conflict,
    kinks_of,
    restrictions_of,
    unused_name,
)
from cvxquant.terms import all_with_values, require_values

# `MaxKinks` must bound each kink, and these multiples of its expected size are tried in turn.
_BIG_MS = (1.0, 30.0, 1000.0)
# A kink that uses this share of its bound may be held back by it.
_AT_BOUND = 0.99
# A wider bound gained nothing if the objective moved by less than this share of itself,
_SAME_RELATIVE = 1e-6
# or by less than this at unit scale.
_SAME_ABSOLUTE = 1e-9


@dataclass(frozen=True, eq=False)
class ProgramTerm:
    """One term of a `Program`.

    Attributes
    ----------
    x : numpy.ndarray or pandas.Index
        The distinct sorted values of its axis, with dates in days; else the index of `fit.effect`.
    curves : cvxpy.Expression
        Its own function there, by levels: what `fit.effect` will give.
    fitted : cvxpy.Expression
        Its share of each row of the program, by levels.
    """

    x: Floats | pd.Index
    curves: cp.Expression
    fitted: cp.Expression


class Program:
    """An estimator's convex program. Everything here is in the data's units.

    Attributes
    ----------
    problem : cvxpy.Problem
        The program. You may replace it with one that has further terms before calling `solve`.
    fitted : cvxpy.Expression
        The curves with regressors: sorted rows by levels.
    y, weights : numpy.ndarray
        Those of the same rows. A missing y is NaN, and has weight zero.
    coef_names : tuple
        The name of each row of `coef`.
    x : numpy.ndarray or pandas.DataFrame
        The distinct sorted x, with dates in days from the first. For a model on several columns,
        the rows.
    scale : float
        The typical size of y about its centre.
    levels : tuple of float
        The levels, in the order of the columns.
    terms : dict
        By name, the objective's expressions ("loss", "penalty") and the lists of constraints
        ("model", which defines the variables; "non_crossing"), and then the user's own of each.
    """

    problem: cp.Problem

    def __init__(
        self,
        spec: Specification,
        finish: Callable[[Solution], Any],
        solver: str = "auto",
        solver_options: Options | None = None,
    ) -> None:
        started = perf_counter()
        self._spec = spec
        self._finish = finish
        self._solver = solver
        self._solver_options = solver_options

        stated = state_curves(spec.problems, spec.pooling)
        self._variables = stated.curves
        self._unknowns = cp.hstack([curve.unknowns for curve in stated.curves])
        self._domain = domain_of(spec)
        # The terms that the constraints do not change, which are at unit scale inside.
        self._model_terms = {
            "loss": spec.unit * stated.loss,
            "penalty": spec.unit * stated.penalty,
            MODEL: stated.defining,
        }

        self.levels = spec.levels
        self.scale = spec.design.scaling.scale
        self.y = spec.design.sample.y.copy()
        self.weights = spec.design.sample.weights.copy()
        self.x = self._domain.x
        self.coef_names = spec.coef_names
        scaled = spec.at_levels(_columns(curve.fitted for curve in stated.curves))
        centres = [design.scaling.centre for design in spec.designs]
        self.fitted = self.scale * scaled + np.broadcast_to(centres, scaled.shape)

        self._assemble()
        self._build_seconds = perf_counter() - started

    @cached_property
    def curves(self) -> cp.Expression:
        """The curves without regressors, at `x` by levels."""
        return self._expression(self._domain.curves)

    @cached_property
    def coef(self) -> cp.Expression | None:
        """`coef_names` by levels, if there are any."""
        return self._expression(self._domain.coef) if self.coef_names else None

    @cached_property
    def residuals(self) -> cp.Expression:
        """y less `fitted`; zero in a row that has no y."""
        is_observed = np.broadcast_to(~np.isnan(self.y)[:, None], self.fitted.shape)
        y = np.where(is_observed, self.y[:, None], 0.0)
        return cp.multiply(is_observed, y - self.fitted)

    def term(self, name: Hashable) -> ProgramTerm:
        """The term with this name: its `x`, its `curves` there, and its share of `fitted`."""
        spec = self._spec
        block = spec.readouts[0].block(name)
        points, index = along(spec.design, block)
        is_one_curve = len(points.axes) == 1 and block.by.categories is None
        x = next(iter(points.axes.values())).copy() if is_one_curve else index
        at_points = spec.maps(lambda readout: readout.at(points, block.name))
        at_rows = spec.maps(lambda readout: readout.at(spec.design.rows, block.name))
        unknowns = [curve.unknowns for curve in self._variables]
        return ProgramTerm(
            x=x,
            curves=spec.combine(at_points, unknowns, _columns),
            fitted=spec.combine(at_rows, unknowns, _columns),
        )

    def at(self, x: Table) -> cp.Expression:
        """The curves at any points, between the data or beyond them: points by levels.

        It is what `predict` will give, before any levels that cross there are put in order.

        Parameters
        ----------
        x : number, date or array-like
            For a regression on several regressors, rows of them, or a dict or table by name. A
            smoother's `exog` is taken as zero.
        """
        return self._expression(self._domain.at(self._domain.locate(x).x))

    def standard_form(self) -> StandardForm:
        """`problem` as matrices, for a solver of your own; `solve` takes its answer back."""
        problem = self._balanced()
        form = StandardForm._of(problem, self._spec.unit)
        return _export.named(form, problem, self._by_name(problem))

    def write(self, path: str | PathLike[str]) -> None:
        """Write `problem` for other solvers, with named variables and rows and its true objective.

        Parameters
        ----------
        path : str or path
            Its ending sets the format: `.mps`; `.mat`, in the layout of the Maros-Meszaros set; or
            `.npz`, which `StandardForm.load` reads and which alone can hold cones.
        """
        _export.write(self.standard_form(), path)

    def solve(
        self,
        solver: Solver | None = None,
        solver_options: Options | None = None,
    ) -> Any:
        """Solve and verify `problem`, and return the fit. The variables keep their values.

        Parameters
        ----------
        solver, solver_options : optional
            A cvxpy solver and its options, in place of the model's. `solver` may also be your own
            function from `standard_form()` to the primal and dual values `(x, z)`.
        """
        return self._finish(self._solution(solver, solver_options))

    # Stating the program

    def _assemble(self) -> None:
        """State the constraints, and make the problem."""
        self._writer = ConstraintWriter(self._unknowns)
        self._last_two_optima: list[Point] = []
        # Each linear constraint, and where its rows lay when it was stated.
        self._layouts: list[tuple[LinearBuiltin, str]] = []
        # The cvxpy Parameters of each of the specification's constraints.
        self._parameters: list[list[cp.Parameter]] = []
        # The problem that `_balanced` last saw, and what it made of it.
        self._balanced_from: cp.Problem | None = None
        self._balanced_problem: cp.Problem | None = None

        self.terms: dict[str, Any] = dict(self._model_terms)
        if self._spec.orders_by_constraints:
            self.terms[ORDER] = [self._non_crossing()]
        for constraint in self._spec.constraints:
            self._add(constraint)
        costs = [term for term in self.terms.values() if not isinstance(term, list)]
        constraints = [constraint for group in self._groups.values() for constraint in group]
        self.problem = cp.Problem(cp.Minimize(sum(costs)), constraints)
        self._unedited = self.problem

    @property
    def _is_edited(self) -> bool:
        """Whether the user has replaced `problem`."""
        return self.problem is not self._unedited

    @property
    def _groups(self) -> dict[str, list[cp.Constraint]]:
        """Those of `terms` that are lists of constraints."""
        return {name: term for name, term in self.terms.items() if isinstance(term, list)}

    def _expression(self, table: AffineTable) -> cp.Expression:
        """A table of the whole curves, which needs no variable of its own."""
        values, _ = self._writer.expression(table)
        return values

    def _non_crossing(self) -> cp.Constraint:
        """Each level is at or above the next lower one, at every row.

        If the curves are one system's states alone, the rows of a knot share one inequality.
        """
        problems = self._spec.problems
        differs_within_knots = len(problems[0].systems) > 1 or any(
            problem.regressors.count or problem.system.loadings is not None for problem in problems
        )
        rising = [self._variables[column] for column in np.argsort(self.levels)]
        if differs_within_knots:
            values = [curve.fitted for curve in rising]
            labels = self._domain.rows
        else:
            values = [curve.at_knots for curve in rising]
            labels = self._domain.labels
        crossing = _columns(lower - upper for lower, upper in pairwise(values))
        places = Places(labels[: crossing.shape[0]], tuple(sorted(self.levels)[1:]))
        return self._writer.noted(self.scale * crossing <= 0, Note(places, self.scale))

    def _add(self, constraint: Constraint) -> None:
        """Call one of the model's constraints, and put what it returns into `terms`."""
        name = unused_name(constraint_name(constraint), self.terms)
        items = as_items(constraint(self), name)
        self._parameters.append(self._parameters_of(items))
        constraints = [item for item in items if isinstance(item, cp.Constraint)]
        costs = [cp.sum(item) for item in items if not isinstance(item, cp.Constraint)]
        if not is_linear(constraint):
            users = [item for item in constraints if item.id not in self._writer.notes]
            expressions = [item.expr for item in users if is_plain(item)]
            warn_of_sizes(name, expressions + costs, self._unknowns)
        if not costs:
            self.terms[name] = constraints
        elif not constraints:
            self.terms[name] = sum(costs)
        else:
            self.terms[name] = constraints
            self.terms[unused_name(f"{name} penalty", self.terms)] = sum(costs)

    def _parameters_of(self, items: Iterable[Item]) -> list[cp.Parameter]:
        """The user's distinct cvxpy Parameters in these items, in order of appearance."""
        found = {parameter.id: parameter for item in items for parameter in item.parameters()}
        found.pop(self._writer.big_m.id, None)
        return list(found.values())

    # A built-in constraint is only a description. When it is called, it calls one of these.

    def _state_linear(self, constraint: LinearBuiltin) -> list[Item]:
        """The bounds that the constraint puts on linear tables of the curves."""
        self._layouts.append((constraint, constraint._layout))
        items = []
        for restriction in restrictions_of(constraint, self._spec):
            items += self._writer.restrict(restriction)
        return items

    def _state_kinks(self, constraint: MaxKinks) -> list[Item]:
        """A boolean for each possible kink, and the limit on their sum."""
        items = []
        for kinks, expected_size in kinks_of(constraint, self._spec):
            items += self._writer.limit_kinks(kinks, expected_size, constraint.k)
        return items

    def _state_box(self, constraint: NonCrossingBox) -> list[Item]:
        return ordered_on_box(constraint, self._spec, self.coef)

    def _state_soft(self, soft: Soft) -> list[Item]:
        """The inner constraint with room for violations, and their cost."""
        name = constraint_name(soft)
        items = as_items(soft.constraint(self), name)
        return list(self._writer.soften(items, soft.weight, name))

    def _state_pinned(self, frozen: Pinned) -> list[Item]:
        """The inner constraint, with the stored values in place of its Parameters."""
        items = as_items(frozen.constraint(self), constraint_name(frozen))
        return all_with_values(items, frozen.values, keep=[self._writer.big_m])

    # Preparing it for a solver

    def _balanced(self) -> cp.Problem:
        """`problem`, checked, with the user's terms at unit scale. Constraints keep their ids."""
        self._follow_moved_points()
        if self._balanced_from is not self.problem:
            self._check_problem()
            self._balanced_problem = self._with_balanced_terms(self.problem)
            self._balanced_from = self.problem
        return self._balanced_problem

    def _follow_moved_points(self) -> None:
        """State the constraints again if a Parameter has changed where one of them applies."""
        moved = [constraint for constraint, layout in self._layouts if constraint._layout != layout]
        if not moved:
            return
        if self._is_edited:
            raise InputError(f"a Parameter has moved the points of {moved[0]!r}; state it again")
        self._assemble()

    def _check_problem(self) -> None:
        """Refuse edits that are not convex, and Parameters that have no value."""
        if self._is_edited:
            check_convex("the objective of program.problem", self.problem.objective)
            for position, constraint in enumerate(self.problem.constraints):
                check_convex(f"program.problem.constraints[{position}]", constraint)
        require_values(self.problem.parameters())

    def _with_balanced_terms(self, problem: cp.Problem) -> cp.Problem:
        """An equal problem with the user's terms at unit scale: the same one, if they are."""
        model = self._model_terms
        skipped = {id(term) for term in (model["loss"], model["penalty"], *model[MODEL])}
        objective = balanced(problem.objective.expr, skipped)
        constraints = [balanced(constraint, skipped) for constraint in problem.constraints]
        if objective is problem.objective.expr and all(map(is_, constraints, problem.constraints)):
            return problem
        sense = type(problem.objective)
        return cp.Problem(sense(objective), constraints)

    def _by_name(self, problem: cp.Problem) -> dict[str, list[cp.Constraint]]:
        """The constraints of `problem` by name. Those that the user put there come last."""
        present = {constraint.id: constraint for constraint in problem.constraints}
        groups = {}
        for name, group in self._groups.items():
            kept = [present[constraint.id] for constraint in group if constraint.id in present]
            if kept or not group:  # a group is left out only if the user removed all of it
                groups[name] = kept
        named_ids = {constraint.id for group in groups.values() for constraint in group}
        unnamed = [constraint for constraint in present.values() if constraint.id not in named_ids]
        if unnamed:
            groups["program.problem"] = unnamed
        return groups

    # Solving it

    def _solution(
        self, solver: Solver | None = None, options: Options | None = None, warm: bool = False
    ) -> Solution:
        """The verified solution, by default by the model's solver with the model's options.

        If `warm`, only parameters change from call to call, and each starts from the last.
        """
        if solver is None:
            solver = "auto" if self._solver.lower() == "kfs" else self._solver
            options = {**(self._solver_options or {}), **(options or {})}
        started = perf_counter()
        problem = self._balanced()
        constraints = self._pinned_constraints()
        solved = self._optimum(problem, solver, options or {}, started, warm)
        record(self.problem, solved.report)
        return Solution(
            self._estimates(),
            solved.report,
            find_duals=partial(self._duals, solved.form, solved.point),
            user_penalty=self._added_cost(),
            edited=self._is_edited,
            constraints=constraints,
        )

    def _optimum(
        self, problem: cp.Problem, solver: Solver, options: Options, started: float, warm: bool
    ) -> SolvedForm:
        """Solve the balanced `problem`, and leave the optimum in the variables.

        With `MaxKinks`, the bound on the kinks is widened for as long as it holds the fit back.
        `started` is the clock's time when this solve began, for the report.
        """
        kinks = self._writer.relative_kinks
        start = self._warm_start() if warm else None
        previous_value = np.nan
        for big_m in _BIG_MS:
            self._writer.big_m.value = big_m
            form = StandardForm._of(problem, self._spec.unit, reusable=warm)
            build_seconds = self._build_seconds + perf_counter() - started
            try:
                solved = solve_form(form, solver, options, build_seconds, start)
            except InfeasibleError as claim:
                if kinks and big_m < _BIG_MS[-1]:
                    continue
                raise self._conflict(problem, str(claim)) from None
            solved.store(self.problem)
            self._last_two_optima = [*self._last_two_optima[-1:], solved.point]

            value = self.problem.value
            is_inside = all(np.abs(kink.value).max() < _AT_BOUND * big_m for kink in kinks)
            is_same = np.isclose(value, previous_value, _SAME_RELATIVE, _SAME_ABSOLUTE * form.unit)
            if is_inside or is_same or solved.report.status != cp.OPTIMAL:
                return solved
            previous_value = value
        raise SolveError("the fit needs a kink far sharper than the data suggest; drop MaxKinks")

    def _warm_start(self) -> Point | None:
        """The last optimum, unless the step to it changed which inequalities are active."""
        if not self._last_two_optima:
            return None
        earlier = self._last_two_optima[0]
        last = self._last_two_optima[-1]
        return last if np.array_equal(earlier.z != 0, last.z != 0) else None

    def _conflict(self, problem: cp.Problem, claim: str) -> SolveError:
        """The error for a solver's `claim` of infeasibility. It names the constraints at fault."""
        groups = self._by_name(problem)
        cost = self.terms["loss"] + self.terms["penalty"]
        if self._writer.relative_kinks:  # any kinks at all are much sooner found than the best
            cost = 0 * cp.sum(self._unknowns)

        def solve_with(names: list[str]) -> Report:
            constraints = [constraint for name in names for constraint in groups[name]]
            return solve(cp.Problem(cp.Minimize(cost), constraints), self._spec.unit, "auto", None)

        return explain_conflict(list(groups), solve_with, claim)

    # Reading the answer

    def _estimates(self) -> list[Estimate]:
        """Each curve's, from the values that the variables hold."""
        return [curve.estimate() for curve in self._variables]

    def _added_cost(self) -> float:
        """The value of the user's own penalties, from the values that the variables hold."""
        if not self._spec.constraints and not self._is_edited:
            return 0.0
        model_cost = self.terms["loss"].value + self.terms["penalty"].value
        return float(self.problem.value - model_cost)

    def _pinned_constraints(self) -> tuple[Constraint, ...] | None:
        """The constraints with their Parameters' present values, for a refit; None without any."""
        constraints = self._spec.constraints
        pinned_constraints = tuple(map(pinned, constraints, self._parameters))
        return None if all(map(is_, pinned_constraints, constraints)) else pinned_constraints

    def _duals(self, form: StandardForm, point: Point) -> Duals:
        """The dual values by name. The user's own constraint objects get theirs too."""
        groups = self._by_name(self.problem)
        groups.pop(MODEL, None)
        if set(groups) - {ORDER}:
            point = minimum_duals(form, point, self._dual_factors(groups.values()))
        form._store(point, self.problem)
        return duals_of(groups, self._writer, self._domain)

    def _dual_factors(self, groups: Iterable[list[cp.Constraint]]) -> dict[int, Floats]:
        """By each inequality's id, what turns its dual values into those that the user is shown."""
        factors = {}
        for group in groups:
            for constraint in filter(is_inequality, group):
                note = self._writer.notes.get(constraint.id)
                factor = 1.0 if note is None else note.factor
                factors[constraint.id] = np.broadcast_to(factor, constraint.shape)
        return factors


def _columns(vectors: Iterable[cp.Expression]) -> cp.Expression:
    """The matrix that has these vectors as its columns."""
    return cp.vstack(list(vectors)).T
