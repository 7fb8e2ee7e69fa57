import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import cvxquant as cq
from cvxquant.selection._regression import exact_coef

both_paths = pytest.mark.parametrize("solver", ["auto", "kfs"])


def crosses(table):
    return bool((np.diff(table.sort_index(axis=1), axis=1) < -1e-9).any())


def linear_program(y, x, levels, l1=0.0, points=None):
    """The optimal value by HiGHS, with the levels in order at `points`."""
    n, p, k = len(y), x.shape[1], len(levels)
    block = np.hstack([np.ones((n, 1)), x, -x, np.eye(n), -np.eye(n)])
    costs = [np.r_[0, [l1] * 2 * p, [t] * n, [1 - t] * n] for t in sorted(levels)]
    order = {}
    if points is not None:
        at = np.hstack([np.ones((len(points), 1)), points, -points, np.zeros((len(points), 2 * n))])
        rows = np.kron(-np.diff(np.eye(k), axis=0), at)
        order = {"A_ub": rows, "b_ub": np.zeros(len(rows))}
    bounds = ([(None, None)] + [(0, None)] * (block.shape[1] - 1)) * k
    equal = {"A_eq": np.kron(np.eye(k), block), "b_eq": np.tile(y, k)}
    return linprog(np.ravel(costs), bounds=bounds, **equal, **order).fun


@both_paths
@pytest.mark.parametrize("l1", [0.0, 1.5])
def test_joint_fit_is_the_optimum_of_the_linear_program(data, close_levels, solver, l1):
    y, x = data
    separate = cq.QuantileRegression(close_levels, non_crossing=False, solver=solver, l1=l1)
    fit = cq.QuantileRegression(close_levels, solver=solver, l1=l1).fit(y, x)
    assert crosses(separate.fit(y, x).curves)
    assert not crosses(fit.coef.loc["const"] + x @ fit.coef.iloc[1:])
    assert fit.objective == pytest.approx(linear_program(y, x, close_levels, l1, x), rel=1e-9)
    assert list(fit.curves.columns) == close_levels
    assert fit.cross_check().agrees


def test_predictions_far_from_the_data_are_in_order(data, close_levels):
    far = 100 * np.random.default_rng(0).normal(size=(20, 2))
    fit = cq.QuantileRegression(close_levels).fit(*data)
    assert crosses(fit.coef.loc["const"] + pd.DataFrame(far, columns=["a", "b"]) @ fit.coef[1:])
    assert not crosses(fit.predict(far))


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-8, 0), (1e9, 1.7e9)])
def test_box_is_the_same_as_ordering_its_corners(data, close_levels, scale, shift):
    y, x = data
    corners = np.array([[a, b] for a in (-3, 9) for b in (x.b.min(), 6)])
    box = cq.NonCrossingBox({"a": (shift - 3 * scale, shift + 9 * scale), "b": (None, 6)})
    model = cq.QuantileRegression(close_levels, constraints=[box], non_crossing=False)
    fit = model.fit(scale * y, x.assign(a=shift + scale * x.a))
    expected = linear_program(y, x, close_levels, points=corners)
    assert fit.objective / scale == pytest.approx(expected, rel=1e-8)


def test_box_without_ends_makes_the_levels_parallel(data, close_levels):
    box = cq.NonCrossingBox({"a": (-np.inf, np.inf), "b": (0, np.inf)})
    coef = cq.QuantileRegression(sorted(close_levels), constraints=[box]).fit(*data).coef
    assert np.ptp(coef.loc["a"]) < 1e-9
    assert not crosses(coef.loc[["const", "b"]])


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"c": (0, 1)}, "names 'c'"),
        ({"a": (2, 1)}, "empty range"),
        ({"a": 3}, "pair"),
        ({"a": (np.nan, 1)}, "pair"),
        ((0, 1), "must be a dict"),
    ],
)
def test_bad_box_is_refused(data, ranges, message):
    with pytest.raises(cq.InputError, match=message):
        cq.QuantileRegression([0.1, 0.9], constraints=[cq.NonCrossingBox(ranges)]).fit(*data)


def test_rearranging_orders_the_levels_and_lowers_the_loss(data, close_levels):
    y, x = data
    fit = cq.QuantileRegression(close_levels, non_crossing=False).fit(y, x)
    ordered = cq.rearrange(fit.curves)
    loss = sum(((y - ordered[t]) * (t - (y < ordered[t]))).sum() for t in close_levels)
    assert not crosses(ordered)
    assert list(ordered.columns) == close_levels
    assert loss < fit.objective


def test_rearranging_leaves_missing_values_in_place():
    table = pd.DataFrame({0.9: [1.0, np.nan], 0.1: [3.0, 5.0], 0.5: [np.nan, 4.0]})
    assert_allclose(cq.rearrange(table), [[3, 1, np.nan], [np.nan, 4, 5]])
    with pytest.raises(cq.InputError, match="columns of curves"):
        cq.rearrange(table.set_axis(list("abc"), axis=1))


def test_program_has_the_rows_of_coef(data):
    model = cq.QuantileRegression([0.3, 0.7], constraints=[lambda p: [p.coef[0] >= 4]])
    program = model.program(*data)
    fit = program.solve()
    assert isinstance(program.problem, cp.Problem)
    assert_allclose(program.coef.value, fit.coef)
    assert_allclose(fit.coef.loc["const"], 4)
    assert (fit.duals["constraint"][0] > 0).all()


def test_lone_regressor_is_the_axis_of_the_program(data):
    y, x = data
    program = cq.QuantileRegression([0.3, 0.7]).program(y, x.a.round())
    fit = program.solve()
    assert_allclose(program.x, [0, 1, 2, 3, 4])
    assert_allclose(program.curves.value, fit.predict(program.x))


@both_paths
def test_l1_zeroes_slopes_exactly_and_spares_the_constant(data, solver):
    y, x = data
    fit = cq.QuantileRegression([0.3, 0.5], l1=[0, 1e6], solver=solver, non_crossing=False).fit(
        y, x
    )
    assert fit.coef[0.5].tolist() == [pytest.approx(y.median()), 0.0, 0.0]
    assert fit.coef[0.3].all()
    assert fit.params["l1"].tolist() == [0, 1e6]


@both_paths
def test_l1_admits_more_regressors_than_rows(solver):
    x = np.random.default_rng(0).normal(size=(15, 30))
    fit = cq.QuantileRegression(0.4, l1=1, solver=solver).fit(3 * x[:, 0], x)
    assert fit.objective == pytest.approx(linear_program(3 * x[:, 0], x, [0.4], 1.0))


def test_chosen_l1_finds_the_regressor_that_matters_in_any_units():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(61, 12))
    y = 2 * x[:, 0] + rng.normal(size=61)
    model = cq.QuantileRegression(0.47, l1=None, cv=3, solver="kfs")
    fit, rescaled = model.fit(y, x), model.fit(1e9 * y, 1e-3 * x)
    assert fit.coef.loc["x0", 0.47] > 1
    unpenalised = cq.QuantileRegression(0.47, solver="kfs").fit(y, x)
    assert fit.coef[2:].abs().sum()[0.47] < 0.8 * unpenalised.coef[2:].abs().sum()[0.47]
    assert rescaled.params.l1[0.47] == pytest.approx(1e-3 * fit.params.l1[0.47])
    top = cq.QuantileRegression(0.47, l1=fit.selection.index.max(), solver="kfs").fit(y, x)
    assert not top.coef[1:].to_numpy().any()


@pytest.mark.parametrize("options", [{}, {"l1": 1.0}, {"constant": False}])
def test_held_out_estimates_equal_refits(data, options):
    y, x = data
    y = y.mask(y.index == 20)
    model = cq.QuantileRegression(0.3137, solver="kfs", **options)
    fit = model.fit(y, x)
    left_out, ahead = fit.leave_one_out(), fit.one_step()
    for row in (8, 20, 40):
        assert_allclose(left_out[row:][:1], model.fit(y.drop(row), x).predict(x.loc[row]))
        assert_allclose(ahead[row:][:1], model.fit(y[:row], x).predict(x.loc[row]))


def test_l1_held_out_estimates_equal_refits_with_more_regressors_than_rows():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(12, 15)) * rng.uniform(0.5, 3, 15) + 1
    y = x[:, 0] + rng.normal(size=12)
    model = cq.QuantileRegression(0.4137, l1=0.9, solver="kfs")
    fit = model.fit(y, x)
    left_out, ahead = fit.leave_one_out()[0.4137], fit.one_step()[0.4137]
    for row in range(1, 12):
        for kept, estimate in ((np.arange(12) != row, left_out), (np.arange(12) < row, ahead)):
            refit = model.fit(y[kept], x[kept])
            assert estimate[row] == pytest.approx(refit.predict(x[row]).iloc[0, 0])


def test_one_step_never_looks_ahead_and_continues_the_fit(data):
    y, x = data
    fit = cq.QuantileRegression([0.31, 0.73]).fit(y[:25], x)
    forecasts = fit.one_step(y, x)
    changed = fit.one_step(y.mask(y.index > 30, 99.0), x)
    assert changed[:32].equals(forecasts[:32])
    assert not changed.equals(forecasts)
    assert_allclose(fit.one_step(y[25:], x), forecasts[25:])


def test_update_equals_a_fit_to_all_rows(data, close_levels):
    y, x = data
    model = cq.QuantileRegression(close_levels)
    grown = model.fit(y[:30], x).update(y[30:40], x[["b", "a"]]).update(y[40], x.loc[40])
    pd.testing.assert_frame_equal(grown.curves, model.fit(y, x).curves)


def test_one_point_may_be_given_in_any_form(data):
    fit = cq.QuantileRegression(0.5).fit(*data)
    expected = [[fit.coef[0.5] @ [1, 2, 3]]]
    for point in ([2, 3], [[2, 3]], {"b": 3, "a": 2}, pd.Series({"b": 3, "a": 2})):
        assert_allclose(fit.predict(point), expected)
    for point in (2, [1, 2, 3], {"a": 1}, None, [2, np.nan]):
        with pytest.raises(cq.InputError, match=r"^x "):
            fit.predict(point)


def test_fit_pickles_and_shows_itself(data):
    y, x = data
    fit = pickle.loads(pickle.dumps(cq.QuantileRegression([0.25, 0.75]).fit(y, x)))
    assert "standard errors" in fit.summary()
    assert fit.plot().get_xlabel() == "fitted 25% quantile"
    assert fit.model.fit(y, x.a).plot().get_xlabel() == "a"
    assert_allclose(fit.plot_coef("b").lines[0].get_ydata(), fit.coef.loc["b"])


@pytest.mark.parametrize("constant", [True, False])
def test_array_solve_gives_zero_to_a_redundant_column(data, constant):
    y, x = data
    coef = exact_coef(x.to_numpy()[:, [0, 0, 1]], y.to_numpy(), [0.3], constant=constant)
    expected = cq.QuantileRegression(0.3, constant=constant).fit(y, x).coef
    assert_allclose(coef, np.insert(expected, 1 + constant, 0, axis=0))
