"""The one-line fit."""

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cvxquant._arrays import ArrayLike, Table
from cvxquant.errors import InputError, _warn
from cvxquant.formula._parse import Formula
from cvxquant.models import QuantileSmoother
from cvxquant.results import SmootherFit
from cvxquant.sample import aligned, as_frame, column_of, only_column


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
        is formulaic's, such as ``C(group)``, ``a:b`` and ``np.log(x)``.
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
    y, columns = parsed.response(), parsed.covariates
    if isinstance(weights, str):
        weights = column_of(table, weights)
    elif weights is not None:
        given = only_column(aligned(data=table, weights=weights)["weights"], "weights")
        weights = given.set_axis(table.index)

    lacking = table[columns].isna()
    if not (complete := ~lacking.any(axis=1).to_numpy()).all():
        where = lacking.columns[lacking.any()].tolist()
        if not complete.any():
            raise InputError(f"every row lacks a value in one of the columns {where}")
        _warn(f"{(~complete).sum():,} of {len(table):,} rows lack {where}, and are left out")
        table, y = table[complete], y[complete]
        weights = None if weights is None else weights[complete]
    penalty = parsed.penalty(_without_unused_categories(table[columns]))
    options.setdefault("pool", options.get("cv") is None and options.get("loss") is None)
    model = QuantileSmoother(levels, penalty, **options)
    return model.fit(y, table if penalty._columns else None, weights=weights)


def _without_unused_categories(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name in table.select_dtypes("category"):
        table[name] = table[name].cat.remove_unused_categories()
    return table
