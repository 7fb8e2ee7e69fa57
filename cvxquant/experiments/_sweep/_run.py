"""Solve a program for each value of its parameters, each time from the solution before."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import reduce
from itertools import product
from operator import add
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import ArrayLike, Table
from cvxquant._progress import progress
from cvxquant.constraints import Description, EmptyRangeError, is_parameter
from cvxquant.errors import InfeasibleError, InputError, SolveError, _warn
from cvxquant.experiments._fits._held_out import NamedFits
from cvxquant.experiments._fits._table import held_out_losses
from cvxquant.experiments._program import ModelWithPenalty, program_of
from cvxquant.experiments._sweep._result import Sweep
from cvxquant.models import Model
from cvxquant.problem import (
    ORDER,
    Solution,
    Specification,
    names_of,
    qualified,
    shares_kinks,
    unused,
)
from cvxquant.results import Fit
from cvxquant.sample import as_count

if TYPE_CHECKING:
    from cvxpy import Parameter

    from cvxquant.convex import Program

Key: TypeAlias = "Parameter | str"
Row = dict[str, float | str]

_COLUMNS = ("status", "objective", "loss", "penalty")


def sweep(
    model: Model,
    y: ArrayLike,
    x: Table | None = None,
    *,
    over: Mapping[Key, Sequence[ArrayLike]],
    cv: int | str | None = None,
    **data: ArrayLike,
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
    keys, values = _as_grid(over)
    data = data if x is None else {"x": x, **data}
    # Each row of the table, as the position of its value in each key's list.
    places = list(product(*(range(len(each)) for each in values)))
    labels = [i for i, key in enumerate(keys) if isinstance(key, str)]
    rows: list[Row] = [{} for _ in places]
    fits: list[Fit | None] = [None] * len(places)
    solved: dict[int, tuple[Specification, Solution]] = {}
    parameters = [key for key in keys if not isinstance(key, str)]
    program, setting, last = None, None, None
    # A new label needs a new program, so the labels change least often.
    order = sorted(range(len(places)), key=lambda row: [places[row][i] for i in labels])
    with _restored(parameters):
        for row in progress(order, "sweep"):
            given = [each[i] for each, i in zip(values, places[row], strict=True)]
            for key, value in zip(keys, given, strict=True):
                if not isinstance(key, str):
                    key.value = value
            try:
                if (wanted := [places[row][i] for i in labels]) != setting or program is None:
                    program, setting = None, wanted
                    fixed = _with_labels(model, {str(keys[i]): given[i] for i in labels})
                    program = _program(fixed, parameters, y, data)
                last = _solve(program, last)
                fit = fits[row] = program._finish(last)
                rows[row], solved[row] = _row(fit, program, last), (program._spec, last)
            except (InfeasibleError, EmptyRangeError) as error:
                rows[row] = {"status": "infeasible", "message": str(error)}
            except SolveError as error:
                rows[row] = {"status": "failed", "message": str(error)}
                _warn(f"the sweep failed at {given}: {error}")
    table = pd.DataFrame(rows, _index(keys, values, places))
    duals = [name for name in table if name not in (*_COLUMNS, "message")]
    table = table.reindex(columns=[*_COLUMNS, *duals, *["held_out"] * (cv is not None), "message"])
    found: NamedFits = {row: fit for row, fit in enumerate(fits) if fit is not None}
    if cv is not None and found:
        losses = held_out_losses(found, cv)[1]
        table["held_out"] = pd.Series(losses, list(found)).reindex(range(len(fits))).to_numpy()
    table["message"] = table["message"].astype(object).fillna("")
    return Sweep(table, fits, tuple(duals), solved)


def _as_grid(over: Mapping[Key, Sequence[ArrayLike]]) -> tuple[list[Key], list[list[ArrayLike]]]:
    if not isinstance(over, Mapping) or not over:
        raise InputError(f"over must be a dict such as {{'lam': [1, 10]}}, not {over!r}")
    grids = []
    for key, given in over.items():
        if not (isinstance(key, str) or is_parameter(key)):
            raise InputError(f"a key of over must be a cvxpy Parameter or a label, not {key!r}")
        if isinstance(given, str) or not np.iterable(given) or not (values := list(given)):
            raise InputError(f"over must give {_name(key)!r} a list of values, not {given!r}")
        if not isinstance(key, str):
            _check_values(key, values)
        grids.append(values)
    return list(over), grids


def _check_values(parameter: "Parameter", values: Sequence[ArrayLike]) -> None:
    with _restored([parameter]):
        for value in values:
            try:
                parameter.value = np.asarray_chkfinite(value, float)
            except (TypeError, ValueError) as error:
                name = parameter.name()
                raise InputError(f"over gives {name!r} the value {value!r}: {error}") from None


@contextmanager
def _restored(parameters: Sequence["Parameter"]) -> Iterator[None]:
    before = [parameter.value for parameter in parameters]
    try:
        yield
    finally:
        for parameter, value in zip(parameters, before, strict=True):
            parameter.value = value


def _with_labels(model: Model, values: Mapping[str, ArrayLike]) -> Model:
    """The model with these values of its terms' parameters, or of its own arguments."""
    terms = list(model.penalty.components) if isinstance(model, ModelWithPenalty) else []
    pairs = [(i, field) for i, term in enumerate(terms) for field in term._parameters]
    names = names_of([term for term in terms if term._kind != "const"])
    names = [names.pop(0) if term._kind != "const" else "const" for term in terms]
    known = dict(zip(qualified([(names[i], field) for i, field in pairs]), pairs, strict=True))
    own = [each.name for each in fields(model) if each.name != "levels"]
    changes: dict[str, ArrayLike] = {}
    for label, value in values.items():
        if label in known:
            position, field = known[label]
            terms[position] = terms[position]._with(**{field: value})
            terms[position].__post_init__()
            changes["penalty"] = reduce(add, terms)
        elif label in own:
            changes[label] = value
        else:
            labels = [*known, *(name for name in own if name == "l1")]
            raise InputError(f"over names {label!r}, but the model's parameters are {labels}")
    return replace(model, **changes)


def _program(
    model: Model, parameters: Sequence["Parameter"], y: ArrayLike, data: Mapping[str, ArrayLike]
) -> "Program":
    """The model's program, which must use each of the parameters."""
    program = program_of(model, y, data)
    builtin = [each for each in program._spec.constraints if isinstance(each, Description)]
    present = [*program.problem.parameters(), *(p for each in builtin for p in each._parameters)]
    if absent := [each for each in parameters if each.id not in {p.id for p in present}]:
        raise InputError(f"over has the Parameter {absent[0].name()!r}, but the model lacks it")
    return program


def _solve(program: "Program", last: Solution | None) -> Solution:
    """Solve from the `last` solution: by the KFS if it gives the same dual values as cvxpy."""
    spec, solver = program._spec, program._solver.lower()
    is_free = solver == "auto" and not program._solver_options and _paths.kfs_takes(spec)
    if solver == "kfs" or (is_free and not shares_kinks(spec)):
        try:
            return _paths.solve(spec, "kfs", start=last if _can_start(last, program) else None)
        except SolveError as error:
            if solver == "kfs" or isinstance(error, InfeasibleError):
                raise
    return program._solution(warm=True)


def _can_start(last: Solution | None, program: "Program") -> bool:
    """Whether the solution has the program's unknowns, and so can start its search."""
    if last is None or len(last.estimates) != len(problems := program._spec.problems):
        return False
    return all(
        (len(estimate.states), len(estimate.coef))
        == (len(problem.system.kinds) + 1, problem.regressors.count)
        for estimate, problem in zip(last.estimates, problems, strict=True)
    )


def _row(fit: Fit, program: "Program", solution: Solution) -> Row:
    penalty = program._spec.total_penalty(solution)
    figures = solution.report.status, fit.objective, fit.objective - penalty, penalty
    row: Row = dict(zip(_COLUMNS, figures, strict=True))
    for name in dict.fromkeys(part.name for part in solution.duals.parts if part.name != ORDER):
        total = sum(part.values.sum() for part in solution.duals.parts if part.name == name)
        row[unused(name, (*row, "held_out", "message"))] = float(total)
    return row


def _name(key: Key) -> str:
    return key if isinstance(key, str) else key.name()


def _index(
    keys: list[Key], values: list[list[ArrayLike]], places: list[tuple[int, ...]]
) -> pd.Index:
    columns = [
        pd.Index(
            [tuple(np.ravel(each[i]).tolist()) if np.ndim(each[i]) else each[i] for i in taken],
            name=_name(key),
            tupleize_cols=False,
        )
        for key, each, taken in zip(keys, values, zip(*places, strict=True), strict=True)
    ]
    return pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else columns[0]
