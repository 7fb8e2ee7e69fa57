"""How often each backtest rejects at the 5% level: correct forecasts, and wrong ones."""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import cvxquant as cq
from benchmarks._markdown import markdown

# Rows, level, the number of draws behind each p-value (0: asymptotic), and the horizon.
SIZES = [
    (2500, 0.05, 0, 1),
    (1000, 0.05, 0, 1),
    (1000, 0.025, 0, 1),
    (2500, 0.01, 0, 1),
    (250, 0.05, 0, 1),
    (250, 0.01, 0, 1),
    (250, 0.05, 99, 1),
    (250, 0.01, 99, 1),
    (2500, 0.05, 0, 5),
]
POWER_ROWS, POWER_LEVEL = 1000, 0.025
FREEDOM = 6
SHOCK = stats.t(FREEDOM, scale=np.sqrt(1 - 2 / FREEDOM))


def garch(rng, rows, samples):
    """GARCH(1, 1) returns with t shocks, and their standard deviations: a row for each sample."""
    shocks, variance = SHOCK.rvs((rows, samples), random_state=rng), np.ones((rows, samples))
    for t in range(1, rows):
        variance[t] = 0.05 + (0.1 * shocks[t - 1] ** 2 + 0.85) * variance[t - 1]
    return (np.sqrt(variance) * shocks).T, np.sqrt(variance).T


def tail(law, level):
    """A law's quantile, and its mean below that."""
    return law.ppf(level), law.expect(ub=law.ppf(level), conditional=True)


def rejections(y, quantile, shortfall, level, **options):
    result = cq.backtest(y, quantile, level, shortfall=shortfall, **options)
    return 100.0 * (pd.concat([result.tests, result.shortfall_tests])["pvalue"] <= 0.05)


def size(rng, samples, rows, level, draws, horizon):
    """Over a longer horizon, y is a running sum of independent normal returns."""
    if horizon == 1:
        pairs, law = zip(*garch(rng, rows, samples), strict=True), SHOCK
    else:
        noise, law = rng.normal(size=(samples, rows + horizon - 1)), stats.norm(0, horizon**0.5)
        pairs = ((np.convolve(each, np.ones(horizon), "valid"), np.ones(rows)) for each in noise)
    (quantile, shortfall), found = tail(law, level), []
    for y, scale in pairs:
        options = {"draws": draws, "horizon": horizon, "seed": rng}
        found.append(rejections(y, scale * quantile, scale * shortfall, level, **options))
        if not draws:
            first, second = scale * quantile + 0.25 * law.std() * rng.normal(size=(2, rows))
            equal = cq.diebold_mariano(y, first, second, level, horizon=horizon)
            found[-1]["diebold_mariano"] = 100.0 * (equal.pvalue <= 0.05)
    return pd.DataFrame(found).mean()


def power(rng, samples):
    quantile, shortfall = tail(SHOCK, POWER_LEVEL)
    found = []
    for y, scale in zip(*garch(rng, POWER_ROWS, samples), strict=True):
        constant = np.quantile(y, POWER_LEVEL, method="midpoint")
        wrong = {
            "volatility 20% too low": (0.8 * scale * quantile, 0.8 * scale * shortfall),
            "volatility 20% too high": (1.2 * scale * quantile, 1.2 * scale * shortfall),
            "normal tails": np.outer(tail(stats.norm, POWER_LEVEL), scale),
            "shortfall 15% too mild": (scale * quantile, 0.85 * scale * shortfall),
            "constant, right on average": (constant, y[y < constant].mean()),
        }
        found.append(pd.DataFrame({k: rejections(y, *v, POWER_LEVEL) for k, v in wrong.items()}).T)
    return pd.concat(found).groupby(level=0, sort=False).mean().rename_axis("forecast")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    samples, rng = parser.parse_args().samples, np.random.default_rng(0)
    sizes = {", ".join(map(str, case)): size(rng, samples, *case) for case in SIZES}
    table = pd.DataFrame(sizes.values(), list(sizes))
    print("Each column is for: rows, level, draws, horizon.")
    print(markdown(table.T.rename_axis("test").round(1)), flush=True)
    print(markdown(power(rng, samples).T.rename_axis("test").round(1)))


if __name__ == "__main__":
    main()
