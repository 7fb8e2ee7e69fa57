"""Simulated monthly series whose quantiles are known. Serial noise counts as noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, stats

import cvxquant as cq

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
SEEDS = range(6)
BURN_IN = 50
# From a level to that quantile at each row.
Quantiles = Callable[[np.ndarray | float], np.ndarray]
normal = stats.norm.ppf


class Design(NamedTuple):
    """`law` takes a generator, the rows' times from 0 to 1, and their months.

    `best_other` is the least error of a centred rolling window of any width, and of five models
    that release 4040145 could fit: the default, a pooled walk and a spline, each of the last two
    also with a season.
    """

    rows: int
    correlation: float
    law: Callable[[np.random.Generator, np.ndarray, np.ndarray], Quantiles]
    best_other: float


def wandering_level(rng, t, month):
    level = 0.15 * rng.normal(size=len(t)).cumsum()
    return lambda p: level + 0.7 * stats.laplace.ppf(p)


def wandering_spread(rng, t, month):
    spread = np.exp(0.03 * rng.normal(size=len(t)).cumsum())
    return lambda p: spread / spread.mean() * stats.t.ppf(p, 5)


def wave_in_serial_noise(rng, t, month):
    return lambda p: 2 * np.sin(7 * t) + normal(p)


def no_change(rng, t, month):
    return lambda p: np.zeros(len(t)) + stats.gamma.ppf(p, 4)


def growing_season(rng, t, month):
    season = 0.2 * np.sin(month * np.pi / 6) + 0.1 * (month == 12)
    return lambda p: np.exp(4 + 1.3 * t + season + 0.06 * normal(p))


def seasonal_spread(rng, t, month):
    wave = np.cos(month * np.pi / 6)
    return lambda p: 8 * wave + t + (1.5 + wave) * normal(p)


def a_break(rng, t, month):
    return lambda p: 2.0 * (t > 0.35) + 0.55 * stats.logistic.ppf(p)


def moving_skew(rng, t, month):
    return lambda p: np.sinh(np.arcsinh(normal(p)) + 0.7 * np.sin(6 * t))


DESIGNS = [
    Design(400, 0.0, wandering_level, 0.2821),
    Design(1500, 0.0, wandering_spread, 0.1258),
    Design(600, 0.6, wave_in_serial_noise, 0.2438),
    Design(500, 0.4, no_change, 0.1536),
    Design(180, 0.3, growing_season, 7.9208),
    Design(720, 0.0, seasonal_spread, 0.1745),
    Design(200, 0.0, a_break, 0.3001),
    Design(1200, 0.0, moving_skew, 0.1084),
]


def serial_noise(rng: np.random.Generator, rows: int, correlation: float) -> np.ndarray:
    """A first-order autoregression of variance 1."""
    shocks = np.sqrt(1 - correlation**2) * rng.normal(size=rows + BURN_IN)
    return signal.lfilter([1], [1, -correlation], shocks)[BURN_IN:]


def monthly(values: np.ndarray) -> pd.Series:
    return pd.Series(values, pd.date_range("1900", periods=len(values), freq="MS"))


def curves() -> pd.DataFrame:
    """The root mean square distance from the truth, as a geometric mean over the levels."""
    ratios = {}
    for design in DESIGNS:
        squares = []
        for seed in SEEDS:
            rng = np.random.default_rng([seed, design.rows])
            months = np.arange(design.rows) % 12 + 1
            quantile = design.law(rng, np.linspace(0, 1, design.rows), months)
            y = quantile(stats.norm.cdf(serial_noise(rng, design.rows, design.correlation)))
            truth = np.column_stack([quantile(level) for level in LEVELS])
            squares.append(((cq.fit(monthly(y)).curves - truth) ** 2).mean())
        error = stats.gmean(np.sqrt(np.mean(squares, axis=0)))
        ratios[design.law.__name__.replace("_", " ")] = error / design.best_other
    ratios["geometric mean"] = stats.gmean(list(ratios.values()))
    return (
        pd.Series(ratios, name="error over the best other")
        .rename_axis("design")
        .to_frame()
        .round(3)
    )


def totals(count: int = 100, rows: int = 120, h: int = 12) -> pd.DataFrame:
    """How often the 90% interval holds a row of the next year, and that year's total."""
    t = np.arange(rows + h)
    season = np.sin(t * np.pi / 6)
    processes = {
        "white noise": lambda rng: rng.normal(size=len(t)),
        "serial noise and a season": lambda rng: 2 * season + serial_noise(rng, len(t), 0.7),
        "a random walk": lambda rng: rng.standard_t(5, len(t)).cumsum(),
        "growth and a season": lambda rng: np.exp(
            rng.normal(0.01, 0.02, len(t)).cumsum() + 0.2 * season + rng.normal(0, 0.03, len(t))
        ),
        "skewed noise on a trend": lambda rng: 0.05 * t + rng.gamma(2, size=len(t)),
        "rare counts": lambda rng: rng.poisson(0.6, len(t)).astype(float),
    }
    table = {}
    for name, process in processes.items():
        hits = []
        for seed in range(count):
            y = process(np.random.default_rng(seed))
            ahead = cq.fit(monthly(y[:rows])).predictive(h, paths=2000)
            each_row = _inside(ahead, y[rows:]).mean()
            hits.append((each_row, _inside(ahead.cumulative(), y[rows:].cumsum())[-1]))
        table[name] = np.mean(hits, axis=0)
    frame = pd.DataFrame(table, index=["each row", "the total"]).T
    frame.loc["mean"] = frame.mean()
    return frame.rename_axis("90% covers").round(3)


def _inside(ahead: cq.Predictive, y: np.ndarray) -> np.ndarray:
    low, high = ahead.quantiles([0.05, 0.95]).to_numpy().T
    return (low <= y) & (y <= high)
