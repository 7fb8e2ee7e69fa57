"""Solve a program for each value of its parameters, each time from the solution before."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import pandas as pd

from cvxquant import _routes
from cvxquant._arrays import ArrayLike, Table
from cvxquant._progress import progress
from cvxquant.constraints import EmptyRangeError, parameters_of
from cvxquant.errors import InfeasibleError, InputError, SolveError, _warn
from cvxquant.experiments._fits import NamedFits, cross_validated_losses
from cvxquant.experiments._program import program_of
from cvxquant.experiments._sweep._grid import Key, KeyValue, SweepGrid, restored
from cvxquant.experiments._sweep._plot import SolvedRow
from cvxquant.experiments._sweep._result import Sweep
from cvxquant.models import Model
from cvxquant.problem import ORDER, Solution, Specification, names_of, qualified, unused_name
from cvxquant.results import Fit
from cvxquant.sample import as_count
from cvxquant.terms import Term

if TYPE_CHECKING:
    from cvxpy import Parameter

    from cvxquant.convex import Program

# One row of the table, by the names of its columns.
Row = dict[str, float | str]

_FIRST_COLUMNS = ("status", "objective", "loss", "penalty")


def sweep(
    model: Model,
    y: ArrayLike,
    x: Table | None = None,
    *,
    over: Mapping[Key, Sequence[KeyValue]],
    cv: int | str | None = None,
    **data: Table,
) -> Sweep:
    """Fit a model for each value of a parameter, or for each combination of several.

    The program is stated once, each solve starts from the one before, and each is verified. A value
    at which the constraints cannot hold is a row that says so.

    Parameters
    ----------
    model
        A smoother, regression or autoregression. Smoothing that it leaves open is chosen at the
        first feasible value of the cvxpy Parameters, and kept for their other values.
    y, x, **data
        What `model.fit` takes.
    over : dict
        The values by parameter. A key is a `cvxpy.Parameter` in a constraint, a loss or a `Custom`
        penalty; a label in `fit.params`, such as "lam"; or a model's argument, such as "lags".
    cv : int or "leave_one_out", optional
        Add the loss on held-out rows, by so many folds or one row at a time.

    Examples
    --------
    >>> import cvxpy as cp
    >>> cap = cp.Parameter(name="cap")
    >>> model = cq.QuantileSmoother(0.5, cq.TrendFilter(0), constraints=[cq.Bounds(upper=cap)])
    >>> table = cq.sweep(model, [1, 5, 2], over={cap: [1.5, 3, 6]}).table
    >>> table[["objective", "Bounds"]].round(6).to_numpy().tolist()
    [[2.0, 1.0], [1.0, 0.5], [0.0, 0.0]]
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be one such as cq.QuantileSmoother(0.5), not {model!r}")
    if cv not in (None, "leave_one_out"):
        as_count(cv, "cv, if not 'leave_one_out' or None,", least=2)
    grid = SweepGrid(over)
    data = data if x is None else {"x": x, **data}

    rows: list[Row] = [{} for _ in range(len(grid))]
    fits: list[Fit | None] = [None] * len(grid)
    solved: dict[int, SolvedRow] = {}
    program: Program | None = None
    program_labels: list[int] = []
    last: Solution | None = None
    # A new label needs a new program, so the labels change least often.
    order = sorted(range(len(grid)), key=grid.label_positions)
    with restored(grid.parameters):
        for row in progress(order, "sweep"):
            grid.set_parameters(row)
            if grid.label_positions(row) != program_labels:
                program = None
                program_labels = grid.label_positions(row)
            try:
                # Making the model checks the Parameters' values against any transform's range.
                row_model = _with_labels(model, grid.labels(row))
                if program is None:
                    program = program_of(row_model, y, data)
                    _check_uses(program, grid.parameters)
                last = _solve(program, last)
                fit = program._finish(last)
                fits[row] = fit
                rows[row] = _row(fit, program._spec, last)
                solved[row] = SolvedRow(program._spec, last, fit._transform)
            except (InfeasibleError, EmptyRangeError) as error:
                rows[row] = {"status": "infeasible", "message": str(error)}
            except SolveError as error:
                rows[row] = {"status": "failed", "message": str(error)}
                _warn(f"the sweep failed at {grid.values(row)}: {error}")

    table = pd.DataFrame(rows, grid.index())
    dual_columns = tuple(name for name in table if name not in (*_FIRST_COLUMNS, "message"))
    table = table.reindex(columns=[*_FIRST_COLUMNS, *dual_columns, "message"])
    if cv is not None:
        table.insert(len(table.columns) - 1, "held_out", _held_out_column(fits, cv))
    table["message"] = table["message"].astype(object).fillna("")
    return Sweep(table, fits, dual_columns, solved)


def _with_labels(model: Model, values: Mapping[str, KeyValue]) -> Model:
    """The model with these values of its terms' parameters, or of its own arguments."""
    terms = [] if model._penalty is None else list(model._penalty.components)
    term_parameters = _term_parameters(terms)
    arguments = [field.name for field in fields(model) if field.name != "levels"]
    changes: dict[str, KeyValue] = {}
    for label, value in values.items():
        if label in term_parameters:
            position, parameter = term_parameters[label]
            terms[position] = terms[position]._with(**{parameter: value})
            terms[position].__post_init__()  # checks the value, which `_with` does not
            changes["penalty"] = reduce(add, terms)
        elif label in arguments:
            changes[label] = value
        else:
            labels = list(term_parameters)
            if "l1" in arguments:
                labels.append("l1")
            raise InputError(f"over names {label!r}, but the model's parameters are {labels}")
    return replace(model, **changes)


def _term_parameters(terms: Sequence[Term]) -> dict[str, tuple[int, str]]:
    """By each label that `fit.params` would have, the term's position and the parameter's name."""
    # A constant has no parameters, and takes no part in the numbering of the terms' names.
    positions = [position for position, term in enumerate(terms) if not term._is_constant]
    names = names_of([terms[position] for position in positions])
    located = []
    named = []
    for position, name in zip(positions, names, strict=True):
        for parameter in terms[position]._parameters:
            located.append((position, parameter))
            named.append((name, parameter))
    return dict(zip(qualified(named), located, strict=True))


def _check_uses(program: "Program", parameters: Sequence["Parameter"]) -> None:
    """Refuse a Parameter that is not in the program, since a sweep of it would change nothing."""
    present = list(program.problem.parameters())
    # A Parameter that says where a constraint applies is not in the cvxpy problem.
    for constraint in program._spec.constraints:
        present += parameters_of(constraint)
    present_ids = {parameter.id for parameter in present}
    for parameter in parameters:
        if parameter.id not in present_ids:
            raise InputError(f"over has the Parameter {parameter.name()!r}, but the model lacks it")


def _solve(program: "Program", last: Solution | None) -> Solution:
    """Solve from the `last` solution. The program is kept, so cvxpy need not state it again."""
    spec = program._spec
    if _routes.sweeps_by_kfs(spec, program._solver, program._solver_options):
        start = last if last is not None and _has_unknowns_of(last, spec) else None
        try:
            return _routes.solve(spec, "kfs", start=start)
        except SolveError as error:
            # Only "auto" may turn to cvxpy, and it would find the same contradiction.
            if program._solver.lower() == "kfs" or isinstance(error, InfeasibleError):
                raise
    return program._solution(warm=True)


def _has_unknowns_of(solution: Solution, spec: Specification) -> bool:
    """Whether it has as many curves, knots and coefficients as `spec`, and so can start it."""
    if len(solution.estimates) != len(spec.problems):
        return False
    for estimate, problem in zip(solution.estimates, spec.problems, strict=True):
        knots = problem.system.knot_count
        if len(estimate.states) != knots or len(estimate.coef) != problem.regressors.count:
            return False
    return True


def _row(fit: Fit, spec: Specification, solution: Solution) -> Row:
    """The table's row for a value that was solved."""
    penalty = spec.total_penalty(solution)
    row: Row = {
        "status": solution.report.status,
        "objective": fit.objective,
        "loss": fit.objective - penalty,
        "penalty": penalty,
    }
    summed_duals: dict[str, float] = {}
    for part in solution.duals.parts:
        if part.name != ORDER:
            summed_duals[part.name] = summed_duals.get(part.name, 0.0) + float(part.values.sum())
    for name, total in summed_duals.items():
        # The user may have named a constraint like one of the other columns.
        row[unused_name(name, (*row, "held_out", "message"))] = total
    return row


def _held_out_column(fits: Sequence[Fit | None], cv: int | str) -> list[float]:
    """Each row's held-out loss, or NaN where it has no fit."""
    by_row: NamedFits = {row: fit for row, fit in enumerate(fits) if fit is not None}
    losses = cross_validated_losses(by_row, cv) if by_row else []
    loss_by_row = dict(zip(by_row, losses, strict=True))
    return [loss_by_row.get(row, float("nan")) for row in range(len(fits))]
