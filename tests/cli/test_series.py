"""From a file's rows to the series that are modelled."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

QUICK = "--model random-walk --levels 0.25 --q 0.01 --solver kfs"
MODEL = cq.QuantileSmoother(0.25, cq.RandomWalk(0.01), solver="kfs")


def written():
    return pd.read_csv("out.csv", index_col=0, parse_dates=True)


@pytest.mark.parametrize("command", ["fit --no-check", "forecast", "backtest"])
def test_each_of_several_columns_gets_what_it_would_alone(run, y, command):
    pairs = [y.reset_index(), (2 * y[30:]).rename("s").reset_index()]
    pd.concat(pairs, axis=1).to_csv("y.csv", index=False)
    run(f"{command} y.csv {QUICK} --column r --column s --out out.csv --plot both.png")
    together = written()
    for name in "rs":
        run(f"{command} y.csv {QUICK} --column {name} --out out.csv")
        assert together[f"{name} 0.25"].dropna().to_dict() == written()["0.25"].to_dict()


def test_bench_refuses_a_second_column(run, y):
    y.to_frame().assign(s=-y).to_csv("y.csv")
    assert "--column once" in run("bench y.csv --column r --column s", 1).err


def test_a_constant_code_is_not_a_series_to_choose(run, y):
    y.to_frame().assign(station=44).to_csv("y.csv")
    run(f"fit y.csv {QUICK} --no-check --out out.csv")
    assert list(written()) == ["r", "0.25"]


def test_the_remedy_for_a_repeated_price_keeps_the_direction_of_time(run):
    Path("p.csv").write_text("d,p\n2024-01-17,4\n2024-01-16,2\n2024-01-16,2\n2024-01-15,1\n")
    said = run("fit p.csv --returns", 1).err
    assert ("2024-01-16" in said, "--duplicates last" in said, "--no-date" in said) == (1, 1, 0)
    run(f"fit p.csv --returns {QUICK} --no-check --duplicates last --out out.csv")
    np.testing.assert_allclose(written().iloc[:, 0], 100 * np.log([2, 2]))


def test_stacked_series_are_offered_no_option_that_would_mix_them(run, y):
    pd.concat([y, y]).abs().to_csv("y.csv")
    assert run("backtest y.csv", 1).err.endswith("each; correct it\n")
    assert run("fit y.csv --returns", 1).err.endswith("each; correct it, or pass --groups ...\n")


def test_a_warning_names_the_flag(run, y):
    y.mask(y == y.max(), -999).to_csv("y.csv")
    assert "pass --missing=-999\n" in run(f"fit y.csv {QUICK} --no-check").err
    assert run(f"fit y.csv {QUICK} --no-check --missing=-999").err == ""


@pytest.mark.parametrize(("step", "before"), [("h", "120h"), ("15min", "28h")])
def test_a_backtest_runs_through_the_hour_that_a_clock_change_repeats(run, y, step, before):
    start = pd.Timestamp("2021-10-31", tz="Europe/Paris") - pd.Timedelta(before)
    y.index = pd.date_range(start, periods=150, freq=step, name="t").tz_localize(None)
    y.to_csv("y.csv")
    assert run(f"backtest y.csv {QUICK} --start 100 --out out.csv --plot a.png").err == ""
    assert list(written().index) == list(y.index[100:])
    assert not written().index.is_unique
    expected = cq.rolling_forecast(MODEL, y.to_numpy(), start=100)
    np.testing.assert_allclose(written(), np.c_[y[100:], expected])
