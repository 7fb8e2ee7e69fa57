"""One program, its reference answers, and a timed and measured run of any solver on it."""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.convex._adapters import Attempt, Solver, Workspace, attempt
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._restate import UnsuitedError
from cvxquant.convex._solvers import tolerance_options, with_time_limit
from cvxquant.convex._verify import WITH_VALUES, label, verified
from cvxquant.errors import InputError, SolveError
from cvxquant.experiments._solvers import _tiers
from cvxquant.terms._problem import Estimate
from cvxquant.terms._specification import Specification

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

    def run(self, solver: Solver, tier: str, options: Mapping[str, Any]) -> Row:
        """The columns of one row of the comparison; those that were not reached are left out."""
        if solver == _tiers.KFS:
            return self._run_kfs()
        reference = self._kfs_result or self._cvxpy_result
        if reference is None:  # raises the cause, such as constraints that contradict each other
            reference = self._result(_paths.solve(self._spec, "auto").estimates)
        name, asked = label(solver), _tiers.TIERS[tier].asked
        is_users = bool(options) or callable(solver)
        if isinstance(solver, str):
            ours = {} if asked is None else tolerance_options(name, asked)
            options = with_time_limit(name, {**ours, **options}, self._time_limit)
        solve = partial(_claim, solver=solver, tier=tier, options=options)
        (_, form), seconds = self._built
        row: Row = {"build_seconds": seconds}
        workspaces: list[dict[str, Any]] = [{} for _ in range(self._repeats)]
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
        report, result = solution.report, self._result(solution.estimates)
        steps = np.diff(result.fitted[:, np.argsort(self._spec.levels)], axis=1)
        row = {
            "status": report.status,
            "build_seconds": report.build_seconds,
            "solve_seconds": seconds - report.build_seconds,
            "iterations": report.iterations or None,
            "objective": result.objective,
            "infeasibility": max(0.0, -steps.min(initial=0.0)) * self._spec.ordered,
            "optimality_error": report.optimality_error,
        }
        if self._both_paths and self._cvxpy_result:
            row |= self._distance(result, self._cvxpy_result)
        row["outcome"] = self._outcome(row, _tiers.VERIFIED)
        try:
            row["resolve_seconds"] = self._timed(lambda: _paths.solve(self._nudged, "kfs"))[1]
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

    def _timed(self, function: Callable[[], Any]) -> tuple[Any, float]:
        """The value and the time of the quickest run. A run that is out of time is the last."""
        runs = []
        for _ in range(self._repeats):
            with _no_collection():
                started = perf_counter()
                runs.append((function(), perf_counter() - started))
            if runs[-1][1] >= self._time_limit:
                break
        return min(runs, key=lambda run: run[1])

    def _resolve_seconds(self, solve: Solve, workspaces: list[dict[str, Any]]) -> float:
        """The time for the nudged program in a used workspace; NaN if the solver gives up on it."""
        nudged = self._nudged_form
        try:
            claim, seconds = self._timed(lambda: solve(nudged, workspaces.pop()))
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

    def _result(self, estimates: Any, added: float = 0.0) -> _Result:
        """The curves as the solver left them, with no corner set to its observation."""
        pairs: list[tuple[Any, Estimate]] = list(zip(self._spec.problems, estimates, strict=True))
        fitted = np.column_stack([estimate.fitted(problem) for problem, estimate in pairs])
        total = sum(
            problem.loss.total(problem.y - column, problem.weights) + estimate.penalty
            for (problem, estimate), column in zip(pairs, fitted.T, strict=True)
        )
        return _Result(fitted, self._spec.unit * total + added)

    def _result_at(self, point: Point) -> _Result:
        program, form = self._built[0]
        form._store(point, program.problem)
        own = program.terms["loss"].value + program.terms["penalty"].value
        added = float(program.problem.objective.value - own) if self._spec.constraints else 0.0
        return self._result([part.estimate() for part in program._parts], added)

    @cached_property
    def _built(self) -> tuple[tuple[Any, StandardForm], float]:
        return self._timed(lambda: _build(replace(self._spec)))

    @cached_property
    def _nudged(self) -> Specification:
        design = self._spec.design
        factors = np.random.default_rng(0).uniform(0.9, 1.1, len(design.sample))
        return self._spec.reweighted(design.sample.weights * factors)

    @cached_property
    def _nudged_form(self) -> StandardForm:
        return _build(self._nudged)[1]

    @cached_property
    def _kfs_result(self) -> _Result | None:
        try:
            return self._result(_paths.solve(self._spec, "kfs").estimates)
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
    """As in `timeit`: a pause to collect earlier garbage is no part of a solver's time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _build(spec: Specification) -> tuple[Any, StandardForm]:
    program = _paths.program(spec, lambda solution: solution, "auto", None)
    return program, StandardForm._of(program._balanced(), spec.unit)


def _claim(
    form: StandardForm, workspace: Workspace, solver: Solver, tier: str, options: Mapping[str, Any]
) -> Attempt:
    if tier != _tiers.VERIFIED:
        return attempt(form, solver, options, workspace)
    optimum = verified(form, solver, options)
    return Attempt(cp.OPTIMAL, optimum.point, optimum.iterations)
