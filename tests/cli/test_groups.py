"""Long tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

LEVELS = ["0.05", "0.25", "0.5", "0.75", "0.95"]
QUICK = "--column sales --q 0.1 --levels 0.3 --solver kfs"


@pytest.fixture
def long(run):
    """Three stores that opened in different months, also saved out of order as long.csv."""
    rng = np.random.default_rng(0)
    stores = []
    for store, count in [(1, 40), (2, 36), (3, 30)]:
        dates = pd.date_range(end="2023-12-01", periods=count, freq="MS")
        price = rng.normal(size=count).round(2)
        sales = 50 * store + 9 * np.sin(dates.month * np.pi / 6) - price + rng.normal(size=count)
        columns = {"store": store, "date": dates, "price": price, "sales": np.round(sales, 2)}
        stores.append(pd.DataFrame(columns))
    long = pd.concat(stores, ignore_index=True)
    long.sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    return long


def written():
    return pd.read_csv("out.csv", parse_dates=["date"])


def stores_of(long):
    return {store: rows.set_index("date") for store, rows in long.groupby("store")}


def test_each_series_is_forecast_as_it_would_be_alone(run, long):
    run("forecast long.csv --groups Store --column sales --horizon 2 --out out.csv --plot p.svg")
    assert list(written()) == ["store", "date", *LEVELS]
    assert Path("out.csv").read_text().splitlines()[1].startswith("1,2024-01-01,")
    for store, rows in stores_of(long).items():
        expected = cq.fit(rows["sales"]).forecast(2)
        np.testing.assert_allclose(stores_of(written())[store][LEVELS], expected)
    assert Path("p.svg").read_text().count('id="axes_') == 3


def test_a_fit_writes_every_row_beside_its_curves(run, long):
    shown = run(f"fit long.csv --groups store {QUICK} --out out.csv --plot p.png").out
    assert "agree on all 3 series" in shown
    assert written()[["store", "date", "sales"]].values.tolist() == (
        long[["store", "date", "sales"]].values.tolist()
    )
    for store, rows in stores_of(long).items():
        expected = cq.QuantileSmoother(0.3, cq.RandomWalk(0.1)).fit(rows["sales"]).curves
        np.testing.assert_allclose(stores_of(written())[store][["0.3"]], expected, atol=1e-6)


def test_each_series_moves_along_its_own_x(run, long):
    run(
        "fit long.csv --groups store --x Price --model linear --levels .33 --no-check --out out.csv"
    )
    for store, rows in stores_of(long).items():
        expected = cq.QuantileRegression(0.33).fit(rows["sales"], rows["price"]).curves
        np.testing.assert_allclose(stores_of(written())[store][["0.33"]], expected, atol=1e-6)


def test_a_formula_forecasts_the_last_rows_of_each_series(run, long):
    is_known = long["date"] < "2023-11"
    long.assign(sales=long["sales"][is_known]).to_csv("long.csv", index=False)
    formula = "sales ~ structural() + price"
    run(f"forecast long.csv --groups store --formula '{formula}' --out out.csv")
    fits = cq.fit(formula, long[is_known], time="date", groups="store")
    expected = fits.forecast(2, x=long[~is_known].drop(columns="sales"), long=True)
    np.testing.assert_allclose(written()[LEVELS], expected.iloc[:, 2:])


def test_saved_fits_take_the_rows_that_each_lacks(run, long):
    is_old = long["date"] < "2023-10"
    long[is_old].to_csv("old.csv", index=False)
    run("fit old.csv --groups store --column sales --no-check --save f.cvxq")
    is_new = ~is_old & (long["store"] < 3)
    expected = cq.load("f.cvxq").update(long[is_new].drop(columns="price")).forecast(long=True)
    pd.concat([long[is_old | is_new], long[:2].assign(store=9)]).to_csv("new.csv", index=False)
    for _ in range(2):
        said = run("forecast f.cvxq new.csv --out out.csv --save f.cvxq --overwrite").err
        assert "1 series of new.csv have no fit, such as ['9']" in said
        assert list(written()["date"].astype(str)) == ["2024-01-01", "2024-01-01", "2023-10-01"]
        np.testing.assert_allclose(written()[LEVELS], expected.iloc[:, 2:])


def test_a_series_that_fails_loses_no_other(run, long):
    long.assign(sales=long["sales"][long["store"] != 2], region="north").to_csv(
        "t.csv", index=False
    )
    said = run(f"forecast t.csv --groups region,store {QUICK} --out out.csv").err
    assert "1 of 3 series failed and were left out. ('north', 2)" in said
    assert written()[["region", "store"]].values.tolist() == [["north", 1], ["north", 3]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--groups shop", "no column 'shop'"),
        ("--groups store", "--column price or --column sales"),
        ("--groups store --column sales --column price", "--column once"),
        ("--groups store --column sales --duplicates first", "would mix the series"),
        ("--groups code --column sales", "too long to be read exactly"),
        ("--groups date --column sales", "is read as the dates"),
        ("--groups region --column sales", "give --groups another column"),
        ("--formula 'sales ~ structural()'", "give --groups"),
    ],
)
def test_mistakes_are_named(run, long, options, cause):
    long.assign(region="north", code=10**17 + long["store"]).to_csv("long.csv", index=False)
    assert cause in run(f"fit long.csv {options}", 1).err
