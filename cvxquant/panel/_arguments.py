"""Each series' share of the arguments of `Fits.update` and `Fits.forecast`.

An argument that is a long table is divided among the series. Any other is shared by all of them.
"""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import pandas as pd

from cvxquant._arrays import Unchecked
from cvxquant.errors import InputError
from cvxquant.results import Fit
from cvxquant.sample import (
    Keys,
    LongTable,
    as_dates,
    as_frame,
    as_series,
    growth,
    indexed_by_time,
    parse_like,
    series_by_name,
)

# The keyword arguments of one call of a fit's method.
Arguments: TypeAlias = dict[str, object]


def new_rows_by_series(
    y_new: Unchecked, others: Mapping[str, Unchecked], keys: Keys
) -> dict[Hashable, Arguments]:
    """The arguments of `update` for each series that has new rows.

    `others` has those of x, exog and weights that were given.
    """
    long = _as_long(y_new, keys)
    if long is not None:
        return _from_long(long, {"y_new": long.columns, **_on_rows(long, others)})
    long = _as_long(others.get("x"), keys)
    if long is not None and _is_one_column(y_new):
        return _from_long(long, _on_rows(long, {"y_new": y_new, **others}))
    series = _from_wide(y_new, keys)
    shares = shares_by_series(others, keys, list(series))
    return {name: {"y_new": y, **shares[name]} for name, y in series.items()}


def shares_by_series(
    arguments: Mapping[str, object], keys: Keys, names: list[Hashable]
) -> dict[Hashable, Arguments]:
    """The arguments for each of the named series, of which a long table must have every one."""
    shares: dict[Hashable, Arguments] = {name: {} for name in names}
    for argument, value in arguments.items():
        long = _as_long(value, keys)
        parts = dict.fromkeys(names, value) if long is None else long.split(long.columns)
        for name in names:
            if name not in parts:
                raise InputError(f"{argument} has no row for the series {name!r}")
            shares[name][argument] = parts[name]
    return shares


def without_padding(y_new: Unchecked, fit: Fit) -> Unchecked:
    """The new values, less any NaN at times that the fit has passed.

    A wide table has such NaN wherever another series' new rows start earlier than this one's.
    """
    if not isinstance(y_new, pd.Series) or not y_new.hasnans:
        return y_new
    fitted = fit.y.index
    fitted_dates = as_dates(fitted)
    times = y_new.index
    if fitted_dates is not None and as_dates(times) is not None:
        is_passed = parse_like(times, fitted_dates, "y_new's index") <= fitted_dates.max()
    elif fitted.name is not None and times.name == fitted.name and times.dtype.kind == "i":
        is_passed = times <= fitted.max()
    else:
        return y_new
    return y_new[~(is_passed & y_new.isna().to_numpy())]


def _as_long(value: object, keys: Keys) -> LongTable | None:
    """The value as a long table, if it is a table or a series that has the `groups`."""
    if isinstance(value, dict):
        if not all(label in value for label in keys.groups):
            return None
        value = growth.as_rows(value)
    elif not (hasattr(value, "columns") or isinstance(value, pd.Series)):
        return None
    table = as_frame(value, "the table")
    found = keys.found_in(table)
    return LongTable(table, found) if found.groups else None


def _is_one_column(values: Unchecked) -> bool:
    is_table = isinstance(values, Mapping) or hasattr(values, "columns")
    return not is_table and as_frame(values, "y_new").shape[1] == 1


def _on_rows(long: LongTable, arguments: Mapping[str, Unchecked]) -> dict[str, pd.DataFrame]:
    return {name: long.on_rows(value, name) for name, value in arguments.items()}


def _from_long(long: LongTable, tables: Mapping[str, pd.DataFrame]) -> dict[Hashable, Arguments]:
    """Each series' rows of these tables, which are on the rows of `long`."""
    by_series: dict[Hashable, Arguments] = {name: {} for name in long.rows}
    for argument, table in tables.items():
        if argument == "x" and table.shape[1] == 0:
            continue  # it held only the keys
        for name, rows in long.split(table).items():
            by_series[name][argument] = rows
    return by_series


def _from_wide(y_new: Unchecked, keys: Keys) -> dict[Hashable, Unchecked]:
    """The new values by series, but for series that have none. A column may hold the times."""
    table = indexed_by_time(y_new, keys.time)
    if isinstance(table, pd.DataFrame) and keys.time in table.columns:
        table = table.drop(columns=keys.time).sort_index()
    series = {}
    for name, values in series_by_name(table, "y_new").items():
        values = growth.as_rows(values)
        if hasattr(values, "columns") or as_series(values, "y_new").notna().any():
            series[name] = values
    return series
