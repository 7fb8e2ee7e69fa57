"""A formula is the model that it spells out."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import cvxquant as cq
from tests.terms import plain

Y, X = plain.table(0, n=90)
DATA = X.assign(y=Y, code=X["group"].rank(method="dense"), **{"wind speed": X["b"]})
EXACT = {"levels": [0.23, 0.77], "pool": False, "non_crossing": False}


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("s(a, q=50) + C(group)", cq.Spline(50, on="a") + cq.Factor("group")),
        ("s(`wind speed`, q=0.01, period=24)", cq.Spline(0.01, on="b", period=24)),
        (
            "tf(a, lam=0.1, knots=5) + rate",
            cq.TrendFilter(0.1, on="a", knots=5) + cq.Linear("rate"),
        ),
        ("rw(q=0.1) + rw(by=rate, q=1e-4)", cq.RandomWalk(0.1) + cq.RandomWalk(1e-4, by="rate")),
        ("te(a, b, q=(50, 0.01), knots=4)", cq.Surface("a", "b", (50, 0.01), knots=4)),
        ("s(a, by=C(code), q=50)", cq.Spline(50, on="a", by="group")),
        ("s(np.log(c), q=2)", cq.Spline(2, on="log_c")),
    ],
)
def test_a_formula_equals_its_terms(formula, terms):
    fit = cq.fit(f"y ~ {formula}", DATA, **EXACT)
    model = cq.QuantileSmoother(EXACT["levels"], terms, non_crossing=False)
    known = model.fit(Y, DATA.assign(log_c=np.log(X["c"])))
    assert fit.objective == pytest.approx(known.objective, 1e-9)
    assert fit.model.fit(Y, DATA).objective == pytest.approx(fit.objective)
    assert np.allclose(pickle.loads(pickle.dumps(fit)).predict(DATA[:5]), fit.curves[:5])


@pytest.mark.parametrize(
    "formula",
    ["y ~ group * a", "np.log(y + 9) ~ C(code) + np.log(c)", "y ~ 0 + group + rate", "y ~ 1"],
)
def test_linear_terms_agree_with_statsmodels(formula):
    peer = smf.quantreg(formula, DATA).fit(0.23, p_tol=1e-9, max_iter=5000)
    fit = cq.fit(formula, DATA, **EXACT)
    assert np.allclose(fit.curves[0.23], peer.fittedvalues, atol=1e-3)
    shared = fit.coef.rename({"const": "Intercept"})[0.23]
    assert np.allclose(shared[peer.params.index], peer.params, atol=1e-3)


def test_what_a_transform_learnt_is_kept_for_new_rows():
    def cube(values):
        return values**3

    fit = cq.fit("y ~ center(a) + poly(b, 2) + cube(c)", DATA, **EXACT)
    assert np.allclose(fit.predict(DATA[:3]), fit.curves[:3])
    assert np.allclose(fit.components["cube(c)"][0.23], cube(X["c"]) * fit.coef.at["cube(c)", 0.23])


def test_rows_without_a_covariate_are_left_out_with_a_warning():
    holed = DATA.assign(a=X["a"].where(X.index > 1), y=Y.where(X.index != 5), w=1 + X["c"])
    with pytest.warns(cq.CvxquantWarning, match=r"2 of 90 rows lack \['a'\]"):
        fit = cq.fit("y ~ s(a, q=50)", holed, weights="w", **EXACT)
    table = pl.DataFrame(holed[["y", "a"]][2:].to_dict("list"))
    known = cq.fit("y ~ s(a, q=50)", table, weights=holed["w"][2:].to_numpy(), **EXACT)
    assert fit.curves.index.equals(DATA.index[2:])
    assert fit.objective == pytest.approx(known.objective)


def test_a_computed_response_may_be_missing_or_use_other_rows():
    holed = DATA.assign(y=Y.where(X.index != 5))
    for response, y in [("np.exp(y)", np.exp(holed["y"])), ("y.diff()", holed["y"].diff())]:
        fit = cq.fit(f"{response} ~ a", holed, **EXACT)
        assert np.allclose(fit.y, y, equal_nan=True)
        assert fit.curves.notna().all(axis=None)


def test_the_callers_other_variables_neither_hide_a_transform_nor_stay_in_the_fit():
    formula, unpicklable = "y ~ C(group) + I(a**2) + bs(np.log(c), df=4)", (v for v in ())
    context = {"C": 1.0, "I": np.eye(2), "df": unpicklable, "log": unpicklable}
    fit = pickle.loads(pickle.dumps(cq.fit(formula, DATA, context=context, **EXACT)))
    assert fit.objective == cq.fit(formula, DATA, context={}, **EXACT).objective


@pytest.mark.parametrize(
    "term",
    [
        "I(a * (group != 'b'))",
        "s('a', q=b, name='b')",
        "I(a.map(lambda b: b * b))",
        "I(np.array([b * b for b in Q('a')]))",
    ],
)
def test_a_word_that_only_looks_like_a_column_is_not_read(term):
    fit = cq.fit(f"y ~ {term}", DATA.assign(b=np.nan), context={"b": 50.0}, **EXACT)
    assert np.allclose(fit.predict(DATA[["a", "group"]]), fit.curves)


def test_arrows_types_and_repeated_unused_columns_change_nothing():
    unused = DATA[["group", "group"]].astype("category").add_prefix("other ")
    table = pd.concat([DATA.convert_dtypes(dtype_backend="pyarrow"), unused], axis=1)
    found, known = (cq.fit("y ~ group * np.log(c)", each, **EXACT) for each in (table, DATA))
    assert np.allclose(found.predict(table), known.curves)


def test_a_columns_name_is_never_run(tmp_path):
    name = f"open({str(tmp_path / 'ran')!r}, 'w')"
    fit = cq.fit("y ~ .", DATA[["y", "a", "group"]].rename(columns={"group": name}), **EXACT)
    assert len(fit.coef) == 4
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("s(a)", "such as 'y ~ s"),
        ("z ~ a", "no column 'z'"),
        ("y ~ s(rat)", "did you mean 'rate'"),
        ("y ~ np.log(size)", "no column 'size'"),
        ("y ~ s(a, k=3)", "knots="),
        ("y ~ s(a):group", "by="),
        ("y ~ te(a)", "two columns"),
        ("y ~ s(a", "cannot be read"),
        ("y ~ day", r"holds dates.*s\(day, q=0\)"),
        ("y + a ~ b", "one response"),
        ("y ~ a | b", "one response"),
        ("y ~ s(a, 3)", "one column, and then only keywords"),
        ("y ~ I(a - a.mean())", "more than its own row"),
        ("y ~ s(code / np.max(code))", "more than its own row"),
        ("y ~ s(a) + b.cumsum():group", "more than its own row"),
        ("y ~ I(a * np.arange(90))", "more than its own row"),
        ("y ~ np.log(rate)", r"'np.log\(rate\)' is missing"),
    ],
)
def test_a_formula_that_cannot_be_read_is_refused_with_the_cause(formula, message):
    with pytest.raises(cq.InputError, match=message):
        cq.fit(formula, DATA.assign(day=pd.date_range("2020", periods=len(DATA))))


def test_an_unseen_category_is_refused():
    with pytest.raises(cq.InputError, match="category 'east'"):
        cq.fit("y ~ C(group)", DATA, **EXACT).predict({"group": ["east"]})
