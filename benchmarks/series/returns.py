"""Daily returns one step ahead, against the model that is made for them."""

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

import cvxquant as cq

LEVELS = [0.01, 0.05]
FITTED_SHARE = 0.6


def against_value_at_risk() -> pd.DataFrame:
    """Both are fitted to the first rows, frozen, and scored by their check loss on the rest."""
    prices = {"S&P 500": sp500.load()["Adj Close"], "NASDAQ": nasdaq.load()["Adj Close"]}
    series = {name: 100 * np.log(price).diff().dropna() for name, price in prices.items()}
    series["WTI"] = cq.datasets.load("wti_returns")
    rows = {}
    for name, y in series.items():
        fitted = int(FITTED_SHARE * len(y))
        later = y.iloc[fitted:]
        fits = cq.fit(y.iloc[:fitted], levels=LEVELS), cq.ValueAtRisk(LEVELS).fit(y.iloc[:fitted])
        errors = [fit.one_step(later).rsub(later, axis=0) for fit in fits]
        ours, theirs = ((error * (LEVELS - (error < 0))).mean() for error in errors)
        rows[name] = ours / theirs
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    return table.rename_axis("check loss over ValueAtRisk's").round(3)
