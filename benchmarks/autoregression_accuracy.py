"""Measure the autoregressions' forecasts, tails, threshold search and slope test by simulation."""

import argparse

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

import cvxquant as cq
from benchmarks._markdown import markdown

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
GAUSSIAN = stats.norm()


def autoregression(phi, rows, seed, law=GAUSSIAN):
    return lfilter([1], [1, -phi], law.rvs(rows, random_state=np.random.default_rng(seed)))


def forecasts(series, phi=0.85):
    """Errors are in predictive standard deviations, and coverage is that of the 90% interval."""
    steps = np.arange(1, 21)[:, None]
    spread = np.sqrt((1 - phi ** (2 * steps)) / (1 - phi**2))
    rows = []
    for seed in range(series):
        y = autoregression(phi, 6000, seed)
        fit, centre = cq.QAR(LEVELS, solver="kfs").fit(y), y[-1] * phi**steps
        for method in ("simulation", "auxiliary"):
            scores = ((fit.forecast(20, method=method) - centre) / spread).to_numpy()
            covered = 100 * (GAUSSIAN.cdf(scores[:, -1]) - GAUSSIAN.cdf(scores[:, 0]))
            rows.append(
                {"method": method, "error": np.abs(scores - GAUSSIAN.ppf(LEVELS)).max()}
                | {f"coverage at {h} (%)": covered[h - 1] for h in (1, 2, 5, 20)}
            )
    groups = pd.DataFrame(rows).groupby("method", sort=False)
    errors = groups["error"].agg(["median", "max"]).add_prefix("largest error: ").round(2)
    return groups.mean().drop(columns="error").round(1).join(errors)


def tails(series, phi=0.5, chances=(0.01, 0.001, 0.0001)):
    """The true chance of falling below a one-step quantile of the paths, over the stated one."""
    rows = {}
    for name, law in {"Gaussian": GAUSSIAN, "Laplace": stats.laplace(), "t(3)": stats.t(3)}.items():
        ratios = []
        for seed in range(series):
            y = autoregression(phi, 2000, seed, law)
            ahead = cq.QAR(0.5, solver="kfs").fit(y).predictive()
            ratios.append(law.cdf(ahead.quantiles(chances).iloc[0] - phi * y[-1]) / chances)
        rows[name] = np.median(ratios, axis=0)
    columns = [f"{100 * chance:g}%" for chance in chances]
    return pd.DataFrame(rows, columns).T.rename_axis("errors").round(2)


def search(series):
    """The default search on 300 rows, against trying every value of y at the chosen delay."""
    rows = {}
    for name, jump in [("threshold 0.4, delay 2", 1.0), ("no threshold", 0.0)]:
        gaps, delays, misses = [], [], []
        for seed in range(series // 2):
            y = [0.0, 0.0]
            for error in np.random.default_rng(seed).normal(size=300):
                y.append(0.5 * y[-1] + error + jump * (1 - y[-1]) * (y[-2] <= 0.4))
            fit = cq.ThresholdQAR(0.5, solver="kfs").fit(y)
            tried = fit.selection.loc[fit.delay].index
            every = cq.Grid([v for v in y if tried.min() <= v <= tried.max()])
            model = cq.ThresholdQAR(0.5, thresholds=every, delay=fit.delay, solver="kfs")
            best = model.fit(y[4 - fit.delay :])  # the rows that the delays 1 to 4 share
            gaps.append(fit.selection.min().item() / best.selection.min().item() - 1)
            delays.append(fit.delay)
            misses.append(abs(fit.thresholds[0] - 0.4))
        rows[name] = {
            "series": len(gaps),
            "exhaustive minimum found": sum(gap < 1e-9 for gap in gaps),
            "largest excess loss (%)": 100 * max(gaps),
            "delay right": delays.count(2) if jump else np.nan,
            "median error of the threshold": np.median(misses) if jump else np.nan,
        }
    return pd.DataFrame(rows).T.rename_axis("process").round(3)


def slope_test(series):
    """How often the test rejects equal slopes at 5%, when they are equal."""
    model = cq.QAR([0.25, 0.5, 0.75], solver="kfs")
    fits = (model.fit(autoregression(0.5, 500, seed)) for seed in range(25 * series))
    rejected = [fit.slope_test().pvalue < 0.05 for fit in fits]
    return pd.DataFrame({"rejected (%)": 100 * np.mean(rejected)}, [f"{len(rejected)} series"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20)
    for measure in (forecasts, tails, search, slope_test):
        print(f"{measure.__doc__}\n\n{markdown(measure(parser.parse_args().series))}", flush=True)
