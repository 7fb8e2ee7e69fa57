"""A kernel fit's members, its choice of bandwidth, and awkward input."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import cvxquant as cq

FORMS = [{"method": "cdf"}, {"degree": 1}, {"degree": 2}, {"method": "double_kernel"}]
every_form = pytest.mark.parametrize("form", FORMS, ids=str)


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 6, 90)
    return np.sin(x) + 0.3 * rng.normal(size=90), x


@pytest.fixture
def series(data):
    return pd.Series(data[0], pd.bdate_range("2020-01-01", periods=90), name="return")


def check_loss(residuals, level):
    return np.nansum(residuals * (level - (residuals < 0)))


def test_a_uniform_kernel_gives_the_moving_window():
    y = np.random.default_rng(0).normal(size=600)
    model = cq.KernelQuantile([0.01, 0.1, 0.5], method="cdf", kernel="uniform", bandwidth=250)
    ordered = np.sort(np.lib.stride_tricks.sliding_window_view(y, 250))
    fit = model.fit(y)
    assert_array_equal(fit.one_step()[250:], ordered[:-1, [2, 24, 124]])
    assert_array_equal(fit.forecast(2), ordered[[-1, -1]][:, [2, 24, 124]])


@every_form
def test_held_out_estimates_are_those_of_refits(form, series):
    series.iloc[[0, 40, 41]] = np.nan
    extra = {"y_bandwidth": 0.2} if form.get("method") == "double_kernel" else {}
    model = cq.KernelQuantile(0.3, bandwidth=6, **form, **extra)
    fit = model.fit(series)
    ahead, without = fit.one_step()[0.3], fit.leave_one_out()[0.3]
    for row in (5, 41, 42, 89):
        assert ahead.iloc[row] == pytest.approx(model.fit(series[:row]).forecast().iloc[0, 0])
    for row in (1, 30, 41, 89):
        refit = model.fit(series.mask(np.arange(90) == row))
        assert without.iloc[row] == pytest.approx(refit.curves.iloc[row, 0])
    assert ahead[:2].isna().all()


@every_form
def test_the_future_changes_no_forecast(form, series):
    fit = cq.KernelQuantile([0.1, 0.9], bandwidth=8, **form).fit(series)
    changed = series.where(np.arange(90) <= 50, 1e6 * series)
    assert fit.one_step(changed)[:52].equals(fit.one_step()[:52])


def test_update_and_one_step_go_on_from_the_fitted_rows(series):
    early = cq.KernelQuantile([0.2, 0.8], method="cdf").fit(series[:70])
    whole = cq.KernelQuantile([0.2, 0.8], method="cdf", bandwidth=early.params.bandwidth).fit(
        series
    )
    assert early.update(series[70:]).curves.equals(whole.curves)
    assert early.one_step(series[70:]).equals(whole.one_step()[70:])
    assert early.forecast(3).index.equals(series.index[70:73])
    assert len(early.update(0.5).curves) == 71


def test_levels_that_cross_alone_are_put_in_order_with_their_slopes(data):
    levels, grid = [0.55, 0.45, 0.5], np.linspace(-5, 11, 200)
    alone = cq.KernelQuantile(levels, bandwidth=0.2, non_crossing=False).fit(*data)
    joint = cq.KernelQuantile(levels, bandwidth=0.2).fit(*data)
    raw = alone.predict(grid).sort_index(axis=1)
    assert (np.diff(raw) < -1e-3).any()
    assert list(joint.curves) == levels
    assert_array_equal(joint.predict(grid).sort_index(axis=1), np.sort(raw))
    slopes = joint.predict([-21, 30], derivative=1)
    assert_allclose(joint.predict([-20, 31]).to_numpy() - joint.predict([-21, 30]), slopes)


@pytest.mark.parametrize(("cv", "member"), [(None, "leave_one_out"), ("one_step", "one_step")])
def test_the_bandwidth_minimises_the_held_out_loss(cv, member, data):
    y, x = data
    widths = [0.1, 0.3, 1.0, 3.0]
    fit = cq.KernelQuantile(0.25, bandwidth=cq.Grid(widths), cv=cv).fit(y, x)
    held = [getattr(cq.KernelQuantile(0.25, bandwidth=h).fit(y, x), member)() for h in widths]
    losses = [check_loss(y - table[0.25], 0.25) for table in held]
    assert_allclose(fit.selection[0.25], losses)
    assert fit.params.bandwidth[0.25] == widths[np.argmin(losses)]


def test_interpolated_folds_score_like_exact_ones(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, 2100)
    y = np.sin(x) + 0.3 * rng.normal(size=2100)
    grid = cq.Grid([0.05, 0.2, 0.8])
    fast = cq.KernelQuantile(0.5, bandwidth=grid).fit(y, x)
    assert "5-fold" in fast.summary()
    monkeypatch.setattr("cvxquant.selection._bandwidth_scores.EXACT_ROWS", 10_000)
    exact = cq.KernelQuantile(0.5, bandwidth=grid, cv=5).fit(y, x)
    assert_allclose(fast.selection, exact.selection, rtol=0.005)


@pytest.mark.parametrize("seed", [3, 4, 18])
def test_default_curves_stay_near_the_data_on_skewed_x(seed):
    rng = np.random.default_rng(seed)
    x = np.exp(rng.normal(2, 2.5, 100))
    median = 40 + 4 * np.log(x)
    y = median * np.exp(0.3 * rng.normal(size=100))
    fit = cq.KernelQuantile([0.05, 0.5, 0.95]).fit(y, x)
    curves = fit.predict(np.linspace(x.min(), x.max(), 500)).to_numpy()
    assert y.min() <= curves.min() < curves.max() <= y.max()
    assert np.abs(fit.curves[0.5] / median - 1).mean() < 0.15
    again = cq.KernelQuantile(fit.levels, **fit.params).fit(y, x)
    assert again.curves.equals(fit.curves)


def test_a_gap_is_crossed_in_a_line_and_sparse_windows_widen():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0, 1, 40), rng.uniform(9, 10, 40)]
    y = np.sin(5 * x) + 0.3 * rng.normal(size=80)
    fit = cq.KernelQuantile(0.5, bandwidth=0.01, neighbours=12).fit(y, x)
    ends, inside = [x[:40].max(), x[40:].min()], [2.0, 7.0]
    values = fit.predict(ends)[0.5]
    assert_allclose(fit.predict(inside)[0.5], np.interp(inside, ends, values))
    assert_allclose(fit.predict(inside, derivative=1), np.diff(values)[0] / np.diff(ends)[0])
    wide = cq.KernelQuantile(0.5, bandwidth=np.sort(np.abs(x - x[0]))[:24].mean() / 2).fit(y, x)
    assert fit.curves.iloc[0, 0] == pytest.approx(wide.curves.iloc[0, 0])


@pytest.mark.parametrize(("degree", "bandwidth"), [(0, 0.1), (1, 0.1), (1, 5), (3, 0.2)])
def test_curves_of_many_rows_are_those_of_single_fits(degree, bandwidth):
    rng = np.random.default_rng(degree)
    x, weights = rng.uniform(size=4000), rng.exponential(size=4000)
    y = (np.sin(6 * x) + rng.standard_t(2, 4000)).round(2)
    fit = cq.KernelQuantile(0.8, degree=degree, bandwidth=bandwidth).fit(y, x, weights=weights)
    assert_allclose(fit.curves[:40], fit.predict(x[:40]), atol=1e-9)


def test_an_irrelevant_covariate_gets_a_wide_bandwidth():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.uniform(size=(200, 2)), columns=["signal", "noise"])
    fit = cq.KernelQuantile(0.5, method="cdf").fit(4 * x.signal + 0.3 * rng.normal(size=200), x)
    assert fit.params["bandwidth.noise"].item() > 4 * fit.params["bandwidth.signal"].item()


def test_the_yu_jones_rule_is_near_the_optimum_for_normal_errors():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 5000)
    y, levels = 4 * x**2 + 0.3 * rng.normal(size=5000), np.array([0.05, 0.5])
    mean = (0.3**2 / (2 * np.sqrt(np.pi) * 8**2 * 5000)) ** 0.2
    best = mean * (levels * (1 - levels) / norm.pdf(norm.ppf(levels)) ** 2) ** 0.2
    gaussian = cq.KernelQuantile(levels, bandwidth="yu_jones").fit(y, x).params.bandwidth
    assert_allclose(gaussian, best, rtol=0.05)
    compact = cq.KernelQuantile(levels, bandwidth="yu_jones", kernel="epanechnikov").fit(y, x)
    assert_allclose(compact.params.bandwidth / gaussian, 2.214, rtol=1e-3)


def test_a_search_that_ends_at_the_narrowest_window_warns():
    with pytest.warns(cq.EdgeWarning, match="follows every observation"):
        cq.KernelQuantile(0.5).fit(np.sin(np.arange(60) / 5))


@pytest.mark.parametrize("form", [*FORMS, {"bandwidth": "yu_jones"}], ids=str)
@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e9, 0), (1, 1e6)])
def test_units_do_not_matter(form, scale, shift, data):
    y, x = data
    model = cq.KernelQuantile(0.25, **form)
    plain, moved = model.fit(y, x), model.fit(scale * y + shift, 1.6e9 + 86400 * x)
    assert_allclose(moved.params.bandwidth / 86400, plain.params.bandwidth, rtol=1e-6)
    assert_allclose((moved.curves - shift) / scale, plain.curves, atol=1e-6)


@pytest.mark.parametrize("bandwidth", [None, "yu_jones"])
@pytest.mark.parametrize("y", [np.full(40, 2.5), 0.1 * np.arange(40) - 1])
def test_a_line_is_its_own_fit(y, bandwidth):
    assert_array_equal(cq.KernelQuantile(0.9, bandwidth=bandwidth).fit(y).curves[0.9], y)


@pytest.mark.parametrize("level", [0.25, 0.5, 0.99])
def test_counts_hold_on_integers_with_many_zeros(level):
    y = np.random.default_rng(0).poisson(0.5, 200)
    curve = cq.KernelQuantile(level, kernel="uniform", bandwidth=1e3).fit(y).curves[level]
    assert (y < curve).mean() <= level <= (y <= curve).mean()


def test_a_twentieth_of_many_uneven_rows_lies_below():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=10_000), rng.normal(size=10_000)
    fit = cq.KernelQuantile(0.05, kernel="epanechnikov", bandwidth=0.05).fit(y, x)
    assert (y < fit.curves[0.05]).mean() == pytest.approx(0.05, abs=0.005)
    assert fit.objective == pytest.approx(check_loss(y - fit.curves[0.05], 0.05))


def test_memory_grows_with_the_rows_and_not_their_square():
    y = np.random.default_rng(0).normal(size=100_000)
    model = cq.KernelQuantile(0.5, kernel="uniform", bandwidth=10)
    model.fit(y[:20]).forecast()
    tracemalloc.start()
    curves = model.fit(y).curves
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(curves[0.5]).all()
    assert peak < 100 * y.nbytes


def test_few_rows_give_a_fit_or_the_number_needed():
    y, x = np.random.default_rng(0).normal(size=30), np.repeat([1, 2, 3], 10)
    assert np.isfinite(cq.KernelQuantile(0.5).fit(y, x).curves[0.5]).all()
    assert np.isfinite(cq.KernelQuantile(0.5).fit([1, 3, 2]).curves[0.5]).all()
    assert cq.KernelQuantile(0.5, method="cdf", bandwidth=1e9).fit([1, 2, 3, 4]).objective == 2
    with pytest.raises(cq.InputError, match="4 distinct x"):
        cq.KernelQuantile(0.5, degree=3).fit(y, x)
    with pytest.raises(cq.InputError, match="at least 3 distinct x"):
        cq.KernelQuantile(0.5).fit([1, 2])


@every_form
def test_whole_weights_are_repeated_rows(form, data):
    y, x = data
    counts = np.random.default_rng(0).integers(0, 4, 90)
    model = cq.KernelQuantile([0.2, 0.5], bandwidth="yu_jones" if "method" in form else 0.5, **form)
    repeated = model.fit(y.repeat(counts), x.repeat(counts))
    assert_allclose(model.fit(y, x, weights=counts).curves, repeated.predict(x), atol=1e-9)


def test_containers_order_and_labels_do_not_matter(series, data):
    model, y = cq.KernelQuantile(0.4, bandwidth=5), series.to_numpy()
    expected = model.fit(series).curves
    for given in (list(y), y[:, None], series.to_frame(), series.astype("Float64"), pl.Series(y),
                  series.tz_localize("Asia/Tokyo"), series.to_period("D")):  # fmt: skip
        assert_array_equal(model.fit(given).curves, expected)
    assert model.fit(series[::-1]).curves.equals(expected[::-1])
    x = pd.Series(data[1], series.index)
    assert model.fit(series, x[::-1]).curves.equals(model.fit(series, x).curves)


def test_a_fit_pickles_and_describes_itself(series, data):
    fit = cq.KernelQuantile([0.1, 0.9], method="cdf").fit(series)
    assert pickle.loads(pickle.dumps(fit)).curves.equals(fit.curves)
    assert "bandwidth" in fit.summary()
    assert (fit.plot().get_xlabel(), fit.plot_selection().get_xlabel()) == ("date", "bandwidth")
    fit = cq.KernelQuantile(0.5, bandwidth=0.5).fit(*data)
    drawn = fit.plot().lines[-1]
    assert_array_equal(drawn.get_ydata(), fit.predict(drawn.get_xdata())[0.5])
    assert fit.predict([]).shape == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": 95}, "0.95"),
        ({"method": "loess"}, "method must be one of"),
        ({"kernel": "box"}, "kernel must be one of"),
        ({"degree": 4}, "degree must be"),
        ({"degree": 2, "method": "cdf"}, "no degree"),
        ({"bandwidth": 0}, "bandwidth must be positive"),
        ({"bandwidth": np.inf}, "finite"),
        ({"bandwidth": "silverman"}, "yu_jones"),
        ({"bandwidth": "yu_jones", "degree": 2}, "degree 0 or 1"),
        ({"bandwidth": [1, 2]}, "2 values for 1 level"),
        ({"bandwidth": {"age": 1}}, "columns of x"),
        ({"y_bandwidth": 1}, "double_kernel"),
        ({"cv": "sic"}, "cv must be"),
    ],
)
def test_bad_settings_are_named(arguments, message, data):
    with pytest.raises(cq.InputError, match=message):
        cq.KernelQuantile(**{"levels": 0.5} | arguments).fit(*data)


def test_what_a_method_cannot_do_is_refused(data):
    y, x = data
    both = np.column_stack([x, x**2])
    double = cq.KernelQuantile(0.5, method="double_kernel", bandwidth=1).fit(y, x)
    several = cq.KernelQuantile(0.5, method="cdf", bandwidth=1).fit(y, both)
    for call, message in [
        (lambda: cq.KernelQuantile(0.5).fit(y, both), "only method='cdf'"),
        (lambda: cq.KernelQuantile(0.5).fit(np.r_[y[1:], np.inf]), "infinite at row 89"),
        (lambda: several.model.fit(y, both * [1, np.nan]), "x column 'x1' is missing"),
        (lambda: several.predict([1.0, 2.0]), "x has the columns"),
        (lambda: several.update([1.0]), "x is needed"),
        (several.forecast, "predict"),
        (double.cross_check, "no convex program"),
        (lambda: double.predict(1, derivative=1), "derivative=1 needs"),
    ]:
        with pytest.raises(cq.InputError, match=message):
            call()


def test_a_panel_is_not_smoothed_along_its_rows_in_silence():
    index = pd.MultiIndex.from_product([pd.date_range("2020", periods=30), ["a", "b"]])
    y = pd.Series(np.random.default_rng(0).normal(size=60), index)
    model = cq.KernelQuantile(0.5, bandwidth=5)
    with pytest.warns(cq.CvxquantWarning, match="series"):
        model.fit(y)
    assert model.fit(y, np.arange(60.0)).curves.index.equals(index)
