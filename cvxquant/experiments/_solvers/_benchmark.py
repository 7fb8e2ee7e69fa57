"""One program, its reference answers, and a timed and measured run of any solver on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import cvxpy as cp
import numpy as np

from cvxquant import _routes
from cvxquant._arrays import Floats
from cvxquant.convex import (
    WITH_VALUES,
    Attempt,
    Options,
    Point,
    Program,
    Solver,
    StandardForm,
    UnsuitedError,
    Workspace,
    attempt,
    tolerance_options,
    verified,
    with_time_limit,
)
from cvxquant.errors import InputError, SolveError
from cvxquant.experiments._solvers import _tiers
from cvxquant.experiments._solvers._timing import Timed, quickest
from cvxquant.problem import Report, Solution, Specification, linear_rows

Value = TypeVar("Value")
# Some of the columns of one row of the comparison, by name.
Row = dict[str, Any]
# One solver with its options, ready to run on a form.
Runner = Callable[[StandardForm, Workspace], Attempt]

# For the second solve, each row's weight is multiplied by a random factor in this range.
_WEIGHT_FACTORS = (0.9, 1.1)
# An exact fit has objective zero, so a gap is measured against at least this much for each fitted
# value, at unit scale.
_LEAST_OBJECTIVE = 1e-6


@dataclass(frozen=True, eq=False)
class _Answer:
    """Fitted values at unit scale, rows by levels, and their objective in the data's units."""

    fitted: Floats
    objective: float


class _Built(NamedTuple):
    """A specification in cvxpy, and its matrices."""

    program: Program
    form: StandardForm


class Benchmark:
    """Runs solvers on `spec`. With `both_paths`, cvxpy's answer also judges the KFS's."""

    def __init__(
        self, spec: Specification, time_limit: float, repeats: int, *, both_paths: bool
    ) -> None:
        self._spec = spec
        self._time_limit = time_limit
        self._repeats = repeats
        self._both_paths = both_paths

    def run(self, solver: Solver, tier: str, options: Options) -> Row:
        """The columns of one row of the comparison; those that were not reached are left out."""
        if solver == _tiers.KFS:
            return self._run_kfs()
        return self._run_on_form(solver, tier, options)

    # Running

    def _run_on_form(self, solver: Solver, tier: str, options: Options) -> Row:
        """Run a cvxpy solver, or the user's function, on the standard form."""
        reference = self._reference()
        runner = self._runner(solver, tier, options)
        form = self._built.value.form
        row: Row = {"build_seconds": self._built.seconds}
        used_workspaces: list[Workspace] = []

        def first_solve() -> Attempt:
            used_workspaces.append({})
            return runner(form, used_workspaces[-1])

        started = perf_counter()
        try:
            timed = self._timed(first_solve)
        except UnsuitedError as error:
            return {"outcome": _tiers.UNSUPPORTED, "message": str(error)}
        except Exception as error:  # whatever a solver raises is its result
            # That is, unless it is a mistake in the user's own options or function.
            if isinstance(error, InputError) and (options or callable(solver)):
                raise
            return row | self._failure(error, perf_counter() - started)
        claim = timed.value
        row["solve_seconds"] = timed.seconds
        row["status"] = claim.status
        row["iterations"] = claim.iterations or None
        if claim.point is not None and claim.status in WITH_VALUES:
            row |= self._measure(claim.point, reference)
        row["outcome"] = self._outcome(row, tier)
        if row["outcome"] == _tiers.SOLVED:
            row["resolve_seconds"] = self._resolve_seconds(runner, used_workspaces)
        return row

    def _runner(self, solver: Solver, tier: str, options: Options) -> Runner:
        """The solver with the tier's tolerances and the time limit, under the user's options."""
        if isinstance(solver, str):
            tolerance = _tiers.TIERS[tier].asked
            tolerances = {} if tolerance is None else tolerance_options(solver, tolerance)
            options = with_time_limit(solver, {**tolerances, **options}, self._time_limit)
        return partial(_attempt, solver=solver, tier=tier, options=options)

    def _resolve_seconds(self, runner: Runner, used_workspaces: list[Workspace]) -> float:
        """The time for the perturbed program in a used workspace; NaN if the solver gives up."""
        perturbed = self._perturbed_form
        try:
            timed = self._timed(lambda: runner(perturbed, used_workspaces.pop()))
        except Exception:
            return np.nan
        is_solved = timed.value.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        return timed.seconds if is_solved else np.nan

    def _run_kfs(self) -> Row:
        started = perf_counter()
        try:
            _routes.solve(self._spec, "kfs")  # compiles, or loads the compiled code
        except InputError as error:
            return {"outcome": _tiers.UNSUPPORTED, "message": str(error)}
        except SolveError as error:
            return self._failure(error, perf_counter() - started)
        # A copy of the specification has none of its arrays cached, so making them is timed too.
        timed = self._timed(lambda: _routes.solve(replace(self._spec), "kfs"))
        solution = timed.value
        report = solution.report
        curves = self._curves_of(solution)
        row: Row = {
            "status": report.status,
            "build_seconds": report.build_seconds,
            "solve_seconds": timed.seconds - report.build_seconds,
            "iterations": report.iterations or None,
            "objective": curves.objective,
            "infeasibility": self._violation(solution, curves.fitted),
            "optimality_error": report.optimality_error,
        }
        if self._both_paths and self._cvxpy_reference:
            row |= self._distance(curves, self._cvxpy_reference)
        row["outcome"] = self._outcome(row, _tiers.VERIFIED)
        try:
            again = self._timed(lambda: _routes.solve(self._perturbed, "kfs"))
            row["resolve_seconds"] = again.seconds
        except SolveError as error:
            row["message"] = f"the re-solve failed: {error}"
        return row

    def _timed(self, function: Callable[[], Value]) -> Timed[Value]:
        return quickest(function, self._repeats, self._time_limit)

    # Judging

    def _outcome(self, row: Row, tier: str) -> str:
        """The word for a run that returned, from the columns that were measured."""
        if row["solve_seconds"] >= self._time_limit:
            return _tiers.TIME_LIMIT
        if "objective" not in row:
            return _tiers.FAILED
        errors = [abs(row.get("objective_gap", 0.0)), row["infeasibility"]]
        if all(error <= _tiers.TIERS[tier].accepted for error in errors):
            return _tiers.SOLVED
        return _tiers.FALSE_OPTIMAL if row["status"] == cp.OPTIMAL else _tiers.INACCURATE

    def _failure(self, error: Exception, seconds: float) -> Row:
        """The columns for a run that raised `error` after so many seconds."""
        outcome = _tiers.TIME_LIMIT if seconds >= self._time_limit else _tiers.FAILED
        message = str(error) or type(error).__name__
        return {"outcome": outcome, "solve_seconds": seconds, "message": message}

    def _measure(self, point: Point, reference: _Answer) -> Row:
        """The columns that say how good a solver's answer to the standard form is."""
        if not np.isfinite(point.x).all():
            return {"message": "the answer is not finite"}
        form = self._built.value.form
        curves = self._curves_at(point)
        return self._distance(curves, reference) | {
            "objective": curves.objective,
            "infeasibility": form.infeasibility(point.x),
            "optimality_error": form._error(point),
        }

    def _distance(self, curves: _Answer, reference: _Answer) -> Row:
        """The columns that compare an answer with the reference."""
        least = _LEAST_OBJECTIVE * self._spec.unit * reference.fitted.size
        size = max(abs(reference.objective), least)
        return {
            "objective_gap": (curves.objective - reference.objective) / size,
            "curve_error": float(np.abs(curves.fitted - reference.fitted).max()),
        }

    def _violation(self, solution: Solution, fitted: Floats) -> float:
        """The KFS's largest violation of the levels' order or of a hard constraint."""
        spec = self._spec
        violations = [0.0]
        if spec.orders_by_constraints:
            gaps = np.diff(fitted[:, np.argsort(spec.levels)], axis=1)
            violations.append(-gaps.min())
        unknowns = np.concatenate(spec.unknowns(solution))
        for rows in linear_rows(spec):
            if np.isfinite(rows.weight):  # a soft constraint may be broken
                continue
            shortfall = rows.bound - rows.matrix @ unknowns
            if rows.equal:
                shortfall = np.abs(shortfall)
            violations.append(shortfall.max(initial=0.0))
        return max(violations)

    def _curves_of(self, solution: Solution) -> _Answer:
        """The curves as the solver left them, with none moved onto an observation or sorted."""
        spec = self._spec
        pairs = zip(spec.problems, solution.estimates, strict=True)
        by_curve = np.column_stack([estimate.fitted(problem) for problem, estimate in pairs])
        fitted = spec.at_levels(by_curve)
        if spec.is_pooled:
            scaling = spec.design.scaling
            loss = spec.minimised_loss(solution, scaling.centre + scaling.scale * fitted)
        else:  # at unit scale, since a large centre would round the residuals
            loss = spec.unit * sum(
                problem.loss.total(problem.y - curve, problem.weights)
                for problem, curve in zip(spec.problems, fitted.T, strict=True)
            )
        return _Answer(fitted, loss + spec.total_penalty(solution))

    def _curves_at(self, point: Point) -> _Answer:
        """The curves of an answer to the standard form."""
        program, form = self._built.value
        form._store(point, program.problem)
        unverified = Report("", "", 0.0, 0.0, np.nan, 0)
        solution = Solution(program._estimates(), unverified, user_penalty=program._added_cost())
        return self._curves_of(solution)

    # What all the runs share

    def _reference(self) -> _Answer:
        """The answer that judges a cvxpy solver's: if it can be, that of the other path."""
        reference = self._kfs_reference or self._cvxpy_reference
        if reference is None:  # this raises the cause, such as constraints that contradict
            return self._curves_of(_routes.solve(self._spec, "auto"))
        return reference

    @cached_property
    def _kfs_reference(self) -> _Answer | None:
        try:
            return self._curves_of(_routes.solve(self._spec, "kfs"))
        except (InputError, SolveError):
            return None

    @cached_property
    def _cvxpy_reference(self) -> _Answer | None:
        try:
            return self._curves_at(verified(self._built.value.form, "CLARABEL", {}).point)
        except SolveError:
            return None

    @cached_property
    def _built(self) -> Timed[_Built]:
        return self._timed(lambda: _build(replace(self._spec)))

    @cached_property
    def _perturbed(self) -> Specification:
        """The specification of the second solve."""
        sample = self._spec.design.sample
        factors = np.random.default_rng(0).uniform(*_WEIGHT_FACTORS, len(sample))
        return self._spec.reweighted(sample.weights * factors)

    @cached_property
    def _perturbed_form(self) -> StandardForm:
        return _build(self._perturbed).form


def _build(spec: Specification) -> _Built:
    """State the specification and make its matrices, without the names that an export adds."""
    program = _routes.program(spec, lambda solution: solution, "auto", None)
    form = StandardForm._of(program._balanced(), spec.unit)
    if form._discrete.size:
        raise InputError("solvers are compared on convex programs, and this has integer variables")
    return _Built(program, form)


def _attempt(
    form: StandardForm, workspace: Workspace, solver: Solver, tier: str, options: Options
) -> Attempt:
    """One bare run of the solver; or in the verified tier, all that `fit` does with it."""
    if tier != _tiers.VERIFIED:
        return attempt(form, solver, options, workspace)
    optimum = verified(form, solver, options)
    return Attempt(cp.OPTIMAL, optimum.point, optimum.iterations)
