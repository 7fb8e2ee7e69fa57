import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    """y and two regressors; the spread of y grows with the first."""
    rng = np.random.default_rng(3)
    x = pd.DataFrame({"a": rng.uniform(0, 4, 41), "b": rng.normal(size=41)})
    return (1 + x.a - x.b + (0.3 + x.a) * rng.normal(size=41)).rename("y"), x


@pytest.fixture
def close_levels():
    """Levels whose separate fits to `data` cross."""
    return [0.56, 0.45, 0.51, 0.62]
