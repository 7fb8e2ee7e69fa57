"""Leave-one-out and one-step estimates against brute-force refits."""

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.kfs import _homotopy, _leave_one_out
from tests.cases import SMOOTHERS, STATE_SPACE, random_case, wandering


def refit(case, smoother, kept, row, solver="kfs"):
    return case.keeping(kept).fit(smoother, solver=solver).curves.iloc[row, 0]


@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("name", STATE_SPACE)
def test_leave_one_out_equals_refits(name, smoother):
    for seed in range(3):
        case = random_case(name, seed)
        found, rows = case.fit(smoother, solver="kfs").leave_one_out().iloc[:, 0], np.arange(60)
        for row in [0, 1, *range(5 + seed, 58, 9), 59]:
            assert found[row] == pytest.approx(refit(case, smoother, rows != row, row), abs=1e-6)


@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("name", STATE_SPACE)
def test_one_step_equals_refits(name, smoother):
    for seed in range(3):
        case = random_case(name, seed)
        found = case.fit(smoother, solver="kfs").one_step().iloc[:, 0]
        for row in [*range(16 + seed, 58, 8), 59]:
            expected = refit(case, smoother, case.x < case.x[row], row)
            assert found[row] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["random_walk", "spline2", "ar1"])
def test_both_equal_refits_by_cvxpy(name):
    case, smoother, rows = random_case(name, seed=0), cq.QuantileSmoother, np.arange(60)
    fit = case.fit(smoother)
    for found, kept in [(fit.leave_one_out(), np.not_equal), (fit.one_step(), np.less)]:
        expected = [refit(case, smoother, kept(rows, t), t, "clarabel") for t in (10, 33, 59)]
        np.testing.assert_allclose(found.iloc[[10, 33, 59], 0], expected, atol=1e-6)


def test_a_trend_filter_has_both():
    case, smoother, rows = random_case("kinks", seed=0, n=25), cq.ExpectileSmoother, np.arange(25)
    fit = case.fit(smoother, solver="kfs")
    for found, kept in [(fit.leave_one_out(), np.not_equal), (fit.one_step(), np.less)]:
        expected = refit(case, smoother, kept(rows, 24), 24, "clarabel")
        assert found.iloc[24, 0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("penalty", [cq.RandomWalk(0.03), cq.Spline(0.01), cq.AR1(0.05, 0.9)])
@pytest.mark.parametrize("smoother", SMOOTHERS)
def test_long_series_stay_exact_though_only_a_window_is_watched(penalty, smoother):
    y, model = wandering(3000), smoother(0.3137, penalty, solver="kfs")
    fit = model.fit(y)
    left_out, ahead = fit.leave_one_out().iloc[:, 0], fit.one_step().iloc[:, 0]
    for row in (700, 1777, 2999):
        without = model.fit(np.where(np.arange(3000) == row, np.nan, y))
        assert left_out[row] == pytest.approx(without.curves.iloc[row, 0], abs=1e-6)
        assert ahead[row] == pytest.approx(model.fit(y[:row]).forecast(1).iloc[0, 0], abs=1e-6)


@pytest.mark.parametrize("penalty", [cq.RandomWalk(0.1), cq.Spline(0.01)])
def test_tied_values_of_y_and_x_are_exact(penalty):
    rng = np.random.default_rng(3)
    x, y = rng.integers(0, 15, 80), np.round(wandering(80)) * (rng.random(80) < 0.5)
    model = cq.QuantileSmoother(0.6137, penalty, solver="kfs")
    expected = [model.fit(y, x, weights=np.arange(80) != t).curves.iloc[t, 0] for t in range(80)]
    np.testing.assert_allclose(model.fit(y, x).leave_one_out().iloc[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("penalty", [cq.RandomWalk(0), cq.AR1(0, 0.5)])
def test_an_interval_of_minimisers_gives_its_middle(penalty):
    y = np.array([5.0, 1, 9, 3, 4, 8, 20])
    fit = cq.QuantileSmoother(0.5, penalty, solver="kfs").fit(y)
    expected = [np.median(np.delete(y, t)) for t in range(len(y))]
    np.testing.assert_allclose(fit.leave_one_out()[0.5], expected, atol=1e-6)


def test_a_path_that_is_given_up_is_refitted(monkeypatch):
    fit = random_case("spline2", seed=0, n=20).fit(cq.QuantileSmoother, solver="kfs")
    followed = fit.leave_one_out()

    def give_up_on_half(*arguments):
        residuals = _homotopy.drop_each(*arguments)
        residuals[::2] = np.nan
        return residuals

    monkeypatch.setattr(_leave_one_out, "drop_each", give_up_on_half)
    np.testing.assert_allclose(fit.leave_one_out(), followed, atol=1e-6)


def test_estimates_are_nan_exactly_where_other_rows_do_not_determine_them():
    y, late, lone = wandering(40), np.arange(40) >= 25, np.arange(40) == 30
    model = cq.QuantileSmoother(0.37, cq.Spline(0.01), solver="kfs")
    fit = model.fit(y, exog=np.column_stack([late, lone]))
    assert np.flatnonzero(fit.one_step().isna()).tolist() == [0, 1, 25, 30]
    assert np.flatnonzero(fit.leave_one_out().isna()).tolist() == [30]
    early = model.fit(y[:25]).one_step()
    np.testing.assert_allclose(fit.one_step()[:25], early, atol=1e-6)


def test_a_proper_prior_forecasts_the_first_row():
    own = cq.StateSpace(1, 0.5, 1, prior_mean=4, prior_cov=2)
    assert cq.QuantileSmoother(0.5, own).fit(wandering(9)).one_step().iloc[0, 0] == pytest.approx(4)


@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("name", ["random_walk", "spline2", "ar1", "seasonal"])
def test_changing_later_rows_changes_no_earlier_forecast(name, smoother):
    y = wandering(150)
    fit = smoother([0.1, 0.5], STATE_SPACE[name](1.0), solver="kfs").fit(y[:80])
    changed = np.r_[y[:100], 50 - y[100:]]
    before, after = fit.one_step(y).to_numpy(), fit.one_step(changed).to_numpy()
    np.testing.assert_array_equal(before[:101], after[:101])
    assert (before[-1] != after[-1]).all()


def test_long_pieces_of_the_two_filters_take_several_passes():
    """One heavy row makes every piece reach past many light ones."""
    y, weights = wandering(120), np.where(np.arange(120) % 3 == 0, 40.0, 1.0)
    weights[1::3] = 0.013
    model = cq.QuantileSmoother(0.37, cq.RandomWalk(1e-4), solver="kfs")
    expected = [
        model.fit(y, weights=weights * (np.arange(120) != t)).curves.iloc[t, 0]
        for t in range(0, 120, 5)
    ]
    found = model.fit(y, weights=weights).leave_one_out().iloc[::5, 0]
    np.testing.assert_allclose(found, expected, atol=1e-7)
