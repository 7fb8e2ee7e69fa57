from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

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
        ({"options": {"draws": 5}}, "options do not suit .* 'draws'"),
        ({"options": 5}, "options must be a dict"),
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

    is_slow = horizon > 1 and kind in ("pooled", "nonparametric QAR", "threshold")
    shortfall = kind != "expectile" and not is_slow  # it takes four times the fits

    def rolled(y, table):
        inputs = {name: table[columns]} if name else {}
        extra = {"horizon": horizon, "options": options if horizon > 1 else None}
        refit = None if extra["options"] else 3  # each fit's simulation is slow to set up
        made = cq.rolling_forecast(
            model, y, start=80, refit=refit, shortfall=shortfall, **inputs, **extra
        )
        assert not shortfall or (made[1] <= made[0]).all(axis=None)
        return pd.concat(made, axis=1) if shortfall else made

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


@pytest.mark.parametrize(
    ("law", "error"),
    [(stats.laplace(), 0.001), (stats.norm(), 0.005), (stats.t(4), 0.01), (stats.t(3), 0.025)],
)
def test_the_mean_of_the_quantiles_in_a_tail_is_the_shortfall_of_theory(law, error):
    levels, spread = [0.975, 0.05], law.ppf((np.arange(12_799) + 1) / 12_800)
    x = np.r_[np.ones(len(spread)), 2.0]  # y is x times the law, and the last row is forecast
    model = cq.QuantileRegression(levels, constant=False, solver="kfs")
    pair = cq.rolling_forecast(model, np.r_[spread, 0.0], x, start=len(spread), shortfall=True)
    tails = [{"lb": law.ppf(0.975)}, {"ub": law.ppf(0.05)}]
    expected = [2 * law.expect(conditional=True, **tail) for tail in tails]
    np.testing.assert_allclose(pair[0].iloc[0], 2 * law.ppf(levels), rtol=1e-6)
    np.testing.assert_allclose(pair[1].iloc[0], expected, rtol=error)


def test_a_recursion_forecasts_the_shortfall_of_a_garch_process(garch):
    y, quantile = garch(6000)
    model = cq.CAViaR([0.05, 0.9], persistence=[0.85, 0.9], solver="kfs")
    quantiles, shortfalls = cq.rolling_forecast(model, y, start=5000, refit=None, shortfall=True)
    assert quantiles.equals(cq.rolling_forecast(model, y, start=5000, refit=None))
    sigma = quantile[5000:] / stats.norm.ppf(0.05)
    for level, side, rate in [(0.05, -1, 0.05), (0.9, 1, 0.1)]:
        ratio = shortfalls[level] / (side * sigma * stats.norm.pdf(stats.norm.ppf(rate)) / rate)
        assert ratio.mean() == pytest.approx(1, abs=0.04)
        assert ratio.std() < 0.06


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (cq.ExpectileSmoother(0.1), "ExpectileSmoother forecasts no shortfall: .* expectiles"),
        (cq.QuantileSmoother(0.1, loss=cq.HuberLoss(1.0)), "with a loss of its own"),
        (cq.QAR(0.1, constraints=[cq.Increasing()]), "QAR forecasts no shortfall under constr"),
        (SimpleNamespace(fit=CONSTANT.fit), "SimpleNamespace forecasts no shortfall"),
    ],
)
def test_a_model_with_no_quantiles_further_out_has_no_shortfall(garch, model, reason):
    with pytest.raises(cq.InputError, match=reason):
        cq.rolling_forecast(model, garch(100)[0], shortfall=True)


def test_a_shortfall_from_too_few_rows_has_a_warning(garch):
    with pytest.warns(cq.CvxquantWarning, match="30 rows has only about 3 beyond"):
        cq.rolling_forecast(CONSTANT, garch(100)[0], window=30, shortfall=True)


def test_the_forecasts_of_an_array_are_judged_against_that_array(garch):
    y = garch(100)[0]
    values, x = y.to_numpy(), y.abs().shift(fill_value=0)
    dated, plain = (cq.rolling_forecast(CONSTANT, each) for each in (y, values))
    assert cq.backtest(values, plain, 0.1).loss == cq.backtest(y, dated, 0.1).loss
    np.testing.assert_array_equal(cq.calibrate(values, plain), cq.calibrate(y, dated))
    with pytest.raises(cq.InputError, match="has 40 rows, but y has 100"):
        cq.backtest(values, plain.reset_index(drop=True), 0.1)
    with pytest.raises(cq.InputError, match="is a pair of tables"):
        cq.backtest(y, (dated, dated), 0.1)
    line = cq.QuantileRegression(0.1, solver="kfs")
    entries = {"line": line, "constant": plain[0.1].to_frame("fit")}
    losses = cq.compare_forecasts(entries, values, x=x)["loss"][0.1]
    assert losses["line"] == cq.backtest(y, cq.rolling_forecast(line, y, x), 0.1).loss
    assert losses["constant"] == cq.backtest(y, dated, 0.1).loss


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


@pytest.mark.parametrize("with_exog", [False, True])
def test_a_season_keeps_its_phase_when_the_horizon_spans_absent_dates(with_exog):
    days = pd.date_range("2021-01-04", periods=140).delete([104, 109, 110, 123])
    exog = pd.DataFrame({"price": np.random.default_rng(0).normal(size=len(days))}, days)
    noise = 0.01 * np.random.default_rng(1).normal(size=len(days))
    y = pd.Series(10.0 * (days.day_of_week == 5) + 2 * with_exog * exog["price"] + noise, days)
    model = cq.QuantileSmoother(0.5, cq.RandomWalk(1e-4) + cq.Seasonal(7, 0))
    found = cq.rolling_forecast(model, y, start=100, horizon=3, exog=exog if with_exog else None)
    np.testing.assert_allclose(found[0.5], y[100:], atol=0.2)
