"""Nonparametric autoregression of wind power.

The l1 quantile autoregression of monthly wind power at Icaraizinho, Brazil, with and without the
non-crossing constraint. The unpublished draft that proposes it has plots and no figures. It argues
that a linear autoregression misses the curvature, and that separate levels cross. The loss here is
summed over all observations; the draft leaves out the first and the last. A chosen `lam` is
cvxquant's default choice, since the draft has no rule for it.
"""

from itertools import product
from pathlib import Path

import pandas as pd

import cvxquant as cq
from cvxquant.terms._losses import QuantileLoss

LEVELS = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
HELD_OUT = 60


def measure(model: cq.QAR | cq.NonparametricQAR, power: pd.Series) -> dict[str, float]:
    fit, late = model.fit(power), power.iloc[-HELD_OUT:]
    errors = model.fit(power.iloc[:-HELD_OUT]).one_step(late).rsub(late, axis=0)
    return {
        "objective": fit.objective,
        "months that cross": (fit.curves.diff(axis=1) < -1e-8).any(axis=1).sum(),
        "held-out loss": sum(QuantileLoss(v).total(errors[v].to_numpy()) for v in LEVELS),
    }


def run(data: Path) -> dict[str, pd.DataFrame]:
    table = pd.read_csv(data / "icaraizinho.csv")
    power = table["power_mw"].set_axis(pd.PeriodIndex(table["month"], freq="M"))
    rows = {}
    for lag, lam, held in product((1, 12), (0.1, 1, 10, "chosen", "linear"), (False, True)):
        if lam == "linear":
            model = cq.QAR(LEVELS, [lag], non_crossing=held)
        else:
            penalty = cq.TrendFilter(None if lam == "chosen" else lam)
            model = cq.NonparametricQAR(LEVELS, lag, penalty, non_crossing=held)
        rows[lag, str(lam), "yes" if held else "no"] = measure(model, power)
    caption = (
        "Seven levels from 5% to 95%. The held-out loss is one step ahead over the last "
        f"{HELD_OUT} months, from a fit without them"
    )
    return {caption: pd.DataFrame(rows).T.rename_axis(["lag", "lam", "non-crossing"]).round(2)}
