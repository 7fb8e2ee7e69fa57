"""Which of several forecasts has the smallest check loss, and whether that is chance."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant._parallel import Seed, generator
from cvxquant.errors import InputError
from cvxquant.evaluation._backtest import Backtest
from cvxquant.evaluation._mistakes import warn_of_mistakes
from cvxquant.evaluation._record import Record, horizon_of, records
from cvxquant.evaluation._rolling import (
    REFIT,
    START,
    Fittable,
    Start,
    is_model,
    rolling_forecast,
)
from cvxquant.evaluation._statistics import Statistic, zero_mean
from cvxquant.models import ExpectileSmoother
from cvxquant.sample import Sample, as_count, as_level, as_levels, is_number

_LEAST_ROWS = 20  # for a model confidence set

Name = TypeVar("Name", bound=Hashable)


@runtime_checkable
class _HasLevels(Protocol):
    levels: Sequence[float]


def diebold_mariano(
    y: ArrayLike,
    forecast: Table,
    other: Table,
    level: float,
    *,
    horizon: int | None = None,
    lags: int | None = None,
) -> Statistic:
    """Test whether two forecasts of a quantile have the same expected check loss.

    The statistic is negative when `forecast` has the smaller loss. The p-value is two-sided, from
    Student's t with n - 1 degrees of freedom.

    Parameters
    ----------
    y, forecast, other, level, horizon
        As for `backtest`. Only rows that have all three values count.
    lags : int, optional
        The number of autocovariances in the Newey-West variance; by default ⌊4 (n / 100)^(2/9)⌋,
        and two more for each row of the horizon after the first.
    """
    lags = None if lags is None else as_count(lags, "lags", 0)
    both = {"forecast": forecast, "other": other}
    first, second = records(y, both, as_level(level), horizon=horizon)
    warn_of_mistakes(first, "forecast")
    warn_of_mistakes(second, "other")
    return _equal_loss(first, second, lags)


def compare_forecasts(
    models: Mapping[Name, Fittable | Table] | Sequence[Fittable],
    y: ArrayLike,
    *,
    levels: float | Sequence[float] | None = None,
    start: Start = START,
    window: int | None = None,
    refit: int | None = REFIT,
    horizon: int | None = None,
    x: Table | None = None,
    exog: Table | None = None,
    shortfall: bool = False,
    n_jobs: int | None = None,
    draws: int = 0,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Rank several forecasters by out-of-sample check loss, on the rows that all of them forecast.

    Parameters
    ----------
    models : dict or list
        Models to pass through `rolling_forecast`, by name. In a dict, a value may also be
        forecasts made elsewhere: a table with a column per level, or with a single level a series;
        or a pair of those, the quantiles and the shortfalls.
    y : array-like
    levels : float or sequence of float, optional
        By default those that all the entries share.
    start, window, refit, x, exog, shortfall, n_jobs
        As for `rolling_forecast`. They apply to the models, not to ready forecasts.
    horizon, draws, seed
        As for `backtest`.

    Returns
    -------
    DataFrame
        A row for each level and model, best first: `rows`, the mean `loss`, its `ratio` to the
        best, the `hit_rate`, the `traffic_light`, and the p-values of `kupiec`, `christoffersen`,
        `dq`, and `diebold_mariano` against the best. A model is in the 90% model confidence set if
        its `mcs` is over 0.1. Entries with a shortfall also have the mean FZ0 `joint_loss`, its
        `joint_mcs`, and the p-value of `conditional_calibration`.
    """
    entries, draws = _named(models), as_count(draws, "draws", 0)
    levels, series = _shared_levels(entries, levels), Sample.of(y).series()
    rolled = {name for name, each in entries.items() if is_model(each)}
    ready = [_parts(each)[0] for name, each in entries.items() if name not in rolled]
    horizon = horizon_of(ready, horizon)
    schedule = partial(rolling_forecast, start=start, window=window, refit=refit, horizon=horizon)
    roll = partial(schedule, y=y, x=x, exog=exog, shortfall=shortfall, n_jobs=n_jobs)
    forecasts, shortfalls = {}, {}
    for name, each in entries.items():
        forecasts[f"models[{name!r}]"], beyond = _parts(roll(each) if name in rolled else each)
        if beyond is not None:
            shortfalls[f"models[{name!r}]"] = beyond
    tested = [
        dict(zip(entries, records(series, forecasts, level, shortfalls, horizon), strict=True))
        for level in levels
    ]
    for by_name, name in product(tested, entries):
        if name not in rolled:
            warn_of_mistakes(by_name[name], f"models[{name!r}]")
    return ranking(tested, draws, seed)


def ranking(tested: Sequence[Mapping[Name, Record]], draws: int, seed: Seed = 0) -> pd.DataFrame:
    """The table of `compare_forecasts`, from each level's records by name."""
    rows: dict[tuple[float, Name], dict[str, object]] = {}
    for by_name in tested:
        names = sorted(by_name, key=lambda name: by_name[name].losses.mean())
        best, each_of = by_name[names[0]], {name: by_name[name] for name in names}
        tails = {name: each.tail(each.hits) for name, each in each_of.items()}
        joint = {name: tail.joint_losses() for name, tail in tails.items() if tail is not None}
        plain_set = _confidence_set({k: v.losses for k, v in each_of.items()}, best.horizon, seed)
        joint_set = _confidence_set(joint, best.horizon, seed)
        for name, record in each_of.items():
            result = Backtest(record, draws=draws, seed=seed)
            row = rows[best.level, name] = _row(result, record, best) | {"mcs": plain_set[name]}
            if name in joint:
                calibration = result.shortfall_tests["pvalue"][["conditional_calibration"]]
                row |= {
                    "joint_loss": result.joint_loss,
                    "joint_mcs": joint_set[name],
                    **calibration,
                }
    index = pd.MultiIndex.from_tuples(rows, names=["level", "model"])
    return pd.DataFrame(list(rows.values()), index)


def _equal_loss(first: Record, second: Record, lags: int | None = None) -> Statistic:
    rounding = 1e-14 * np.abs([first.y, first.forecast, second.forecast]).max()
    return zero_mean(first.losses - second.losses, lags, rounding, first.horizon)


def _confidence_set(losses: Mapping[Name, Floats], horizon: int, seed: Seed) -> dict[Name, float]:
    """Each entry's p-value in the model confidence set of Hansen, Lunde and Nason (2011)."""
    pvalues = dict.fromkeys(losses, np.nan)
    groups: list[list[Name]] = []  # entries with the same losses, which the bootstrap cannot rank
    for name, each in losses.items():
        if len(each) >= _LEAST_ROWS and not np.isnan(each).any():
            same = (g for g in groups if np.allclose(each, losses[g[0]], 0, 1e-9 * np.ptp(each)))
            if (group := next(same, None)) is None:
                groups.append(group := [])
            group.append(name)
    found = np.ones(len(groups))
    if len(groups) > 1:
        from arch.bootstrap import MCS

        table = np.column_stack([losses[group[0]] for group in groups])
        # Where two losses differ by a constant, this keeps the difference's variance from zero.
        table += 1e-12 * np.abs(table).max() * np.random.default_rng(0).normal(size=table.shape)
        block = min(max(int(len(table) ** (1 / 3)), 2 * horizon), len(table) // 4)
        confidence = MCS(table / table.std(), 0.1, block_size=block, seed=generator(seed))
        confidence.compute()
        found = confidence.pvalues.sort_index().to_numpy()[:, 0]
    return pvalues | {name: p for group, p in zip(groups, found, strict=True) for name in group}


def _row(result: Backtest, record: Record, best: Record) -> dict[str, object]:
    least = best.losses.mean()
    return {
        "rows": len(record.y),
        "loss": result.loss,
        "ratio": result.loss / least if least else np.inf if result.loss else 1.0,
        "hit_rate": result.hit_rate,
        "traffic_light": result.traffic_light,
        **result.tests["pvalue"][["kupiec", "christoffersen", "dq"]],
        "diebold_mariano": np.nan if record is best else _equal_loss(record, best).pvalue,
    }


def _parts(entry: Table) -> tuple[Table, Table | None]:
    """An entry's quantiles, and its shortfalls if it is a pair."""
    paired = isinstance(entry, tuple) and len(entry) == 2 and np.ndim(entry[0]) > 0
    return entry if paired else (entry, None)


def _named(models: object) -> dict[Hashable, Fittable | Table]:
    if isinstance(models, list | tuple) and all(map(is_model, models)):
        names = [type(each).__name__ for each in models]
        names = names if len(set(names)) == len(names) else list(map(repr, models))
        models = dict(zip(names, models, strict=True))
    if not isinstance(models, Mapping) or not models:
        raise InputError("models must be a list of models, or a dict of models and forecasts")
    for name, each in models.items():
        if isinstance(each, type):
            raise InputError(f"models[{name!r}] is a class; give a model, such as cq.QAR(0.05)")
        if isinstance(each, ExpectileSmoother):
            raise InputError(
                f"models[{name!r}] forecasts expectiles, but check loss needs quantiles"
            )
    return dict(models)


def _levels_of(entry: Fittable | Table) -> list[float]:
    """The levels that an entry is known to forecast. A lone series does not say."""
    quantiles = _parts(entry)[0]
    if isinstance(quantiles, pd.DataFrame):
        return [label for label in quantiles.columns if is_number(label)]
    return list(as_levels(quantiles.levels)) if isinstance(quantiles, _HasLevels) else []


def _shared_levels(
    entries: Mapping[Hashable, Fittable | Table], asked: float | Sequence[float] | None
) -> tuple[float, ...]:
    offered = {name: _levels_of(each) for name, each in entries.items()}
    known = [each for each in offered.values() if each]
    wanted = as_levels(asked) if asked is not None else tuple(known[0]) if known else ()
    levels = tuple(v for v in wanted if all(np.isclose(each, v, 0, 1e-9).any() for each in known))
    if not levels or (asked is not None and levels != wanted):
        raise InputError(f"levels must be ones that every entry forecasts; they have {offered}")
    if len(levels) > 1 and len(known) < len(entries):
        single = next(name for name, each in offered.items() if not each)
        raise InputError(f"models[{single!r}] has no column per level, so give one level in levels")
    return as_levels(levels)
