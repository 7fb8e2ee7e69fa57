"""How near `cq.calibrate` brings stale forecasts to their levels, and what it costs good ones."""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import cvxquant as cq
from benchmarks._markdown import markdown
from benchmarks.backtest_sizes import garch

LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
ROWS = 5000


def cases(rng):
    """For each: y, its true quantiles, the forecasts to correct, and their horizon."""
    t, noise, unit = np.arange(ROWS), rng.normal(size=ROWS), stats.norm.ppf(LEVELS)
    stale = np.tile(unit, (ROWS, 1))
    for name, mean, scale in [
        ("stale: shifted by 3 sd", 3 + 0 * t, 1),
        ("stale: shifted by 1,000 sd half way", 1000 * (t > ROWS / 2), 1),
        ("stale: a trend of 50 sd", t / 100, 1),
        ("stale: a random walk", rng.normal(0, 0.2, ROWS).cumsum(), 1),
        ("stale: 5 times too narrow", 0 * t, 5),
        ("stale: 20 times too wide", 0 * t, 0.05),
        ("stale: scale rising 20-fold", 0 * t, 20 ** (t / ROWS)),
    ]:
        truth = mean[:, None] + np.outer(scale + 0 * t, unit)
        yield name, mean + scale * noise, truth, stale, 1
    yield "good: normal", noise, stale, stale, 1
    heavy = np.tile(stats.t.ppf(LEVELS, 3), (ROWS, 1))
    yield "good: t(3)", rng.standard_t(3, ROWS), heavy, heavy, 1
    skewed = np.tile(stats.lognorm.ppf(LEVELS, 1), (ROWS, 1))
    yield "good: lognormal", np.exp(noise), skewed, skewed, 1
    for name, scale in [
        ("good: GARCH", garch(rng, ROWS, 1)[1][0]),
        ("good: zero at night", np.sin(t * np.pi / 12).clip(0).round(9)),
    ]:
        yield name, scale * noise, np.outer(scale, unit), np.outer(scale, unit), 1
    sums = np.convolve(rng.normal(size=ROWS + 9), np.ones(10) / np.sqrt(10), "valid")
    yield "good: 10 rows ahead", sums, stale, stale, 10
    yield "stale: 10 rows ahead, shifted by 3 sd", sums + 3, stale + 3, stale, 10


def losses(y, forecasts):
    u = y[:, None] - forecasts
    return (u * (LEVELS - (u < 0))).mean(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5)
    rows = []
    for seed in range(parser.parse_args().samples):
        for name, y, truth, given, horizon in cases(np.random.default_rng(seed)):
            table = pd.DataFrame(given, columns=LEVELS)
            corrected = cq.calibrate(y, table, horizon=horizon).to_numpy()
            below, reached = ((y[:, None] - corrected < edge).mean(axis=0) for edge in (0, 1e-12))
            before, after = (losses(y, each) / losses(y, truth) for each in (given, corrected))
            miss = np.maximum(below - LEVELS, LEVELS - reached).max(initial=0)
            rows.append((name, miss, before.mean(), after.mean(), after.max()))
    columns = ["largest miss", "loss before", "loss after", "worst level after"]
    groups = pd.DataFrame(rows, columns=["forecasts", *columns]).groupby("forecasts", sort=False)
    print(markdown(groups.agg(dict.fromkeys(columns, "mean") | {"largest miss": "max"}).round(4)))


if __name__ == "__main__":
    main()
