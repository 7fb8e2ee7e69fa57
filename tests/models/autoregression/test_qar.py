from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cvxquant as cq

FIXTURES = Path(__file__).parents[2] / "fixtures"
LEVELS = [0.05, 0.5, 0.9]
SUNSPOTS = cq.datasets.load("sunspots")
WAVE = pd.Series(np.sin(np.arange(1, len(SUNSPOTS) + 1) / 15), SUNSPOTS.index, name="wave")
SEPARATE = {"non_crossing": False}


def autoregression(coef, n, seed):
    return lfilter([1], [1, *np.negative(coef)], np.random.default_rng(seed).normal(size=n))


@pytest.mark.parametrize(
    ("case", "model", "given"),
    [
        ("order2", cq.QAR(LEVELS, 2, **SEPARATE), {}),
        ("listed", cq.QAR(LEVELS, [1, 2, 9], **SEPARATE), {"exog": WAVE}),
        ("two_regimes", cq.ThresholdQAR(LEVELS, 2, thresholds=40, delay=2, **SEPARATE), {}),
        ("three_regimes", cq.ThresholdQAR(LEVELS, 1, thresholds=[16, 70], delay=3, **SEPARATE), {}),
        ("order0", cq.ThresholdQAR(LEVELS, 0, thresholds=[16, 70], delay=3, **SEPARATE), {}),
        ("curve", cq.NonparametricQAR(LEVELS, 1, cq.TrendFilter(20), **SEPARATE), {}),
    ],
)
def test_the_objective_is_that_of_r_on_the_same_design(case, model, given):
    expected = pd.read_csv(FIXTURES / "autoregression_rq.csv").groupby("case")["objective"].sum()
    fit = model.fit(SUNSPOTS, **given)
    assert fit.objective == pytest.approx(expected[case], rel=1e-7)
    assert fit.cross_check().agrees


def test_the_slope_test_is_that_of_r():
    fit = cq.QAR([0.5, 0.25, 0.75], 2).fit(SUNSPOTS)
    for row in pd.read_csv(FIXTURES / "autoregression_anova.csv").itertuples():
        test = fit.slope_test(None if row.names == "both" else row.names)
        assert test.df == (row.ndf, row.ddf)
        assert (test.statistic, test.pvalue) == pytest.approx((row.Tn, row.pvalue), rel=1e-3)


def test_the_slope_test_tells_a_shift_from_a_change_of_scale():
    assert cq.QAR([0.1, 0.9]).fit(autoregression([0.6], 1000, 0)).slope_test().pvalue > 0.05
    u, y = np.random.default_rng(0).random(1000), [1.0]
    for draw in u:
        y.append(draw + 0.9 * draw * y[-1])
    assert cq.QAR([0.1, 0.9]).fit(y).slope_test().pvalue < 1e-6


def test_sic_finds_the_order_on_a_common_sample():
    y = autoregression([0.5, 0, -0.4], 600, 1)
    fit = cq.QAR([0.25, 0.75], cq.Grid(range(7)), solver="kfs").fit(y)
    assert fit.lags == (1, 2, 3)
    assert fit.objective == pytest.approx(cq.QAR([0.25, 0.75], 3, solver="kfs").fit(y).objective)
    loss = cq.QAR(0.25, 2, solver="kfs").fit(y[4:]).objective
    assert fit.selection.loc[2, 0.25] == pytest.approx(np.log(loss / 594) + 3 * np.log(594) / 1188)
    assert fit.update([0.1]).selection.equals(fit.selection)
    assert cq.QAR(0.5, None).fit(autoregression([], 300, 2)).lags == ()


def test_l1_drops_the_lags_that_do_not_matter():
    y = autoregression([0.5, 0, -0.4], 600, 1)
    fit = cq.QAR(0.5, 5, l1=60).fit(y)
    assert fit.coef[0.5].iloc[1:].loc[lambda c: c != 0].index.tolist() == ["lag1", "lag3"]
    chosen = cq.QAR(0.5, 5, l1=cq.Grid([1, 1000])).fit(y)
    assert chosen.params["l1"].tolist() == chosen.update(0.3).params["l1"].tolist() == [1]
    assert np.isfinite(fit.forecast(3, paths=500)).all(axis=None)


def test_constraints_see_the_rows_of_coef():
    def same_slopes(p):
        return [p.coef[1:, 0] == p.coef[1:, 1]]

    fit = cq.QAR([0.1, 0.9], 2, constraints=[same_slopes]).fit(SUNSPOTS)
    np.testing.assert_allclose(fit.coef.iloc[1:, 0], fit.coef.iloc[1:, 1], atol=1e-8)
    assert "same_slopes" in fit.duals


def test_the_errors_are_those_of_the_regression_on_the_lags():
    fit = cq.QAR([0.25, 0.75], [2]).fit(SUNSPOTS)
    x = SUNSPOTS.shift(2).rename("lag2").iloc[2:]
    direct = cq.QuantileRegression([0.25, 0.75]).fit(SUNSPOTS.iloc[2:], x)
    pd.testing.assert_frame_equal(fit.standard_errors(), direct.standard_errors())
    pd.testing.assert_frame_equal(fit.predict([10, 50]), direct.predict([10, 50]))


def test_regressors_enter_each_step_of_a_forecast():
    fit = cq.QAR([0.25, 0.75]).fit(SUNSPOTS, exog=WAVE)
    base, moved = (fit.forecast(2, exog=[0.0, step], paths=2000) for step in (0.0, 100.0))
    assert base.iloc[0].equals(moved.iloc[0])
    assert not np.allclose(base.iloc[1], moved.iloc[1], atol=10)
    first = fit.predict({"lag1": SUNSPOTS.iloc[-1], "wave": 0.0})
    np.testing.assert_allclose(base.iloc[:1], first)
    with pytest.raises(cq.InputError, match="exog is needed"):
        fit.forecast(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cq.QAR(0.5, -1), "lags must be a whole number"),
        (lambda: cq.QAR(0.5, 1.5), "lags must be a whole number"),
        (lambda: cq.QAR(0.5, [0, 1]), "each of lags"),
        (lambda: cq.QAR(0.5, [1, 1]), "repeated"),
        (lambda: cq.QAR(0.5, cq.Grid([0.5])), "lags must be a whole number"),
        (lambda: cq.QAR(0.5, 3).fit([1, 3, 2]), "at least 7 rows"),
        (lambda: cq.QAR(0.5).fit(SUNSPOTS, exog=WAVE.rename("lag1")), "a lag's name"),
        (lambda: cq.QAR(0.5).fit(SUNSPOTS, exog={"one": np.ones(309)}), "exog column 'one'"),
        (lambda: cq.QAR(0.5).fit(SUNSPOTS, exog=WAVE.reset_index(drop=True)), "aligned"),
        (lambda: cq.QAR(0.5).fit(SUNSPOTS).slope_test(), "at least 2 levels"),
        (lambda: cq.QAR(LEVELS).fit(SUNSPOTS).slope_test("lag5"), "names must"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(cq.InputError, match=message):
        call()
