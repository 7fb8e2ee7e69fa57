import datetime as dt
import pickle
from decimal import Decimal

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import cvxquant as cq
from cvxquant import _routes
from cvxquant.constraints._base import Description
from cvxquant.models._model import Model
from cvxquant.storage._descriptions import PUBLIC
from cvxquant.terms._penalty import Term

from .fits import FITS, LEVELS, NEW, OLD, Y, answers

pytestmark = pytest.mark.filterwarnings("ignore::cvxquant.CvxquantWarning")


def assert_same(loaded, fit):
    assert (type(loaded), repr(loaded)) == (type(fit), repr(fit))
    assert (loaded.objective, repr(loaded.report)) == (fit.objective, repr(fit.report))
    assert_series_equal(loaded.y, fit.y)
    for member in ("curves", "params", "coef", "selection"):
        assert_frame_equal(getattr(loaded, member), getattr(fit, member), rtol=1e-12, atol=1e-13)
    assert_frame_equal(loaded.binding(), fit.binding())
    assert repr(loaded.duals) == repr(fit.duals)
    assert list(loaded.components) == list(fit.components)


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_fit_is_the_same_fit_and_took_no_solve(name, reloaded, monkeypatch):
    make, arguments = FITS[name]
    fit = make()
    grown = fit.update(NEW["y"], **arguments)
    assert len(grown.curves) == len(fit.curves) + len(NEW)  # an update may put off its solve
    with monkeypatch.context() as patch:
        patch.setattr(_routes, "solve", None)
        loaded, loaded_grown = reloaded(fit), reloaded(grown)
    assert_same(loaded, fit)
    assert_same(pickle.loads(pickle.dumps(loaded_grown)), grown)
    found, expected = (np.concatenate([*answers(v, arguments).values()]) for v in (loaded, fit))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_every_public_description_can_be_stored():
    classes = [each for name in cq.__all__ if isinstance(each := getattr(cq, name), type)]
    wanted = {each.__name__ for each in classes if issubclass(each, Model | Term | Description)}
    assert wanted - set(PUBLIC) == {"Component"}


_PARAMETER = cp.Parameter(value=1.2)
_COEF = np.arange(8).reshape(4, 2) / 10
OTHERS = {
    "weights": lambda: cq.QuantileSmoother(0.5, cq.Spline(1)).fit(Y, OLD["a"], weights=OLD["w"]),
    "dates as x": lambda: cq.QuantileSmoother(0.5, cq.RandomWalk(1)).fit(Y.to_numpy(), Y.index),
    "z by row": lambda: cq.QuantileSmoother(
        0.5, cq.StateSpace(OLD[["a", "b"]].to_numpy(), np.eye(2), 0.1 * np.eye(2))
    ).fit(Y),
    "two axes": lambda: cq.QuantileSmoother(
        0.5, cq.RandomWalk(0.1) + cq.Spline(1, on="a", knots="all")
    ).fit(Y, OLD),
    "dated limits": lambda: cq.QuantileSmoother(
        LEVELS,
        cq.RandomWalk(1),
        constraints=[
            cq.Bounds(upper=_PARAMETER, over=(Y.index[3], None)),
            cq.PassThrough([Y.index[1]], [0.3], levels=0.2),
        ],
    ).fit(Y),
    "box": lambda: cq.QuantileRegression(
        LEVELS, constraints=[cq.NonCrossingBox({"a": (0, np.inf)}), cq.CoefBounds({"b": (0, 1)})]
    ).fit(Y, OLD[["a", "b"]], weights=OLD["w"]),
    "no x": lambda: cq.QuantileRegression(LEVELS).fit(Y),
    "several covariates": lambda: cq.KernelQuantile(
        0.5, method="cdf", bandwidth={"a": 1, "b": 2}
    ).fit(Y, OLD[["a", "b"]]),
    "kernel lag": lambda: cq.NonparametricQAR(0.5, kernel=cq.KernelQuantile(0.5, bandwidth=1)).fit(
        Y
    ),
    "history": lambda: cq.QAR(LEVELS, 2).fit(Y[::-1]).update(NEW["y"], refit=False),
    "given": lambda: cq.ThresholdQAR(LEVELS, thresholds=1, delay=1).with_coefficients(_COEF, Y),
    "held recursion": lambda: cq.CAViaR(
        LEVELS, persistence=0.5, constraints=[cq.Bounds(upper=2.5)]
    ).fit(Y, exog=OLD[["a"]]),
}


@pytest.mark.parametrize("name", OTHERS)
def test_rarer_arguments_survive(name, reloaded):
    fit = OTHERS[name]()
    assert_same(loaded := reloaded(fit), fit)
    assert loaded.model == fit.model


def test_a_loaded_fit_solves_and_resamples_as_the_first_did(reloaded):
    fit = FITS["pooled"][0]()
    loaded = reloaded(fit)
    assert_frame_equal(loaded.edf, fit.edf)
    assert_frame_equal(loaded.bands(draws=20)[0], fit.bands(draws=20)[0])
    assert reloaded(FITS["constrained"][0]()).cross_check().agrees


_DAYS = pd.date_range("2024-10-25", periods=6)
LABELS = [
    _DAYS.tz_localize("dateutil/Europe/Paris").as_unit("s"),
    _DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5, minutes=30)))[::-1],
    pd.bdate_range("2024-12-23", periods=6, freq="C", holidays=["2024-12-25", "2025-01-01"]),
    pd.date_range("2024-01-01 09:00", periods=6, freq="bh"),
    pd.date_range("2024-01-15", periods=6, freq=pd.DateOffset(months=1)),
    pd.period_range("2020Q1", periods=6, freq="Q-MAR", name="quarter"),
    pd.timedelta_range(0, periods=6, freq="15min"),
    pd.Index(_DAYS.date),
    pd.Index(["a", "b", "é", "d", "$", "a"], name=("two", "parts")),
    pd.Index([1, "a", (2, 3), Decimal("1.5"), 2.5, _DAYS[0]]),
    pd.Index([1, 2, 3, 5, 8, 2**62], dtype="Int64"),
    pd.MultiIndex.from_product([["x", "y"], _DAYS[:3]], names=["firm", None]),
    pd.CategoricalIndex(pd.cut(range(6), 3)),
]


@pytest.mark.parametrize("index", LABELS, ids=lambda index: str(index.dtype))
def test_labels_come_back_as_they_were(index, reloaded):
    fit = cq.KernelQuantile(0.5, bandwidth=2).fit(pd.Series([3.0, 1, 4, 1, 5, 9], index))
    loaded = reloaded(fit)
    is_renamed = "tzfile" in str(index.dtype)
    assert_series_equal(loaded.y, fit.y, check_index=not is_renamed)
    assert loaded.forecast(3).index.tolist() == fit.forecast(3).index.tolist()


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(OLD["g"], ["south", "east", "north"], ordered=True),
        pd.cut(OLD["a"], 2),
        OLD["a"] > 1,
        OLD["w"].astype("Int8"),
        OLD["g"].astype("string"),
        OLD["g"].astype(object),
    ],
    ids=lambda column: str(column.dtype),
)
def test_categories_keep_their_kind_and_order(column, reloaded):
    table = OLD.assign(c=column)
    fit = cq.QuantileSmoother(0.5, cq.Factor("c"), solver="kfs").fit(Y, table)
    assert_frame_equal(reloaded(fit).effect("c"), fit.effect("c"))


@pytest.mark.parametrize(
    "terms",
    [
        "bs(a, df=4):g + poly(b, 2)",
        "0 + C(g, contr.sum) + cr(a, df=3):center(b)",
        "s(np.sqrt(a), by=C(w), q=1, knots=4) + I(b > cut) + np.log(`b 2`)",
    ],
)
def test_a_formula_keeps_what_it_learnt_even_from_other_rows(terms, reloaded):
    table, context = OLD.assign(**{"b 2": 2 * OLD["b"]}), {"cut": 1.5, "df": object()}
    model = cq.fit(f"y ~ {terms}", table, 0.5, pool=False, context=context, solver="kfs").model
    fit = model.fit(Y[10:], table[10:])
    assert_frame_equal(reloaded(reloaded(fit)).predict(table[:3]), fit.predict(table[:3]))


def test_coefficients_on_the_basis_suffice_if_the_solver_s_directions_change(path, monkeypatch):
    from cvxquant.problem._design import Design

    fit = FITS["bases"][0]()
    fit.save(path)
    flipped = property(lambda design, own=Design.transform.func: -own(design))
    monkeypatch.setattr(Design, "transform", flipped)
    assert_frame_equal(cq.load(path).predict(NEW), fit.predict(NEW), rtol=1e-9)


_WEEKLY = cq.RandomWalk(0.01) + cq.Seasonal(7, 0.01)


@pytest.mark.parametrize(
    "model",
    [
        cq.ExpectileSmoother(0.5, _WEEKLY),
        cq.ExpectileSmoother(LEVELS, _WEEKLY, pool=True),
        cq.QAR(0.53, [1, 7]),
        cq.NonparametricQAR(0.53, 7, cq.Spline(1)),
        cq.ThresholdQAR(0.53, [7], thresholds=1.5, delay=1),
    ],
    ids=repr,
)
def test_rows_keep_the_places_that_their_dates_gave_them(model, reloaded):
    fit = model.fit(Y.drop(Y.index[[20, 33, 34]]))
    after_a_hole = NEW["y"][1:]
    assert_same(reloaded(fit), fit)
    grown = reloaded(reloaded(fit).update(after_a_hole))
    assert_frame_equal(grown.curves, fit.update(after_a_hole).curves)
    assert_frame_equal(reloaded(fit).forecast(1), fit.forecast(1))
