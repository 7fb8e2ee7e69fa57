"""Many series for `rolling_forecast`: taken from a wide or a long table, and joined again."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxquant._arrays import Unchecked
from cvxquant.errors import InputError
from cvxquant.sample import (
    Keys,
    LongTable,
    as_frame,
    as_long,
    is_numeric,
    joined_by_name,
    only_column,
    series_by_name,
    time_label,
)


class SeriesInputs(NamedTuple):
    """One series, with its covariates and regressors."""

    y: Unchecked
    x: Unchecked
    exog: Unchecked


def is_wide(y: Unchecked) -> bool:
    """Whether y is a table or a dict of more than one series."""
    if isinstance(y, Mapping):
        return len(y) > 1
    return y is not None and as_frame(y, "y").shape[1] > 1


def from_wide(y: Unchecked, x: Unchecked, exog: Unchecked) -> dict[Hashable, SeriesInputs]:
    """Each column of y, with the x and exog that they all share."""
    return {name: SeriesInputs(each, x, exog) for name, each in series_by_name(y, "y").items()}


def from_long(
    y: Unchecked,
    x: Unchecked,
    exog: Unchecked,
    keys: Keys,
    columns: tuple[Hashable, ...] | None,
) -> dict[Hashable, SeriesInputs]:
    """Each series of the long table x, or of y if x has not the `keys`.

    The model reads these `columns` of x. If that is None, it reads all but the keys and y itself.
    """
    table = None if x is None else as_frame(x, "x")
    if table is None or keys.found_in(table) != keys:
        table = as_frame(y, "y")
    elif isinstance(y, pd.Series | pd.DataFrame) and not isinstance(x, pd.DataFrame):
        y = y.to_numpy()  # a table without labels is matched by position
    long = LongTable(table, keys)
    hint = " beside time and groups; pass y's column, and then its table"
    response = only_column(long.on_rows(y, "y"), "y", hint)
    covariates = None if x is None else _covariates(long.on_rows(x, "x"), response, columns)
    x_by_name = {} if covariates is None else long.split(covariates)
    exog_by_name = {} if exog is None else long.split(long.on_rows(exog, "exog"))
    by_name = {}
    for name, series in long.split(response).items():
        given = SeriesInputs(series, x_by_name.get(name), exog_by_name.get(name))
        _check_times(given.y.index, name, keys)
        by_name[name] = given
    return by_name


def joined(by_name: Mapping[Hashable, list[pd.DataFrame]], keys: Keys) -> list[pd.DataFrame]:
    """Each of the series' tables as one: long if there are `groups`, and otherwise wide."""
    tables = []
    for pieces in zip(*by_name.values(), strict=True):
        named = dict(zip(by_name, pieces, strict=True))
        if not keys.groups:
            tables.append(joined_by_name(named, "columns"))
        elif keys.time is None:
            tables.append(as_long(named, replace(keys, time=time_label(pieces[0].index))))
        else:
            tables.append(as_long(named, keys))
    return tables


def _covariates(
    x: pd.DataFrame, y: pd.Series, columns: tuple[Hashable, ...] | None
) -> pd.DataFrame | None:
    """The columns of x that the model is to get, or None if there are none."""
    if columns is not None:
        return x if columns else None
    kept = [label for label, column in x.items() if not _is_response(column, y)]
    return x[kept] if kept else None


def _is_response(column: pd.Series, y: pd.Series) -> bool:
    """Whether the column has y's name or y's values, and so would give away what is forecast."""
    if column.name == y.name:
        return True
    if not (is_numeric(column) and is_numeric(y)):
        return False
    values = [each.to_numpy(float, na_value=np.nan) for each in (column, y)]
    return np.array_equal(values[0], values[1], equal_nan=True)


def _check_times(times: pd.Index, name: Hashable, keys: Keys) -> None:
    """Refuse whole-number times that are not evenly spaced, since a model would count the rows."""
    if keys.time is None or times.dtype.kind != "i" or len(np.unique(np.diff(times))) < 2:
        return
    series = f" of the series {name!r}" if keys.groups else ""
    raise InputError(
        f"the times{series} are whole numbers that repeat or have gaps; give each absent time a "
        "row with y missing, or use dates"
    )
