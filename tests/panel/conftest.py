import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def long():
    """Three stores whose days differ, in shuffled rows. Sales fall with the price."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=60)
    parts = []
    for store, dates in {"b": days, "a": days[10:], "c": days[:55].delete([7, 20])}.items():
        price = rng.uniform(1, 3, len(dates))
        sales = 20 * ord(store) - 5 * price + rng.normal(size=len(dates))
        parts.append(pd.DataFrame({"store": store, "date": dates, "sales": sales, "price": price}))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)
