"""The built-in constraints on regressions, autoregressions and recursions."""

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

ENGEL = cq.datasets.load("engel").iloc[:80].rename(index=lambda row: row + 1000)
TWO = ENGEL[["income"]].assign(noise=np.random.default_rng(1).normal(size=80))
SUNSPOTS = cq.datasets.load("sunspots").iloc[:100]
LEVELS = [0.1, 0.5, 0.9]


def regression(*constraints, x=TWO, y=ENGEL.food):
    return cq.QuantileRegression(LEVELS, constraints=constraints).fit(y, x)


@pytest.mark.parametrize(
    "constraint",
    [
        cq.Decreasing(levels=0.1),
        cq.Bounds(300, 1500, over=(0, 4000)),
        cq.SlopeBounds(0.5, 0.55),
        cq.PassThrough(0, 0),
        cq.MinGap(90),
        cq.Symmetric(),
        cq.Periodic(),
    ],
    ids=repr,
)
def test_a_regression_on_one_x_equals_a_smoother_held_to_a_line(constraint):
    line = cq.QuantileSmoother(LEVELS, cq.Spline(0), constraints=[constraint])
    result = regression(constraint, x=ENGEL.income)
    assert result.objective == pytest.approx(line.fit(ENGEL.food, ENGEL.income).objective, rel=1e-8)
    assert len(result.binding())


def test_with_several_regressors_slopes_are_coefficients_and_values_are_rows():
    free = regression()
    assert regression(cq.Convex()).objective == pytest.approx(free.objective)
    x = TWO.assign(noise=-TWO.noise * np.sign(free.coef.loc["noise", 0.5]))
    assert regression(cq.Increasing(), x=x).coef.loc["noise"].min() == pytest.approx(0, abs=1e-9)
    point = {"noise": 1.0, "income": 500.0}
    through = regression(cq.PassThrough(point, 400, levels=0.5))
    assert through.predict(point)[0.5].item() == pytest.approx(400)
    capped = regression(cq.Bounds(upper=1400, levels=0.9))
    assert capped.binding().query("constraint == 'Bounds'")["from"].tolist() == [
        capped.curves[0.9].idxmax()
    ]
    assert capped.duals["Bounds"].index.equals(ENGEL.index)


@pytest.mark.parametrize(("y_unit", "x_unit"), [(1, 1), (1e-8, 1e3), (1e9, 1e-4)])
def test_a_coefficients_dual_is_the_slope_of_the_objective(y_unit, x_unit):
    def solve(bound):
        held = cq.CoefBounds({"income": (None, bound * y_unit / x_unit)}, levels=0.9)
        return regression(held, x=TWO * x_unit, y=ENGEL.food * y_unit)

    slope = (solve(0.55).objective - solve(0.55001).objective) / (1e-5 * y_unit / x_unit)
    assert slope > 0
    assert solve(0.55).duals["CoefBounds"].loc["income", 0.9] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    ("constraint", "complaint"),
    [
        (cq.Bounds(0, over=(0, 1)), "needs a single x"),
        (cq.Increasing(over=(0, 1)), "needs a single x"),
        (cq.Periodic(), "needs a single x"),
        (cq.CoefBounds({"wage": (0, 1)}), "no coefficient 'wage'.*income"),
    ],
)
def test_what_has_no_meaning_is_refused(constraint, complaint):
    with pytest.raises(cq.InputError, match=complaint):
        regression(constraint)


def test_autoregressions_obey_and_report_by_date():
    held = [cq.CoefBounds({"lag1": (-1, 1)}), cq.Bounds(lower=0)]
    result = cq.QAR([0.1, 0.9], lags=2, constraints=held).fit(SUNSPOTS)
    assert result.coef.loc["lag1"].max() == pytest.approx(1)
    floor = result.binding().query("constraint == 'Bounds'")
    assert len(floor)
    assert all(abs(result.curves.loc[row["from"], row.level]) < 1e-8 for _, row in floor.iterrows())

    model = cq.NonparametricQAR(0.5, penalty=cq.TrendFilter(3), constraints=[cq.Concave()])
    curve = model.fit(SUNSPOTS).predict(np.linspace(0, 150, 50))[0.5]
    assert np.diff(curve, 2).max() < 1e-8


def test_a_threshold_models_bounds_hold_in_every_regime():
    model = cq.ThresholdQAR(0.5, 2, thresholds=40, delay=2, constraints=[cq.SlopeBounds(-0.3, 1)])
    slopes = model.fit(SUNSPOTS).coef[0.5].drop("const", level=1)
    np.testing.assert_allclose([slopes.min(), slopes.max()], [-0.3, 1])
    held = [cq.CoefBounds({"const": (20, None), (2, "lag1"): (0.5, 0.5)})]
    coef = cq.ThresholdQAR(0.5, 2, thresholds=40, delay=2, constraints=held).fit(SUNSPOTS).coef[0.5]
    assert coef.xs("const", level=1).min() == pytest.approx(20)
    assert coef[2, "lag1"] == pytest.approx(0.5)


def test_a_threshold_model_of_one_lag_is_monotone_across_its_threshold():
    y = cq.simulate.setar(150, seed=0).y
    for shape, sign in ((cq.Increasing(), 1), (cq.Decreasing(), -1)):
        curve = cq.ThresholdQAR(0.5, thresholds=0, delay=1, constraints=[shape]).fit(y).curves[0.5]
        assert (sign * np.diff(curve.to_numpy()[1:][np.argsort(y.to_numpy()[:-1])])).min() > -1e-9


def test_a_recursion_is_constrained_along_time():
    dates = pd.bdate_range("2020-01-01", periods=200)
    y = pd.Series(np.random.default_rng(0).standard_t(4, 200), dates)
    held = [cq.Bounds(upper=-2.5, over=("2020-06-01", "2020-06-30")), cq.CoefBounds((-1, 1))]
    result = cq.CAViaR(0.05, persistence=0.8, constraints=held).fit(y)
    assert result.curves.loc["2020-06", 0.05].max() == pytest.approx(-2.5)
    assert result.binding()["from"].iloc[0].month == 6
