"""How often each backtest rejects correct forecasts at the 5% level."""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import cvxquant as cq

# Rows, level, and the number of draws behind each p-value (0: asymptotic).
CASES = [
    (2500, 0.05, 0),
    (2500, 0.01, 0),
    (1000, 0.05, 0),
    (250, 0.05, 0),
    (250, 0.01, 0),
    (250, 0.05, 99),
    (250, 0.01, 99),
]


def garch(rng, rows, samples):
    """GARCH(1, 1) returns and their standard deviations: a row for each sample."""
    shocks, variance = rng.standard_normal((rows, samples)), np.ones((rows, samples))
    for t in range(1, rows):
        variance[t] = 0.05 + (0.1 * shocks[t - 1] ** 2 + 0.85) * variance[t - 1]
    return (np.sqrt(variance) * shocks).T, np.sqrt(variance).T


def rejections(rng, y, scale, level, draws):
    truth = scale * stats.norm.ppf(level)
    pvalues = cq.backtest(y, truth, level, draws=draws, seed=rng).tests["pvalue"].to_dict()
    if not draws:
        first, second = truth + 0.25 * rng.standard_normal((2, len(y)))
        pvalues["diebold_mariano"] = cq.diebold_mariano(y, first, second, level).pvalue
    return {name: 100.0 * (pvalue <= 0.05) for name, pvalue in pvalues.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    samples, rng, sizes = parser.parse_args().samples, np.random.default_rng(0), {}
    for rows, level, draws in CASES:
        pairs = zip(*garch(rng, rows, samples), strict=True)
        table = pd.DataFrame([rejections(rng, *pair, level, draws) for pair in pairs])
        sizes[rows, level, draws] = table.mean()
    table = pd.DataFrame(sizes).T
    print("| rows | level | draws |", " | ".join(table), "|")
    print("|---" * (3 + table.shape[1]) + "|")
    for case, row in table.iterrows():
        cells = [*map(str, case), *("" if np.isnan(size) else f"{size:.1f}" for size in row)]
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
