import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import cvxquant as cq


@pytest.fixture(params=["auto", "kfs"])
def model(request, close_levels):
    return cq.QuantileRegression(close_levels, solver=request.param)


def assert_counts_hold(fit):
    for level, curve in fit.curves.items():
        assert (fit.y < curve).mean() <= level <= (fit.y <= curve).mean()


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e9, 0), (1, 1e6)])
def test_units_and_origins_change_nothing(data, model, scale, shift):
    y, x = data
    fit, moved = model.fit(y, x), model.fit(scale * y + shift, x.assign(a=1.7e9 + 3600 * x.a))
    assert_allclose((moved.curves - shift) / scale, fit.curves, atol=1e-7)
    assert_allclose(moved.standard_errors().loc["b"] / scale, fit.standard_errors().loc["b"], 1e-5)


@pytest.mark.parametrize("solver", ["auto", "kfs"])
@pytest.mark.parametrize("kind", ["zeros", "constant", "linear", "rounded", "three_x"])
def test_degenerate_data_keep_the_counts(solver, kind):
    rng = np.random.default_rng(0)
    x = rng.integers(3, size=200) if kind == "three_x" else rng.normal(size=200)
    y = {
        "zeros": rng.poisson(3, 200) * (rng.random(200) > 0.6),
        "constant": np.full(200, 7.0),
        "linear": 2 + 3 * x,
    }.get(kind, np.round(x + rng.normal(size=200)))
    fit = cq.QuantileRegression([0.05, 0.5, 0.99], non_crossing=False, solver=solver).fit(y, x)
    assert_counts_hold(fit)
    assert "coefficients" in fit.summary()
    assert cq.QuantileRegression(fit.levels, solver=solver).fit(y, x).cross_check().agrees


def test_any_minimiser_will_do():
    fit = cq.QuantileRegression(0.5).fit([1, 2, 3, 4], [0, 0, 1, 1])
    assert fit.objective == pytest.approx(1)
    assert fit.cross_check().agrees


def test_as_many_rows_as_coefficients_interpolate_and_fewer_are_refused(data, model):
    y, x = data
    assert model.fit(y[:3], x).curves.eq(y[:3], axis=0).all(axis=None)
    with pytest.raises(cq.InputError, match="needs at least 3"):
        model.fit(y[:2], x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": 95}, "0.95"),
        ({"levels": [0.5, 0.5]}, "repeated"),
        ({"levels": np.nan}, "levels"),
        ({"l1": -1}, "l1 must be at least 0"),
        ({"cv": "aic"}, "cv"),
        ({"non_crossing": (0, 1)}, "NonCrossingBox"),
        ({"solver": "kfs", "constraints": [cq.NonCrossingBox()]}, "KFS cannot"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(cq.InputError, match=message):
        cq.QuantileRegression(**{"levels": 0.5, **arguments})


def test_any_container_gives_identical_numbers(data, model):
    y, x = data
    expected = model.fit(y, x)
    for given in (list(y), y.to_numpy()[:, None], y.to_frame(), y.astype("Float64"), pl.Series(y)):
        assert model.fit(given, pl.DataFrame(x.to_dict("list"))).coef.equals(expected.coef)


def test_missing_y_has_no_weight_and_keeps_its_row(data, model):
    y, x = data
    fit = model.fit(y.mask(y.index.isin([0, 17, 40])), x)
    assert_allclose(fit.curves, model.fit(y.drop([0, 17, 40]), x).predict(x))


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2020-01-01", periods=41, tz="Asia/Tokyo"),
        pd.period_range("2000Q1", periods=41, freq="Q"),
    ],
)
def test_newest_first_is_fitted_in_time_order_and_returned_as_given(data, model, dates):
    y, x = (each.set_axis(dates) for each in data)
    backwards = model.fit(y[::-1], x)
    pd.testing.assert_frame_equal(backwards.one_step(), model.fit(y, x).one_step()[::-1])


def test_integer_weights_are_repeated_rows(data, model):
    y, x = data
    counts = np.random.default_rng(1).integers(3, size=41)
    x.loc[np.argmin(counts)] = 50.0  # a row of no weight must not hold the levels in order
    repeated = model.fit(np.repeat(y.to_numpy(), counts), np.repeat(x.to_numpy(), counts, axis=0))
    assert model.fit(y, x, weights=counts).objective == pytest.approx(repeated.objective, 1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign(p=x.a > 2, q=x.a <= 2), r"x columns \['p', 'q'\] are collinear"),
        (lambda x: x.assign(one=1.0), "x column 'one' is constant"),
        (lambda x: x.assign(const=x.a**2), "the constant's name"),
        (lambda x: x.mask(x == x.a[5]), r"x column 'a' is missing \(NaN\) at row 5"),
        (lambda x: x.mask(x == x.a[5], np.inf), "x column 'a' is infinite at row 5"),
        (lambda x: x.set_axis(x.index + 1), "x cannot be aligned"),
        (
            lambda x: x.assign(s=[1.5] * (len(x) - 1) + ["text"]),
            "x column 's' must hold real numbers",
        ),
        (lambda x: x.to_numpy()[1:], "x has 40 rows"),
    ],
)
def test_bad_regressors_are_named(data, change, message):
    with pytest.raises(cq.InputError, match=message):
        cq.QuantileRegression(0.5).fit(data[0], change(data[1]))


def test_long_sample_needs_linear_memory():
    rng = np.random.default_rng(0)
    x = rng.random(100_000)
    model = cq.QuantileRegression(0.05)
    tracemalloc.start()
    fit = model.fit(x + rng.normal(size=len(x)), x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * len(x)
    assert_counts_hold(fit)
