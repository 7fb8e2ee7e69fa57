"""Leave-one-out and one-step estimates against brute-force refits."""

from dataclasses import replace

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.kfs._methods import optimise
from cvxquant.kfs.held_out import _homotopy, _leave_one_out
from cvxquant.kfs.held_out._one_step import filtered, one_step
from tests.cases import PENALTIES, SMOOTHERS, STATE_SPACE, random_case, wandering
from tests.kfs import problems
from tests.kfs.problems import solve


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


def refitted(problem, kept):
    rest = replace(problem, weights=problem.weights * kept)
    return solve([rest], ordered=False)[0][0]


def middle(problem, kept, t):
    """Of the fitted values at row t. A faint row far above or below picks out either end."""
    is_t, weights = np.arange(len(kept)) == t, problem.weights * kept
    faint = replace(problem, weights=np.where(is_t, 1e-7, weights))
    ends = [refitted(replace(faint, y=np.where(is_t, far, problem.y)), True) for far in (-9, 9)]
    return np.mean([end.fitted(problem)[t] for end in ends])


@pytest.fixture
def no_refits(monkeypatch):
    """A refit is right too, but it would hide a path that is not followed."""

    def first_only(rows, guess=None):
        assert guess is None
        return optimise(rows)

    monkeypatch.setattr(_leave_one_out, "optimise", first_only)


@pytest.mark.usefixtures("no_refits")
@pytest.mark.parametrize("loss", ["check", "expectile", "rounded"])
@pytest.mark.parametrize("kind", problems.STATES)
def test_loadings_jumps_ridges_and_rounded_losses_equal_refits(kind, loss):
    for terms in (0, 1):
        problem = problems.problem(kind, problems.LOSSES[loss](0.3713), seed=terms, terms=terms)
        left_out, ahead = _leave_one_out.leave_one_out(problem), one_step(problem)
        for t in (24, 41, 59):
            assert left_out[t] == pytest.approx(middle(problem, np.arange(60) != t, t), abs=2e-6)
            if kind != "constant":  # which has only one knot
                before = refitted(problem, problem.knot < problem.knot[t])
                assert ahead[t] == pytest.approx(before.fitted(problem)[t], abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "loss", "terms"),
    [
        ("walk", "check", 0),
        ("spline", "rounded", 1),
        ("loadings", "check", 1),
        ("kinks", "expectile", 0),
    ],
)
def test_filtered_states_equal_fits_to_the_rows_so_far(kind, loss, terms):
    problem = problems.problem(kind, problems.LOSSES[loss](0.3713), seed=2, terms=terms)
    found = filtered(problem, np.eye(len(problem.system.z) + problem.regressors.count))
    assert np.isnan(found[0]).any() == (kind != "walk")
    for k in (15, 28, problem.knot[-1]):
        estimate = refitted(problem, problem.knot <= k)
        np.testing.assert_allclose(found[k], np.r_[estimate.states[k], estimate.coef], atol=1e-6)


@pytest.mark.usefixtures("no_refits")
@pytest.mark.parametrize(
    "penalty", [cq.Spline(0), cq.Spline(1e-11), cq.TrendFilter(301.7), cq.TrendFilter(1013, 3)]
)
def test_stiff_curves_are_exact_even_along_a_run_of_zeros(penalty):
    model = cq.QuantileSmoother(0.5013, penalty, solver="kfs")
    for y in (wandering(400), wandering(400).clip(0).round()):
        found = model.fit(y).leave_one_out().iloc[:, 0]
        for t in (9, 189, 204, 399):
            without = model.fit(y, weights=np.arange(400) != t)
            assert found[t] == pytest.approx(without.curves.iloc[t, 0], abs=1e-6)


@pytest.mark.usefixtures("no_refits")
def test_a_mean_may_cross_any_number_of_ties():
    y = np.r_[np.zeros(600), -1.0, 1.001]
    fit = cq.ExpectileSmoother(0.5, cq.RandomWalk(0), solver="kfs").fit(y)
    np.testing.assert_allclose(fit.leave_one_out()[0.5], (y.sum() - y) / 601, atol=1e-9)


def test_a_trend_filter_that_may_step_anywhere_gives_the_middle():
    """Between the levels 0 and 4, every value costs the same at the row of the step."""
    y = np.r_[np.zeros(5), 9.0, np.full(5, 4.0)]
    fit = cq.QuantileSmoother(0.5, cq.TrendFilter(0.7, order=1), solver="kfs").fit(y)
    assert fit.leave_one_out().iloc[5, 0] == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize(
    "penalty", [cq.RandomWalk(0.03), cq.Spline(0.01), cq.AR1(0.05, 0.9), cq.TrendFilter(3.137)]
)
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
        _homotopy.drop_each(*arguments)
        arguments[-1][::2] = np.nan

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
@pytest.mark.parametrize("name", ["random_walk", "spline2", "ar1", "seasonal", "kinks"])
def test_changing_later_rows_changes_no_earlier_forecast(name, smoother):
    y = wandering(150)
    fit = smoother([0.1, 0.5], PENALTIES[name](1.0), solver="kfs").fit(y[:80])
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
