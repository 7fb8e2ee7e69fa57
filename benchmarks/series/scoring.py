"""Forecasts at the thirteen levels of the comparisons, and their losses."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import cvxquant as cq

LEVELS = np.array([0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975])
DECILES = slice(2, 11)
LOWER, UPPER = 1, 11  # the ends of the 90% interval
INTERVALS = [20, 40, 60, 80, 90, 95]  # the same levels, as statsforecast takes them


class Task(NamedTuple):
    """A dated series, the values that followed, and its seasons' lengths for the peers."""

    past: pd.Series
    future: np.ndarray
    periods: tuple[int, ...]


def automatic(task: Task) -> np.ndarray:
    """The one call, which is told nothing but the series."""
    with warnings.catch_warnings(action="ignore", category=cq.CvxquantWarning):
        return cq.fit(task.past).predictive(len(task.future)).quantiles(LEVELS).to_numpy()


def auto_ets(task: Task) -> np.ndarray:
    from statsforecast.models import AutoETS

    return _by_peer(AutoETS(season_length=task.periods[0]), task)


def mstl(task: Task) -> np.ndarray:
    from statsforecast.models import MSTL

    return _by_peer(MSTL(season_length=list(task.periods)), task)


def _by_peer(model: object, task: Task) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        found = model.forecast(task.past.to_numpy(float), len(task.future), level=INTERVALS)
    lower = [found[f"lo-{width}"] for width in reversed(INTERVALS)]
    return np.column_stack([*lower, found["mean"], *(found[f"hi-{width}"] for width in INTERVALS)])


def scores(tasks: Sequence[Task], forecast: Callable[[Task], np.ndarray]) -> pd.Series:
    """The scaled quantile loss, the weighted one on the deciles, and the 90% interval's coverage.

    The scaled loss divides each series' by its mean absolute change over its first season.
    """
    forecasts = Parallel(n_jobs=-1)(delayed(forecast)(task) for task in tasks)
    rows = []
    for task, quantiles in zip(tasks, forecasts, strict=True):
        errors = task.future[:, None] - quantiles
        losses = 2 * errors * (LEVELS - (errors < 0))
        past = task.past.to_numpy()
        lag = task.periods[0] if len(past) > task.periods[0] else 1
        rows.append(
            {
                "scaled": losses.mean() / np.abs(past[lag:] - past[:-lag]).mean(),
                "weighted": losses[:, DECILES].mean(axis=1).sum(),
                "size": np.abs(task.future).sum(),
                "coverage": np.mean((errors[:, LOWER] >= 0) & (errors[:, UPPER] <= 0)),
            }
        )
    means = pd.DataFrame(rows).mean()
    means["weighted"] /= means.pop("size")
    return means
