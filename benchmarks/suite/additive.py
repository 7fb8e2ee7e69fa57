"""Several terms at once, against the same program in plain cvxpy."""

from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.interpolate import BSpline

import cvxquant as cq
from benchmarks.suite import plain
from benchmarks.suite.measure import (
    LEVEL,
    SAME,
    Block,
    duration,
    figure,
    gap,
    plain_solver,
    race,
    ratio,
    traced,
)

TITLE = "An additive model"
TEXT = """
One level of four cubic splines, each with 20 knots and q given, and a factor with ten categories,
with `solver="auto"`. The plain program (`benchmarks/suite/additive.py`) has sparse B-splines and
dummies. Memory is the peak that `tracemalloc` sees.
"""
AXES, KNOTS, Q = "abcd", np.linspace(0, 1, 20), 100.0


def data(n: int) -> tuple[np.ndarray, pd.DataFrame]:
    rng = np.random.default_rng(0)
    x, group = rng.uniform(size=(n, len(AXES))), rng.integers(0, 10, n)
    y = np.sin(x * [3, 6, 9, 12]).sum(axis=1) + group / 10 + rng.laplace(size=n)
    return y, pd.DataFrame(x, columns=list(AXES)).assign(group=group)


def objective(y: np.ndarray, x: pd.DataFrame) -> float:
    terms = cq.Factor("group")
    for axis in AXES:
        terms += cq.Spline(Q, on=axis, knots=tuple(KNOTS))
    return cq.QuantileSmoother(LEVEL, terms).fit(y, x).objective


def plain_objective(y: np.ndarray, x: pd.DataFrame, solver: str) -> float:
    knots, gaps = np.r_[[0.0] * 3, KNOTS, [1.0] * 3], np.diff(KNOTS)
    second = BSpline(knots, np.eye(len(KNOTS) + 2), 3).derivative(2)
    # f″ is linear between knots, so two Gauss points a gap give ∫ f″² exactly.
    nodes = [KNOTS[:-1] + gaps * (1 + side / np.sqrt(3)) / 2 for side in (-1, 1)]
    root = np.vstack([np.sqrt(gaps / 2)[:, None] * second(each) for each in nodes])
    dummies = sp.csr_array((np.ones(len(y)), (np.arange(len(y)), x["group"])))
    fitted, cost, held = dummies @ cp.Variable(dummies.shape[1]), 0.0, []
    for axis in AXES:
        coef = cp.Variable(root.shape[1])
        fitted += BSpline.design_matrix(x[axis].to_numpy(), knots, 3) @ coef
        cost += cp.sum_squares(root @ coef) / (2 * Q)
        held += [second([0.0, 1.0]) @ coef == 0, coef[0] == 0]  # natural, and without a constant
    problem = cp.Problem(cp.Minimize(plain.loss(y - fitted, LEVEL) + cost), held)
    return float(problem.solve(solver=solver))


def run(quick: bool) -> list[Block]:
    table, solver = [], plain_solver()
    plain_objective(*data(300), solver)
    for n in (1_000,) if quick else (10_000, 100_000):
        call, theirs = partial(objective, *data(n)), partial(plain_objective, *data(n), solver)
        call()
        ours, told = race({"ours": call, "plain": theirs}, quick).values()
        apart = gap(told.value, ours.value)
        table.append(
            {
                "Rows": f"{n:,}",
                "cvxquant": duration(ours.seconds),
                "Memory": f"{figure(traced(call)[0] / 1e6)} MB",
                f"Plain {solver}": duration(told.seconds),
                "Gap": f"{apart:.0e}",
                "Faster by": ratio(told.seconds, ours.seconds, apart <= SAME),
            }
        )
    return [table]
