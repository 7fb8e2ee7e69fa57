"""The one-line fit."""

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Table
from cvxquant.errors import InputError, _warn
from cvxquant.formula._parse import Formula
from cvxquant.models import QuantileSmoother
from cvxquant.results import SmootherFit
from cvxquant.sample import (
    ROW_PLACE,
    aligned,
    as_dates,
    as_frame,
    column_of,
    named_columns,
    only_column,
)


def fit(
    formula: str,
    data: Table,
    levels: float | Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
    *,
    weights: ArrayLike | str | None = None,
    context: Mapping[str, object] | None = None,
    **options: Any,
) -> SmootherFit:
    """Build a `QuantileSmoother` from a formula, and fit it. `fit.model` is the model.

    Parameters
    ----------
    formula : str
        Such as ``"load ~ s(temp) + s(hour, period=24) + C(weekday)"``. ``s``, ``tf``, ``rw`` and
        ``te`` are `Spline`, `TrendFilter`, `RandomWalk` and `Surface`, with the column first and
        their keywords after it; without a column they run along the rows in time order. The rest
        is formulaic's, such as ``C(group)``, ``a:b`` and ``np.log(x)``. A name is a column, or
        the index or one of its levels, as in ``s(date.dt.hour, period=24)``.
    data : DataFrame, dict or polars table
        Rows that lack a covariate are left out, with a warning. One that lacks only the response
        still gets fitted values.
    levels : float or sequence of float
    weights : array-like or column name, optional
    context : dict, optional
        The functions and values that the formula may name; by default those of the caller.
    **options
        Further arguments of `QuantileSmoother`, such as `constraints`. `pool` is True here, unless
        `cv` or `loss` is given.

    Examples
    --------
    >>> fit = cq.fit("food ~ s(income)", cq.datasets.load("engel"))
    >>> fit.predict({"income": [500, 1000]}).shape
    (2, 5)
    """
    if context is None:
        caller = sys._getframe(1)
        context = ChainMap(caller.f_locals, caller.f_globals)
    if isinstance(formula, pd.DataFrame):
        raise InputError("the formula comes first, and then the data")
    table = as_frame(data, "data")
    parsed = Formula(formula, table, context)
    rows = _complete(
        _Rows(
            y=parsed.response(),
            x=named_columns(table, tuple(parsed.covariates)),
            weights=_weights_on(table, weights),
        )
    )
    penalty = parsed.penalty(rows.x)
    options.setdefault("pool", options.get("cv") is None and options.get("loss") is None)
    model = QuantileSmoother(levels, penalty, **options)
    return model.fit(rows.y, rows.x if penalty._columns else None, weights=rows.weights)


class _Rows(NamedTuple):
    """The response, the covariates and any weights, on one index."""

    y: pd.Series
    x: pd.DataFrame
    weights: pd.Series | None


def _weights_on(table: pd.DataFrame, weights: ArrayLike | str | None) -> pd.Series | None:
    """The weights on the table's index. They may be one of its columns."""
    if weights is None:
        return None
    if isinstance(weights, str):
        return column_of(table, weights)
    given = only_column(aligned(data=table, weights=weights)["weights"], "weights")
    return given.set_axis(table.index)


def _complete(rows: _Rows) -> _Rows:
    """The rows that have every covariate, with a warning if there are others.

    A season that counts rows must still count those. Dates show where they were, and without
    dates the column `ROW_PLACE` does.
    """
    lacking = rows.x.isna()
    kept = ~lacking.any(axis=1).to_numpy()
    if kept.all():
        return rows
    names = lacking.columns[lacking.any()].tolist()
    if not kept.any():
        raise InputError(f"every row lacks a value in one of the columns {names}")
    _warn(f"{(~kept).sum():,} of {len(kept):,} rows lack {names}, and are left out")
    x = rows.x[kept].copy(deep=False)
    if as_dates(x.index) is None:
        x[ROW_PLACE] = np.flatnonzero(kept)
    return _Rows(rows.y[kept], x, None if rows.weights is None else rows.weights[kept])
