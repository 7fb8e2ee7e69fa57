"""Tails that change while the variance stays the same.

Section 5.1 of De Rossi and Harvey (2006) fits random walks to the absolute values of 500 draws from
a changing mixture of two Gaussians. The levels 98%, 90% and 50% stand for 1%, 5% and 25% of the
series itself. The paper has a plot of one series and no figures: it finds that the 1% and 5%
quantiles move in opposite directions, and that the fits follow them. Here are 200 series.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import cvxquant as cq
from cvxquant._parallel import parallel_map

LEVELS = [0.98, 0.9, 0.5]
DRAWS = 200


def one_series(seed: int) -> pd.DataFrame:
    mixture = cq.simulate.scale_mixture(500, seed=seed)
    sizes = mixture.y.abs()
    true = mixture.quantiles((1 + np.array(LEVELS)) / 2).set_axis(LEVELS, axis=1)
    model = cq.QuantileSmoother(LEVELS, non_crossing=False, cv="leave_one_out", solver="kfs")
    fitted = model.fit(sizes).curves
    (true_early, true_late), (early, late) = (
        (each.iloc[:100].mean(), each.iloc[-100:].mean()) for each in (true, fitted)
    )
    moved = (late - early).round(9) * (true_late - true_early)
    return pd.DataFrame(
        {
            "true, first 100 rows": true_early,
            "true, last 100 rows": true_late,
            "fitted, first 100 rows": early,
            "fitted, last 100 rows": late,
            "share that moves the right way": moved > 0,
            "share that moves the wrong way": moved < 0,
            "absolute error of the fit": (fitted - true).abs().mean(),
            "absolute error of a fixed quantile": (sizes.quantile(LEVELS) - true).abs().mean(),
        }
    )


def run(data: Path) -> dict[str, pd.DataFrame]:
    series = pd.concat(parallel_map(one_series, range(DRAWS), "scale mixture"))
    table = series.groupby(level=0, sort=False).mean().rename(index="level {:.0%}".format)
    return {"Quantiles of the absolute values, q by leave-one-out: means": table.T.round(2)}
