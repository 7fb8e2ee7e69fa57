"""What a column holds decides a fit and its predictions; the type that holds it does not."""

import pickle
import threading
import warnings
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import cvxquant as cq
from cvxquant.sklearn import Regressor

ROWS, FITTED, LEVEL = 75, 67, 0.37
ZONE = "Asia/Kolkata"
EXACT = {"levels": LEVEL, "pool": False, "solver": "kfs"}


def _table():
    rng = np.random.default_rng(4)
    table = pd.DataFrame(
        {
            "age": rng.integers(20, 120, ROWS),
            "dose": rng.integers(1, 400, ROWS) / 8,
            "grade": np.resize([3, 1, 2], ROWS),
            "site": rng.choice(["east", "west"], ROWS),
            "flag": rng.random(ROWS) < 0.5,
            "t": pd.date_range("2024-03-01", periods=ROWS, freq="7h", tz=ZONE),
        }
    )
    signal = table["age"] ** 2 / 900 + table["dose"] * table["grade"] / 9 + table["t"].dt.hour / 5
    return table.assign(y=signal + rng.normal(size=ROWS))


TABLE = _table()
OLD, NEW = TABLE[:FITTED], TABLE[FITTED:]


def decimals(column):
    return column.map(lambda value: Decimal(str(value)))


def arrow(column):
    return column.astype(pd.ArrowDtype(pa.array(column).type))


def arrow_dictionary(column):
    coded = pd.arrays.ArrowExtensionArray(pa.array(column).dictionary_encode())
    return pd.Series(coded, column.index)


def shuffled_categories(column):
    return column.astype(pd.CategoricalDtype(sorted(set(column), reverse=True)))


def zoned(zone):
    return lambda column: column.dt.tz_convert(zone)


def mixed_zones(column):
    zones = np.resize(["UTC", "America/Lima"], len(column))
    instants = [t.tz_convert(zone) for t, zone in zip(column, zones, strict=True)]
    return pd.Series(instants, column.index, object)


WHOLE = ["int8", "uint8", "int64", "float32", "Int8", "UInt16", "Float64", object, decimals, arrow]
CODES = ["category", shuffled_categories, arrow_dictionary]
TEXT = [object, "string", "string[pyarrow]", arrow, *CODES]
FITTED_TYPES = {
    "age": WHOLE,
    "dose": [float, "float32", "Float32", object, decimals, arrow],
    "grade": CODES,
    "site": TEXT,
    "flag": [bool, "boolean", object, arrow, "int8"],
    "t": [zoned(ZONE), arrow, lambda column: column.dt.as_unit("s")],
}
# New rows may also come in types that would mean something else in a first fit.
NEW_TYPES = FITTED_TYPES | {
    "age": WHOLE + CODES,
    "dose": [*FITTED_TYPES["dose"], "category"],
    "grade": WHOLE + CODES,
    "flag": [*FITTED_TYPES["flag"], float, "category"],
    "t": [*FITTED_TYPES["t"], zoned("UTC"), zoned("Pacific/Auckland"), object, mixed_zones],
}


def retyped(table, types, rng):
    """The table with each column in a type drawn at random, and at times as a polars table."""
    if rng.random() < 0.15:
        table = table.assign(t=table["t"].dt.tz_convert(ZONE if types is FITTED_TYPES else "UTC"))
        if types is NEW_TYPES:
            return pl.from_pandas(table)
    table = table.copy()
    for name, choices in types.items():
        choice = choices[rng.integers(len(choices))]
        is_dtype = isinstance(choice, str | type)
        table[name] = table[name].astype(choice) if is_dtype else choice(table[name])
    return table


def by_formula(right_side):
    return lambda table: cq.fit(f"y ~ {right_side}", table, **EXACT)


def by_terms(table):
    terms = cq.Linear("age", "flag") + cq.Factor("site") + cq.Factor("grade", q=1.0)
    terms += cq.Spline(1e-4, on="dose", by="grade", knots=3) + cq.Spline(0.0, on="t", knots=3)
    return cq.QuantileSmoother(LEVEL, terms, solver="kfs").fit(table["y"], table)


MODELS = {
    "products": by_formula("age + I(age**2) + dose * grade + age:flag + site"),
    "dates": by_formula("s(t.dt.hour, q=0.01, period=24) + C(t.dt.day > 9):np.log(dose) + C(flag)"),
    "transforms": by_formula("poly(age, 2, raw=True) + center(dose):site + I(site == 'east')"),
    "terms": by_terms,
}


@cache
def plain_fit(name):
    return MODELS[name](OLD.astype({"grade": "category"}))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", MODELS)
def test_any_types_of_fitted_and_new_columns_give_the_same_answer(name, seed, tmp_path):
    rng = np.random.default_rng([seed, list(MODELS).index(name)])
    known = plain_fit(name)
    fit = MODELS[name](retyped(OLD, FITTED_TYPES, rng))
    if seed % 3 == 1:
        fit = pickle.loads(pickle.dumps(fit))
    elif seed % 3 == 2:
        fit.save(tmp_path / "fit.cvxq")
        fit = cq.load(tmp_path / "fit.cvxq")
    assert_allclose(fit.curves, known.curves, atol=1e-5)
    for _ in range(3):
        assert_allclose(fit.predict(retyped(NEW, NEW_TYPES, rng)), known.predict(NEW), atol=1e-5)
    updated = fit.update(NEW["y"], retyped(NEW, NEW_TYPES, rng))
    assert_allclose(updated.curves, known.update(NEW["y"], NEW).curves, atol=1e-5)


def _kernel(y, x):
    return cq.KernelQuantile(LEVEL, method="cdf", bandwidth=30).fit(y, x)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("fit", "columns"),
    [
        (cq.QuantileRegression(LEVEL, solver="kfs").fit, ["age", "dose", "flag"]),
        (cq.QuantileRegression(LEVEL, solver="kfs").fit, ["age", "grade", "site"]),
        (_kernel, ["age", "dose"]),
        (_kernel, ["age"]),
        (lambda y, x: Regressor(cq.QuantileRegression(LEVEL)).fit(x, y), ["age", "dose"]),
        (lambda y, x: Regressor(cq.QuantileRegression(LEVEL)).fit(x, y), ["dose", "grade"]),
    ],
)
def test_regressions_and_kernel_fits_read_any_types_alike(fit, columns, seed):
    rng = np.random.default_rng(seed)
    known = fit(OLD["y"], OLD.astype({"grade": "category"})[columns]).predict(NEW[columns])
    found = fit(OLD["y"], retyped(OLD, FITTED_TYPES, rng)[columns])
    assert_allclose(found.predict(retyped(NEW, NEW_TYPES, rng)[columns]), known, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_exog_of_any_type_gives_the_same_forecast(seed):
    rng = np.random.default_rng(seed)
    model, columns = cq.QAR(LEVEL, solver="kfs"), ["age", "dose", "flag"]
    known = model.fit(OLD["y"], exog=OLD[columns]).forecast(exog=NEW[columns][:1])
    fit = model.fit(OLD["y"], exog=retyped(OLD, FITTED_TYPES, rng)[columns])
    assert_allclose(fit.forecast(exog=retyped(NEW, NEW_TYPES, rng)[columns][:1]), known, atol=1e-6)


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(age**2)", TABLE["age"] ** 2.0),
        ("I(age**11 / 1e20)", TABLE["age"] ** 11.0 / 1e20),
        ("I(age**-1)", 1 / TABLE["age"]),
        ("I(np.power(age, 10) / 1e19)", TABLE["age"] ** 10.0 / 1e19),
        ("age:grade", TABLE["age"] * TABLE["grade"]),
        ("I((t.dt.year + t.dt.hour)**3 / 1e9)", (2024.0 + TABLE["t"].dt.hour) ** 3 / 1e9),
        ("t.dt.hour", TABLE["t"].dt.hour),
    ],
)
def test_whole_numbers_never_wrap_round(term, values):
    narrow = TABLE.astype({"age": "int8", "grade": "int8"}).assign(y=2 + 3 * values)
    assert_allclose(cq.fit(f"y ~ {term}", narrow, **EXACT).coef[LEVEL], [2, 3], atol=1e-5)


@pytest.mark.parametrize(
    ("term", "change", "message"),
    [
        ("I(site == 'east')", {"site": 1}, "'site' must hold text"),
        ("np.log(dose)", {"dose": "3"}, "'dose' must hold numbers"),
        ("C(t.dt.hour > 9)", {"t": 3}, "'t' must hold dates"),
        ("C(t.dt.hour > 9)", {"t": "soon"}, "'t' must hold dates"),
        ("C(grade):dose", {"grade": 2.5}, "category 2.5"),
        ("C(grade, levels=[3, 2, 1])", {"grade": 4}, "category 4"),
        ("C(pd.cut(age, [0, 60, 120]))", {"age": 130}, "is missing"),
    ],
)
def test_new_rows_that_cannot_be_converted_are_refused(term, change, message):
    with pytest.raises(cq.InputError, match=message):
        cq.fit(f"y ~ {term}", OLD, **EXACT).predict(NEW.assign(**change))


def test_codes_as_text_are_not_taken_for_new_categories():
    fit = cq.QuantileSmoother(LEVEL, cq.Factor("grade", q=1.0), solver="kfs").fit(OLD["y"], OLD)
    with pytest.raises(cq.InputError, match="must hold numbers"):
        fit.predict({"grade": ["1"]})


def test_a_zone_is_not_guessed_for_dates_that_were_fitted_without_one():
    fit = cq.fit("y ~ t.dt.hour", OLD.assign(t=OLD["t"].dt.tz_localize(None)), **EXACT)
    with pytest.raises(cq.InputError, match="has a time zone"):
        fit.predict(NEW)


def test_instants_in_several_zones_are_read_in_the_fitted_one_but_settle_none():
    fit = cq.fit("y ~ t.dt.hour", OLD, **EXACT)
    assert_allclose(fit.predict(OLD.assign(t=mixed_zones(OLD["t"]))), fit.curves)
    with pytest.raises(cq.InputError, match="datetimelike"):
        cq.fit("y ~ t.dt.hour", OLD.assign(t=mixed_zones(OLD["t"])), **EXACT)


@pytest.mark.parametrize("fitted", [pd.Series.copy, arrow])
@pytest.mark.parametrize("new", [pd.Series.copy, arrow, pd.to_datetime, lambda c: c.astype(str)])
def test_days_are_read_from_any_type_and_named_without_a_time(fitted, new):
    days = pd.Series(np.resize(pd.date_range("2024-03-01", periods=3).date, FITTED))
    fit = cq.fit("y ~ C(day) + age:day.dt.day", OLD.assign(day=fitted(days)), **EXACT)
    assert "C(day)[T.2024-03-02]" in fit.coef.index
    assert_allclose(fit.predict(OLD.assign(day=new(days))), fit.curves)


def test_ordered_categories_keep_their_order_in_plain_text():
    order = pd.CategoricalDtype(["west", "east"], ordered=True)
    fit = cq.fit("y ~ I(site > 'west')", OLD.astype({"site": order}), **EXACT)
    assert_allclose(fit.predict(OLD), fit.curves)
    with pytest.raises(cq.InputError, match="category 'north'"):
        fit.predict({"site": ["north"]})


@pytest.mark.parametrize("labels", [["0", "1", "class"], [0, 1, 2]])
@pytest.mark.parametrize("terms", [".", "`{}` + `{}` + `{}`", "I(`{}`) + s(`{}`, q=0) + Q('{}')"])
def test_a_column_may_have_a_number_or_a_keyword_for_its_name(labels, terms):
    x = np.random.default_rng(0).normal(size=(30, 3))
    table = pd.DataFrame(x, columns=labels)
    table["y"] = 1 + x @ [2, 3, 4]
    fit = cq.fit("y ~ " + terms.format(*labels), table, **EXACT)
    assert_allclose(fit.predict(table[:4])[LEVEL], table["y"][:4], atol=1e-6)


def test_a_dot_leaves_out_the_response_and_what_is_taken_away():
    table = OLD[["age", "dose", "grade"]].set_axis(["the age", "class", "1"], axis=1)
    fit = cq.fit("np.log(`the age`) ~ . - class - `1` + C(`1`)", table, **EXACT)
    assert fit.coef.index.tolist() == ["const", "C(`1`)[T.2]", "C(`1`)[T.3]"]


@pytest.mark.parametrize("response", ["np.log(y)", "y**0.5", "np.log(y).diff()", "np.sqrt(y) + 1"])
def test_a_response_that_is_undefined_on_some_rows_is_refused(response):
    table = OLD.assign(y=OLD["dose"].where(OLD.index != 7, -1.0))
    with pytest.raises(cq.InputError, match="is undefined at row 7"):
        cq.fit(f"I({response}) ~ age", table, **EXACT)


def test_a_response_may_avoid_its_undefined_rows_and_is_warned_of_if_it_loses_some():
    table = OLD.assign(y=OLD["dose"].where(OLD.index != 7, -1.0))
    assert cq.fit("np.where(y > 0, np.log(y), 0) ~ age", table, **EXACT).y[7] == 0
    with pytest.warns(cq.CvxquantWarning, match="NaN on 1 of 67 rows"):
        cq.fit("y.where(y > 0) ~ age", table, **EXACT)


def test_a_fit_keeps_its_own_copy_of_the_values_and_pickles_the_modules_that_it_names():
    edges = {"age": np.array([0, 60, 130])}
    formula = "y ~ C(pandas.cut(age, edges['age']))"
    fit = cq.fit(formula, OLD, context={"edges": edges, "pandas": pd}, **EXACT)
    edges["age"][1] = 90
    halves = OLD["y"].groupby(OLD["age"] > 60)
    known = halves.transform(lambda y: np.quantile(y, LEVEL, method="inverted_cdf"))
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(OLD)[LEVEL], known, atol=1e-7)


@pytest.mark.parametrize("slip", ["EAST", "east "])
@pytest.mark.parametrize(
    "fit",
    [
        by_formula("site"),
        by_formula("C(site):age"),
        lambda table: cq.QuantileRegression(LEVEL).fit(table["y"], table[["age", "site"]]),
    ],
)
def test_categories_that_look_alike_are_pointed_out(fit, slip):
    with pytest.warns(cq.CvxquantWarning, match=f"differ only in case or spaces.*{slip!r}"):
        fit(OLD.assign(site=OLD["site"].where(OLD.index > 0, slip)))


@pytest.mark.parametrize(("index", "name"), [("t", "t"), (["site", "t"], "t"), (None, "index")])
def test_a_formula_may_name_the_index_and_its_levels(index, name):
    indexed = TABLE.set_index(index) if index else TABLE.set_index("t").rename_axis(None)
    terms = "s({0}, q=0) + C({0}.dt.hour > 11) + site"
    known = cq.fit("y ~ " + terms.format("t"), OLD, **EXACT)
    fit = cq.fit("y ~ " + terms.format(name), indexed[:FITTED], **EXACT)
    assert_allclose(fit.curves, known.curves, atol=1e-6)
    assert_allclose(fit.predict(indexed[FITTED:]), known.predict(NEW), atol=1e-6)


def test_terms_of_the_index_are_forecast_from_its_next_dates():
    indexed = TABLE.set_index("t")
    fit = cq.fit("y ~ s(t, q=0) + s(t.dt.hour, q=0.01, period=24)", indexed[:FITTED], **EXACT)
    assert_allclose(fit.forecast(3), fit.predict(indexed[FITTED:][:3]), atol=1e-9)


@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(84), pd.date_range("2024", periods=84), [f"row {i}" for i in range(84)]],
    ids=["numbers", "dates", "text"],
)
def test_rows_without_a_covariate_keep_their_place_in_a_season(index, tmp_path):
    z = np.random.default_rng(0).normal(size=84)
    y = 10.0 * (np.arange(84) % 7 == 5) + 2 * z
    table = pd.DataFrame({"y": y, "z": z}, index)
    table.iloc[[0, 20, 41, 42], 1] = np.nan
    with pytest.warns(cq.CvxquantWarning, match="4 of 77 rows lack"):
        fit = cq.fit("y ~ s(period=7, q=1e9, knots=range(7)) + z", table[:77], **EXACT)
    fit.save(tmp_path / "fit.cvxq")
    for each in (fit, cq.load(tmp_path / "fit.cvxq")):
        assert_allclose(each.curves[LEVEL], table[:77].dropna()["y"], atol=1e-4)
        assert_allclose(each.forecast(7, x={"z": z[77:]})[LEVEL], y[77:], atol=1e-4)
        updated = each.update(table["y"][77:], table[77:])
        assert_allclose(updated.curves[LEVEL][-7:], y[77:], atol=1e-4)


def test_an_unseen_category_is_refused_whatever_another_thread_does_to_warnings():
    inside, resume = threading.Event(), threading.Event()

    def paused(values):
        if threading.current_thread() is worker:
            inside.set()
            resume.wait(10)
        return values

    def predict():
        try:
            outcomes.append(fit.predict({"age": [30], "site": ["north"]}))
        except cq.InputError as error:
            outcomes.append(str(error))

    outcomes, worker = [], threading.Thread(target=predict)
    fit = cq.fit("y ~ paused(age):site", OLD, **EXACT)
    filters = list(warnings.filters)
    worker.start()
    assert inside.wait(10)
    assert warnings.filters == filters
    with warnings.catch_warnings(action="ignore"):
        resume.set()
        worker.join()
    assert "category 'north'" in outcomes[0]
