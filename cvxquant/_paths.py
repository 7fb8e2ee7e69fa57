"""Send a specification down one of the two solution paths, each imported only when needed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from operator import is_
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxquant import _memory
from cvxquant._arrays import Floats
from cvxquant._blas import single_threaded
from cvxquant.constraints import ORDER, Imposed, explain, is_linear, pinned, shares_kinks
from cvxquant.errors import InfeasibleError, InputError, SolveError
from cvxquant.problem import (
    Constraint,
    Design,
    Estimate,
    Problem,
    Report,
    Solution,
    Specification,
    constraint_name,
    needs_cvxpy,
)

if TYPE_CHECKING:
    from cvxquant.convex import Program

Options = Mapping[str, Any] | None

# With solver="auto", the KFS takes over above this `_size`, where cvxpy would take about a second.
AUTO_LIMIT = 15_000


def as_constraints(constraints: Any) -> tuple[Constraint, ...]:
    """A model's `constraints` argument as a tuple of callables."""
    several = isinstance(constraints, Iterable) and not isinstance(constraints, str)
    items = tuple(constraints) if several else (constraints,)
    for item in items:
        if isinstance(item, type):
            raise InputError(
                f"constraints holds the class {item.__name__}; write {item.__name__}()"
            )
        if not callable(item):
            raise InputError(f"constraints must hold callables that take the program, not {item!r}")
    return items


def check_solver(solver: Any, options: Any, constraints: Iterable[Constraint] = ()) -> None:
    """Refuse a solver that is missing, or that cannot do all that is asked."""
    if not isinstance(solver, str):
        raise InputError(f"solver must be 'auto', 'kfs' or a cvxpy solver's name, not {solver!r}")
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"solver_options must be a dict, not {options!r}")
    if solver.lower() == "kfs":
        if names := [
            constraint_name(constraint) for constraint in constraints if not is_linear(constraint)
        ]:
            raise InputError(
                f"the KFS cannot impose the constraints {names}, only the built-in linear ones; "
                "use solver='auto', or name a cvxpy solver such as solver='clarabel'"
            )
        if options:
            raise InputError(f"solver 'kfs' takes no solver_options, but got {list(options)}")
    elif solver.lower() != "auto":
        from cvxquant.convex import solver_name

        solver_name(solver)


@single_threaded()
def solve(
    spec: Specification, solver: str, options: Options = None, *, start: Solution | None = None
) -> Solution:
    """The verified solution. Only "auto" may choose, or change, the path.

    `start` solves a program with the same unknowns and nearly the same numbers, for the KFS.
    """
    check_solver(solver, options, spec.constraints)
    by_kfs = partial(_by_kfs, start=start)
    if solver.lower() == "kfs":
        if reason := needs_cvxpy(spec.problems):
            raise InputError(f"the KFS cannot solve {reason}; use solver='auto' or a cvxpy solver")
        return by_kfs(spec)
    if solver.lower() != "auto" or options or not kfs_takes(spec):
        return _by_cvxpy(spec, solver, options)
    is_large = _size(spec) > AUTO_LIMIT and not shares_kinks(spec)
    is_quicker = start is not None or spec.pooling is not None or is_large
    first, second = (by_kfs, _by_cvxpy) if is_quicker else (_by_cvxpy, by_kfs)
    try:
        return first(spec)
    except InfeasibleError:
        raise
    except SolveError as failure:
        try:
            return second(spec)
        except InfeasibleError:
            raise
        except SolveError as other:
            raise SolveError(f"both paths failed: {failure}; and {other}") from None


def kfs_takes(spec: Specification) -> bool:
    return all(map(is_linear, spec.constraints)) and not needs_cvxpy(spec.problems)


def refit(problem: Problem) -> Floats:
    """The scaled fitted values of one problem, by cvxpy."""
    from cvxquant.convex import solve_separately

    return solve_separately([problem], "auto", {})[0][0].fitted(problem)


@single_threaded()
def level_by_level(spec: Specification, solver: str, options: Options) -> Solution:
    """By a cvxpy solver, with neither the constraints nor the order of the levels."""
    require_memory(spec.design, len(spec.losses))
    from cvxquant.convex import solve_separately

    return Solution(*solve_separately(spec.problems, solver, options or {}))


def program(
    spec: Specification, finish: Callable[[Solution], Any], solver: str, options: Options
) -> "Program":
    """The specification in cvxpy; solving it returns `finish` of the solution."""
    require_memory(spec.design, len(spec.losses))
    from cvxquant.convex import Program

    return Program(spec, finish, solver, options)


def require_memory(design: Design, levels: int) -> None:
    """Refuse a program that cvxpy and a solver could not hold. The bytes are Clarabel's."""
    rows, size = len(design.sample), design.state_size
    each = 2000 + 2400 * size + 150 * _entries(design)
    _memory.require(
        rows * levels * each,
        f"the cvxpy program of {rows:,} rows and {levels} level{'s' * (levels > 1)}",
        "solver='kfs' needs a tenth as much, and takes the built-in linear constraints",
    )


def _entries(design: Design) -> float:
    """The regressors that reach a typical row."""
    return design.basis.size / len(design.sample)


def _by_cvxpy(spec: Specification, solver: str = "auto", options: Options = None) -> Solution:
    return program(spec, lambda solution: solution, solver, options).solve()


def _by_kfs(spec: Specification, start: Solution | None = None) -> Solution:
    from cvxquant.kfs import solve_constrained

    started = perf_counter()
    problems, imposed = spec.problems, Imposed.of(spec)
    groups, seconds = [ORDER] * spec.ordered + list(imposed.groups), perf_counter() - started

    def solve_with(names: list[str]) -> tuple[list[Estimate], Report, list[Floats]]:
        rows = (imposed if names is groups else imposed.only(names)).rows
        guess = start.estimates if start else spec.guess
        return solve_constrained(
            problems, rows, ordered=ORDER in names, pooling=spec.pooling, start=guess
        )

    try:
        estimates, report, multipliers = solve_with(groups)
    except InfeasibleError as claim:
        raise explain(groups, solve_with, str(claim)) from None
    solution = Solution(estimates, replace(report, build_seconds=seconds))
    if not spec.constraints:
        return solution
    unknowns, fixed = np.concatenate(spec.unknowns(solution)), tuple(map(pinned, spec.constraints))
    return replace(
        solution,
        find_duals=partial(imposed.duals, unknowns, multipliers),
        added=imposed.cost(unknowns),
        constraints=None if all(map(is_, fixed, spec.constraints)) else fixed,
    )


def _size(spec: Specification) -> float:
    """Rows × levels × states. Four regressors count as a state, and constraints double it."""
    each = spec.design.state_size + _entries(spec.design) / 4
    return len(spec.design.sample) * len(spec.losses) * each * (1 + bool(spec.constraints))
