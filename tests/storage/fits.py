"""One small fit of each kind, and the questions that a saved one must answer in the same way.

`python -m tests.storage.fits` adds the files that tests/fixtures/saved lacks. Never replace one:
they stand for the files that users hold.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import cvxquant as cq

SAVED = Path(__file__).parents[1] / "fixtures" / "saved"
LEVELS = [0.8, 0.2]


def _table():
    rng, n = np.random.default_rng(0), 62
    a, b, group = rng.uniform(0, 3, n), rng.uniform(1, 2, n), rng.choice(["north", "south"], n)
    y = np.sin(a) + b * (group == "south") + 0.4 * rng.normal(size=n)
    y[7] = np.nan
    columns = {"y": y, "a": a, "b": b, "g": group, "w": rng.integers(1, 4, n)}
    dates = pd.date_range("2024-03-01", periods=n, tz="Europe/London", name="day")
    return pd.DataFrame(columns, dates)


TABLE = _table()
OLD, NEW = TABLE[:60], TABLE[60:]
Y = OLD["y"]
_TERMS = (
    cq.Spline(3, on="a", knots=5) + cq.RandomWalk(0.01, by="b") + cq.Factor("g", q=cq.Grid([1, 9]))
)
_WEEKLY = Y + 2 * (Y.index.day_of_week == 5)
_HELD = [cq.Increasing(), cq.Soft(cq.Bounds(0.5, 1.5), 0.3)]

# By name: how to fit, and the arguments that go with the new rows' y.
FITS = {
    "random_walk": (lambda: cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.05)).fit(Y), {}),
    "expectiles": (
        lambda: cq.ExpectileSmoother(LEVELS, cq.AR1(0.1, 0.8) + cq.Seasonal(3, 0.01)).fit(
            Y, exog=OLD[["a"]]
        ),
        {"exog": NEW[["a"]]},
    ),
    "terms": (lambda: cq.QuantileSmoother(LEVELS, _TERMS, cv=3).fit(Y, OLD), {"x": NEW}),
    "bases": (
        lambda: cq.QuantileSmoother(
            0.5,
            cq.Surface("a", "b", 1, knots=3) + cq.TrendFilter(0.1, on="w", order=1, knots=3),
            loss=cq.HuberLoss(0.1),
        ).fit(Y, OLD),
        {"x": NEW},
    ),
    "constrained": (
        lambda: cq.QuantileSmoother(LEVELS, cq.TrendFilter(0.5), constraints=_HELD).fit(
            Y, OLD["a"]
        ),
        {"x": NEW["a"]},
    ),
    "pooled": (
        lambda: cq.fit("y ~ s(a, knots=5) + C(g) * scale(np.log(b))", OLD, LEVELS),
        {"x": NEW},
    ),
    "pooled_walk": (lambda: cq.QuantileSmoother(LEVELS, pool=True).fit(Y), {}),
    "regression": (
        lambda: cq.QuantileRegression(LEVELS, l1=0.5).fit(Y, OLD[["a", "g"]]),
        {"x": NEW[["a", "g"]]},
    ),
    "kernel": (lambda: cq.KernelQuantile(LEVELS, bandwidth=0.5).fit(Y, OLD["a"]), {"x": NEW["a"]}),
    "qar": (
        lambda: cq.QAR(LEVELS, cq.Grid([1, 2])).fit(Y, exog=OLD[["b"]]),
        {"exog": NEW[["b"]]},
    ),
    "threshold_qar": (lambda: cq.ThresholdQAR(LEVELS, delay=1, trim=0.3).fit(Y), {}),
    "nonparametric_qar": (lambda: cq.NonparametricQAR(LEVELS, 1, cq.Spline(1)).fit(Y), {}),
    "caviar": (
        lambda: cq.CAViaR(LEVELS, "asymmetric_slope", persistence=cq.Grid([0.2, 0.6])).fit(Y),
        {},
    ),
    "caviar_garch": (lambda: cq.CAViaR(0.8, "indirect_garch").fit(Y), {}),
    "caviar_adaptive": (lambda: cq.CAViaR(0.8, "adaptive").fit(Y), {}),
    "value_at_risk": (
        lambda: cq.ValueAtRisk(LEVELS).fit(Y, exog=OLD[["b"]]),
        {"exog": NEW[["b"]]},
    ),
    # From here on they are of format 2.
    "structural": (lambda: cq.fit(_WEEKLY, levels=LEVELS), {}),
    "structural_updated": (lambda: cq.fit(_WEEKLY[:50], levels=LEVELS).update(_WEEKLY[50:]), {}),
    "transformed": (
        lambda: cq.fit("y ~ s(a, knots=5)", OLD.assign(y=Y.abs()), LEVELS, transform=0.5),
        {"x": NEW},
    ),
}


def answers(fit, arguments):
    """Numbers that need no solver, and an objective that needs one."""
    first = {name: rows[:1] for name, rows in arguments.items()}
    if "x" in arguments:
        ahead = fit.predict(arguments["x"])
    elif isinstance(fit, cq.SmootherFit):  # a later version may simulate better
        ahead = fit.forecast(1, **first, method="curves")
    else:
        ahead = fit.forecast(1, **first)
    tables = {"curves": fit.curves[::12], "params": fit.params, "coef": fit.coef, "ahead": ahead}
    numbers = {name: table.to_numpy(float).ravel().tolist() for name, table in tables.items()}
    return numbers | {"updated": [fit.update(NEW["y"], **arguments).objective]}


if __name__ == "__main__":
    SAVED.mkdir(exist_ok=True)
    for name, (make, arguments) in FITS.items():
        if not (path := SAVED / f"{name}.cvxq").exists():
            (fit := make()).save(path)
            path.with_suffix(".json").write_text(json.dumps(answers(fit, arguments)) + "\n")
