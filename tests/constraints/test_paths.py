"""The two paths agree on random combinations of constraints, in objective and in dual values."""

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from tests.cases import SMOOTHERS

LEVELS = [0.8, 0.2, 0.5]
PENALTIES = [
    cq.RandomWalk(0.3),
    cq.Spline(0.05),
    cq.TrendFilter(0.7),
    cq.Spline(0.05, on="a", knots=6),
    cq.RandomWalk(0.3, on="a") + cq.Spline(1.0, on="b", knots=5) + cq.Factor("group"),
]


def random_case(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"a": rng.uniform(0, 20, 28), "b": rng.uniform(size=28)})
    table["group"] = np.resize(list("uv"), 28)
    y = np.sin(table.a / 3) + table.b + 0.4 * rng.laplace(size=28)
    penalty, term = PENALTIES[seed % 5], "a" if seed % 5 == 4 else None

    def where():
        over = [None, (rng.uniform(2, 8), rng.uniform(12, 22))][rng.integers(2)]
        return {"over": over, "term": term, "levels": [None, 0.2, [0.5, 0.8]][rng.integers(3)]}

    choices = [
        cq.Increasing(**where()),
        cq.Decreasing(**where()),
        cq.Convex(**where()),
        cq.Concave(**where()),
        cq.SlopeBounds(-0.1, 0.15, **where()),
        cq.Bounds(-0.3, 0.9, **where()),
        cq.MinGap(rng.uniform(0.2, 0.6)),
        cq.Symmetric(),
        cq.Periodic(term=term),
        cq.PassThrough(rng.uniform(0, 20), 0.2, levels=0.5, term=term),
    ]
    held = [choices[i] for i in rng.choice(len(choices), rng.integers(1, 4), replace=False)]
    held = [cq.Soft(each, rng.uniform(0.1, 2)) if rng.random() < 0.3 else each for each in held]

    def fit(solver):
        model = SMOOTHERS[seed // 5 % 2](LEVELS, penalty, constraints=held, solver=solver)
        return model.fit(y, table if seed % 5 > 2 else table.a)

    return fit


@pytest.mark.parametrize("seed", range(15))
def test_the_paths_reach_the_same_objective(seed):
    fit = random_case(seed)
    ours, theirs = fit("kfs"), fit("clarabel")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-8)
    for name, table in ours.duals.items():
        assert all(map(pd.Index.equals, table.axes, theirs.duals[name].axes))


@pytest.mark.parametrize("seed", range(8))
def test_the_paths_find_the_same_dual_values_where_those_are_unique(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 20, 25)
    y = 50 * np.sin(x / 3) + 20 * rng.normal(size=25)
    shape = [cq.Increasing(), cq.Concave(), cq.SlopeBounds(-2, 5), cq.Soft(cq.Convex(), 30)]
    other = [cq.PassThrough(9.9, 20), cq.Soft(cq.Bounds(-10, 10), 4), cq.Periodic(over=(1, 8))]
    held = [shape[seed % 4], other[seed % 3]]
    ours, theirs = (
        cq.ExpectileSmoother(0.3, cq.RandomWalk(0.5), constraints=held, solver=solver).fit(y, x)
        for solver in ("kfs", "clarabel")
    )
    for name, table in theirs.duals.items():
        pd.testing.assert_frame_equal(ours.duals[name], table, rtol=1e-5, atol=1e-5)
    pd.testing.assert_frame_equal(ours.binding(), theirs.binding(), rtol=1e-5)
    assert len(ours.binding())


def test_the_kfs_names_a_minimal_conflict_and_refuses_a_callable():
    held = [cq.Increasing(), cq.Bounds(0), cq.PassThrough(1, 60), cq.PassThrough(5, 40)]
    with pytest.raises(cq.InfeasibleError) as caught:
        cq.QuantileSmoother(LEVELS, cq.Spline(1), constraints=held, solver="kfs").fit(np.arange(9))
    assert caught.value.conflict == ("Increasing", "PassThrough", "PassThrough 2")
    with pytest.raises(cq.InputError, match="cannot impose the constraints"):
        cq.QuantileSmoother(0.5, constraints=[cq.Soft(lambda p: p.curves >= 0, 1)], solver="kfs")
