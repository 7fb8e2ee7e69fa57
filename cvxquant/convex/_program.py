"""The whole estimator as one cvxpy problem, which the user can open and extend."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise
from os import PathLike
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from cvxquant.convex import _export
from cvxquant.convex._conflict import MODEL, explain
from cvxquant.convex._cvxpy import is_indicator, record
from cvxquant.convex._domain import ProgramTerm, domain_of
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._ledger import Ledger, Note, is_equality, is_inequality
from cvxquant.convex._level import state
from cvxquant.convex._minimum_duals import minimum_duals
from cvxquant.convex._solve import solve_form
from cvxquant.convex._units import balanced, response
from cvxquant.errors import InfeasibleError, InputError, _warn
from cvxquant.sample._points import Points
from cvxquant.terms._duals import Duals, Places
from cvxquant.terms._readout import Affine, Readout
from cvxquant.terms._specification import Constraint, Solution, Specification, constraint_name

_OWN_TERMS = ("loss", "penalty", MODEL, "non_crossing")
_UNEVEN = 1e5  # the largest ratio of sizes between variables that a solver takes in its stride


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

    def __init__(self, spec: Specification, finish: Callable[[Solution], Any], solver: str = "auto",
                 solver_options: Mapping[str, Any] | None = None) -> None:  # fmt: skip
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
        self._domain = domain_of(spec, self.fitted, self._curves_at)
        self._ledger = Ledger(self._domain)
        self.x, self.coef_names = self._domain.x, spec.coef_names

        self.terms: dict[str, Any] = {
            "loss": spec.unit * loss,
            "penalty": spec.unit * sum(part.penalty for part in self._parts),
            MODEL: defining,
        }
        if spec.ordered and spec.pooling is None:
            self.terms["non_crossing"] = [self._non_crossing()]
        for constraint in spec.constraints:
            self._add(constraint)

        costs = [term for term in self.terms.values() if not isinstance(term, list)]
        held = [constraint for group in self._groups.values() for constraint in group]
        self.problem = self._stated = cp.Problem(cp.Minimize(sum(costs)), held)
        self._seconds = perf_counter() - started

    @cached_property
    def curves(self) -> cp.Expression:
        """The curves without regressors, at `x` by levels."""
        return self._domain.curves

    @cached_property
    def coef(self) -> cp.Expression | None:
        """`coef_names` by levels, if there are any."""
        return self._read(lambda readout: readout.coef) if self.coef_names else None

    @cached_property
    def residuals(self) -> cp.Expression:
        """y less `fitted`; zero in a row that has no y."""
        known = np.broadcast_to(~np.isnan(self.y)[:, None], self.fitted.shape)
        return cp.multiply(known, np.where(known, self.y[:, None], 0.0) - self.fitted)

    def term(self, name: Hashable) -> ProgramTerm:
        """The term with this name: its `x`, its `curves` there, and its share of `fitted`."""
        return ProgramTerm.of(self._domain, self._spec.readouts[0].block(name))

    def at(self, x: Any) -> cp.Expression:
        """The curves at any points, between the data or beyond them: points by levels.

        It is what `predict` will give, before any levels that cross there are put in order.

        Parameters
        ----------
        x : number, date or array-like
            For a regression on several regressors, rows of them, or a dict or table by name. A
            smoother's `exog` is taken as zero.
        """
        return self._domain.at(self._domain.locate(x).x)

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
        solver: str | Callable[..., Any] | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> Any:
        """Solve and verify `problem`, and return the fit. The variables keep their values.

        Parameters
        ----------
        solver, solver_options : optional
            A cvxpy solver and its options, in place of the model's. `solver` may also be your own
            function from `standard_form()` to the primal and dual values `(x, z)`.
        """
        if solver is None:
            solver = "auto" if self._solver.lower() == "kfs" else self._solver
            solver_options = {**(self._solver_options or {}), **(solver_options or {})}
        edited = self.problem is not self._stated
        if edited:
            _check_convex("the objective of program.problem", self.problem.objective)
            for position, constraint in enumerate(self.problem.constraints):
                _check_convex(f"program.problem.constraints[{position}]", constraint)
        started, problem = perf_counter(), self._balanced()
        form = StandardForm._of(problem, self._spec.unit)
        seconds = self._seconds + perf_counter() - started
        try:
            point, report = solve_form(form, solver, solver_options or {}, seconds)
        except InfeasibleError as claim:
            cost = self.terms["loss"] + self.terms["penalty"]
            raise explain(cost, self._by_name(problem), form.unit, str(claim)) from None
        form._store(point, self.problem)
        record(self.problem, report)
        added = 0.0
        if self._spec.constraints or edited:
            own = self.terms["loss"].value + self.terms["penalty"].value
            added = float(self.problem.objective.value - own)
        estimates = [part.estimate() for part in self._parts]
        pricing = partial(self._duals, form, point)
        return self._finish(Solution(estimates, report, pricing, added, edited))

    def _duals(self, form: StandardForm, point: Point) -> Duals:
        """The dual values by name. The user's own constraint objects get theirs too."""
        groups = {
            name: group for name, group in self._by_name(self.problem).items() if name != MODEL
        }
        if set(groups) - {"non_crossing"}:
            held = [c for group in groups.values() for c in group if is_inequality(c)]
            factors = {c.id: np.broadcast_to(self._ledger.factor(c), c.shape) for c in held}
            point = minimum_duals(form, point, factors)
        form._store(point, self.problem)
        return self._ledger.duals(groups, form.unit)

    @property
    def _groups(self) -> dict[str, list[cp.Constraint]]:
        return {name: term for name, term in self.terms.items() if isinstance(term, list)}

    def _balanced(self) -> cp.Problem:
        """`problem` with the user's terms at unit scale. Its constraints keep their ids."""
        stated = self.problem
        own = {id(self.terms["loss"]), id(self.terms["penalty"]), *map(id, self.terms[MODEL])}
        old = [stated.objective.expr, *stated.constraints]
        new = [balanced(term, own) for term in old]
        if all(after is before for after, before in zip(new, old, strict=True)):
            return stated
        return cp.Problem(type(stated.objective)(new[0]), new[1:])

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

    def _read(self, what: Callable[[Readout], Affine]) -> cp.Expression:
        unknowns = [part.unknowns for part in self._parts]
        return self._spec.combine(self._spec.maps(what), unknowns, _columns)

    def _curves_at(self, points: Points, term: str | None) -> cp.Expression:
        return self._read(lambda readout: readout.at(points, term))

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
        return self._ledger.note(self.scale * excess <= 0, Note(places, self.scale))

    def _add(self, constraint: Constraint) -> None:
        """File what a callable returns: constraints, and scalar penalties."""
        name = self._unused(constraint_name(constraint))
        items = as_terms(constraint(self), name)
        held = [item for item in items if isinstance(item, cp.Constraint)]
        costs = [cp.sum(item) for item in items if not isinstance(item, cp.Constraint)]
        self._check_variables(name, [c.expr for c in held if self._is_users(c)] + costs)
        if held or not costs:
            self.terms[name] = held
        if costs:
            self.terms[self._unused(f"{name} penalty") if held else name] = sum(costs)

    def _is_users(self, constraint: cp.Constraint) -> bool:
        plain = is_inequality(constraint) or is_equality(constraint)
        return plain and not self._ledger.knows(constraint)

    def _check_variables(self, name: str, expressions: list[cp.Expression]) -> None:
        """Warn if a variable of the user's own must be far from 1 to matter beside the curves."""
        ours = {variable.id for variable in self.fitted.variables()}
        for expression in expressions:
            ids = {variable.id for variable in expression.variables()}
            if ids & ours and ids - ours:
                size = response(expression, ours).max() / response(expression, ids - ours).max()
                if not 1 / _UNEVEN < size < _UNEVEN:
                    _warn(
                        f"a variable of constraint {name!r} has a size of about {size:.0e}, which "
                        "a solver may not resolve; write it as program.scale * cp.Variable(...)"
                    )
                    return

    def _unused(self, name: str) -> str:
        candidate, count = name, 1
        while candidate in self.terms or candidate in _OWN_TERMS:
            count += 1
            candidate = f"{name} {count}"
        return candidate


def as_terms(returned: Any, name: str) -> list[Any]:
    """What the callable called `name` returned, as a list of convex constraints and penalties."""
    items = list(returned) if isinstance(returned, Sequence | Iterator) else [returned]
    items = [part for item in items for part in (item.args if is_indicator(item) else [item])]
    for position, item in enumerate(items):
        if isinstance(item, cp.Constraint):
            _check_convex(f"constraint {name!r}", item, position)
        elif isinstance(item, cp.Expression) and item.is_scalar():
            _check_convex(f"penalty {name!r}", cp.Minimize(item), position)
        else:
            found = type(item).__name__
            if isinstance(item, cp.Expression):
                found = f"an expression of shape {item.shape}; sum it, or compare it with a bound"
            raise InputError(
                f"constraint {name!r} must return a list of cvxpy constraints or scalar "
                f"penalties, not {found}"
            )
        if any(np.isnan(abs(constant.value).sum()) for constant in item.constants()):
            raise InputError(f"constraint {name!r} has a missing number (NaN) in item {position}")
    return items


def _check_convex(what: str, term: Any, position: int | None = None) -> None:
    """Refuse a constraint or an objective that cvxpy cannot prove convex, and say where."""
    if term.is_dcp():
        return
    broken = next((arg for arg in term.args if not arg.is_dcp()), None)
    if broken is None:
        sides = [f"{type(arg).__name__} is {arg.curvature.lower()}" for arg in term.args]
        curved = [side for side, arg in zip(sides, term.args, strict=True) if not arg.is_affine()]
        cause = f"{' and '.join(curved)}, which is not allowed there"
    else:
        while inner := [arg for arg in broken.args if not arg.is_dcp()]:
            broken = inner[0]
        takes = " and ".join(arg.curvature.lower() for arg in broken.args)
        cause = f"{type(broken).__name__} of {takes} arguments is neither convex nor concave"
    item = "" if position is None else f"in its item {position}, "
    raise InputError(f"{what} is not convex by cvxpy's rules (DCP): {item}{cause}")


def _columns(vectors: Iterable[Any]) -> cp.Expression:
    return cp.vstack(list(vectors)).T
