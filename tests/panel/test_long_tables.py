"""Each series of a long table gets what it would get alone, from the fit to the saved file."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cvxquant as cq
from cvxquant.cli import main
from tests.storage.editing import rewrite, setting

LEVELS = [0.1, 0.9]
WALK = "sales ~ rw(q=0.01)"
PRICED = "sales ~ rw(q=0.01) + price"
KEYS = {"time": "date", "groups": "store"}
MODEL = cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.01))
CUT = "2024-02-20"


def fit(formula, table, **options):
    return cq.fit(formula, table, LEVELS, pool=False, **options)


def alone(long, store):
    return long[long.store == store].drop(columns="store").set_index("date").sort_index()


def wide(long):
    return long.pivot(index="date", columns="store", values="sales")


@pytest.mark.parametrize("form", ["columns", "text", "index", "polars", "categories"])
def test_a_long_table_is_taken_as_it_is(long, form):
    table = {
        "columns": long,
        "text": long.assign(date=long.date.dt.strftime("%d/%m/%Y")),
        "index": long.set_index(["date", "store"]),
        "categories": long.astype({"store": pd.CategoricalDtype(list("abcz"))}),
    }.get(form)
    if table is None:
        table = pytest.importorskip("polars").from_pandas(long)
    fits = fit(PRICED, table, **KEYS)
    assert list(fits) == long.store.unique().tolist()
    assert fits.curves.columns.names == ["store", "level"]
    for store, found in fits.items():
        expected = fit(PRICED, alone(long, store)).curves
        assert_frame_equal(found.curves, expected, check_index_type=False)


def test_dates_in_the_index_need_no_time(long):
    expected = fit(WALK, long, **KEYS).forecast(2, long=True)
    found = fit(WALK, long.set_index(["store", "date"]), groups="store").forecast(2, long=True)
    assert_frame_equal(found, expected)


def test_a_long_forecast_has_a_row_for_each_series_and_date(long):
    fits = fit(WALK, long.assign(region=long.store == "a"), time="date", groups=["region", "store"])
    table = fits.forecast(2, long=True)
    assert list(table.columns) == ["region", "store", "date", *LEVELS]
    assert len(table) == 6
    for store, rows in table.groupby("store"):
        expected = fit(WALK, alone(long, store)).forecast(2)
        assert rows.date.tolist() == expected.index.tolist()
        assert rows.region.tolist() == [store == "a"] * 2
        assert np.array_equal(rows[LEVELS], expected)


def test_the_long_forecast_of_a_wide_table_names_its_own_keys(long):
    table = cq.fit_many(MODEL, wide(long).dropna().rename_axis(None)).forecast(2, long=True)
    assert list(table.columns) == ["series", "date", *LEVELS]
    assert table.series.tolist() == list("aabbcc")


def test_a_series_that_cannot_be_dated_has_horizons_and_no_dates(long):
    odd_dates = pd.Timestamp("2024") + pd.to_timedelta([0, 1.3, 17.1, 19.9, 77.7], "D")
    odd = pd.DataFrame({"store": "odd", "date": odd_dates, "sales": [1.0, 4, 2, 5, 3]})
    fits = fit(WALK, pd.concat([long, odd]), **KEYS)
    table = fits.forecast(2, long=True, method="curves").set_index("store")
    assert table.loc["odd", "horizon"].tolist() == [1, 2]
    assert table.date.isna().tolist() == [False] * 6 + [True] * 2


def test_future_covariates_are_matched_by_series_and_date(long):
    past = long[long.date < CUT]
    fits = fit(PRICED, past, **KEYS)
    table = fits.forecast(3, x=long[long.date >= CUT].drop(columns="sales"), long=True)
    for store, rows in table.groupby("store"):
        expected = fit(PRICED, alone(past, store)).forecast(3, x=alone(long, store)[CUT:][:3])
        assert np.array_equal(rows[LEVELS], expected)
    with pytest.raises(cq.InputError, match="x has no row for the series 'a'"):
        fits.forecast(3, x=long[long.store != "a"])


@pytest.mark.parametrize("form", ["table", "y and table", "dict", "text"])
def test_an_update_from_a_long_table_is_that_of_each_fit(long, form):
    fits = fit(PRICED, long[long.date < CUT], **KEYS)
    new = long[(long.date >= CUT) & (long.store != "a")]
    arguments = {
        "table": [new],
        "y and table": [new.sales, new.drop(columns="sales")],
        "dict": [new.to_dict("list")],
        "text": [new.astype({"date": str})],
    }[form]
    updated = fits.update(*arguments)
    assert list(updated) == list(fits)
    assert updated["a"] is fits["a"]
    for store in "bc":
        rows = alone(long, store)[CUT:]
        expected = fit(PRICED, alone(long[long.date < CUT], store)).update(rows.sales, rows)
        assert_frame_equal(updated[store].curves, expected.curves, check_index_type=False)
        assert updated[store].formula == PRICED
        assert fits[store].y.index.max() < pd.Timestamp(CUT)


@pytest.mark.parametrize("form", ["table", "date column", "dict"])
def test_an_update_from_a_wide_table_skips_its_padding(long, form):
    is_old = (long.date < CUT) | ((long.store == "b") & (long.date < "2024-02-23"))
    fits = fit(WALK, long[is_old], **KEYS)
    new = wide(long[~is_old & (long.store != "c")]).assign(c=np.nan)
    given = {"table": new, "date column": new.reset_index(), "dict": dict(new.items())}[form]
    updated = fits.update(given)
    assert updated["c"] is fits["c"]
    for store in "ab":
        expected = fit(WALK, alone(long, store)).forecast(1)
        assert_frame_equal(updated[store].forecast(1), expected, check_freq=False)


def test_fits_of_a_wide_table_take_numbers_and_their_own_long_form(long):
    table = wide(long).dropna()["2024-01-25":]
    fits = cq.fit_many(MODEL, table[:-1])
    expected = cq.fit_many(MODEL, table).forecast()
    stacked = table[-1:].rename_axis(columns="series").stack().reset_index()
    for new in (table.iloc[-1].to_dict(), stacked):
        assert_frame_equal(fits.update(new).forecast(), expected, check_freq=False)


def test_an_update_loses_no_series_in_silence(long):
    old = long[long.date < CUT]
    new = long[long.date >= CUT]
    fits = fit(WALK, old, **KEYS)
    with pytest.raises(cq.InputError, match=r"not fitted, such as \['z'\]"):
        fits.update(new.replace({"store": {"a": "z"}}))
    with pytest.raises(cq.InputError, match=r"1 of 3 series failed. 'c'.*not after the fit's last"):
        fits.update(pd.concat([new, old[old.store == "c"]]))
    with pytest.warns(cq.CvxquantWarning, match="1 of 3 series failed"):
        fits = fit(WALK, old.assign(sales=old.sales.mask(old.store == "a")), **KEYS)
    with pytest.warns(cq.CvxquantWarning, match="1 of 3 series have no fit.*'a'"):
        assert list(fits.update(new).errors) == ["a"]


def test_a_computed_response_is_not_taken_from_its_raw_column(long):
    fits = fit("np.log(sales) ~ rw(q=0.01)", long[long.date < CUT], **KEYS)
    new = long[long.date >= CUT]
    with pytest.raises(cq.InputError, match="give the new values of y first"):
        fits.update(new)
    assert np.allclose(fits.update(np.log(new.sales), new)["a"].y, np.log(alone(long, "a").sales))


def test_weights_follow_their_rows(long):
    long = long.assign(w=np.arange(len(long)) % 3 + 1.0)
    expected = fit(WALK, alone(long, "a"), weights="w").curves
    assert_frame_equal(fit(WALK, long, weights=long.w.to_numpy(), **KEYS)["a"].curves, expected)
    fits = fit(WALK, long[long.date < CUT], weights="w", **KEYS).update(long[long.date >= CUT])
    assert_frame_equal(fits["a"].curves, expected)


def test_saved_fits_open_as_they_were_and_go_on(long, tmp_path):
    old = long[long.date < CUT]
    new = long[(long.date >= CUT) & (long.store != "a")]
    with pytest.warns(cq.CvxquantWarning, match="failed"):
        fits = fit(PRICED, old.assign(sales=old.sales.mask(old.store == "a")), **KEYS)
    path = tmp_path / "stores.cvxq"
    fits.save(path)
    for opened in (cq.load(path), pickle.loads(pickle.dumps(fits))):
        assert isinstance(opened, cq.Fits)
        assert opened.errors == fits.errors
        assert_frame_equal(opened.curves, fits.curves)
        assert_frame_equal(opened.update(new).curves, fits.update(new).curves)
        assert_frame_equal(opened.forecast(x=new, long=True), fits.forecast(x=new, long=True))
    with pytest.raises(FileExistsError):
        fits.save(path)


def test_nothing_is_written_if_one_series_cannot_be_saved(tmp_path):
    fits = cq.fit_many(MODEL, {"a": [1.0, 3, 2], frozenset("b"): [2.0, 1, 3]})
    with pytest.raises(cq.InputError, match="cannot hold the frozenset"):
        fits.save(tmp_path / "fits.cvxq")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        (["series"], [], "none of its series"),
        (["series", 0, "name"], "b", "distinct names"),
        (["series", 0, "fit"], None, "either a fit or an error"),
        (["series", 0, "warnings"], [1], "the field 'warnings'"),
        (["series", 1, "fit", "curves"], np.zeros((3, 2)), "in the series 'b', the curves"),
        (["groups"], ["one", "two"], "2 groups"),
        (["model"], 0, "the field 'model'"),
    ],
)
def test_an_altered_file_of_fits_is_refused(tmp_path, keys, value, cause):
    path = tmp_path / "fits.cvxq"
    cq.fit_many(MODEL, {"a": [1.0, 3, 2], "b": [2.0, 1, 3]}).save(path)
    rewrite(path, setting(keys, value))
    with pytest.raises(cq.InputError, match=cause):
        cq.load(path)


def test_collect_gives_what_the_fits_would_and_keeps_none_of_them(long):
    made = []

    def forecast(fit):
        gc.collect()
        assert not any(earlier() for earlier in made)
        made.append(weakref.ref(fit))
        return fit.forecast(2)

    assert_frame_equal(
        fit(WALK, long, collect=forecast, **KEYS), fit(WALK, long, **KEYS).forecast(2)
    )
    assert len(made) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": "shop"}, "groups names 'shop', which is no column"),
        ({"time": "day"}, "time names 'day', which is no column"),
        ({"groups": []}, "groups is empty"),
        ({"groups": "date"}, "must be different columns"),
        ({"time": np.arange(3)}, "must be the names of columns"),
        ({"time": "price"}, "dates or whole numbers"),
        ({"groups": None, "n_jobs": 2}, "need groups"),
        ({"collect": "forecast"}, "collect must be a callable"),
        ({"solver": "none"}, "^solver"),
    ],
)
def test_keys_that_cannot_be_used_are_named(long, arguments, message):
    with pytest.raises(cq.InputError, match=message):
        fit(WALK, long, **KEYS | arguments)


@pytest.mark.parametrize("column", ["store", "date"])
def test_a_row_without_its_key_is_refused(long, column):
    long[column] = long[column].mask(long.index == 5)
    with pytest.raises(cq.InputError, match=f"column '{column}' is missing"):
        fit(WALK, long, **KEYS)


def test_the_command_forecasts_a_file_of_many_series(tmp_path):
    path = tmp_path / "fits.cvxq"
    fits = cq.fit_many(MODEL, {"a": [1.0, 3, 2], "b": [7.0, 5, 9]})
    fits.save(path)
    assert (
        main(["forecast", str(path), "--method", "curves", "--out", str(tmp_path / "out.csv")]) == 0
    )
    written = pd.read_csv(tmp_path / "out.csv")
    assert list(written["series"]) == ["a", "b"]
    np.testing.assert_allclose(
        written.iloc[:, 2:], fits.forecast(long=True, method="curves").iloc[:, 2:]
    )
