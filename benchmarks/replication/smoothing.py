"""Smoothing chosen by cross-validation.

De Rossi and Harvey choose each level's q alone, by leave-one-out on a grid (2006, sections
4.1 and 4.2; 2009, section 4). Here every left-out fit is exact.

- General Motors: five of the six published values are the exact minimisers. At 1% the published
  one is not.
- Inflation: the index has been revised and rebased since 2006, so this is not the paper's series.
  The choices differ, on a criterion that is fairly flat.
- Motorcycle: the minimum is flat, and the published value is the next point of the grid.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import cvxquant as cq

GENERAL_MOTORS = {0.01: 0.04, 0.05: 0.09, 0.25: 0.06, 0.5: 0.01, 0.75: 0.06, 0.95: 0.08}
INFLATION = {0.1: 0.004, 0.25: 0.008, 0.5: 0.004, 0.75: 0.006, 0.9: 0.008}
MOTORCYCLE = {0.5: 0.07}


def beside(fit: cq.Fit, published: dict[float, float], power: int, digits: int) -> pd.DataFrame:
    """The choices of a parameter whose `power` is q, and the criterion at each."""
    name, rows = {1: "q", 2: "√q"}[power], {}
    for level, value in published.items():
        scores = fit.selection[level]
        rows[level] = {
            name: round(fit.params.loc[level, "q"] ** (1 / power), 6),
            f"published {name}": value,
            "criterion": round(scores.min(), digits),
            "criterion at the published value": round(
                scores[np.isclose(scores.index, value**power, atol=0)].item(), digits
            ),
        }
    return pd.DataFrame(rows).T.rename_axis("level")


def random_walk(y: pd.Series, published: dict[float, float], step: float, digits: int):
    penalty = cq.RandomWalk(cq.Grid((step * np.arange(1, 31)) ** 2))
    model = cq.QuantileSmoother(
        list(published), penalty, non_crossing=False, cv="leave_one_out", solver="kfs"
    )
    return beside(model.fit(y), published, 2, digits)


def run(data: Path) -> dict[str, pd.DataFrame]:
    returns = pd.read_csv(data / "caviar_returns.csv")["GM"].iloc[:2000]
    prices = pd.read_csv(data / "us_pcepi.csv", index_col="date", parse_dates=True)["pcepi"]
    inflation = np.log(prices).diff().loc["1981-07":"2005-06"]
    crashes = pd.read_csv(data / "mcycle.csv")
    penalty = cq.Spline(cq.Grid(0.005 * np.arange(1, 41)))
    spline = cq.ExpectileSmoother(0.5, penalty, cv="leave_one_out", solver="kfs")
    return {
        "General Motors, rows 1-2000: random walk, √q among 0.01, 0.02 ... 0.30": random_walk(
            returns, GENERAL_MOTORS, 0.01, 3
        ),
        "US inflation, July 1981 to June 2005: random walk, √q among 0.001, 0.002 ... 0.030": (
            random_walk(inflation, INFLATION, 0.001, 5)
        ),
        "Motorcycle data: cubic spline for the mean, q among 0.005, 0.010 ... 0.200": beside(
            spline.fit(crashes["accel"], crashes["times"]), MOTORCYCLE, 1, 2
        ),
    }
