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
        ({"horizon": 61}, "only 60 come before start"),
        ({"horizon": 2, "window": 60}, "only 59 come before the forecast of start"),
        ({"shortfall": True}, "QuantileSmoother forecasts no shortfall"),
        ({"model": cq.QAR(0.5), "x": np.ones(100), "exog": np.ones(100)}, "takes only exog"),
        ({"model": cq.ThresholdQAR(0.5), "exog": np.ones(100)}, "neither x nor exog"),
        ({"model": cq.QuantileSmoother}, "model must be one such as"),
        ({"exog": np.ones(100)}, "in the fit to the 60 rows before 2001-03-26"),
    ],
)
def test_bad_settings_are_named(garch, options, message):
    with pytest.raises(cq.InputError, match=message):
        cq.rolling_forecast(**{"model": CONSTANT, "y": garch(100)[0]} | options)


def smoother(penalty):
    return cq.QuantileSmoother(0.213, penalty, solver="kfs")


FEW_PATHS = {"paths": 200}
# The model, the name and the columns of its input, and the options of a longer horizon.
KINDS = {
    "expectile": (cq.ExpectileSmoother(0.2, cq.AR1(0.1, 0.9), solver="kfs"), "exog", ["a"], None),
    "trend filter": (smoother(cq.TrendFilter(20.0)), None, [], None),
    "along a covariate": (smoother(cq.Spline(1.0)), "x", ["a"], None),
    "along uneven times": (smoother(cq.RandomWalk(1.0)), "x", ["time"], None),
    "additive": (smoother(cq.Spline(1.0, on="a") + cq.Factor("kind")), "x", ["a", "kind"], None),
    "pooled": (cq.QuantileSmoother(0.2, cq.Spline(on="a"), pool=True), "x", ["a"], None),
    "moving slope": (smoother(cq.RandomWalk(0.1) + cq.RandomWalk(0.01, by="a")), "x", ["a"], None),
    "named times": (
        smoother(cq.RandomWalk(1.0, on="time") + cq.Linear("a")),
        "x",
        ["a", "time"],
        None,
    ),
    "regression": (cq.QuantileRegression(0.213, solver="kfs"), "exog", ["a", "time"], None),
    "kernel in time": (cq.KernelQuantile(0.2, bandwidth=20.0), None, [], None),
    "kernel": (cq.KernelQuantile(0.2, bandwidth=2.0), "x", ["a"], None),
    "QAR": (cq.QAR(0.2, 2, solver="kfs"), "exog", ["a"], FEW_PATHS),
    "nonparametric QAR": (
        cq.NonparametricQAR(0.2, penalty=cq.Spline(0.1), solver="kfs"),
        None,
        [],
        FEW_PATHS,
    ),
    "threshold": (
        cq.ThresholdQAR(0.2, thresholds=[0.0], delay=1, solver="kfs"),
        None,
        [],
        FEW_PATHS,
    ),
    "CAViaR": (cq.CAViaR(0.2, persistence=0.8, solver="kfs"), "exog", ["a"], FEW_PATHS),
    "ValueAtRisk": (cq.ValueAtRisk(0.2), "exog", ["a"], FEW_PATHS),
}


@pytest.mark.filterwarnings("ignore::cvxquant.CvxquantWarning")
@pytest.mark.parametrize("horizon", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_no_forecast_sees_a_row_that_was_not_yet_known(garch, kind, horizon):
    model, name, columns, options = KINDS[kind]
    y, rng = garch(87)[0].drop(pd.Timestamp("2001-02-01")), np.random.default_rng(1)
    y.iloc[50] = np.nan
    table = pd.DataFrame(
        {"a": rng.normal(size=86), "time": rng.uniform(1, 2, 86).cumsum()}, y.index
    )
    table["kind"] = rng.choice(["u", "v"], 86)

    def rolled(y, table):
        inputs = {name: table[columns]} if name else {}
        extra = {"horizon": horizon, "options": options if horizon > 1 else None}
        refit = None if extra["options"] else 3  # each fit's simulation is slow to set up
        return cq.rolling_forecast(model, y, start=80, refit=refit, **inputs, **extra)

    # y changes from row 81 on, and the covariates from the first row that may know it.
    unknown = np.arange(86) >= 81
    later = table.assign(a=table["a"] + 0.1 * np.roll(unknown, horizon) * unknown)
    first, second = rolled(y, table), rolled(y - 20 * unknown, later)
    assert first.index.equals(y.index[80:])
    assert first.notna().all(axis=None)
    np.testing.assert_allclose(first[: 1 + horizon], second[: 1 + horizon], atol=1e-7)
    assert not np.allclose(first[1 + horizon :], second[1 + horizon :])


def test_a_longer_horizon_is_the_forecast_of_a_fit_to_the_rows_then_known(garch):
    y, model = garch(70)[0], smoother(cq.LocalLinearTrend(0.1, 0.01))
    table = cq.rolling_forecast(model, y, start=60, refit=4, horizon=4)
    expected = [model.fit(y[: t - 3]).forecast(4).iloc[-1] for t in range(60, 70)]
    np.testing.assert_allclose(table, expected, atol=1e-6)
    assert "horizon  " in cq.backtest(y, table, 0.213).summary()


def test_a_regression_is_rolled_on_what_was_known(garch):
    y, model = garch(70)[0], cq.QuantileRegression(0.213, solver="kfs")
    x = y.shift(4, fill_value=0).to_frame("lag")
    table = cq.rolling_forecast(model, y, exog=x, start=65, window=50, refit=1, horizon=4)
    fits = {t: model.fit(y[t - 53 : t - 3], x[t - 53 : t - 3]) for t in range(65, 70)}
    np.testing.assert_allclose(table, pd.concat(f.predict(x[t : t + 1]) for t, f in fits.items()))


def test_the_model_of_a_formula_is_rolled_on_its_table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.uniform(1, 5, 90), "kind": rng.choice(["u", "v"], 90)})
    table["y"] = np.log(table["a"]) + rng.normal(size=90)
    fit = cq.fit("y ~ np.log(a) + C(kind)", table[:70], levels=0.213, pool=False)
    rolled = cq.rolling_forecast(fit.model, table["y"], table, start=70)
    np.testing.assert_allclose(rolled, fit.predict(table[70:]), atol=1e-7)


def test_shortfalls_are_rolled_with_their_quantiles(garch):
    y, model = garch(203)[0], cq.ValueAtRisk([0.05, 0.9])
    fit = model.fit(y[:200])
    quantiles, shortfalls = cq.rolling_forecast(model, y, start=200, shortfall=True)
    np.testing.assert_allclose(quantiles, fit.one_step(y[200:]))
    np.testing.assert_allclose(shortfalls, fit.expected_shortfall(y[200:]))
    sums = {"cumulative": True, "paths": 500}
    pair = cq.rolling_forecast(model, y, start=202, horizon=3, shortfall=True, options=sums)
    np.testing.assert_allclose(pair[1], fit.forecast_shortfall(3, **sums)[2:])


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_a_clock_change_repeats_keeps_its_place(step, direction):
    middle = pd.Timestamp("2023-10-29 01:00", tz="UTC")
    times = pd.date_range(
        middle - 30 * pd.Timedelta(1 if step == "h" else 0.25, "h"), periods=60, freq=step
    )
    aware = pd.Series(np.random.default_rng(0).normal(size=60), times.tz_convert("Europe/Berlin"))
    naive = aware.tz_localize(None)[::direction]
    for start in (10, 30):  # before that hour, and in the middle of it
        expected, found = (cq.rolling_forecast(CONSTANT, y, start=start) for y in (aware, naive))
        np.testing.assert_allclose(found[::direction], expected)
        tests = [cq.backtest(*pair, 0.5) for pair in ((aware, expected), (naive, found))]
        np.testing.assert_allclose(*(each.losses for each in tests))


def test_any_other_repeated_date_is_refused(garch):
    y = garch(50)[0]
    with pytest.raises(cq.InputError, match="has the date 2001-01-03 00:00:00 twice"):
        cq.rolling_forecast(CONSTANT, y.iloc[np.r_[0:3, 2:50]])
