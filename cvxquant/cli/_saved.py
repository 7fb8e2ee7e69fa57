"""`forecast` from a saved fit, and from the file NEW of the rows that have come since."""

import os
import re
from argparse import Namespace
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

import cvxquant as cq
from cvxquant import storage
from cvxquant.cli import _models, _series, _source
from cvxquant.cli._parsing import given_options
from cvxquant.errors import InputError, _warn
from cvxquant.sample import as_dates, parse_like

_SIGNATURE_BYTES = 64  # enough of a file to tell whether it is a saved fit
# A value that changed by less than this, relative to itself or to the series' spread, was only
# rounded differently. Chosen by trial.
_REVISION_TOLERANCE = 1e-6


class _NewRows(NamedTuple):
    """The response, which is NaN where it is yet to come, and the columns that the fit reads."""

    y: pd.Series
    columns: pd.DataFrame


def is_saved(source: str) -> bool:
    """Whether SOURCE names the file of a saved fit."""
    path = os.path.expanduser(source)
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return storage.is_saved_fit(file.read(_SIGNATURE_BYTES))


def fit_and_future(arguments: Namespace) -> tuple[cq.Fit, pd.DataFrame | None]:
    """Return the fit updated to the last response, and the later rows if it reads columns."""
    _refuse_changes_to_model(arguments)
    fit = cq.load(arguments.source)
    if isinstance(fit, cq.Fits):
        raise InputError(f"{arguments.source} holds the fits of many series; open it with cq.load")
    names = [*_x_names(fit), *fit._sample.exog_names]
    later_rows = pd.DataFrame()
    if arguments.new is not None:
        y, columns = _new_rows(fit, names, arguments)
        last_known = int(np.flatnonzero(y.notna()).max(initial=-1))
        known = slice(last_known + 1)
        if last_known >= 0:
            fit = fit.update(y.iloc[known], **inputs_of(fit, columns.iloc[known]))
        later_rows = columns.iloc[last_known + 1 :]
    return fit, _source.future_rows(later_rows, names, arguments.horizon)


def inputs_of(fit: cq.Fit, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the arguments `x` and `exog` for these rows, as far as the fit has them."""
    x_names = _x_names(fit)
    exog_names = list(fit._sample.exog_names)
    if isinstance(fit, cq.KernelFit):  # which takes all of its columns as x
        names = {"x": x_names + exog_names}
    else:
        names = {"x": x_names, "exog": exog_names}
    return {argument: rows[columns] for argument, columns in names.items() if columns}


def _refuse_changes_to_model(arguments: Namespace) -> None:
    given = [*_models.model_options(arguments), *given_options(arguments, "model", "formula")]
    if arguments.levels is not arguments.default_levels:
        given.append("levels")
    if given:
        raise InputError(f"{arguments.source} is a saved fit, so its {given[0]} cannot be changed")


def _x_names(fit: cq.Fit) -> list[Hashable]:
    """Return the names of the fit's covariates. There are none if it only counts rows."""
    covariates = list(fit._sample.covariates)
    axis = fit._sample.axis
    if covariates or axis.positional:
        return covariates
    return [axis.labels.name]


def _new_rows(fit: cq.Fit, names: list[Hashable], arguments: Namespace) -> _NewRows:
    """Return the rows of NEW that the fit lacks. `names` are the columns that it reads."""
    column, *more_columns = arguments.column or [None]
    if more_columns:
        raise InputError("a saved fit is of one series, so give --column once")
    rows = _read_new(fit, column, names, arguments)
    # Dates tell old rows from new ones only if both the fit and the file have them.
    fitted_dates = None if as_dates(rows.y.index) is None else as_dates(fit.y.index)
    if fitted_dates is None:
        index = pd.RangeIndex(len(rows.y))
    else:
        index = parse_like(rows.y.index, fitted_dates, "NEW")
    rows = _NewRows(rows.y.set_axis(index), rows.columns.set_axis(index))
    fitted_to_returns = str(fit.y.name).endswith(_series.RETURNS_SUFFIX)
    are_prices = arguments.returns or (fitted_to_returns and not column)
    if are_prices and rows.y.notna().any():
        rows = _with_returns(rows, fitted_dates)
    if fitted_dates is None:
        return _NewRows(rows.y.reset_index(drop=True), rows.columns.reset_index(drop=True))
    _warn_of_revisions(fit.y.set_axis(fitted_dates), rows.y)
    later = rows.y.index > fitted_dates.max()
    return _NewRows(rows.y[later], rows.columns[later])


def _read_new(
    fit: cq.Fit, column: str | None, names: list[Hashable], arguments: Namespace
) -> _NewRows:
    """Read all the rows of NEW. The response is `column`, or by default has the fitted name."""
    response = column or str(fit.y.name).removesuffix(_series.RETURNS_SUFFIX)
    names_in_file = [str(name) for name in names]
    read = _source.table_reader(arguments.new, arguments)
    table = _source.columns_by_name(read, [response, *names_in_file], with_others=not column)
    lacking = [name for name in names_in_file if name not in table]
    if lacking:
        raise InputError(f"{arguments.new} lacks the columns {lacking}, which the fit reads")
    if not names and response not in table:
        _refuse_computed_response(response, table, arguments.new)
        response = _series.only_numeric_column(table)
    if response in table:
        y = table[response]
    else:
        _warn(f"{arguments.new} has no column {response!r}, so all its rows are forecast")
        y = pd.Series(np.nan, table.index)
    if y.notna().any():
        y = _series.checked_numbers(y)
    return _NewRows(y, table[names_in_file].set_axis(names, axis=1))


def _refuse_computed_response(response: str, table: pd.DataFrame, file_name: str) -> None:
    """Raise an error if the response is like `np.log(y)`, and the table has the plain `y`."""
    words = re.findall(r"\w+", response)
    if "(" in response and any(word in table for word in words):
        raise InputError(
            f"the fit's response is computed, as {response}; give {file_name} a column of "
            "those values, and name it with --column"
        )


def _with_returns(rows: _NewRows, fitted_dates: pd.Index | None) -> _NewRows:
    """Turn prices into returns. The rows after the last price stay, to be forecast."""
    prices = rows.y
    if fitted_dates is not None and prices.first_valid_index() > fitted_dates.max():
        last = fitted_dates.max()
        raise InputError(f"the first new return needs the price of {last}; add that row")
    is_future = prices.bfill().isna()
    y = pd.concat([_series.log_returns(prices), prices[is_future]])
    columns = rows.columns[prices.notna() | is_future].iloc[1:]  # the first price has no return
    return _NewRows(y, columns)


def _warn_of_revisions(fitted: pd.Series, y: pd.Series) -> None:
    """Warn if the new response differs from the fitted one, on dates that both have just once."""
    old, new = _on_unique_dates(fitted).align(_on_unique_dates(y), join="inner")
    same = np.isclose(old, new, rtol=_REVISION_TOLERANCE, atol=_REVISION_TOLERANCE * fitted.std())
    revised = old.index[~same]
    if len(revised):
        _warn(
            f"{len(revised)} of the rows that the fit already has now differ, first at "
            f"{revised[0]}; it keeps its own"
        )


def _on_unique_dates(y: pd.Series) -> pd.Series:
    return y[~y.index.duplicated(keep=False)].dropna()
