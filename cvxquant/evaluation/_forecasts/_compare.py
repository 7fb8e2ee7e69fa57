"""Which of several forecasts has the smallest check loss, and whether that is chance."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.evaluation._forecasts._backtest import Backtest
from cvxquant.evaluation._forecasts._record import Record, records, warn_of_slips
from cvxquant.evaluation._forecasts._rolling import REFIT, START, rolling_forecast
from cvxquant.evaluation._forecasts._statistics import Statistic, zero_mean
from cvxquant.models._smoother import ExpectileSmoother
from cvxquant.sample._checks import as_count, as_level, as_levels, is_number
from cvxquant.sample._sample import Sample


def diebold_mariano(
    y: Any, forecast: Any, other: Any, level: float, *, lags: int | None = None
) -> Statistic:
    """Test whether two forecasts of a quantile have the same expected check loss.

    The statistic is negative when `forecast` has the smaller loss. The p-value is two-sided, from
    Student's t with n - 1 degrees of freedom.

    Parameters
    ----------
    y, forecast, other, level
        As for `backtest`. Only rows that have all three values count.
    lags : int, optional
        The number of autocovariances in the Newey-West variance; by default ⌊4 (n / 100)^(2/9)⌋.
    """
    lags = None if lags is None else as_count(lags, "lags", 0)
    first, second = records(y, {"forecast": forecast, "other": other}, as_level(level))
    warn_of_slips(first, "forecast")
    warn_of_slips(second, "other")
    return _equal_loss(first, second, lags)


def compare_forecasts(
    models: Any,
    y: Any,
    *,
    levels: Any = None,
    start: Any = START,
    window: int | None = None,
    refit: int | None = REFIT,
    exog: Any = None,
    n_jobs: int | None = None,
    draws: int = 0,
    seed: Any = 0,
) -> pd.DataFrame:
    """Rank several forecasters by out-of-sample check loss, on the rows that all of them forecast.

    Parameters
    ----------
    models : dict or list
        Models to pass through `rolling_forecast`, by name. In a dict, a value may also be
        forecasts made elsewhere: a table with a column per level, or with a single level a series.
    y : array-like
    levels : float or sequence of float, optional
        By default those that all the entries share.
    start, window, refit, exog, n_jobs
        As for `rolling_forecast`. They apply to the models, not to ready forecasts.
    draws, seed
        As for `backtest`.

    Returns
    -------
    DataFrame
        A row for each level and model, best first: `rows`, the mean `loss`, its `ratio` to the
        best, the `hit_rate`, the `traffic_light`, and the p-values of `kupiec`, `christoffersen`,
        `dq`, and `diebold_mariano` against the best.
    """
    entries, draws = _named(models), as_count(draws, "draws", 0)
    ready = {name: each for name, each in entries.items() if not hasattr(each, "fit")}
    levels = _shared_levels(entries, levels)
    series = Sample.of(y).series()
    options = {"start": start, "window": window, "refit": refit, "exog": exog, "n_jobs": n_jobs}
    labels = {name: f"models[{name!r}]" for name in entries}
    forecasts = {
        labels[name]: each if name in ready else rolling_forecast(each, series, **options)
        for name, each in entries.items()
    }
    tested = [dict(zip(entries, records(series, forecasts, v), strict=True)) for v in levels]
    for by_name, name in product(tested, ready):
        warn_of_slips(by_name[name], labels[name])
    return ranking(tested, draws, seed)


def ranking(tested: Sequence[Mapping[Any, Record]], draws: int, seed: Any = 0) -> pd.DataFrame:
    """The table of `compare_forecasts`, from each level's records by name."""
    rows: dict[tuple[float, Any], dict[str, Any]] = {}
    for by_name in tested:
        ranked = sorted(by_name.items(), key=lambda item: item[1].losses.mean())
        rows |= {(each.level, name): _row(each, ranked[0][1], draws, seed) for name, each in ranked}
    index = pd.MultiIndex.from_tuples(rows, names=["level", "model"])
    return pd.DataFrame(list(rows.values()), index)


def _equal_loss(first: Record, second: Record, lags: int | None = None) -> Statistic:
    rounding = 1e-14 * np.abs([first.y, first.forecast, second.forecast]).max()
    return zero_mean(first.losses - second.losses, lags, rounding)


def _row(record: Record, best: Record, draws: int, seed: Any) -> dict[str, Any]:
    result, least = Backtest(record, draws=draws, seed=seed), best.losses.mean()
    return {
        "rows": len(record.y),
        "loss": result.loss,
        "ratio": result.loss / least if least else np.inf if result.loss else 1.0,
        "hit_rate": result.hit_rate,
        "traffic_light": result.traffic_light,
        **result.tests["pvalue"][["kupiec", "christoffersen", "dq"]],
        "diebold_mariano": np.nan if record is best else _equal_loss(record, best).pvalue,
    }


def _named(models: Any) -> dict[Any, Any]:
    if isinstance(models, list | tuple) and all(hasattr(each, "fit") for each in models):
        names = [type(each).__name__ for each in models]
        names = names if len(set(names)) == len(names) else list(map(repr, models))
        models = dict(zip(names, models, strict=True))
    if not isinstance(models, Mapping) or not models:
        raise InputError("models must be a list of models, or a dict of models and forecasts")
    for name, each in models.items():
        if isinstance(each, ExpectileSmoother):
            raise InputError(
                f"models[{name!r}] forecasts expectiles, but check loss needs quantiles"
            )
    return dict(models)


def _shared_levels(entries: dict[Any, Any], asked: Any) -> tuple[float, ...]:
    offered = {
        name: [v for v in getattr(each, "levels", getattr(each, "columns", ())) if is_number(v)]
        for name, each in entries.items()
    }
    known = [each for each in offered.values() if each]
    wanted = as_levels(asked) if asked is not None else tuple(known[0]) if known else ()
    levels = tuple(v for v in wanted if all(np.isclose(each, v, 0, 1e-9).any() for each in known))
    if not levels or (asked is not None and levels != wanted):
        raise InputError(f"levels must be ones that every entry forecasts; they have {offered}")
    if len(levels) > 1 and len(known) < len(entries):
        single = next(name for name, each in offered.items() if not each)
        raise InputError(f"models[{single!r}] has no column per level, so give one level in levels")
    return as_levels(levels)
