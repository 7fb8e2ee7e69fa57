import numpy as np
import pandas as pd
import pytest


def _garch(n, seed=0, leverage=0.1):
    """Returns of a GJR-GARCH with t(7) shocks of variance 1, and their true volatility."""
    shocks = np.random.default_rng(seed).standard_t(7, n) * np.sqrt(5 / 7)
    sigma, variance = np.empty(n), 1.0
    for t, z in enumerate(shocks):
        sigma[t] = np.sqrt(variance)
        variance = 0.02 + variance * (0.89 + (0.09 + leverage * ((z < 0) - 0.5)) * z**2)
    index = pd.bdate_range("2010-01-01", periods=n)
    return pd.Series(sigma * shocks, index, name="returns"), pd.Series(sigma, index)


@pytest.fixture(scope="session")
def garch():
    return _garch


@pytest.fixture(scope="session")
def returns():
    return _garch(400)[0]
