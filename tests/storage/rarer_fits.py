"""Small fits that between them hold every kind of value of format 1.

The files in tests/fixtures/saved/4040145 were written by that release, and the answers beside
them are those that it gave on loading them:

    python tests/storage/rarer_fits.py CHECKOUT_OF_4040145

That adds the files that are lacking. Never replace one: they stand for the files that users hold.
"""

import datetime as dt
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = sys.argv[1]

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxquant as cq

FOLDER = Path(__file__).parents[1] / "fixtures" / "saved" / "4040145"
LEVELS = [0.23, 0.81]
ROWS = 30


def _table():
    rng = np.random.RandomState(0)  # its stream is frozen across versions of numpy
    rows = ROWS + 3
    a = rng.uniform(0, 3, rows)
    b = rng.uniform(1, 2, rows)
    group = np.resize(["north", "south", "east"], rows)
    y = np.sin(a) + b * (group == "south") + np.arange(rows) % 7 / 3 + 0.3 * rng.normal(size=rows)
    code = np.resize([1, 2, 3, 3], rows)
    table = pd.DataFrame({"y": y, "a": a, "b": b, "b 2": b**2, "g": group, "code": code})
    table["flag"] = a > 1.5
    table["grade"] = pd.Categorical(group, ["south", "west", "north", "east"], ordered=True)
    table["band"] = pd.cut(a, [0, 1, 2, 3])
    table["count"] = pd.array(code, "Int8")
    table["when"] = pd.date_range("2024-03-30", periods=rows, freq="5h", tz="Europe/Paris")
    return table.set_axis(pd.date_range("2024-01-01", periods=rows, name="day"))


TABLE = _table()
OLD = TABLE[:ROWS]
NEW = TABLE[ROWS:]
Y = OLD["y"]
WITH_ABSENT_DATES = Y.drop(Y.index[[4, 11, 12, 20]])
ZONED = TABLE["y"].set_axis(TABLE["when"])
CAP = cp.Parameter(value=2.2)


@dataclass(frozen=True, repr=False)
class Drift(cq.Component):
    q: float = 0.1

    def state(self, knots):
        return cq.State([1.0], level=[1.0])

    def transition(self, start, stop, knots):
        return np.ones((len(start), 1, 1)), self.q * np.abs(stop - start)[:, None, None]


def capped(program):
    return [program.curves <= CAP]


def bumpy(f, x):
    return cp.norm1(cp.diff(f))


def lopsided(residuals, level):
    return cp.square(residuals) + level * cp.pos(residuals)


def squashed(values):
    return np.tanh(values)


def in_time(new=NEW["y"]):
    def ask(fit):
        grown = fit.update(new)
        return {"ahead": fit.forecast(1), "updated": grown.curves, "then": grown.forecast(1)}

    return ask


def seasonal(fit):
    return in_time()(fit) | {"week": fit.forecast(7)}


def at_rows(fit):
    return {"ahead": fit.predict(NEW), "updated": fit.update(NEW["y"], NEW).objective}


def along_a(fit):
    return {"ahead": fit.predict(NEW["a"]), "updated": fit.update(NEW["y"], NEW["a"]).objective}


def at_columns_a_and_b(fit):
    new = NEW[["a", "b"]]
    return {"ahead": fit.predict(new), "updated": fit.update(NEW["y"], new).objective}


@dataclass
class Case:
    """How a fit was made, what else it is asked, and the code that loading it needs."""

    make: Callable
    ask: Callable = lambda fit: {}
    callables: dict = field(default_factory=dict)


def formula(terms, table=OLD, **options):
    return lambda: cq.fit(f"y ~ {terms}", table, LEVELS, **({"pool": False} | options))


def smoother(penalty, *data, **options):
    return lambda: cq.ExpectileSmoother(LEVELS, penalty, **options).fit(*data)


def labelled(index):
    y = pd.Series([3.0, 1, 4, 1, 5, 9], index)
    return Case(lambda: cq.KernelQuantile(0.5, bandwidth=2).fit(y))


_SEASON = cq.RandomWalk(0.01) + cq.Seasonal(7, 0.01)
_SHAPES = [
    cq.Decreasing(over=(2.5, None)),
    cq.Convex(over=(0, 0.5), levels=0.23),
    cq.Concave(over=(1, 2), name="cap"),
    cq.SlopeBounds(-3, CAP),
    cq.MinGap(0.8),
    cq.PassThrough([1.0], [1.5], levels=0.23),
]
_DAYS = pd.date_range("2024-10-25", periods=6)
_MIXED = [1, "a", (2, 3), Decimal("1.5"), dt.time(9, 30), _DAYS[0]]

CASES = {
    "formula_categories": Case(
        formula("C(g, contr.sum) + C(code) + flag + np.log(`b 2`):grade"), at_rows
    ),
    "formula_transforms": Case(
        formula("0 + bs(a, df=4) + poly(b, 2):I(a > cut) + center(count)", context={"cut": 1.5}),
        at_rows,
    ),
    "formula_smooths": Case(
        formula("s(np.sqrt(a), by=C(flag), q=1, knots=3) + s(when, q=1, knots=4)"), at_rows
    ),
    "formula_own_code": Case(
        formula("squashed(a) + b.clip(1.2, 1.8)", context={"squashed": squashed}),
        at_rows,
        {"squashed": squashed, "b.clip(1.2, 1.8)": lambda table: table["b"].clip(1.2, 1.8)},
    ),
    "formula_rows_left_out": Case(
        formula("rw(q=0.01) + a", OLD.assign(a=OLD["a"].mask(OLD["code"] == 2))),
        lambda fit: {"ahead": fit.forecast(3, x=NEW)},
    ),
    "factors": Case(
        smoother(cq.Factor("band") + cq.Factor("grade", 1) + cq.Factor("count", 2), Y, OLD), at_rows
    ),
    "pooled_expectiles": Case(smoother(cq.Linear("a", l1=0.1), Y, OLD, pool=True), at_rows),
    "season_with_absent_dates": Case(smoother(_SEASON, WITH_ABSENT_DATES), seasonal),
    "seasonal_lag_with_absent_dates": Case(
        lambda: cq.QAR(LEVELS, [1, 7]).fit(WITH_ABSENT_DATES), in_time()
    ),
    "lone_lag_with_absent_dates": Case(
        lambda: cq.NonparametricQAR(LEVELS, 7, cq.Spline(1)).fit(WITH_ABSENT_DATES), in_time()
    ),
    "zoned_dates": Case(
        smoother(cq.LocalLinearTrend(0.01, 0.001), ZONED[:ROWS]), in_time(ZONED[ROWS:])
    ),
    "dates_as_x": Case(
        smoother(cq.Spline(1), Y.to_numpy(), ZONED.index[:ROWS]),
        lambda fit: {"ahead": fit.predict(ZONED.index[ROWS:])},
    ),
    "state_space": Case(
        smoother(cq.StateSpace([1, "a"], np.eye(2), np.eye(2) / 10, prior_cov=np.eye(2)), Y, OLD),
        lambda fit: {"ahead": fit.forecast(3, x=NEW)},
    ),
    "shapes": Case(smoother(cq.Spline(1), Y, OLD["a"], constraints=_SHAPES), along_a),
    "symmetries": Case(
        lambda: cq.ExpectileSmoother(
            [0.2, 0.8], cq.Spline(1), constraints=[cq.Periodic(), cq.Symmetric(1.5)]
        ).fit(Y, OLD["a"], weights=OLD["b"])
    ),
    "few_kinks": Case(
        lambda: cq.QuantileSmoother(
            0.53, cq.TrendFilter(0.01, knots=4), constraints=[cq.MaxKinks(1)]
        ).fit(Y, OLD["a"])
    ),
    "dated_limits": Case(
        smoother(cq.RandomWalk(1), Y, constraints=[cq.Bounds(upper=2, over=(Y.index[3], None))]),
        in_time(),
    ),
    "box": Case(
        lambda: cq.QuantileRegression(
            LEVELS,
            constraints=[cq.NonCrossingBox({"a": (0, np.inf)}), cq.CoefBounds({"b": (0, 1)})],
        ).fit(Y, OLD[["a", "b"]]),
        at_columns_a_and_b,
    ),
    "numbered_columns": Case(
        lambda: cq.KernelQuantile(0.5, method="cdf", bandwidth={0: 1, 1: 2}).fit(
            Y, OLD[["a", "b"]].set_axis([0, 1], axis=1)
        ),
        lambda fit: {"ahead": fit.predict(NEW[["a", "b"]].set_axis([0, 1], axis=1))},
    ),
    "smooth_loss": Case(
        lambda: cq.QuantileSmoother(0.3, cq.RandomWalk(0.1), loss=cq.SmoothLoss(0.2)).fit(Y),
        in_time(),
    ),
    "own_code": Case(
        lambda: cq.QuantileSmoother(
            0.7, cq.Custom(bumpy, 0.5), loss=lopsided, constraints=[capped]
        ).fit(Y, OLD["a"]),
        along_a,
        {"bumpy": bumpy, "lopsided": lopsided, "capped": capped},
    ),
    "own_term": Case(smoother(Drift(0.3), Y), in_time(), {"Drift": Drift}),
    "history": Case(
        lambda: cq.QAR(LEVELS, 2).fit(Y).update(NEW["y"], refit=False),
        lambda fit: {"ahead": fit.forecast(1)},
    ),
    "given_coefficients": Case(
        lambda: cq.ThresholdQAR(LEVELS, thresholds=1, delay=1).with_coefficients(
            np.arange(8).reshape(4, 2) / 10, Y
        ),
        lambda fit: {"ahead": fit.forecast(1)},
    ),
    "labels_mixed": labelled(pd.Index(_MIXED, name=("two", "parts"))),
    "labels_missing": labelled(pd.Index(["a", None, "c", "$", "é", "f"], name=(pd.NA, pd.NaT))),
    "labels_days": labelled(pd.Index(_DAYS.date)),
    "labels_periods": labelled(pd.period_range("2020Q1", periods=6, freq="Q-MAR")),
    "labels_durations": labelled(pd.timedelta_range(0, periods=6, freq="15min")),
    "labels_holidays": labelled(
        pd.bdate_range("2024-12-23", periods=6, freq="C", holidays=["2024-12-25"])
    ),
    "labels_business_hours": labelled(pd.date_range("2024-01-01 09:00", periods=6, freq="bh")),
}


def answers(fit, case):
    """What a loaded fit says, as JSON: its "numbers" by name, and the "labels" of its rows."""
    found = {"objective": fit.objective, "curves": fit.curves, "coef": fit.coef, **case.ask(fit)}
    numbers = {
        name: [float(f"{v:.10g}") for v in np.asarray(each, float).ravel()]
        for name, each in found.items()
    }
    return {"numbers": numbers, "labels": [str(label) for label in fit.y.index]}


if __name__ == "__main__":
    assert Path(cq.__file__).is_relative_to(sys.argv[1]), cq.__file__
    FOLDER.mkdir(exist_ok=True)
    for name, case in CASES.items():
        path = FOLDER / f"{name}.cvxq"
        if not path.exists():
            case.make().save(path)
            loaded = cq.load(path, callables=case.callables)
            path.with_suffix(".json").write_text(json.dumps(answers(loaded, case)) + "\n")
