import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from cvxquant.cli._models import MODELS

QUICK = "--levels 0.25 --q 0.01 --solver kfs"
MODEL = cq.QuantileSmoother(0.25, cq.RandomWalk(0.01), solver="kfs")


def written(name="out.csv"):
    return pd.read_csv(name, index_col=0)


def test_a_bundled_series_needs_no_option(run):
    shown = run("fit gdp_growth --plot fan.png --out out.csv").out
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    fit = cq.fit(cq.datasets.load("gdp_growth"))
    assert "Structural()" in shown
    assert "cross-check: KFS and CLARABEL agree" in shown
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")
    assert list(written()) == ["gdp_growth", *map(str, levels)]
    np.testing.assert_allclose(written(), pd.concat([fit.y, fit.curves], axis=1))
    assert written().index[0] == "1959Q2"


@pytest.mark.parametrize(
    "line",
    [
        "y.csv --levels 0.1 0.9",
        "y.csv --levels=0.1,0.9",
        "--levels 0.1, 0.9 y.csv",
        "--levels 10% --levels .9 y.csv",
    ],
)
def test_levels_take_spaces_or_commas(run, y, line):
    run(f"fit {line} --q 0.01 --solver kfs --no-check --out out.csv")
    assert list(written()) == ["r", "0.1", "0.9"]


def test_returns_run_forward_in_time_and_across_holidays(run):
    rows = ["08.01.2024;99", "05.01.2024;.", "04.01.2024;110,0", "03.01.2024;100", "02.01.2024;80"]
    Path("p.csv").write_text("\n".join(["Datum;Kurs", *rows]))
    run(f"fit p.csv --returns {QUICK} --out out.csv")
    assert list(written().index) == ["2024-01-03", "2024-01-04", "2024-01-08"]
    np.testing.assert_allclose(written().iloc[:, 0], 100 * np.log([1.25, 1.1, 0.9]))


def test_a_missing_observation_keeps_its_row(run, y):
    y.mask(y > 2).to_csv("y.csv")
    run(f"fit y.csv {QUICK} --out out.csv")
    np.testing.assert_allclose(written()["0.25"], MODEL.fit(y.mask(y > 2)).curves[0.25])


def test_a_covariate_leaves_one_column_to_model(run):
    run("fit engel --x Income --model linear --levels 0.5 --out out.csv")
    table = written()  # the coefficients of Koenker and Bassett (1982)
    np.testing.assert_allclose(table["0.5"], 81.482 + 0.56018 * table["income"], atol=0.01)


@pytest.mark.parametrize("column", ["", "--column r"])
def test_x_may_name_the_dates_so_that_weekends_count(run, y, column):
    run(f"fit y.csv {column} --x date --model random-walk {QUICK} --no-check --out out.csv")
    np.testing.assert_allclose(written(), np.c_[y, MODEL.fit(y, y.index).curves])


def test_a_forecast_is_the_librarys_with_its_dates(run, y):
    run(f"forecast y.csv {QUICK} --horizon 3 --out out.csv --plot f.svg")
    expected = MODEL.fit(y).forecast(3)
    assert list(written().index) == list(expected.index.astype(str))
    np.testing.assert_allclose(written(), expected)


def test_value_at_risk_comes_with_its_shortfall(run, y):
    y.drop(y.index[9]).to_csv("y.csv")
    run("forecast y.csv --model value-at-risk --levels 0.05 --out out.csv --plot f.png")
    fit = cq.ValueAtRisk(0.05).fit(y.drop(y.index[9]))
    assert list(written()) == ["0.05", "shortfall 0.05"]
    np.testing.assert_allclose(written(), np.c_[fit.forecast(1), fit.forecast_shortfall(1)])


@pytest.mark.parametrize("name", [name for name in MODELS if name != "linear"])
def test_each_model_of_time_forecasts(run, y, name):
    y[:60].to_csv("y.csv")
    run(f"forecast y.csv --model {name} --levels 0.5 --out out.csv")
    assert abs(written()["0.5"].item()) < 1.5


def test_a_backtest_is_that_of_the_rolling_forecasts(run, y):
    shown = run(f"backtest y.csv --model random-walk {QUICK} --start 100 --refit 0 --out out.csv")
    expected = cq.rolling_forecast(MODEL, y, start=100, refit=None)
    np.testing.assert_allclose(written(), np.c_[y[100:], expected])
    assert shown.out == f"{cq.backtest(y, expected, 0.25).summary()}\n"


def test_a_column_of_ones_own_forecasts_is_ranked_with_the_models(run, y):
    y.to_frame().assign(mine=-9.0).to_csv("y.csv")
    line = "backtest y.csv --forecast mine --levels 0.25"
    assert "0 (0.00%); 37.5 expected" in run(line).out
    assert "from 19 simulations" in run(f"{line} --draws 19").out
    shown = run(f"{line} --model qar,value-at-risk --out out.csv --plot hits.png").out
    assert shown.splitlines()[-1].split()[:3] == ["column", "mine", "60"]
    assert list(written()) == ["r", "qar 0.25", "value-at-risk 0.25", "column mine 0.25"]


def test_bench_has_a_row_for_each_solver_and_size(run, y):
    run("bench y.csv --q 0.01 --solvers kfs,clarabel --sizes 50 100 --out out.csv --plot t.png")
    assert list(written().index) == [50, 50, 100, 100]
    assert list(written()["solver"] + " " + written()["outcome"]) == 2 * [
        "KFS solved",
        "CLARABEL solved",
    ]


def test_a_pipe_carries_only_the_table(run, y, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("y.csv").read_bytes())))
    shown = run(f"fit - {QUICK} --out -")
    np.testing.assert_allclose(written(io.StringIO(shown.out))["r"], y)
    assert "cross-check" in shown.err


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("d,y\n01/02/2024,1\n02/02/2024,2\n03/02/2024,4\n", "--dayfirst"),
        ("d,y\n01/02/2024,1\n02/02/2024,2\n03/02/2024,4\n", "--monthfirst"),
        ("d,y\n24/01/30,1\n24/01/31,2\n24/02/01,3\n", "--date-format %y/%m/%d"),
        ("n;y\na;1.234\nb;2.345\nc;3.456\n", "--decimal ,"),
        ("y\n1\n2\n-x-\n4\n5\n", "--missing=-x-"),
        ("y\n1\n2\nno trade\n4\n5\n", "--missing 'no trade'"),
        ("date,y\n2024-01-02,1\n,2\n2024-01-04,3\n", "--no-date"),
        ("a,Adj Close\n1,1\n5,2\n3,3\n", "--column 'Adj Close'"),
    ],
)
def test_the_flag_that_a_message_names_settles_the_file(run, text, flag):
    Path("a.csv").write_text(text)
    assert flag in run(f"fit a.csv {QUICK}", 1).err
    assert "QuantileSmoother" in run(f"fit a.csv {QUICK} --no-check {flag}").out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: command"),
        ("fit y.csv --levels low", 2, "'low' is not a number"),
        ("fit y.csv --model garch", 2, "not one of auto, random-walk"),
        ("forecast y.csv --horizon 0", 2, "above 0"),
        ("fit absent.csv", 1, "neither a file nor one of wti"),
        ("fit .", 1, "Is a directory"),
        ("fit y.csv --levels 95", 1, "did you mean 0.95"),
        ("fit y.csv --column price", 1, "no column 'price'; there are 'date', 'r'"),
        ("fit y.csv --column date", 1, "does not hold numbers"),
        ("fit y.csv --returns", 1, "needs positive prices"),
        ("fit y.csv --model spline --lam 1", 1, "--lam applies only to --model trend-filter"),
        ("fit y.csv --model linear", 1, "--x"),
        ("fit wti --sheet a", 1, "bundled"),
        ("backtest y.csv --forecast r", 1, "needs the level"),
    ],
)
def test_an_error_is_one_line_with_its_cause(run, y, line, status, message):
    assert message in run(line, status).err


def test_prices_given_for_returns_are_answered_with_the_flag(run, y):
    (100 + y.cumsum()).to_csv("y.csv")
    assert "--returns" in run("fit y.csv --model value-at-risk --levels 0.05").err


def test_repeated_dates_are_not_pooled_silently(run, y):
    pd.concat([y, y]).abs().to_csv("y.csv")
    assert "warning: the date 2020-01-01 is on several rows" in run(f"fit y.csv {QUICK}").err
    assert "one price each" in run("fit y.csv --returns", 1).err


def test_a_failed_cross_check_fails_the_command(run, y, monkeypatch):
    check = cq.CrossCheck(("KFS", "CLARABEL"), 1.0, 1.0, False, False)
    monkeypatch.setattr(cq.SmootherFit, "cross_check", lambda fit: check)
    assert "DISAGREE" in run(f"fit y.csv {QUICK} --out out.csv", 1).err
    assert not Path("out.csv").exists()


def test_the_module_runs_and_its_help_loads_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "cvxquant", "fit", "--help"]
    root = Path(cq.__file__).parents[1]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=root)
    assert "--returns" in done.stdout
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert loaded & {"pandas", "cvxpy", "numba", "matplotlib"} == {"pandas"}
