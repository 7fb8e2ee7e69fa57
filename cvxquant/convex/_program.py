"""The whole estimator as one cvxpy problem, which the user can open and extend."""

from collections.abc import Callable, Hashable, Iterable, Iterator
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

from cvxquant._arrays import Floats
from cvxquant.constraints import (
    MODEL,
    ORDER,
    AffineTable,
    LinearBuiltin,
    MaxKinks,
    NonCrossingBox,
    Note,
    Pinned,
    Soft,
    domain_of,
    explain,
    is_linear,
    pinned,
    unused,
)
from cvxquant.convex import _export
from cvxquant.convex._adapters import Solver
from cvxquant.convex._box import ordered_on_box
from cvxquant.convex._cvxpy import record, substituted
from cvxquant.convex._dual_values import duals_of
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._level import state
from cvxquant.convex._minimum_duals import minimum_duals
from cvxquant.convex._solve import solve, solve_form
from cvxquant.convex._solvers import Options
from cvxquant.convex._statement import (
    Statement,
    Term,
    as_terms,
    check_convex,
    is_inequality,
    is_plain,
)
from cvxquant.convex._units import balanced, warn_of_sizes
from cvxquant.errors import InfeasibleError, InputError, SolveError
from cvxquant.problem import (
    Constraint,
    Duals,
    Places,
    Report,
    Solution,
    Specification,
    along,
    constraint_name,
)
from cvxquant.terms import require_values

_REACHES = (1.0, 30.0, 1000.0)  # the multiples of its bound that a kink is allowed in turn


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
    _points: list[Point]  # the last two optima

    def __init__(self, spec: Specification, finish: Callable[[Solution], Any], solver: str = "auto",
                 solver_options: Options | None = None) -> None:  # fmt: skip
        started = perf_counter()
        self._spec, self._finish = spec, finish
        self._solver, self._solver_options = solver, solver_options
        self._parts, loss, defining = state(spec.problems, spec.pooling)
        sample, scaling = spec.design.sample, spec.design.scaling

        self.levels, self.scale = spec.levels, scaling.scale
        self.y, self.weights = sample.y.copy(), sample.weights.copy()
        scaled = _columns(part.fitted for part in self._parts)
        scaled = scaled if spec.pooling is None else scaled @ spec.pooling.readout.T
        centres = [design.scaling.centre for design in spec.designs]
        self.fitted = scaling.scale * scaled + np.broadcast_to(centres, scaled.shape)
        self._domain, self._unknowns = domain_of(spec), cp.hstack([p.unknowns for p in self._parts])
        self.x, self.coef_names = self._domain.x, spec.coef_names
        penalty = sum(part.penalty for part in self._parts)
        self._own = {"loss": spec.unit * loss, "penalty": spec.unit * penalty, MODEL: defining}
        self._assemble()
        self._seconds = perf_counter() - started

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
        known = np.broadcast_to(~np.isnan(self.y)[:, None], self.fitted.shape)
        return cp.multiply(known, np.where(known, self.y[:, None], 0.0) - self.fitted)

    def term(self, name: Hashable) -> ProgramTerm:
        """The term with this name: its `x`, its `curves` there, and its share of `fitted`."""
        spec, unknowns = self._spec, [part.unknowns for part in self._parts]
        block = spec.readouts[0].block(name)
        points, index = along(spec.design, block)
        is_plain = len(points.axes) == 1 and block.by.categories is None
        x = next(iter(points.axes.values())).copy() if is_plain else index
        own = spec.maps(lambda readout: readout.at(points, block.name))
        shares = spec.maps(lambda readout: readout.at(spec.design.rows, block.name))
        return ProgramTerm(x, *(spec.combine(maps, unknowns, _columns) for maps in (own, shares)))

    def at(self, x: Any) -> cp.Expression:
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

    def _solution(
        self, solver: Solver | None = None, options: Options | None = None, warm: bool = False
    ) -> Solution:
        """If `warm`, only parameters change from call to call, and each starts from the last."""
        if solver is None:
            solver = "auto" if self._solver.lower() == "kfs" else self._solver
            options = {**(self._solver_options or {}), **(options or {})}
        started, problem = perf_counter(), self._balanced()
        fixed: tuple[Constraint, ...] | None = tuple(self._pinned())
        if all(map(is_, fixed or (), self._spec.constraints)):
            fixed = None
        form, point, report = self._optimum(problem, solver, options or {}, started, warm)
        record(self.problem, report)
        edited, added = self.problem is not self._stated, 0.0
        if self._spec.constraints or edited:
            own = self.terms["loss"].value + self.terms["penalty"].value
            added = float(self.problem.value - own)
        estimates, duals = [p.estimate() for p in self._parts], partial(self._duals, form, point)
        return Solution(estimates, report, duals, added, edited, fixed)

    def _optimum(
        self, problem: cp.Problem, solver: Solver, options: Options, started: float, warm: bool
    ) -> tuple[StandardForm, Point, Report]:
        """Solve, and widen the bound on the kinks for as long as it holds the fit back."""
        shares, before = self._statement.shares, np.nan
        # A start is worth trying if the last step left the same inequalities active.
        active = [point.z != 0 for point in self._points]
        start = (
            self._points[-1] if warm and active and np.array_equal(active[0], active[-1]) else None
        )
        for reach in _REACHES:
            self._statement.reach.value = reach
            form = StandardForm._of(problem, self._spec.unit, reusable=warm)
            seconds = self._seconds + perf_counter() - started
            try:
                point, report = solve_form(form, solver, options, seconds, start)
            except InfeasibleError as claim:
                if shares and reach < _REACHES[-1]:
                    continue
                raise self._conflict(problem, str(claim)) from None
            form._store(point, self.problem)
            self._points = [*self._points[-1:], point]
            is_inside = all(np.abs(share.value).max() < 0.99 * reach for share in shares)
            is_settled = np.isclose(self.problem.value, before, 1e-6, 1e-9 * form.unit)
            if is_inside or is_settled or report.status != cp.OPTIMAL:
                return form, point, report
            before = self.problem.value
        raise SolveError("the fit needs a kink far sharper than the data suggest; drop MaxKinks")

    def _assemble(self) -> None:
        """State the constraints, and make the problem."""
        self._statement = Statement(self._unknowns)
        self._points = []
        self._layouts: list[tuple[LinearBuiltin, str]] = []
        self._parameters: list[list[cp.Parameter]] = []
        self._balancing: tuple[cp.Problem, cp.Problem] | None = None
        self.terms: dict[str, Any] = dict(self._own)
        if self._spec.ordered and self._spec.pooling is None:
            self.terms[ORDER] = [self._non_crossing()]
        for constraint in self._spec.constraints:
            self._add(constraint)
        costs = [term for term in self.terms.values() if not isinstance(term, list)]
        held = [constraint for group in self._groups.values() for constraint in group]
        self.problem = self._stated = cp.Problem(cp.Minimize(sum(costs)), held)

    def _state(self, constraint: Constraint) -> list[Term]:
        """A built-in constraint in cvxpy's terms."""
        spec, statement, name = self._spec, self._statement, constraint_name(constraint)
        if isinstance(constraint, LinearBuiltin):
            self._layouts.append((constraint, constraint._layout))
            return [
                c for each in constraint._restrictions(spec) for c in statement.restricted(each)
            ]
        if isinstance(constraint, MaxKinks):
            changes = constraint._changes(spec)
            return [c for each in changes for c in statement.sparse(*each, constraint.k)]
        if isinstance(constraint, NonCrossingBox):
            return list(ordered_on_box(constraint, spec, self.coef))
        assert isinstance(constraint, Soft | Pinned)
        terms = as_terms(constraint.constraint(self), name)
        if isinstance(constraint, Soft):
            return list(statement.softened(terms, constraint.weight, name))
        keys = [parameter.id for parameter in self._parameters_of(terms)]
        return [
            substituted(term, dict(zip(keys, constraint.values, strict=True))) for term in terms
        ]

    def _pinned(self) -> Iterator[Constraint]:
        """The constraints with the present values of their parameters, for any refit."""
        for constraint, parameters in zip(self._spec.constraints, self._parameters, strict=True):
            plain = pinned(constraint)
            if is_linear(plain) or isinstance(plain, MaxKinks) or not parameters:
                yield plain
            else:
                values = tuple(np.copy(parameter.value) for parameter in parameters)
                yield Pinned(constraint, values, constraint_name(constraint))

    def _parameters_of(self, terms: Iterable[Term]) -> list[cp.Parameter]:
        found = {parameter.id: parameter for term in terms for parameter in term.parameters()}
        return [each for each in found.values() if each is not self._statement.reach]

    def _conflict(self, problem: cp.Problem, claim: str) -> SolveError:
        groups, cost = self._by_name(problem), self.terms["loss"] + self.terms["penalty"]
        if self._statement.shares:  # any kinks at all are much sooner found than the best
            cost = 0 * cp.sum(self._unknowns)

        def solve_with(names: list[str]) -> Report:
            held = [constraint for name in names for constraint in groups[name]]
            return solve(cp.Problem(cp.Minimize(cost), held), self._spec.unit, "auto", None)

        return explain(list(groups), solve_with, claim)

    def _duals(self, form: StandardForm, point: Point) -> Duals:
        """The dual values by name. The user's own constraint objects get theirs too."""
        groups, notes = self._by_name(self.problem), self._statement.notes
        groups.pop(MODEL, None)
        if set(groups) - {ORDER}:
            held = [c for group in groups.values() for c in group if is_inequality(c)]
            factors = {
                c.id: np.broadcast_to(getattr(notes.get(c.id), "factor", 1.0), c.shape)
                for c in held
            }
            point = minimum_duals(form, point, factors)
        form._store(point, self.problem)
        return duals_of(groups, self._statement, self._domain)

    @property
    def _groups(self) -> dict[str, list[cp.Constraint]]:
        return {name: term for name, term in self.terms.items() if isinstance(term, list)}

    def _balanced(self) -> cp.Problem:
        """`problem`, checked, with the user's terms at unit scale and the constraints' own ids."""
        if moved := [each for each, layout in self._layouts if each._layout != layout]:
            if self.problem is not self._stated:
                raise InputError(
                    f"a Parameter has moved the points of {moved[0]!r}; state it again"
                )
            self._assemble()
        stated = self.problem
        if self._balancing is None or self._balancing[0] is not stated:
            if stated is not self._stated:
                check_convex("the objective of program.problem", stated.objective)
                for position, constraint in enumerate(stated.constraints):
                    check_convex(f"program.problem.constraints[{position}]", constraint)
            require_values(stated.parameters())
            own = {id(self._own["loss"]), id(self._own["penalty"]), *map(id, self._own[MODEL])}
            old = [stated.objective.expr, *stated.constraints]
            new = [balanced(term, own) for term in old]
            same = all(after is before for after, before in zip(new, old, strict=True))
            solved = stated if same else cp.Problem(type(stated.objective)(new[0]), new[1:])
            self._balancing = stated, solved
        return self._balancing[1]

    def _by_name(self, problem: cp.Problem) -> dict[str, list[cp.Constraint]]:
        """The constraints of `problem` by name. Those that the user put there come last."""
        present, groups = {constraint.id: constraint for constraint in problem.constraints}, {}
        for name, group in self._groups.items():
            kept = [present[constraint.id] for constraint in group if constraint.id in present]
            if kept or not group:
                groups[name] = kept
        named = {constraint.id for group in groups.values() for constraint in group}
        left = [constraint for key, constraint in present.items() if key not in named]
        return groups | ({"program.problem": left} if left else {})

    def _expression(self, table: AffineTable) -> cp.Expression:
        """A table of the whole curves, which needs no variable of its own."""
        return self._statement.expression(table)[0]

    def _non_crossing(self) -> cp.Constraint:
        """Each level is at or above the next lower one."""
        order, parts = np.argsort(self.levels), self._parts
        problems = self._spec.problems
        by_row = any(p.regressors.count or p.system.loadings is not None for p in problems)
        by_row |= len(problems[0].systems) > 1
        values = [parts[j].fitted if by_row else parts[j].curve for j in order]
        excess = _columns(low - high for low, high in pairwise(values))
        labels = self._domain.rows if by_row else self._domain.labels
        places = Places(labels[: excess.shape[0]], tuple(sorted(self.levels)[1:]))
        return self._statement.noted(self.scale * excess <= 0, Note(places, self.scale))

    def _add(self, constraint: Constraint) -> None:
        """File what a callable returns: constraints, and scalar penalties."""
        name = unused(constraint_name(constraint), self.terms)
        items = as_terms(constraint(self), name)
        self._parameters.append(self._parameters_of(items))
        held = [item for item in items if isinstance(item, cp.Constraint)]
        costs = [cp.sum(item) for item in items if not isinstance(item, cp.Constraint)]
        if not is_linear(constraint):
            users = [c.expr for c in held if is_plain(c) and c.id not in self._statement.notes]
            warn_of_sizes(name, users + costs, self._unknowns)
        if held or not costs:
            self.terms[name] = held
        if costs:
            self.terms[unused(f"{name} penalty", self.terms) if held else name] = sum(costs)


def _columns(vectors: Iterable[cp.Expression]) -> cp.Expression:
    return cp.vstack(list(vectors)).T
