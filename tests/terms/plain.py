"""Terms written out in plain cvxpy, with scipy's splines and none of the package's own bases."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import cvxquant as cq


def table(seed, n=70):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(
        {
            "a": rng.uniform(0, 1, n).round(2),
            "b": rng.uniform(0, 48, n),
            "c": np.exp(rng.normal(size=n)),
            "rate": 20 * rng.normal(size=n),
            "group": rng.choice(["north", "south", "west"], n),
        }
    )
    y = np.sin(6 * x.a) + np.cos(x.b / 4) + x.rate / 30 + (x.group == "south") + rng.laplace(size=n)
    return (5 + y).rename("y"), x


def cubic(x, knots, period=None):
    """The cardinal splines at x, and a root of their penalty ∫ f″²."""
    knots, values = np.asarray(knots, float), np.eye(len(knots))
    if period:
        knots, values = np.r_[knots, knots[0] + period], np.vstack([values, values[:1]])
    spline = CubicSpline(knots, values, bc_type="periodic" if period else "natural")
    near = x if period else np.clip(x, knots[0], knots[-1])
    columns = spline(near) + (x - near)[:, None] * spline(near, 1)
    widths = np.diff(knots)
    nodes = [knots[:-1] + widths * (1 + side / np.sqrt(3)) / 2 for side in (-1, 1)]
    return columns, np.vstack([np.sqrt(widths / 2)[:, None] * spline(t, 2) for t in nodes])


def columns_and_cost(term, x, weights):
    """One copy of a term: its columns, and the cost of their coefficients."""
    if isinstance(term, cq.Linear):
        ridge = squares(None, term.q)
        return x[list(term.columns)].to_numpy(), lambda v: term.l1 * cp.norm1(v) + ridge(v)
    if isinstance(term, cq.Factor):
        return pd.get_dummies(x[term.column]).to_numpy(float), squares(None, term.q)
    if isinstance(term, cq.Surface):
        periods = term.period or (None, None)
        each = zip((term.a, term.b), term.knots, periods, strict=True)
        (a, root_a), (b, root_b) = (cubic(x[c].to_numpy(), k, p) for c, k, p in each)
        mean_a, mean_b = (
            np.linalg.qr(np.sqrt(weights / weights.sum())[:, None] * m, "r") for m in (a, b)
        )
        along_a = squares(np.kron(root_a, mean_b), term.q_a)
        along_b = squares(np.kron(mean_a, root_b), term.q_b)
        return (a[:, :, None] * b[:, None]).reshape(len(x), -1), lambda v: along_a(v) + along_b(v)
    axis = np.arange(len(x), dtype=float) if term.on is None else x[term.on].to_numpy()
    knots = getattr(term, "knots", None)
    knots = np.array(knots) if isinstance(knots, tuple) else np.unique(axis)
    if isinstance(term, cq.Spline):
        columns, root = cubic(axis, knots, term.period)
        return columns, squares(root, term.q)
    if isinstance(term, cq.TrendFilter):
        knots = np.union1d(knots, [axis.min(), axis.max()])
    columns = np.column_stack([np.interp(axis, knots, unit) for unit in np.eye(len(knots))])
    slopes = np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None]
    if isinstance(term, cq.TrendFilter):
        return columns, lambda v: term.lam * cp.norm1(np.diff(slopes, axis=0) @ v)
    return columns, squares(slopes * np.sqrt(np.diff(knots))[:, None], term.q)


def squares(root, q):
    return lambda v: cp.sum_squares(v if root is None else root @ v) / (2 * q)


def objective(terms, y, x, levels, weights, loss, non_crossing=True):
    """The least objective of a constant and these terms."""
    weights, y = np.where(y.isna(), 0.0, weights), y.fillna(0).to_numpy()
    total, curves = 0, []
    for level in levels:
        fitted = cp.Variable() + np.zeros(len(y))
        for term in terms:
            columns, cost = columns_and_cost(term, x, weights)
            by = np.ones((len(x), 1)) if term.by is None else pd.get_dummies(x[[term.by]])
            for multiplier in np.asarray(by, float).T:
                coef = cp.Variable(columns.shape[1])
                fitted, total = fitted + (multiplier[:, None] * columns) @ coef, total + cost(coef)
        total += weights @ loss(y - fitted, level)
        curves.append(fitted)
    held = [low <= high for low, high in pairwise(curves)] * non_crossing
    return cp.Problem(cp.Minimize(total), held).solve("CLARABEL")


def check(u, level):
    return level * cp.pos(u) + (1 - level) * cp.neg(u)


def expectile(u, level):
    return level * cp.square(cp.pos(u)) + (1 - level) * cp.square(cp.neg(u))
