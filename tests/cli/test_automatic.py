"""The default model, the flags that imply another, and the two methods of forecasting."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq


@pytest.fixture
def sales(run):
    """Six years of months, whose season has a range of 20. They are also saved as sales.csv."""
    months = np.arange(72)
    noise = np.random.default_rng(0).normal(size=72)
    values = 100 + 0.2 * months + 10 * np.sin(months * np.pi / 6) + noise
    dates = pd.date_range("2015", periods=72, freq="MS", name="date")
    sales = pd.Series(values.round(2), dates, name="sales")
    sales.to_csv("sales.csv")
    return sales


def written():
    return pd.read_csv("out.csv", index_col=0)


def test_the_default_forecast_is_the_librarys_and_follows_the_season(run, sales):
    assert run("forecast sales.csv --horizon 12 --out out.csv --plot fan.svg").err == ""
    np.testing.assert_allclose(written(), cq.fit(sales).forecast(12))
    months = np.arange(72, 84)
    truth = 100 + 0.2 * months + 10 * np.sin(months * np.pi / 6)
    np.testing.assert_allclose(written()["0.5"], truth, atol=2)
    assert "<!-- forecast -->" in Path("fan.svg").read_text()


@pytest.mark.parametrize(
    ("flag", "periods"), [("--season 12", [12]), ("--season 5 12", [5, 12]), ("--season none", [])]
)
def test_seasons_may_be_given_before_the_source(run, sales, flag, periods):
    run(f"fit {flag} sales.csv --no-check --out out.csv")
    expected = cq.fit(f"sales ~ structural(periods={periods})", sales.to_frame(), transform="auto")
    np.testing.assert_allclose(written().iloc[:, 1:], expected.curves)


def test_the_summary_names_the_flag_for_a_season_that_was_not_found(run, sales):
    sales[:10].to_csv("sales.csv")
    assert "use --season" in run("fit sales.csv --no-check").out


@pytest.mark.parametrize(
    ("flag", "model"),
    [
        ("--q 0.1", cq.QuantileSmoother(0.5, cq.RandomWalk(0.1))),
        ("--expectiles", cq.ExpectileSmoother(0.5)),
        ("--lam 3", cq.QuantileSmoother(0.5, cq.TrendFilter(lam=3))),
        ("--lags 2", cq.QAR(0.5, 2)),
        ("--lags auto", cq.QAR(0.5, None)),
    ],
)
def test_a_flag_of_one_model_implies_that_model(run, sales, flag, model):
    run(f"forecast sales.csv {flag} --levels 0.5 --out out.csv")
    np.testing.assert_allclose(written(), model.fit(sales).forecast())


def test_value_at_risk_defaults_to_its_tail_levels(run, y):
    run("forecast y.csv --model value-at-risk --out out.csv")
    assert list(written()) == ["0.01", "0.05", "shortfall 0.01", "shortfall 0.05"]


def test_narrow_curves_are_answered_with_the_flag_that_widens_them(run, y):
    walk = y.cumsum().round(4)
    walk.to_csv("y.csv")
    line = "forecast y.csv --q 1 --levels 0.1 0.9 --horizon 30 --out out.csv"
    assert "use --method simulation for that interval, or --method curves" in run(line).err
    unasked = written()
    fit = cq.QuantileSmoother([0.1, 0.9], cq.RandomWalk(1)).fit(walk)
    np.testing.assert_allclose(unasked, fit.forecast(30, method="curves"))
    for method in ["curves", "simulation"]:
        assert run(f"{line} --method {method}").err == ""
        np.testing.assert_allclose(written(), fit.forecast(30, method=method))


def test_a_structural_formula_simulates_the_rows_without_a_response(run, sales):
    table = sales.to_frame().assign(a=np.cos(np.arange(72)).round(3))
    table.assign(sales=sales[:69]).to_csv("t.csv")
    formula = "sales ~ structural() + a"
    run(f"forecast t.csv --formula '{formula}' --out out.csv")
    expected = cq.fit(formula, table[:69]).predictive(3, table[["a"]][69:]).quantiles()
    np.testing.assert_allclose(written(), expected)


def test_a_backtest_can_name_the_automatic_model(run, sales):
    run("backtest sales.csv --model auto --levels 0.25 --start 60 --refit 0 --out out.csv")
    expected = cq.fit(sales[:60], levels=0.25).one_step(sales)[60:]
    np.testing.assert_allclose(written()[["0.25"]], expected)


def test_the_daily_season_keeps_its_phase_through_a_clock_change(run):
    times = pd.date_range("2021-10-26", periods=24 * 8, freq="h", tz="Europe/Paris", name="t")
    times = times.tz_localize(None)
    noise = np.random.default_rng(0).normal(size=len(times))
    pd.Series(20 * (times.hour == 8) + noise, times, name="load").to_csv("load.csv")
    said = run("forecast load.csv --horizon 24 --out out.csv").err
    assert "a clock change repeats 2021-10-31 02:00:00;" in said
    assert written()["0.5"].idxmax().endswith("08:00:00")


def test_a_repeated_date_gets_a_random_walk_unless_auto_was_named(run, y):
    pd.concat([y[:40], y[5:6]]).to_csv("y.csv")
    shown = run("fit y.csv --levels 0.5 --no-check")
    assert "RandomWalk()" in shown.out
    assert "by a random walk" in shown.err
    assert "--duplicates first" in run("fit y.csv --model auto", 1).err


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ("--season 1", 2, "2 or more"),
        ("--season yearly", 2, "nor none"),
        ("--season none 12", 1, "not both"),
        ("--season 12 --model spline", 1, "--season applies only to --model auto"),
        ("--season 12 --formula 'sales ~ structural()'", 1, "structural(periods=[12])"),
        ("--lags some", 2, "nor auto"),
        ("--lags auto --model threshold-qar", 1, "only qar chooses"),
        ("--lags 1 --levels 0.5 --method curves", 1, "--method is for smoothers"),
    ],
)
def test_mistakes_are_named(run, sales, options, status, cause):
    assert cause in run(f"forecast sales.csv {options}", status).err
