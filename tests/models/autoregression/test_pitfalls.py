"""Awkward input, and the members that all the autoregressions share."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cvxquant as cq

LEVELS = [0.8, 0.2]
Y = cq.simulate.setar(80, seed=1).y.set_axis(pd.period_range("2001-01", periods=80, freq="M"))


def makers(scale=1.0, shift=0.0, levels=LEVELS):
    kernel = cq.KernelQuantile(0.5, bandwidth=scale)
    return [
        cq.QAR(levels, 2, solver="kfs"),
        cq.ThresholdQAR(levels, thresholds=shift + 0.5 * scale, delay=2, solver="kfs"),
        cq.NonparametricQAR(levels, 2, cq.TrendFilter(2 * scale), solver="kfs"),
        cq.NonparametricQAR(levels, 2, kernel=kernel),
    ]


each_model = pytest.mark.parametrize("model", makers(), ids=["qar", "threshold", "curve", "kernel"])


@pytest.mark.parametrize("which", range(3))
def test_units_and_origin_do_not_matter(which):
    fit = makers()[which].fit(Y)
    forecast = fit.forecast(3, paths=500)
    for scale, shift in [(1e-8, 0), (1e9, 0), (1, 1e6)]:
        moved = makers(scale, shift)[which].fit(shift + scale * Y)
        np.testing.assert_allclose((moved.curves - shift) / scale, fit.curves, atol=1e-6)
        again = (moved.forecast(3, paths=500) - shift) / scale
        np.testing.assert_allclose(again, forecast, atol=0.02)


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e9, 0), (1, 1e6)])
def test_units_and_origin_do_not_change_what_is_chosen(scale, shift):
    order, regimes = cq.QAR(0.5, None), cq.ThresholdQAR(0.5, delay=cq.Grid([1, 2]), trim=0.4)
    assert order.fit(shift + scale * Y).lags == order.fit(Y).lags
    assert regimes.fit(shift + scale * Y).regimes.equals(regimes.fit(Y).regimes)


@each_model
def test_counts_hold_on_mostly_zeros(model):
    rng = np.random.default_rng(0)
    y = pd.Series(rng.integers(1, 6, 120) * (rng.random(120) < 0.4))
    fit = model.fit(y)
    curves, y = fit.curves.iloc[2:], y.iloc[2:]
    assert (curves.gt(y, axis=0).mean() <= np.array(LEVELS) + 0.02).all()
    assert (curves.ge(y, axis=0).mean() >= np.array(LEVELS) - 0.02).all()
    assert np.isfinite(fit.forecast(3, paths=200)).all(axis=None)
    assert "observations" in fit.summary()


def test_a_lag_that_is_constant_in_a_regime_gets_zero():
    y = np.random.default_rng(0).poisson(0.7, 150)
    fit = cq.ThresholdQAR(LEVELS, thresholds=0, delay=1).fit(y)
    after_zero = np.quantile(y[1:][y[:-1] == 0], LEVELS)
    assert fit.coef.loc[1].to_numpy().tolist() == [pytest.approx(after_zero, abs=1e-9), [0, 0]]
    assert fit.cross_check().agrees


@pytest.mark.parametrize("model", [makers()[i] for i in (0, 2, 3)] + [cq.QAR(LEVELS, None)])
@pytest.mark.parametrize("slope", [0.0, 0.5])
def test_a_constant_or_a_line_is_continued(model, slope):
    y = 0.1 + slope * np.arange(34)
    forecast = model.fit(y[:30]).forecast(4, paths=50)
    np.testing.assert_allclose(forecast, np.c_[y[30:], y[30:]], atol=1e-6)


@each_model
def test_too_few_rows_are_an_error_that_gives_the_number(model):
    with pytest.raises(cq.InputError, match=r"at least \d+ rows"):
        model.fit([1.0, 3.0, 2.0])


def test_an_extreme_level_on_rounded_values_converges():
    y = cq.simulate.setar(200, seed=2).y.round()
    for model in makers(levels=0.99):
        assert (y > model.fit(y).curves[0.99]).mean() <= 0.02


@each_model
def test_the_container_and_the_order_of_the_dates_do_not_matter(model):
    fit, values = model.fit(Y), Y.to_numpy()
    for y in (list(values), values[:, None], Y.to_frame(), Y.astype("Float64"), pl.Series(values)):
        np.testing.assert_array_equal(model.fit(y).curves, fit.curves)
    newest_first = Y.to_timestamp().tz_localize("Asia/Tokyo").iloc[::-1]
    backwards = model.fit(newest_first)
    assert backwards.curves.index.equals(newest_first.index)
    np.testing.assert_array_equal(backwards.curves.iloc[::-1], fit.curves)
    assert backwards.forecast().index[0] == pd.Timestamp("2007-09-01", tz="Asia/Tokyo")
    np.testing.assert_array_equal(backwards.forecast(), fit.forecast())


@each_model
def test_a_gap_costs_only_the_rows_that_need_it_as_a_lag(model):
    y = Y.copy()
    y.iloc[[0, 30, 79]] = np.nan
    fit = model.fit(y)
    one_lag = isinstance(model, cq.NonparametricQAR)
    expected = [0, 1, 2, 32] if one_lag else [0, 1, 2, 31, 32]
    for table in (fit.curves, fit.leave_one_out()):
        assert np.flatnonzero(table.isna().any(axis=1)).tolist() == expected
    with pytest.raises(cq.InputError, match="infinite at row 0"):
        model.fit(y.fillna(np.inf))
    with pytest.raises(cq.InputError, match="repeats a date at row 80"):
        model.fit(pd.concat([Y, Y.iloc[-1:]]))


@each_model
def test_one_step_never_looks_ahead_and_continues_the_forecast(model):
    fit, changed = model.fit(Y.iloc[:60]), Y.copy()
    changed.iloc[71:] += 50
    steps = fit.one_step(Y)
    pd.testing.assert_frame_equal(fit.one_step(changed).iloc[:72], steps.iloc[:72])
    pd.testing.assert_frame_equal(fit.one_step(Y.iloc[60:]), steps.iloc[60:])
    pd.testing.assert_frame_equal(fit.one_step(), steps.iloc[:60])
    pd.testing.assert_frame_equal(fit.forecast(), steps.iloc[[60]])
    assert (fit.one_step(-changed).dropna().diff(axis=1)[0.2] <= 0).all()


@each_model
def test_an_update_is_a_fit_to_all_the_rows_and_pickles(model):
    fit = model.fit(Y.iloc[:60]).update(Y.iloc[60:79]).update(Y.iloc[79])
    fit = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(fit.curves, model.fit(Y).curves, atol=1e-7)
    assert fit.model == model


@pytest.mark.parametrize("model", makers()[:3])
def test_the_program_gives_the_fit_and_takes_changes(model):
    import cvxpy as cp

    fit, program = model.fit(Y), model.program(Y)
    assert program.solve().objective == pytest.approx(fit.objective)
    capped = [*program.problem.constraints, program.fitted <= 1]
    program.problem = cp.Problem(program.problem.objective, capped)
    edited = program.solve()
    assert type(edited) is type(fit)
    assert edited.predictive(3, paths=1000).quantiles(0.8).max(axis=None) < 1.2
    with pytest.raises(cq.InputError, match="your changes"):
        edited.update(0.0)


@each_model
def test_bands_surround_the_curves(model):
    fit = model.fit(Y)
    lower, upper = (band.iloc[2:] for band in fit.bands(0.8, draws=20))
    assert ((lower <= fit.curves.iloc[2:]) & (fit.curves.iloc[2:] <= upper)).all(axis=None)
    assert (upper - lower).median().between(0.1, 2).all()
    label = fit.plot_bands(coverage=0.5, draws=4).get_xlabel()
    assert (label == "y, lag 2") == isinstance(model, cq.NonparametricQAR)
