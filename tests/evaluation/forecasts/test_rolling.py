import joblib
import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

CONSTANT = cq.QuantileSmoother([0.5, 0.1], cq.RandomWalk(q=0), solver="kfs")
TUNED = cq.QuantileSmoother(0.25, cq.RandomWalk(cq.Grid([1e-3, 0.1])), solver="kfs")


def test_a_constant_refitted_on_every_row_is_the_moving_quantile(garch):
    y = garch(60)[0]
    table = cq.rolling_forecast(CONSTANT, y, start=30, window=21, refit=1)
    for level in CONSTANT.levels:
        np.testing.assert_allclose(table[level], y.rolling(21).quantile(level).shift()[30:])
    assert table.index.equals(y.index[30:])


@pytest.mark.filterwarnings("ignore::cvxquant.EdgeWarning")
def test_each_block_comes_from_a_fit_to_the_rows_before_it(garch):
    y = garch(200)[0]
    exog = y.abs().shift(fill_value=0).rename("size")
    table = cq.rolling_forecast(TUNED, y, start=100, refit=60, exog=exog[::-1])
    fits = {first: TUNED.fit(y[:first], exog=exog[:first]) for first in (100, 160)}
    blocks = [fit.one_step(y, exog=exog)[first : first + 60] for first, fit in fits.items()]
    np.testing.assert_allclose(table, pd.concat(blocks), atol=1e-9)


@pytest.mark.filterwarnings("ignore::cvxquant.EdgeWarning")
def test_no_forecast_sees_its_own_row_or_a_later_one(garch):
    y = garch(200)[0]
    tables = [
        cq.rolling_forecast(TUNED, each, start=100, refit=30)
        for each in (y, y.where(np.arange(200) < 140, y - 20))
    ]
    np.testing.assert_allclose(tables[0][:41], tables[1][:41], atol=1e-9)
    assert not np.allclose(tables[0][41:], tables[1][41:])


def test_start_order_and_workers_do_not_change_the_forecasts(garch):
    y = garch(100)[0]
    expected = cq.rolling_forecast(CONSTANT, y, start=57, refit=10)
    for start in (0.57, y.index[57], str(y.index[57].date())):
        assert cq.rolling_forecast(CONSTANT, y, start=start, refit=10).equals(expected)
    assert cq.rolling_forecast(CONSTANT, y[::-1], start=57, refit=10).equals(expected[::-1])
    with joblib.parallel_config("threading"):
        assert cq.rolling_forecast(CONSTANT, y, start=57, refit=10, n_jobs=2).equals(expected)


def test_a_warning_of_many_fits_is_given_once(garch):
    class Doubtful:
        def fit(self, y):
            cq.backtest(np.zeros(50), 1.0, 0.05)
            return CONSTANT.fit(y)

    with pytest.warns(cq.CvxquantWarning, match="in 4 of 4 rolling fits: forecast is") as caught:
        cq.rolling_forecast(Doubtful(), garch(100)[0], refit=10)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 100}, "none of 100 rows to forecast"),
        ({"start": "1990-01-01"}, "none of 100 rows to fit"),
        ({"start": 1.5}, "start must be a share"),
        ({"start": "soon"}, "start must hold dates"),
        ({"window": 61}, "only 60 come before"),
        ({"refit": 0}, "refit must be a whole number"),
        ({"model": cq.QuantileSmoother}, "model must be one such as"),
        ({"exog": np.ones(100)}, "in the fit to the 60 rows before 2001-03-26"),
    ],
)
def test_bad_settings_are_named(garch, options, message):
    with pytest.raises(cq.InputError, match=message):
        cq.rolling_forecast(**{"model": CONSTANT, "y": garch(100)[0]} | options)


@pytest.mark.filterwarnings("ignore::cvxquant.EdgeWarning")
@pytest.mark.parametrize(
    "model",
    [
        cq.ExpectileSmoother(0.2, cq.AR1(0.1, 0.9), solver="kfs"),
        cq.QuantileSmoother(0.2, cq.TrendFilter(20.0), solver="kfs"),
        cq.KernelQuantile(0.2, bandwidth=20.0),
        cq.QAR(0.2, 2, solver="kfs"),
        cq.NonparametricQAR(0.2, penalty=cq.TrendFilter(2.0), solver="kfs"),
        cq.ThresholdQAR(0.2, thresholds=[0.0], delay=1, solver="kfs"),
        cq.CAViaR(0.2, solver="kfs"),
        cq.CAViaR(0.2, "asymmetric_slope", persistence=0.8, solver="kfs"),
        cq.ValueAtRisk(0.2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_kind_of_model_rolls_without_looking_ahead(garch, model):
    y = garch(160)[0]
    y.iloc[[50, 125]] = np.nan
    first, second = (
        cq.rolling_forecast(model, each, start=120, window=100, refit=25)
        for each in (y, y.where(np.arange(160) < 150, y - 20))
    )
    assert first.index.equals(y.index[120:])
    assert first[0.2].isna().sum() <= 2  # where a lag is missing
    np.testing.assert_allclose(first[:31], second[:31], atol=1e-9)
    assert not np.allclose(first[31:], second[31:])
