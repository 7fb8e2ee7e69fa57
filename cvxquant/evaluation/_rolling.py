"""Forecasts from a model that is refitted as time passes."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from numbers import Integral
from typing import Any, Literal, Protocol, TypeAlias, TypeGuard, TypeVar, runtime_checkable

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Table
from cvxquant._parallel import parallel_map
from cvxquant.errors import InputError, SolveError, _gathering, _warn
from cvxquant.evaluation._alignment import time_order
from cvxquant.evaluation._tail_mean import tail_mean, tail_models
from cvxquant.models import (
    ExpectileSmoother,
    Model,
    QuantileRegression,
    QuantileSmoother,
    ValueAtRisk,
    ValueAtRiskFit,
)
from cvxquant.results import AutoregressionFit, Fit
from cvxquant.sample import (
    Sample,
    aligned,
    as_count,
    as_dates,
    as_flag,
    as_series,
    clock_goes_back,
    is_number,
    parse_like,
)
from cvxquant.terms import Penalty

START = 0.6
REFIT = 250

Start: TypeAlias = float | str | date | pd.Period | np.datetime64
Result = TypeVar("Result")


@runtime_checkable
class Fittable(Protocol):
    """One of cvxquant's models, or a user's own that fits one."""

    @property
    def fit(self) -> Callable[..., Fit]: ...


def is_model(value: object) -> TypeGuard[Fittable]:
    """A class is not yet a model, and a table with a column called "fit" is none."""
    return isinstance(value, Fittable) and callable(value.fit) and not isinstance(value, type)


def rolling_forecast(
    model: Model | Fittable,
    y: ArrayLike,
    x: Table | None = None,
    *,
    start: Start = START,
    window: int | None = None,
    refit: int | None = REFIT,
    horizon: int = 1,
    exog: Table | None = None,
    shortfall: bool = False,
    options: Mapping[str, object] | None = None,
    n_jobs: int | None = None,
) -> Any:  # a table or a pair; their union would make every caller check which
    """Out-of-sample forecasts of each row from `start` on, with a column per level.

    Row t is forecast from y up to row t - `horizon`. The model is fitted, open parameters included,
    to what is known when row `start` is forecast. With those frozen it forecasts `refit` rows,
    taking in each observation as it becomes known, and is then fitted again. A model of covariates
    alone has no state to move, so it takes in new rows only when it is fitted again.

    Parameters
    ----------
    model
        Any model.
    y : array-like
    x, exog : array-like or DataFrame, optional
        Covariates and regressors, as for the model's `fit`. Row t must be known when y's row t is
        forecast: a calendar, a weather forecast, or a series lagged by at least `horizon`.
    start : float, int or date
        The first row to forecast: as a share of the rows, a number of rows, or a date.
    window : int, optional
        The number of rows in each fit. By default all earlier rows: an expanding window.
    refit : int or None
        The number of rows between fits; None fits once.
    horizon : int
        How many rows ahead each forecast looks. Beyond 1, each row costs an `update` and a
        `forecast`. The table remembers it in `attrs`, for `backtest` and `calibrate`.
    shortfall : bool
        Return a pair of tables: the quantiles, and the expected shortfalls beyond them.
        `ValueAtRisk` has its own. Any other model of quantiles is also rolled at three levels
        further out in each tail, whose forecasts are averaged, so it takes four times as long.
    options : dict, optional
        Arguments for the fit's `forecast`, such as `{"paths": 5000}` or `{"cumulative": True}`.
    n_jobs : int, optional
        The number of workers that share the fits; -1 uses every core.

    Examples
    --------
    >>> median = cq.QuantileSmoother(0.5, cq.RandomWalk(q=0))
    >>> cq.rolling_forecast(median, [1, 9, 2, 8, 7, 3], start=3, window=3, refit=1)[0.5].tolist()
    [2.0, 8.0, 7.0]
    """
    if not is_model(model):
        raise InputError(f"model must be one such as cq.QuantileSmoother(0.05), not {model!r}")
    if not isinstance(options, Mapping | None):
        raise InputError(f"options must be a dict of arguments for forecast, not {options!r}")
    series = Sample.of(y).series()
    order = time_order(series.index)
    labels, horizon = series.index[order], as_count(horizon, "horizon")
    index, frames = _distinct(labels), _inputs(model, y, x, exog)
    n, first = len(series), _first_row(start, labels)
    if (known := first - horizon + 1) < 1:
        raise InputError(f"horizon is {horizon} rows, but only {first} come before start")
    if window is not None and as_count(window, "window") > known:
        when = "start" if horizon == 1 else "the forecast of start"
        raise InputError(f"window is {window} rows, but only {known} come before {when}")
    step = n if refit is None else as_count(refit, "refit")
    blocks = [
        _Block(0 if window is None else row - horizon + 1 - window, row, min(row + step, n))
        for row in range(first, n, step)
    ]
    averages = as_flag(shortfall, "shortfall") and not isinstance(model, ValueAtRisk)
    further = tail_models(model, window or known) if averages else []
    run = _Run(
        [model, *further],
        series.iloc[order].set_axis(index),
        {name: each.iloc[order].set_axis(index) for name, each in frames.items()},
        labels,
        horizon,
        shortfall,
        dict(options or {}),
    )
    made, raised = zip(*parallel_map(run.block, blocks, "rolling fits", n_jobs), strict=True)
    _repeat_warnings(raised)
    as_given = np.argsort(order[first:])
    tables = [
        pd.concat(each).set_axis(labels[first:]).iloc[as_given] for each in zip(*made, strict=True)
    ]
    if averages:
        tables[1:] = [tail_mean(tables[0], tables[1:])]
    if horizon > 1:
        for table in tables:
            table.attrs["horizon"] = horizon
    return tuple(tables) if shortfall else tables[0]


@dataclass(frozen=True)
class _Block:
    """Rows `first` up to `end` are forecast, from a fit that starts at `oldest`."""

    oldest: int
    first: int
    end: int


@dataclass(frozen=True, eq=False)
class _Run:
    """What the blocks share: y and its `inputs` in time order, and the user's `labels`.

    The `models` are the user's, and then any copies of it at levels further out.
    """

    models: list[Fittable]
    y: pd.Series
    inputs: dict[str, pd.DataFrame]
    labels: pd.Index
    horizon: int
    shortfall: bool
    options: dict[str, object]

    def block(self, block: _Block) -> tuple[list[pd.DataFrame], dict[type[Warning], str]]:
        """A block's tables, and its first warning of each kind, which a worker would lose."""
        known = block.first - self.horizon + 1
        with _gathering() as caught:
            try:
                fits = (self._on(model.fit, block.oldest, known) for model in self.models)
                tables = [table for fit in fits for table in self._forecasts(fit, block)]
            except (InputError, SolveError) as error:
                rows = f"{known - block.oldest:,} rows before {self.labels[known]}"
                raise type(error)(f"{error} (in the fit to the {rows})") from error
        return tables, {type(each): str(each) for each in reversed(caught)}

    def _forecasts(self, fit: Fit, block: _Block) -> list[pd.DataFrame]:
        """The block's quantiles, and its shortfalls if they are wanted and the fit has its own."""
        along = _axis(self.models[0], self._inputs(block.oldest, block.end).get("x"))
        if self.options and along != "rows":
            raise InputError("options are for forecast, but this model predicts from covariates")
        if self.options:
            _check_options(self.options, fit)
        if along is None:
            return [fit.predict(**self._inputs(block.first, block.end))]
        if self.horizon == 1 and not self.options:
            if not hasattr(fit, "one_step"):  # a model may be the user's own
                raise InputError(f"model {type(self.models[0]).__name__} has no one_step to roll")
            methods: list[Callable[..., pd.DataFrame]] = [fit.one_step]
            if self.shortfall and isinstance(fit, ValueAtRiskFit):
                methods.append(fit.expected_shortfall)
            tables = (self._on(method, block.oldest, block.end) for method in methods)
            return [table.iloc[block.first - block.oldest :] for table in tables]
        # As in its one_step, an autoregression keeps its function between fits.
        rows, frozen = [], {"refit": False} if isinstance(fit, AutoregressionFit) else {}
        for row in range(block.first, block.end):
            known = row - self.horizon + 1
            if row > block.first:
                fit = self._on(partial(fit.update, **frozen), known - 1, known)
            rows.append(self._ahead(fit, along, known, row + 1))
        return [pd.concat(each) for each in zip(*rows, strict=True)]

    def _ahead(self, fit: Fit, along: str, known: int, end: int) -> list[pd.DataFrame]:
        """The forecasts of the row before `end`, from a fit to the rows before `known`."""
        if along == "x":
            return [fit.predict(**self._inputs(end - 1, end))]
        # By position: a calendar with holidays would give the forecast other dates.
        inputs = {k: v.reset_index(drop=True) for k, v in self._inputs(known, end).items()}
        methods: list[Callable[..., pd.DataFrame]] = [fit.forecast]
        if self.shortfall and isinstance(fit, ValueAtRiskFit):
            methods.append(fit.forecast_shortfall)
        return [each(self.horizon, **inputs, **self.options).iloc[-1:] for each in methods]

    def _on(self, method: Callable[..., Result], first: int, end: int) -> Result:
        return method(self.y.iloc[first:end], **self._inputs(first, end))

    def _inputs(self, first: int, end: int) -> dict[str, pd.DataFrame]:
        return {name: each.iloc[first:end] for name, each in self.inputs.items()}


def _check_options(options: Mapping[str, object], fit: Fit) -> None:
    try:
        inspect.signature(fit.forecast).bind(1, **options)
    except TypeError as error:
        raise InputError(f"options do not suit this model's forecast: {error}") from None


def _named_terms(model: Fittable) -> Penalty | None:
    """A smoother's terms, if they name columns of x."""
    if isinstance(model, QuantileSmoother | ExpectileSmoother) and model.penalty._columns:
        return model.penalty
    return None


def _axis(model: Fittable, x: pd.DataFrame | None) -> Literal["rows", "x"] | None:
    """How the model follows time: along the "rows", along an "x" that rises with them, or not.

    Along any other x, the rows that `one_step` calls earlier are not the earlier ones in time.
    """
    if x is None:
        return "rows"
    if (terms := _named_terms(model)) is not None:
        if any(None in term._axes for term in terms.components):
            return "rows"
        x = x.loc[:, [name == terms._main_axis for name in x.columns]]
    if isinstance(model, QuantileRegression) or x.shape[1] != 1:
        return None
    return "x" if x.iloc[:, 0].is_monotonic_increasing and x.iloc[:, 0].is_unique else None


def _inputs(
    model: Fittable, y: ArrayLike, x: Table | None, exog: Table | None
) -> dict[str, pd.DataFrame]:
    """x and exog on y's rows, by the names that the model's `fit` knows them by."""
    frames = aligned(y=y, x=x, exog=exog)
    del frames["y"]
    takes = inspect.signature(model.fit).parameters
    if any(each.kind is each.VAR_KEYWORD for each in takes.values()):
        return frames
    known = [name for name in ("x", "exog") if name in takes]
    if len(frames) > len(known):
        allowed = f"only {known[0]}" if known else "neither x nor exog"
        raise InputError(f"model {type(model).__name__} takes {allowed}")
    has_table = _named_terms(model) is not None or isinstance(model, QuantileRegression)
    if list(frames) == ["exog"] and has_table:
        return {"x": frames["exog"]}  # such a model's one table is its x
    return frames if len(known) == 2 else dict(zip(known, frames.values(), strict=False))


def _distinct(labels: pd.Index) -> pd.Index:
    """Labels for the model, to which a time that a clock change repeats would be one moment."""
    if labels.is_unique:
        return labels
    if as_dates(labels) is None or clock_goes_back(labels):
        return pd.RangeIndex(len(labels))
    repeated = labels[labels.duplicated()][0]
    raise InputError(f"y has the date {repeated} twice; rolling needs one row for each date")


def _repeat_warnings(raised: tuple[dict[type[Warning], str], ...]) -> None:
    for category in dict.fromkeys(category for each in raised for category in each):
        messages = [each[category] for each in raised if category in each]
        _warn(f"in {len(messages)} of {len(raised)} rolling fits: {messages[0]}", category)


def _first_row(start: Start, index: pd.Index) -> int:
    if isinstance(start, Integral):
        row = as_count(start, "start")
    elif isinstance(start, float | np.floating) and 0 < start < 1:
        row = int(start * len(index) + 1e-9)
    elif not is_number(start) and start is not None and (dates := as_dates(index)) is not None:
        reached = dates >= parse_like(as_series([start], "start"), dates, "start")[0]
        row = int(np.argmax(np.r_[reached, True]))
    else:
        raise InputError(
            "start must be a share between 0 and 1, a whole number of rows, "
            f"or a date if y has dates, not {start!r}"
        )
    if not 0 < row < len(index):
        purpose = "to forecast" if row else "to fit"
        raise InputError(f"start is {start!r}, which leaves none of {len(index):,} rows {purpose}")
    return row
