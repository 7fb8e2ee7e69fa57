"""One program, its reference answers, and a timed and measured run of any solver on it."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from cvxquant import _paths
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
    label,
    tolerance_options,
    verified,
    with_time_limit,
)
from cvxquant.errors import InputError, SolveError
from cvxquant.experiments._solvers import _tiers
from cvxquant.problem import Report, Solution, Specification, linear_rows

Value = TypeVar("Value")
Row = dict[str, Any]
Solve = Callable[[StandardForm, Workspace], Attempt]


@dataclass(frozen=True, eq=False)
class _Result:
    """Fitted values at unit scale, rows by levels, and the objective in the data's units."""

    fitted: Floats
    objective: float


class Benchmark:
    """Runs solvers on `spec`. With `both_paths`, cvxpy's answer also judges the KFS's."""

    def __init__(
        self, spec: Specification, time_limit: float, repeats: int, *, both_paths: bool
    ) -> None:
        self._spec, self._time_limit, self._repeats = spec, time_limit, repeats
        self._both_paths = both_paths

    def run(self, solver: Solver, tier: str, options: Options) -> Row:
        """The columns of one row of the comparison; those that were not reached are left out."""
        if solver == _tiers.KFS:
            return self._run_kfs()
        reference = self._kfs_result or self._cvxpy_result
        if reference is None:  # raises the cause, such as constraints that contradict each other
            reference = self._result(_paths.solve(self._spec, "auto"))
        name, asked = label(solver), _tiers.TIERS[tier].asked
        is_users = bool(options) or callable(solver)
        if isinstance(solver, str):
            ours = {} if asked is None else tolerance_options(name, asked)
            options = with_time_limit(name, {**ours, **options}, self._time_limit)
        solve = partial(_attempt, solver=solver, tier=tier, options=options)
        (_, form), seconds = self._built
        row: Row = {"build_seconds": seconds}
        workspaces: list[Workspace] = [{} for _ in range(self._repeats)]
        unused, started = iter(workspaces), perf_counter()
        try:
            claim, row["solve_seconds"] = self._timed(lambda: solve(form, next(unused)))
        except UnsuitedError as error:
            return {"outcome": _tiers.UNSUPPORTED, "message": str(error)}
        except Exception as error:  # whatever a solver raises is its result
            if isinstance(error, InputError) and is_users:
                raise
            return row | self._failure(error, perf_counter() - started)
        row |= {"status": claim.status, "iterations": claim.iterations or None}
        if claim.point is not None and claim.status in WITH_VALUES:
            row |= self._measure(claim.point, reference)
        row["outcome"] = self._outcome(row, tier)
        if row["outcome"] == _tiers.SOLVED:
            row["resolve_seconds"] = self._resolve_seconds(solve, workspaces)
        return row

    def _run_kfs(self) -> Row:
        started = perf_counter()
        try:
            _paths.solve(self._spec, "kfs")  # compiles, or loads the compiled code
        except InputError as error:
            return {"outcome": _tiers.UNSUPPORTED, "message": str(error)}
        except SolveError as error:
            return self._failure(error, perf_counter() - started)
        solution, seconds = self._timed(lambda: _paths.solve(replace(self._spec), "kfs"))
        report, result = solution.report, self._result(solution)
        row = {
            "status": report.status,
            "build_seconds": report.build_seconds,
            "solve_seconds": seconds - report.build_seconds,
            "iterations": report.iterations or None,
            "objective": result.objective,
            "infeasibility": self._violation(solution, result.fitted),
            "optimality_error": report.optimality_error,
        }
        if self._both_paths and self._cvxpy_result:
            row |= self._distance(result, self._cvxpy_result)
        row["outcome"] = self._outcome(row, _tiers.VERIFIED)
        try:
            row["resolve_seconds"] = self._timed(lambda: _paths.solve(self._perturbed, "kfs"))[1]
        except SolveError as error:
            row["message"] = f"the re-solve failed: {error}"
        return row

    def _outcome(self, row: Row, tier: str) -> str:
        if row["solve_seconds"] >= self._time_limit:
            return _tiers.TIME_LIMIT
        if "objective" not in row:
            return _tiers.FAILED
        errors = [abs(row.get("objective_gap", 0.0)), row["infeasibility"]]
        if all(error <= _tiers.TIERS[tier].accepted for error in errors):
            return _tiers.SOLVED
        return _tiers.FALSE_OPTIMAL if row["status"] == cp.OPTIMAL else _tiers.INACCURATE

    def _failure(self, error: Exception, seconds: float) -> Row:
        outcome = _tiers.TIME_LIMIT if seconds >= self._time_limit else _tiers.FAILED
        message = str(error) or type(error).__name__
        return {"outcome": outcome, "solve_seconds": seconds, "message": message}

    def _timed(self, function: Callable[[], Value]) -> tuple[Value, float]:
        """The value and the time of the quickest run. A run that is out of time is the last."""
        runs = []
        for _ in range(self._repeats):
            with _no_collection():
                started = perf_counter()
                runs.append((function(), perf_counter() - started))
            if runs[-1][1] >= self._time_limit:
                break
        return min(runs, key=lambda run: run[1])

    def _resolve_seconds(self, solve: Solve, workspaces: list[Workspace]) -> float:
        """The time for the perturbed program in a used workspace; NaN if the solver gives up."""
        perturbed = self._perturbed_form
        try:
            claim, seconds = self._timed(lambda: solve(perturbed, workspaces.pop()))
        except Exception:
            return np.nan
        return seconds if claim.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else np.nan

    def _measure(self, point: Point, reference: _Result) -> Row:
        form = self._built[0][1]
        if not np.isfinite(point.x).all():
            return {"message": "the answer is not finite"}
        result = self._result_at(point)
        return self._distance(result, reference) | {
            "objective": result.objective,
            "infeasibility": form.infeasibility(point.x),
            "optimality_error": form._error(point),
        }

    def _distance(self, result: _Result, reference: _Result) -> Row:
        # An exact fit has objective zero, so there the gap is measured against rounding instead.
        size = max(abs(reference.objective), 1e-6 * self._spec.unit * reference.fitted.size)
        return {
            "objective_gap": (result.objective - reference.objective) / size,
            "curve_error": float(np.abs(result.fitted - reference.fitted).max()),
        }

    def _result(self, solution: Solution) -> _Result:
        """The curves as the solver left them, with no corner set to its observation."""
        spec, scaling = self._spec, self._spec.design.scaling
        pairs = zip(spec.problems, solution.estimates, strict=True)
        fitted = np.column_stack([estimate.fitted(problem) for problem, estimate in pairs])
        if spec.pooling is None:
            columns = zip(spec.problems, fitted.T, strict=True)
            loss = spec.unit * sum(p.loss.total(p.y - f, p.weights) for p, f in columns)
        else:
            fitted = fitted @ spec.pooling.readout.T
            loss = spec.minimised_loss(solution, scaling.centre + scaling.scale * fitted)
        return _Result(fitted, loss + spec.total_penalty(solution))

    def _violation(self, solution: Solution, fitted: Floats) -> float:
        """The KFS's largest violation of the levels' order or of a hard constraint."""
        spec, worst = self._spec, [0.0]
        if spec.ordered and spec.pooling is None:
            worst.append(-np.diff(fitted[:, np.argsort(spec.levels)], axis=1).min())
        unknowns = np.concatenate(spec.unknowns(solution))
        for rows in (each for each in linear_rows(spec) if np.isinf(each.weight)):
            short = rows.bound - rows.matrix @ unknowns
            worst.append((np.abs(short) if rows.equal else short).max(initial=0.0))
        return max(worst)

    def _result_at(self, point: Point) -> _Result:
        program, form = self._built[0]
        form._store(point, program.problem)
        own = program.terms["loss"].value + program.terms["penalty"].value
        added = float(program.problem.objective.value - own) if self._spec.constraints else 0.0
        unverified = Report("", "", 0.0, 0.0, np.nan, 0)
        estimates = program._estimates()
        return self._result(Solution(estimates, unverified, added=added))

    @cached_property
    def _built(self) -> tuple[tuple[Program, StandardForm], float]:
        return self._timed(lambda: _build(replace(self._spec)))

    @cached_property
    def _perturbed(self) -> Specification:
        design = self._spec.design
        factors = np.random.default_rng(0).uniform(0.9, 1.1, len(design.sample))
        return self._spec.reweighted(design.sample.weights * factors)

    @cached_property
    def _perturbed_form(self) -> StandardForm:
        return _build(self._perturbed)[1]

    @cached_property
    def _kfs_result(self) -> _Result | None:
        try:
            return self._result(_paths.solve(self._spec, "kfs"))
        except (InputError, SolveError):
            return None

    @cached_property
    def _cvxpy_result(self) -> _Result | None:
        try:
            return self._result_at(verified(self._built[0][1], "CLARABEL", {}).point)
        except SolveError:
            return None


@contextmanager
def _no_collection() -> Iterator[None]:
    """Switch off garbage collection, as `timeit` does, so that its pauses are not timed."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _build(spec: Specification) -> tuple[Program, StandardForm]:
    program = _paths.program(spec, lambda solution: solution, "auto", None)
    form = StandardForm._of(program._balanced(), spec.unit)
    if form._discrete.size:
        raise InputError("solvers are compared on convex programs, and this has integer variables")
    return program, form


def _attempt(
    form: StandardForm, workspace: Workspace, solver: Solver, tier: str, options: Options
) -> Attempt:
    if tier != _tiers.VERIFIED:
        return attempt(form, solver, options, workspace)
    optimum = verified(form, solver, options)
    return Attempt(cp.OPTIMAL, optimum.point, optimum.iterations)
