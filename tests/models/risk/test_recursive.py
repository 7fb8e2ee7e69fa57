"""What every recursive forecaster owes: frozen parameters, no look-ahead, and awkward input."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from cvxquant.models._caviar import SPECS

LEVELS = [0.9, 0.05]
GRID = {"persistence": cq.Grid([0.5, 0.9]), "solver": "kfs"}
MODELS = {spec: cq.CAViaR(LEVELS, spec, **(GRID if spec in SPECS[:2] else {})) for spec in SPECS}
MODELS["value_at_risk"] = cq.ValueAtRisk(LEVELS)


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return MODELS[request.param]


@pytest.fixture(scope="module")
def fitted(returns):
    return cache(lambda name: MODELS[name].fit(returns.iloc[:300]))


@pytest.fixture
def fit(model, fitted):
    return fitted(getattr(model, "spec", "value_at_risk"))


def same(left, right, atol=1e-8):
    np.testing.assert_allclose(left, right, atol=atol, rtol=0)


def test_a_forecast_uses_only_earlier_rows(fit, returns):
    for row in (0, 120, 350):
        changed = returns.copy()
        changed.iloc[row:] = 3 - 50 * changed.iloc[row:]
        before, after = (fit.one_step(y).iloc[: row + 1] for y in (returns, changed))
        pd.testing.assert_frame_equal(before, after, check_exact=True)


def test_one_step_update_and_forecast_agree(fit, returns):
    whole = fit.one_step(returns)
    same(whole.iloc[:300], fit.curves)
    pd.testing.assert_frame_equal(fit.one_step(returns.iloc[300:]), whole.iloc[300:])
    grown = fit.update(returns.iloc[300:398]).update(returns.iloc[398])
    same(grown.curves, whole.iloc[:399])
    ahead = grown.forecast(3, paths=500)
    assert ahead.index[0] == returns.index[-1]
    same(ahead.iloc[0], whole.iloc[-1])
    assert (ahead[0.05] < ahead[0.9]).all()


def test_dates_in_any_order_give_identical_numbers(model, fit, returns):
    backwards = model.fit(returns.iloc[299::-1].tz_localize("Asia/Tokyo"))
    np.testing.assert_array_equal(backwards.curves, fit.curves.iloc[::-1])


@pytest.mark.parametrize("factor", [1e-8, 1e9])
def test_the_units_of_y_do_not_matter(model, fit, returns, factor):
    same(model.fit(factor * returns.iloc[:300]).curves / factor, fit.curves, 1e-5)


@pytest.mark.parametrize("name", ["adaptive", "random_walk", "value_at_risk"])
def test_a_model_without_an_origin_follows_a_shift(name, fitted, returns):
    same(MODELS[name].fit(returns.iloc[:300] + 1e6).curves - 1e6, fitted(name).curves, 1e-5)


def test_missing_rows_leave_the_recursion_where_it_was(model, fit, returns):
    rows = np.insert(returns.to_numpy()[:300], [0, 100, 100, 300], np.nan)
    gappy = model.fit(pd.Series(rows, dtype="Float64"))
    same(gappy.curves[~np.isnan(rows)], fit.curves)
    same(gappy.curves.iloc[101], gappy.curves.iloc[103])
    same(gappy.curves.iloc[-1], fit.forecast().iloc[0])
    assert gappy.objective == pytest.approx(fit.objective)


def test_constant_y_is_its_own_quantile(model):
    fit = model.fit([3] * 40)
    same(fit.curves, 3, 1e-3)
    same(fit.forecast(2, paths=100), 3, 1e-3)
    assert "40" in fit.summary()


def test_counts_that_are_mostly_zero_get_their_share_of_hits(model):
    rng = np.random.default_rng(0)
    y = rng.integers(1, 5, 300) * rng.choice([-1, 0, 1], 300, p=[0.2, 0.6, 0.2])
    curves = model.fit(y).curves
    for level in LEVELS:
        assert (y < curves[level] - 1e-6).mean() <= level + 0.04
        assert (y <= curves[level] + 1e-6).mean() >= level - 0.04


def test_too_few_rows_or_a_repeated_date_are_refused(model, returns):
    with pytest.raises(cq.InputError, match=r"1 observation, but .* needs at least \d"):
        model.fit([1.0, np.nan])
    with pytest.raises(cq.InputError, match="twice"):
        model.fit(pd.concat([returns, returns.iloc[:1]]))


@pytest.mark.parametrize("spec", SPECS)
def test_caviar_fits_five_rows(spec):
    fit = MODELS[spec].fit([1, -2, 0.5, 3, -1])
    assert fit.params["start"].tolist() == [3, -2]
    assert np.isfinite(fit.curves).all(axis=None)


def test_results_pickle_and_display(fit):
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.forecast(2, paths=100), fit.forecast(2, paths=100))
    assert "share below" in copy._repr_html_()
    assert copy.plot().get_ylabel() == "returns"


@pytest.mark.parametrize("name", ["random_walk", "value_at_risk"])
def test_rolling_forecasts_are_those_of_the_fit(name, fitted, returns):
    rolled = cq.rolling_forecast(MODELS[name], returns, start=300, refit=None)
    pd.testing.assert_frame_equal(
        rolled, fitted(name).one_step(returns).iloc[300:], check_freq=False
    )


@pytest.mark.parametrize(
    ("name", "method"),
    [("value_at_risk", "L-BFGS-B"), ("indirect_garch", "Nelder-Mead"), ("adaptive", "grid search")],
)
def test_the_report_names_the_search(fitted, name, method):
    assert fitted(name).report.method == method


def test_the_report_of_a_convex_spec_names_its_solve(returns):
    fit = cq.CAViaR(0.05, persistence=0.9, solver="CLARABEL").fit(returns)
    assert fit.report.method.startswith("cvxpy")
    assert cq.CAViaR(0.05, persistence=0.9, solver="kfs").fit(returns).report.method
