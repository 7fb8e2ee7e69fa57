"""One-step forecasts from a model that is refitted as time passes."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._parallel import parallel_map
from cvxquant.errors import InputError, SolveError, _gathering, _warn
from cvxquant.sample._checks import as_count, is_number
from cvxquant.sample._columns import as_series
from cvxquant.sample._dates import as_dates, parse_like
from cvxquant.sample._sample import Sample

START, REFIT = 0.6, 250


def rolling_forecast(
    model: Any,
    y: Any,
    *,
    start: Any = START,
    window: int | None = None,
    refit: int | None = REFIT,
    exog: Any = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Out-of-sample forecasts of each row from `start` on, with a column per level.

    The model is fitted to the rows before `start`, open parameters included. It then forecasts
    each of the next `refit` rows from those before it, as `fit.one_step` does, and is fitted again.

    Parameters
    ----------
    model
        Any model whose fit has `one_step`.
    y : array-like
    start : float, int or date
        The first row to forecast: as a share of the rows, a number of rows, or a date.
    window : int, optional
        The number of rows in each fit. By default all earlier rows: an expanding window.
    refit : int or None
        The number of rows between fits; None fits once.
    exog : array-like or DataFrame, optional
        Regressors. Row t must be known before y's row t is.
    n_jobs : int, optional
        The number of workers that share the fits; -1 uses every core.

    Examples
    --------
    >>> median = cq.QuantileSmoother(0.5, cq.RandomWalk(q=0))
    >>> cq.rolling_forecast(median, [1, 9, 2, 8, 7, 3], start=3, window=3, refit=1)[0.5].tolist()
    [2.0, 8.0, 7.0]
    """
    if isinstance(model, type) or not callable(getattr(model, "fit", None)):
        raise InputError(f"model must be one such as cq.QuantileSmoother(0.05), not {model!r}")
    sample = Sample.of(y, exog=exog)
    series = sample.series().iloc[sample.order]
    if not series.index.is_unique and sample.axis.dates is not None:
        repeated = series.index[series.index.duplicated()][0]
        raise InputError(f"y has the date {repeated} twice; rolling needs one row for each date")
    regressors = (
        None if exog is None else pd.DataFrame(sample.exog, series.index, sample.exog_names)
    )
    n, first = len(series), _first_row(start, series.index)
    if window is not None and as_count(window, "window") > first:
        raise InputError(f"window is {window} rows, but only {first} come before start")
    step = n if refit is None else as_count(refit, "refit")
    blocks = [
        _Block(0 if window is None else row - window, row, min(row + step, n))
        for row in range(first, n, step)
    ]
    work = partial(_forecast, model, series, regressors)
    tables, raised = zip(*parallel_map(work, blocks, "rolling fits", n_jobs), strict=True)
    _repeat_warnings(raised)
    return pd.concat(tables).iloc[np.argsort(sample.order[first:])]


@dataclass(frozen=True)
class _Block:
    """Rows `oldest` up to `first` are fitted, and rows `first` up to `end` forecast."""

    oldest: int
    first: int
    end: int


def _forecast(
    model: Any, y: pd.Series, exog: pd.DataFrame | None, block: _Block
) -> tuple[pd.DataFrame, dict[type[Warning], str]]:
    """A block's forecasts, and its first warning of each kind, which a worker would lose."""

    def until(end: int, method: Any) -> Any:
        rows = slice(block.oldest, end)
        return method(y.iloc[rows], **({} if exog is None else {"exog": exog.iloc[rows]}))

    with _gathering() as caught:
        try:
            fit = until(block.first, model.fit)
            if not hasattr(fit, "one_step"):
                raise InputError(f"model {type(model).__name__} makes no one-step forecasts")
            table = until(block.end, fit.one_step).iloc[block.first - block.oldest :]
        except (InputError, SolveError) as error:
            rows = f"{block.first - block.oldest:,} rows before {y.index[block.first]}"
            raise type(error)(f"{error} (in the fit to the {rows})") from error
    return table, {type(each): str(each) for each in reversed(caught)}


def _repeat_warnings(raised: tuple[dict[type[Warning], str], ...]) -> None:
    for category in dict.fromkeys(category for each in raised for category in each):
        messages = [each[category] for each in raised if category in each]
        _warn(f"in {len(messages)} of {len(raised)} rolling fits: {messages[0]}", category)


def _first_row(start: Any, index: pd.Index) -> int:
    if isinstance(start, Integral):
        row = as_count(start, "start")
    elif is_number(start) and 0 < start < 1:
        row = int(start * len(index) + 1e-9)
    elif not is_number(start) and start is not None and (dates := as_dates(index)) is not None:
        row = int(dates.searchsorted(parse_like(as_series([start], "start"), dates, "start")[0]))
    else:
        raise InputError(
            "start must be a share between 0 and 1, a whole number of rows, "
            f"or a date if y has dates, not {start!r}"
        )
    if not 0 < row < len(index):
        purpose = "to forecast" if row else "to fit"
        raise InputError(f"start is {start!r}, which leaves none of {len(index):,} rows {purpose}")
    return row
