"""`forecast` from a saved fit, and from the rows that have come since."""

import os
import re
from argparse import Namespace
from collections.abc import Hashable

import numpy as np
import pandas as pd

import cvxquant as cq
from cvxquant import storage
from cvxquant.cli import _models, _source
from cvxquant.errors import InputError, _warn
from cvxquant.sample import as_dates, parse_like


def is_saved(source: str) -> bool:
    if not os.path.isfile(path := os.path.expanduser(source)):
        return False
    with open(path, "rb") as file:
        return storage.is_saved_fit(file.read(64))


def fit_and_future(arguments: Namespace) -> tuple[cq.Fit, pd.DataFrame | None]:
    """The fit with its new rows; and the rows after the last response, if it reads columns."""
    given = _models.options(arguments) | {"model": arguments.model, "formula": arguments.formula}
    given["levels"] = None if arguments.levels is arguments.usual_levels else arguments.levels
    if stated := [name for name, value in given.items() if value is not None]:
        raise InputError(f"{arguments.source} is a saved fit, so its {stated[0]} cannot be changed")
    fit = cq.load(arguments.source)
    names = [*_x_names(fit), *fit._sample.exog_names]
    rows, known = pd.DataFrame(), 0
    if arguments.new is not None:
        y, rows = _new_rows(fit, names, arguments)
        known = int(np.flatnonzero(y.notna()).max(initial=-1)) + 1
        if known:
            fit = fit.update(y.iloc[:known], **inputs(fit, rows.iloc[:known]))
    return fit, _source.future(rows.iloc[known:], names, arguments.horizon)


def inputs(fit: cq.Fit, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The `x` and `exog` of these rows, as far as the fit has them."""
    x, exog = _x_names(fit), list(fit._sample.exog_names)
    if isinstance(fit, cq.KernelFit):
        x, exog = x + exog, []
    return {name: rows[columns] for name, columns in {"x": x, "exog": exog}.items() if columns}


def _x_names(fit: cq.Fit) -> list[Hashable]:
    axis = fit._sample.axis
    return list(fit._sample.covariates) or ([] if axis.positional else [axis.labels.name])


def _new_rows(
    fit: cq.Fit, names: list[Hashable], arguments: Namespace
) -> tuple[pd.Series, pd.DataFrame]:
    """The response and the other columns, on the rows that the fit lacks."""
    fitted, (chosen, *more) = fit.y, arguments.column or [None]
    if more:
        raise InputError("a saved fit is of one series, so give --column once")
    are_prices = arguments.returns or (not chosen and str(fitted.name).endswith(_source.RETURN))
    response = chosen or str(fitted.name).removesuffix(_source.RETURN)
    read, texts = _source.reader(arguments.new, arguments), list(map(str, names))
    rows = _source.named_columns(read, [response, *texts], whole=not chosen)
    if lacking := [name for name in texts if name not in rows]:
        raise InputError(f"{arguments.new} lacks the columns {lacking}, which the fit reads")
    if not names and response not in rows:
        if "(" in response and set(rows) & set(re.findall(r"\w+", response)):
            raise InputError(
                f"the fit's response is computed, as {response}; give {arguments.new} a column of "
                "those values, and name it with --column"
            )
        response = _source.only_numbers(rows)
    if response not in rows:
        _warn(f"{arguments.new} has no column {response!r}, so all its rows are forecast")
    y = rows.get(response, pd.Series(np.nan, rows.index))
    y, rows = _source.numbers(y) if y.notna().any() else y, rows[texts].set_axis(names, axis=1)
    dates = None if as_dates(rows.index) is None else as_dates(fitted.index)
    index = pd.RangeIndex(len(y)) if dates is None else parse_like(rows.index, dates, "NEW")
    y, rows = y.set_axis(index), rows.set_axis(index)
    if are_prices and y.notna().any():
        if dates is not None and y.first_valid_index() > dates.max():
            raise InputError(f"the first new return needs the price of {dates.max()}; add that row")
        ahead = y.bfill().isna()  # the rows after the last price are to be forecast
        y, rows = pd.concat([_source.returns(y), y[ahead]]), rows[y.notna() | ahead].iloc[1:]
    if dates is None:
        return y.reset_index(drop=True), rows.reset_index(drop=True)
    _warn_of_revisions(fitted.set_axis(dates), y)
    later = y.index > dates.max()
    return y[later], rows[later]


def _warn_of_revisions(fitted: pd.Series, y: pd.Series) -> None:
    old, new = (each[~each.index.duplicated(keep=False)].dropna() for each in (fitted, y))
    old, new = old.align(new, join="inner")
    if len(differ := old.index[~np.isclose(old, new, rtol=1e-6, atol=1e-6 * fitted.std())]):
        _warn(
            f"{len(differ)} of the rows that the fit already has now differ, first at {differ[0]}; "
            "it keeps its own"
        )
