"""Seeded random problems of every penalty, shared by the property tests."""

from dataclasses import dataclass, replace

import numpy as np

import cvxquant as cq

CYCLE = cq.StateSpace(
    [1, 0.5], [[0.9, 0.2], [-0.2, 0.9]], [[0.1, 0.1], [0.1, 0.1]], prior_cov=np.eye(2)
)

# Each takes a number near 1 that scales its parameters.
STATE_SPACE = {
    "random_walk": lambda s: cq.RandomWalk(0.05 * s),
    "constant": lambda s: cq.RandomWalk(0),
    "ar1": lambda s: cq.AR1(0.2 * s, 0.85),
    "local_linear_trend": lambda s: cq.LocalLinearTrend(0.02 * s, 1e-3 * s),
    "drift": lambda s: cq.LocalLinearTrend(0.05 * s, 0),
    "integrated_walk": lambda s: cq.LocalLinearTrend(0, 1e-3 * s),
    "spline1": lambda s: cq.Spline(0.05 * s, order=1),
    "spline2": lambda s: cq.Spline(2e-3 * s),
    "spline3": lambda s: cq.Spline(1e-4 * s, order=3),
    "line": lambda s: cq.Spline(0),
    "seasonal": lambda s: cq.RandomWalk(0.05 * s) + cq.Seasonal(4, 0.01 * s),
    "two_levels": lambda s: cq.Spline(1e-4 * s) + cq.AR1(0.1 * s, 0.6),
    "own": lambda s: cq.RandomWalk(0.01 * s) + CYCLE,
}
TREND_FILTERS = {
    "steps": lambda s: cq.TrendFilter(1.3 * s, order=1),
    "kinks": lambda s: cq.TrendFilter(3.1 * s),
    "quadratics": lambda s: cq.TrendFilter(9.7 * s, order=3),
    "kinks_and_walk": lambda s: cq.TrendFilter(7.3 * s) + cq.RandomWalk(0.02 * s),
}
PENALTIES = STATE_SPACE | TREND_FILTERS
SMOOTHERS = [cq.QuantileSmoother, cq.ExpectileSmoother]


@dataclass(frozen=True)
class Case:
    penalty: object
    level: float
    y: np.ndarray
    x: np.ndarray
    exog: np.ndarray | None
    weights: np.ndarray

    def fit(self, smoother, levels=None, **options):
        model = smoother(levels or self.level, self.penalty, **options)
        return model.fit(self.y, self.x, exog=self.exog, weights=self.weights)

    def keeping(self, rows):
        return replace(self, weights=self.weights * rows)


def random_case(name, seed, n=60):
    """Even, uneven or tied x; and in turn missing values, weights and regressors."""
    rng = np.random.default_rng([seed, sum(map(ord, name))])
    x = [np.arange(n), np.sort(rng.uniform(0, n, n)), np.sort(rng.integers(0, n, n))][seed % 3]
    y = np.sin(x / 9) * 2 + rng.laplace(size=n)
    exog = rng.normal(5, 2, size=(n, 2)) if seed % 4 == 1 else None
    if seed % 2:
        y[rng.choice(n, n // 12)] = np.nan
    weights = rng.uniform(0.2, 3, n) if seed % 4 >= 2 else np.ones(n)
    penalty = PENALTIES[name](float(np.exp(rng.normal())))
    return Case(penalty, float(rng.uniform(0.05, 0.95)), y, x.astype(float), exog, weights)


def wandering(n, seed=0):
    """A random walk plus Laplace noise."""
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.normal(0, 0.1, n)) + rng.laplace(size=n)
