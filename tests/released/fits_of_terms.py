"""The cases of 4040145: terms on columns, formulas, pooled levels and the user's own code."""

from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxquant as cq
from tests.released.fits import ALL_RETURNS, ALONG, LEVELS, NEW, POINTS, RETURNS, X, Y, answers


def _table(rows=130):
    rng = np.random.RandomState(1)  # its stream is frozen across versions of numpy
    a = rng.uniform(0, 3, rows)
    b = rng.uniform(1, 2, rows)
    hour = rng.uniform(0, 24, rows)
    group = rng.choice(["east", "north", "south"], rows)
    location = np.sin(2 * a) + b * (group == "south") + np.cos(hour * np.pi / 12)
    y = location + (0.2 + 0.2 * a) * rng.normal(size=rows)
    columns = {"y": y, "a": a, "b": b, "hour": hour, "g": group, "w": rng.uniform(0.5, 2, rows)}
    return pd.DataFrame(columns, pd.date_range("2021-01-01", periods=rows))


TABLE = _table()[:123]
LATER = _table()[123:]


@dataclass(frozen=True)
class Cycle(cq.Component):
    """A term of a user's own, through the hooks that docs/extending.md names."""

    period: float
    q: float | None = None

    def state(self, knots):
        return cq.State(z=[1, 0], names=("wave", "quadrature"))

    def transition(self, start, stop, knots):
        angle = 2 * np.pi * (stop - start) / self.period
        rotation = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        variance = self.q * np.abs(stop - start)
        return np.moveaxis(rotation, -1, 0), variance[:, None, None] * np.eye(2)


SPLINE = cq.Spline(3, on="a", knots=7)
TERMS = {
    "few knots": SPLINE,
    "given knots": cq.Spline(3, on="a", knots=[0.2, 1, 1.7, 2.8]),
    "all knots and linear": cq.Spline(3, on="a", knots="all") + cq.Linear("b"),
    "periodic": cq.Spline(0.01, on="hour", period=24, knots=6),
    "by a number": SPLINE + cq.Spline(0.01, on="hour", by="b", knots=5),
    "by a category": cq.Spline(3, on="a", by="g", knots=5),
    "moving coefficient": cq.RandomWalk(0.01) + cq.RandomWalk(0.003, by="b"),
    "factor": SPLINE + cq.Factor("g"),
    "shrunk factor": SPLINE + cq.Factor("g", q=0.05),
    "ridge and lasso": SPLINE + cq.Linear("b", "hour", l1=0.7117, q=0.5),
    "surface": cq.Surface("a", "b", q_a=2, q_b=0.5, knots=4),
    "named z": cq.StateSpace([1, "b"], np.eye(2), np.eye(2) / 100),
    "own component": cq.RandomWalk(0.01) + Cycle(11, 0.01) + cq.Linear("a"),
}
FORMULAS = [
    "a + b",
    "0 + a + C(g)",
    "s(a, q=3, knots=6) + g",
    "s(np.log(b), q=1, knots=4) + I(a**2) + a:g",
    "s(a, q=3, by=C(g), knots=4) + s(hour, q=0.01, period=24, knots=5)",
    "te(a, b, q=1, knots=3) + C(g, contr.sum)",
    "rw(q=0.01) + poly(a, 2) + scale(b)",
    "bs(a, df=4) + center(b):I(hour > 12)",
]
POOLED = {
    "linear": cq.Linear("a", "b") + cq.Factor("g"),
    "spline": SPLINE + cq.Factor("g"),
    "surface": cq.Surface("a", "b", 1, knots=3),
    "walk": cq.RandomWalk(0.01) + cq.Linear("a"),
}


def of_terms(fit, **more):
    shares = {f"component {name}": each for name, each in fit.components.items()}
    return answers(fit, predict=fit.predict(LATER), **shares, **more)


def terms(smoother, penalty, solver):
    fit = smoother(LEVELS, penalty, solver=solver).fit(TABLE["y"], TABLE)
    return of_terms(fit)


def terms_in_use():
    model = cq.QuantileSmoother(LEVELS, TERMS["factor"], non_crossing=False)
    fit = model.fit(TABLE["y"], TABLE, weights=TABLE["w"])
    effects = {"spline": fit.effect("a", at=[0.5, 1.5, 2.5]), "factor": fit.effect("g")}
    grown = fit.update(LATER["y"], LATER, weights=LATER["w"])
    return answers(fit, "coef", "params", update=grown.curves, **effects)


def few_kinks():
    penalty = cq.TrendFilter(0.3117, on="a", knots=7)
    return of_terms(cq.ExpectileSmoother(LEVELS, penalty).fit(TABLE["y"], TABLE))


def constrained_term():
    limits = [cq.Increasing(term="a"), cq.Bounds(upper=0.3, term="a", over=(1, 2))]
    model = cq.ExpectileSmoother(0.7, TERMS["factor"], constraints=limits)
    return of_terms(model.fit(TABLE["y"], TABLE))


def formula(right_side):
    fit = cq.fit(f"y ~ {right_side}", TABLE, LEVELS, pool=False)
    return of_terms(fit, coef=fit.coef) if len(fit.coef) else of_terms(fit)


def pooled(smoother, penalty):
    fit = smoother(LEVELS, penalty, pool=True).fit(TABLE["y"], TABLE)
    found = of_terms(fit, update=fit.update(LATER["y"], LATER).curves)
    if smoother is cq.QuantileSmoother:
        found["quantiles"] = fit.quantiles([0.02, 0.3, 0.95], LATER)
        found["cdf"] = fit.cdf(LATER["y"], LATER)
    return found


def pooled_formula():
    return of_terms(cq.fit("y ~ s(a, q=3, knots=6) + np.log(b) + C(g)", TABLE, weights="w"))


def pooled_series():
    fit = cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.05), pool=True).fit(Y)
    return answers(fit, forecast=fit.forecast(3), update=fit.update(NEW).curves)


def tolerant(residuals, level):
    return level * cp.square(cp.pos(residuals)) + (1 - level) * cp.neg(residuals + 0.25)


def with_loss(loss, solver="auto"):
    model = cq.QuantileSmoother(LEVELS, cq.Spline(0.5), loss=loss, solver=solver)
    return answers(model.fit(ALONG, X))


def custom(penalty, constraints=()):
    fit = cq.ExpectileSmoother(0.7, penalty, constraints=constraints).fit(ALONG, X)
    return answers(fit, predict=fit.predict(POINTS))


def value_at_risk_with_trend():
    fit = cq.ValueAtRisk([0.01, 0.05, 0.975]).fit(RETURNS)
    return answers(fit, "forecast", "forecast_shortfall", one_step=fit.one_step(ALL_RETURNS)[400:])


_PATHS = [
    ("quantile", cq.QuantileSmoother, "kfs"),
    ("quantile", cq.QuantileSmoother, "CLARABEL"),
    ("expectile", cq.ExpectileSmoother, "auto"),
]
CASES = {
    **{
        f"{kind}, {name}, {solver}": partial(terms, smoother, penalty, solver)
        for name, penalty in TERMS.items()
        for kind, smoother, solver in _PATHS
    },
    "terms in use": terms_in_use,
    "trend filter with few knots": few_kinks,
    "constraints on a term": constrained_term,
    **{f"y ~ {each}": partial(formula, each) for each in FORMULAS},
    **{
        f"pooled, {name}": partial(pooled, cq.QuantileSmoother, penalty)
        for name, penalty in POOLED.items()
    },
    "pooled expectiles": partial(pooled, cq.ExpectileSmoother, POOLED["spline"]),
    "pooled formula": pooled_formula,
    "pooled series": pooled_series,
    "huber loss, kfs": partial(with_loss, cq.HuberLoss(0.2), "kfs"),
    "huber loss, CLARABEL": partial(with_loss, cq.HuberLoss(0.2), "CLARABEL"),
    "smooth loss": partial(with_loss, cq.SmoothLoss(0.2)),
    "own loss": partial(with_loss, tolerant),
    "own penalty": partial(custom, cq.Custom(lambda f, x: cp.norm1(cp.diff(f)), 0.5)),
    "isotonic": partial(custom, cq.Custom(), [cq.Increasing()]),
    "value at risk with a trend": value_at_risk_with_trend,
}


def instances():
    """An object of every kind that this release added to those that a user can be handed."""
    descriptions = [cq.Linear("a"), cq.Factor("g"), cq.Surface("a", "b"), cq.Custom()]
    descriptions += [cq.HuberLoss(1), cq.SmoothLoss(1), cq.MaxKinks(2), cq.State([1.0])]
    cap = cp.Parameter(value=1.0)
    walk = cq.QuantileSmoother(0.5, cq.RandomWalk(0.05), constraints=[cq.Bounds(upper=cap)])
    pooled_model = cq.QuantileSmoother(LEVELS, POOLED["spline"], pool=True)
    return {f"a {type(each).__name__}": each for each in descriptions} | {
        "a term of one's own": Cycle(11),
        "a formula's fit": cq.fit(f"y ~ {FORMULAS[2]}", TABLE, LEVELS, pool=False),
        "a pooled fit": pooled_model.fit(TABLE["y"], TABLE),
        "a pooled program": pooled_model.program(TABLE["y"], TABLE),
        "a Sweep": cq.sweep(walk, Y, over={cap: [1.0, 2.0]}),
    }
