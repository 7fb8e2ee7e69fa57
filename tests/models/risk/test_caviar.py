"""CAViaR's recursions, estimates and standard errors, against independent answers."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution

import cvxquant as cq
from benchmarks.replication import caviar as replication
from cvxquant.models._caviar import SPECS


def by_hand(spec, coef, y, level, start, exog=None):
    """The recursions as the papers state them, a row at a time."""
    f, slope = [start], 0.0
    for t, value in enumerate(y[:-1]):
        now, hit = f[-1], level - (value < f[-1])
        if spec == "symmetric_absolute":
            f.append(coef[0] + coef[1] * now + coef[2] * abs(value))
            f[-1] += 0 if exog is None else coef[3] * exog[t + 1]
        elif spec == "asymmetric_slope":
            f.append(coef[0] + coef[1] * now + coef[2] * max(value, 0) - coef[3] * min(value, 0))
        elif spec == "indirect_garch":
            f.append(
                np.sign(level - 0.5) * (coef[0] + coef[1] * now**2 + coef[2] * value**2) ** 0.5
            )
        elif spec == "adaptive":
            f.append(now + coef[0] * (level - 1 / (1 + np.exp(10 * (value - now)))))
        else:
            slope += sum(coef[1:]) * hit
            f.append(now + slope + coef[0] * hit)
    return np.array(f)


def check_loss(u, level):
    return np.sum(u * (level - (u < 0)))


@pytest.mark.parametrize(
    ("spec", "level"), [*zip(SPECS, [0.05, 0.9] * 3, strict=True), ("indirect_garch", 0.9)]
)
def test_curves_and_objective_follow_the_stated_recursion(returns, spec, level):
    fit, y = cq.CAViaR(level, spec).fit(returns), returns.to_numpy()
    start = np.sort(y[:300])[14 if level == 0.05 else -30]
    expected = by_hand(spec, fit.coef[level].to_numpy(), y, level, start)
    np.testing.assert_allclose(fit.curves[level], expected, atol=1e-8)
    assert fit.objective == pytest.approx(check_loss(y - expected, level))
    assert fit.objective == pytest.approx(fit.selection[level].min())


@pytest.mark.parametrize("spec", replication.CRITERIA)
def test_the_published_criteria_are_reached(paper_data, spec):
    table = replication.criteria(paper_data("caviar_returns.csv"), spec)
    assert table["difference"].max() <= 0.01
    assert table["difference"].abs().median() <= 0.01


def test_the_post_sample_figures_of_gm(paper_data):
    table = replication.post_sample(paper_data("caviar_returns.csv"))
    np.testing.assert_allclose(table["cvxquant"], [0.264, -0.72], atol=0.005)


@pytest.mark.parametrize("spec", ["symmetric_absolute", "indirect_garch"])
def test_a_global_optimiser_does_no_better(returns, spec):
    y = returns.to_numpy()[:200]
    fit = cq.CAViaR(0.1, spec).fit(y)
    side = (0, 2) if spec == "indirect_garch" else (-2, 1)

    def losses(coef):
        path = by_hand(spec, coef, y, 0.1, np.full(coef.shape[1], fit.params["start"].iloc[0]))
        return np.maximum(0.1 * (y[:, None] - path), -0.9 * (y[:, None] - path)).sum(axis=0)

    bounds = [side, (0, 0.999), side]
    options = {"seed": 0, "tol": 1e-5, "polish": False, "updating": "deferred", "vectorized": True}
    assert fit.objective <= differential_evolution(losses, bounds, **options).fun + 0.005


def test_the_integrated_walk_nests_the_random_walk(returns):
    fits = [cq.CAViaR(0.05, spec).fit(returns) for spec in SPECS[-2:]]
    assert fits[1].objective <= fits[0].objective


def test_the_integrated_walk_forecasts_along_a_trend():
    y = 0.05 * np.arange(1500) + np.random.default_rng(0).normal(size=1500)
    ahead = cq.CAViaR(0.5, "integrated_random_walk").fit(y).forecast(20)[0.5]
    np.testing.assert_allclose(np.diff(ahead), 0.05, atol=0.015)


def test_the_adaptive_model_tends_to_the_random_walk(returns):
    walk = cq.CAViaR(0.1, "random_walk").fit(returns)
    assert cq.CAViaR(0.1, "adaptive", G=np.inf).fit(returns).objective == walk.objective
    assert cq.CAViaR(0.1, "adaptive").fit(returns / 100).params["G"].item() == pytest.approx(1000)


def test_with_a_regressor_it_is_the_program_written_out(returns):
    y, x = returns.to_numpy(), np.random.default_rng(1).normal(5, 1, len(returns))
    fit = cq.CAViaR(0.1, persistence=0.8).fit(y, exog=pd.DataFrame({"vix": x}))
    f, b = cp.Variable(len(y)), cp.Variable(3)
    recursion = f[1:] == b[0] + 0.8 * f[:-1] + b[1] * np.abs(y[:-1]) + b[2] * x[1:]
    loss = cp.sum(cp.maximum(0.1 * (y - f), -0.9 * (y - f)))
    problem = cp.Problem(cp.Minimize(loss), [recursion, f[0] == np.sort(y[:300])[29]])
    assert fit.objective == pytest.approx(problem.solve("HIGHS"))
    np.testing.assert_allclose(fit.coef.loc[["const", "absolute", "vix"], 0.1], b.value, atol=1e-6)
    assert (fit.curves[0.1] == y).sum() >= 3  # the corners
    assert fit.cross_check().agrees
    assert fit.standard_errors()[0.1].isna().tolist() == [False, True, False, False]

    longer = fit.one_step(np.r_[y, 0.0], exog=np.r_[x, 7.0])
    assert fit.forecast(2, exog=[7.0, 5.0]).iloc[0, 0] == pytest.approx(longer.iloc[-1, 0])
    with pytest.raises(cq.InputError, match="exog is needed"):
        fit.forecast()


def test_both_paths_give_one_fit(returns):
    options = {"spec": "asymmetric_slope", "persistence": cq.Grid([0.5, 0.9])}
    kfs, highs = (
        cq.CAViaR([0.9, 0.05], solver=s, **options).fit(returns) for s in ("kfs", "highs")
    )
    assert (kfs.report.solver, highs.report.solver) == ("KFS", "HIGHS")
    pd.testing.assert_frame_equal(kfs.coef, highs.coef, atol=1e-6)
    assert kfs.selection.index.tolist() == [0.5, 0.9]


def test_the_program_shows_the_curves_and_coefficients_of_the_fit(returns):
    program = cq.CAViaR([0.9, 0.05], persistence=[0.7, 0.9]).program(returns)
    fit = program.solve()
    np.testing.assert_allclose(program.curves.value, fit.curves, atol=1e-7)
    np.testing.assert_allclose(program.coef.value, fit.coef, atol=1e-7)
    assert program.problem.value == pytest.approx(fit.objective)


def test_constraints_hold_and_the_persistence_is_chosen_under_them(returns):
    grid, bound = [0.0, 0.6, 0.95], cq.CoefBounds({"absolute": (None, -0.8)})
    fit = cq.CAViaR(0.05, persistence=cq.Grid(grid), constraints=[bound]).fit(returns)
    each = [cq.CAViaR(0.05, persistence=b, constraints=[bound]).fit(returns) for b in grid]
    assert fit.coef.loc["absolute", 0.05] == pytest.approx(-0.8)
    np.testing.assert_allclose(fit.selection[0.05], [other.objective for other in each])
    assert fit.objective == pytest.approx(fit.selection[0.05].min())
    assert len(fit.binding()) == 1
    with pytest.raises(cq.InputError, match="constraints"):
        fit.standard_errors()


def test_a_bound_on_persistence_limits_the_search(returns):
    bound, grid = cq.CoefBounds({"persistence": (None, 0.5)}), cq.Grid([0.3, 0.9])
    fit = cq.CAViaR([0.05, 0.1], persistence=grid, constraints=[bound]).fit(returns)
    assert fit.params["persistence"].tolist() == [0.3, 0.3]


def test_a_constraint_on_one_level_survives_the_ordering(returns):
    floor = cq.Bounds(lower=-0.5, levels=0.05, over=(returns.index[1], None))
    curves = cq.CAViaR([0.05, 0.1], persistence=0.5, constraints=[floor]).fit(returns).curves
    assert curves.iloc[1:].min().min() >= -0.5 - 1e-7


def test_contradictory_constraints_raise(returns):
    both = [cq.CoefBounds({"const": (1, None)}), cq.CoefBounds({"const": (None, 0)})]
    with pytest.raises(cq.InfeasibleError):
        cq.CAViaR(0.1, persistence=cq.Grid([0.5]), constraints=both).fit(returns)


def test_levels_that_cross_are_put_in_order_unless_asked_not_to(returns):
    ordered, free = (
        cq.CAViaR([0.11, 0.1], "random_walk", non_crossing=flag).fit(returns)
        for flag in (True, False)
    )
    assert (free.curves[0.1] > free.curves[0.11]).any()
    np.testing.assert_array_equal(ordered.curves[[0.1, 0.11]], np.sort(free.curves, axis=1))
    assert ordered.objective < free.objective


def test_standard_errors_match_the_spread_of_the_estimates():
    rng, estimates, errors = np.random.default_rng(0), [], []
    y, sigma = np.empty((800, 60)), np.ones(60)
    for t in range(len(y)):
        y[t] = sigma * rng.normal(size=60)
        sigma = 0.1 + 0.7 * sigma + 0.25 * np.abs(y[t])
    for column in y.T:
        fit = cq.CAViaR(0.1, persistence=0.7, solver="kfs").fit(column)
        estimates.append(fit.coef[0.1].drop("persistence"))
        errors.append(fit.standard_errors()[0.1].drop("persistence"))
    np.testing.assert_allclose(np.mean(estimates, axis=0), [-0.128, -0.32], atol=0.02)
    np.testing.assert_allclose(np.mean(errors, axis=0), np.std(estimates, axis=0), rtol=0.25)


def test_at_zero_persistence_the_errors_are_those_of_a_regression(returns):
    fit, y = cq.CAViaR(0.2, persistence=0).fit(returns), returns.to_numpy()
    plain = cq.QuantileRegression(0.2).fit(y[1:], np.abs(y[:-1]))
    np.testing.assert_allclose(fit.coef.drop("persistence"), plain.coef, atol=1e-7)
    errors = fit.standard_errors().drop("persistence")
    np.testing.assert_allclose(errors, plain.standard_errors("kernel"), rtol=0.01)
    lower, upper = fit.bands(0.9)
    covariance, row = plain.covariance("kernel").to_numpy(), np.array([1, abs(y[-2])])
    width = 2 * 1.645 * np.sqrt(row @ covariance @ row)
    assert (upper - lower).iloc[-1, 0] == pytest.approx(width, rel=0.01)


def test_the_second_row_ahead_is_the_quantile_of_the_predictive_mixture(returns):
    fit = cq.CAViaR(0.1, "indirect_garch").fit(returns)
    ahead, ratios = fit.forecast(2, paths=200_000)[0.1], (returns / fit.curves[0.1]).to_numpy()
    const, persistence, square = fit.coef[0.1]
    later = -np.sqrt(const + ahead.iloc[0] ** 2 * (persistence + square * ratios**2))
    assert ahead.iloc[1] == pytest.approx(np.quantile(np.outer(later, ratios), 0.1), rel=0.01)


def test_news_impact_has_the_slopes_of_the_coefficients(returns):
    fit = cq.CAViaR(0.05, "asymmetric_slope", persistence=0.8).fit(returns)
    impact = fit.news_impact([-1, 0, 1])[0.05].to_numpy()
    np.testing.assert_allclose(impact[[2, 0]] - impact[1], fit.coef[0.05][["positive", "negative"]])
    ax = fit.plot_news_impact()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit.news_impact()[0.05])


def test_an_outlier_moves_an_indicator_recursion_by_one_hit_only(returns):
    def shift(spec, size):
        fit, wild = cq.CAViaR(0.05, spec).fit(returns), returns.copy()
        wild.iloc[200] -= size
        return (fit.one_step(wild) - fit.one_step()).iloc[201, 0], fit.coef.iloc[0, 0]

    moved, gain = shift("random_walk", 1000)
    assert moved == pytest.approx(-gain)
    assert shift("indirect_garch", 1000)[0] < -100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spec": "garch"}, "spec must be one of"),
        ({"persistence": 1.2}, "at most 1"),
        ({"persistence": [0.1, 0.2]}, "2 values for 1 level"),
        ({"G": 5}, "G belongs to"),
        ({"spec": "adaptive", "G": -1}, "G must be"),
        ({"spec": "adaptive", "persistence": 0.5}, "not convex"),
        ({"spec": "indirect_garch", "constraints": [print]}, "not convex"),
        ({"spec": "random_walk", "solver": "kfs"}, "not convex"),
        ({"solver": "kfs", "constraints": [print]}, "KFS cannot"),
    ],
)
def test_arguments_that_cannot_be_used_are_refused(options, message):
    with pytest.raises(cq.InputError, match=message):
        cq.CAViaR(0.05, **options)


def test_what_a_spec_cannot_do_is_refused(returns):
    model = cq.CAViaR(0.05, "random_walk")
    for call in (
        lambda: model.fit(returns, exog=returns),
        lambda: model.program(returns),
        model.fit(returns).cross_check,
    ):
        with pytest.raises(cq.InputError, match="not convex"):
            call()
    for name, values, message in [("one", 1.0, "'one' is collinear"), ("const", returns, "rename")]:
        with pytest.raises(cq.InputError, match=message):
            cq.CAViaR(0.05).fit(returns, exog=pd.DataFrame({name: values}, returns.index))


def test_the_bootstrap_errors_of_a_gain_match_the_spread_of_the_estimates(garch):
    fits = [cq.CAViaR(0.1, "random_walk").fit(garch(600, seed)[0]) for seed in range(20)]
    errors = [fit.standard_errors().iloc[0, 0] for fit in fits]
    assert np.nanmean(errors) == pytest.approx(np.std([fit.coef for fit in fits]), rel=0.4)
