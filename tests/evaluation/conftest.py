import numpy as np
import pandas as pd
import pytest
from scipy import stats


@pytest.fixture(scope="session")
def garch():
    """Returns with clustered volatility, and their true one-step 5% quantile."""

    def simulate(n, seed=0):
        shocks, variance = np.random.default_rng(seed).standard_normal(n), np.ones(n)
        for t in range(1, n):
            variance[t] = 0.05 + (0.1 * shocks[t - 1] ** 2 + 0.85) * variance[t - 1]
        scale = pd.Series(np.sqrt(variance), pd.bdate_range("2001-01-01", periods=n))
        return (scale * shocks).rename("returns"), scale * stats.norm.ppf(0.05)

    return simulate
