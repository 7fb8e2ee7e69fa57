"""Pooled levels: the program, how near the truth it comes, and the data that it must bear."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import cvxquant as cq

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
NORMAL = stats.norm.ppf(LEVELS)


def fan(rows, seed=0):
    """Data, and their true quantiles."""
    rng = np.random.default_rng(seed)
    a, b = rng.random((2, rows))
    y = np.sin(5 * a) + (0.2 + a) * rng.normal(size=rows)
    data = pd.DataFrame({"y": y, "a": a, "b": b, "g": rng.choice(list("uvw"), rows)})
    return data, np.sin(5 * a)[:, None] + np.outer(0.2 + a, NORMAL)


def distance(curves, truth):
    return np.sqrt(np.mean((np.asarray(curves) - truth) ** 2))


@pytest.fixture(scope="module")
def fit():
    return cq.fit("y ~ s(a) + s(b)", fan(600)[0])


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(a) + b + C(g)", {}),
        ("y ~ te(a, b, knots=4)", {"weights": "b"}),
        ("y ~ tf(a, knots=8)", {}),
        ("y ~ rw() + b", {}),
        ("y ~ s(a, knots=6)", {"constraints": [cq.Increasing(term="a")]}),
    ],
)
def test_both_paths_minimise_the_same_program(formula, options):
    data = fan(50)[0]
    data.loc[7, "y"] = np.nan
    fit = cq.fit(formula, data, [0.1, 0.5, 0.9], **options)
    assert fit.model.pool
    assert fit.curves.notna().all(axis=None)
    assert fit.cross_check().agrees


def test_the_program_states_the_fits_objective():
    data = fan(40)[0]
    model = cq.ExpectileSmoother([0.2, 0.8], cq.Spline(on="a", knots=6), pool=True)
    fit, program = model.fit(data["y"], data), model.program(data["y"], data)
    assert np.allclose(program.solve().curves, fit.curves, atol=1e-6)
    assert program.problem.value == pytest.approx(fit.objective, rel=1e-7)


def test_the_curves_are_near_the_truth_and_an_idle_term_shrinks_away(fit):
    assert distance(fit.curves, fan(600)[1]) < 0.15
    assert fit.edf.loc["location", "a"] > 3
    assert fit.edf.loc["spread", "a"] > 0.9
    assert fit.edf["b"].sum() < 2
    assert fit.effect("b").abs().max(axis=None) < 0.15
    assert "effective degrees of freedom" in str(fit.summary())


def test_expectiles_are_near_the_truth():
    data = fan(600)[0]
    fit = cq.ExpectileSmoother([0.1, 0.9], cq.Spline(on="a"), pool=True).fit(data["y"], data)
    truth = np.sin(5 * data[["a"]].to_numpy()) + np.outer(0.2 + data["a"], [-0.8616, 0.8616])
    assert distance(fit.curves, truth) < 0.15
    with pytest.raises(cq.InputError, match="expectiles"):
        fit.cdf(0.0)


def test_a_level_does_not_depend_on_the_others(fit):
    alone = cq.fit("y ~ s(a) + s(b)", fan(600)[0], 0.95)
    assert np.allclose(alone.curves[0.95], fit.curves[0.95], atol=1e-9)
    far = {"a": np.linspace(-3, 3, 50), "b": np.full(50, 0.5)}  # the spread turns negative there
    many = fit.quantiles(np.arange(1, 20) / 20, far)
    assert (np.diff(many, axis=1) >= 0).all()
    assert np.allclose(many[list(fit.levels)], fit.predict(far), atol=1e-12)


def test_cdf_inverts_quantiles_and_sample_follows_them(fit):
    new = pd.DataFrame({"a": [0.1, 0.9], "b": 0.5}, index=["low", "high"])
    for level in (0.001, 0.3, 0.99):
        values = fit.quantiles(level, new)[level]
        assert np.allclose(fit.cdf(values[::-1], new), level)
    draws = fit.sample(20_000, new)
    assert np.allclose(draws.quantile(LEVELS, axis=1).T, fit.predict(new), atol=0.05)
    assert stats.kstest(fit.cdf(fit.y), "uniform").pvalue > 0.2
    with pytest.raises(cq.InputError, match="3 values"):
        fit.cdf([1, 2, 3], new)


def test_the_fit_moves_with_the_units_and_not_with_the_order():
    data = fan(150)[0].assign(y=lambda d: d["y"].clip(-0.5))
    moved = data.assign(y=1e6 + 1e3 * data["y"], a=1.6e9 + 3e7 * data["a"])[::-1]
    one, other = (cq.fit("y ~ s(a)", each).curves for each in (data, moved))
    assert np.allclose((other - 1e6)[::-1] / 1e3, one, atol=1e-5)


def test_rows_without_weight_change_nothing():
    data = fan(100)[0].assign(w=np.arange(100) < 80)
    wild = data.assign(y=np.where(data["w"], data["y"], 1e6))
    weighted, dropped = cq.fit("y ~ s(a)", wild, weights="w"), cq.fit("y ~ s(a)", data[:80])
    assert np.allclose(weighted.curves[:80], dropped.curves, atol=1e-6)


@pytest.mark.parametrize("term", ["s(a, q=0)", "tf(a, lam=1e6)"])
def test_given_smoothing_is_honoured(term):
    data = fan(100)[0]
    effect = cq.fit(f"y ~ {term}", data).effect("a", np.linspace(0.1, 0.9, 9))
    assert np.allclose(np.diff(effect, 2, axis=0), 0, atol=1e-7)


def test_settings_for_single_levels_are_refused():
    with pytest.raises(cq.InputError, match="pool=False"):
        cq.fit("y ~ s(a, q=[1, 2])", fan(30)[0], [0.1, 0.9])
    with pytest.raises(cq.InputError, match="pool=False"):
        cq.QuantileSmoother(0.5, cv=5, pool=True)
    assert not cq.fit("y ~ a", fan(30)[0], cv=5).model.pool


@pytest.mark.parametrize(
    ("rows", "quantile", "shown", "most"),
    [
        pytest.param(30, lambda p, u: 2 * u + stats.norm.ppf(p) / 2, np.asarray, 0.35, id="short"),
        pytest.param(400, lambda p, u: 4 * u + stats.t.ppf(p, 2) / 4, np.asarray, 0.2, id="heavy"),
        pytest.param(
            400, lambda p, u: np.round(4 * u + stats.norm.ppf(p)), np.asarray, 0.4, id="heaped"
        ),
        pytest.param(
            600, lambda p, u: (2 * u - 1.5 + stats.norm.ppf(p)).clip(0), np.asarray, 0.1, id="zeros"
        ),
        pytest.param(
            400, lambda p, u: (u + stats.norm.ppf(p) / 4).clip(0, 1), np.asarray, 0.04, id="bounded"
        ),
        pytest.param(
            400,
            lambda p, u: 2 * u + stats.norm.ppf(p) / 2,
            stats.lognorm(2).ppf,
            0.13,
            id="skewed x",
        ),
        pytest.param(
            400, lambda p, u: u.round() * (2 + stats.norm.ppf(p)) + p, np.round, 0.15, id="two x"
        ),
        pytest.param(50, lambda p, u: 0 * u + 3, np.asarray, 1e-9, id="constant"),
        pytest.param(50, lambda p, u: 2 * u, np.asarray, 1e-4, id="no noise"),
    ],
)
def test_it_bears_what_people_bring(rows, quantile, shown, most):
    p, u = np.random.default_rng(1).random((2, rows))
    fit = cq.fit("y ~ s(x)", {"y": quantile(p, u), "x": shown(u)})
    assert distance(fit.curves, np.column_stack([quantile(each, u) for each in LEVELS])) < most


def test_an_atom_at_a_bound_is_kept():
    data = fan(400)[0].assign(y=lambda d: d["y"].clip(0.1))
    fit, new = cq.fit("y ~ s(a)", data), {"a": [0.9]}
    assert fit.curves.min(axis=None) == fit.sample(50, new).min(axis=None) == 0.1
    below, at = fit.cdf([0.0, 0.1], new)
    assert below == 0
    assert at == pytest.approx(stats.norm.cdf(0.1, np.sin(4.5), 1.1), abs=0.08)


def test_a_bound_at_an_atom_changes_nothing_and_later_rows_can_pass_it():
    data = fan(200)[0].assign(y=lambda d: d["y"].clip(0.1))
    fit = cq.fit("y ~ s(a)", data)
    assert cq.fit("y ~ s(a)", data, constraints=[cq.Bounds(0.1)]).curves.equals(fit.curves)
    later = fan(100, seed=1)[0].set_axis(range(200, 300))
    assert fit.update(later["y"], later).curves.min(axis=None) < -0.5


def test_a_positive_response_has_no_negative_quantile():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 2, 100)
    fit = cq.fit("y ~ x", {"x": x, "y": (x - 0.5) * rng.exponential(size=100)})
    assert fit.quantiles([0.001, 0.5], {"x": [-1, 1]}).min(axis=None) == 0


def test_a_swing_across_a_gap_is_warned_of():
    x = np.r_[np.linspace(0, 1, 40), 3, 20]
    y = np.r_[x[:-1], 0] + np.random.default_rng(0).normal(0, 0.02, len(x))
    with pytest.warns(cq.EdgeWarning, match="gap"):
        cq.fit("y ~ s(x)", {"x": x, "y": y})


def test_the_size_of_an_outlier_does_not_matter():
    data = fan(100)[0]
    fits = [cq.fit("y ~ s(a)", data.assign(y=np.r_[size, data["y"][1:]])) for size in (30, 1e9)]
    assert distance(fits[0].curves, fits[1].curves.to_numpy()) < 0.03


def test_serial_correlation_is_allowed_for():
    time, rng = np.linspace(0, 1, 500), np.random.default_rng(2)
    data = pd.DataFrame(
        {"t": time, "y": time + signal.lfilter([1], [1, -0.8], rng.normal(size=500))}
    )
    ordered, shuffled = (cq.fit("y ~ s(t)", d) for d in (data, data.sample(frac=1, random_state=0)))
    assert ordered.edf.loc["location", "t"] < 4 < shuffled.edf.loc["location", "t"]
    curve = cq.QuantileSmoother(0.5, cq.Spline(), solver="kfs").fit(data["y"], data["t"]).curves
    assert distance(curve[0.5], time) < 0.5  # the noise has a standard deviation of 1.7


def test_a_smooth_curve_that_follows_many_rows_is_warned_of():
    y = np.sin(np.arange(200) / 2) + np.random.default_rng(0).normal(0, 0.01, 200)
    with pytest.warns(cq.EdgeWarning, match="degrees of freedom on 200 rows.*little noise"):
        cq.QuantileSmoother(0.5, cq.Spline(), solver="kfs").fit(y)


@pytest.mark.parametrize("formula", ["y ~ s(a)", "y ~ rw()"])
def test_one_step_update_and_forecast_agree_and_do_not_look_ahead(formula):
    data = fan(43)[0].assign(y=lambda d: d["y"].clip(-0.3))
    old, x = data[:40], lambda rows: rows if "s(" in formula else None
    fit = cq.fit(formula, old)
    steps = fit.one_step(data["y"][40:], x(data[40:]))
    assert np.allclose(steps[:1], fit.forecast(1, x=x(data[40:41])), atol=1e-6)
    later = fit.update(data["y"][40:42], x(data[40:42]))
    assert np.allclose(steps[2:], later.forecast(1, x=x(data[42:])), atol=1e-6)
    changed = fit.one_step(data["y"][40:] + np.array([0, 3, 3]), x(data[40:]))
    assert np.allclose(changed[:2], steps[:2], atol=1e-6)
    assert not np.allclose(changed, steps)


def test_leave_one_out_does_not_see_its_row():
    data = fan(25)[0]
    fit = cq.fit("y ~ s(a, knots=5)", data, 0.5)
    held = fit.leave_one_out()[0.5]
    assert (np.sign(fit.curves[0.5] - held) == np.sign(fit.residuals[0.5])).mean() > 0.8
    assert (data["y"] - held).abs().sum() > fit.residuals[0.5].abs().sum()


@pytest.mark.parametrize("formula", ["y ~ s(a)", "y ~ s(a, knots='all')"])
def test_bands_cover_the_truth(formula):
    inside = []
    for seed in range(8 if formula == "y ~ s(a)" else 3):
        data, truth = fan(200, seed)
        lower, upper = cq.fit(formula, data).bands(0.9, draws=50)
        inside.append(((lower <= truth) & (truth <= upper)).mean(axis=None))
    assert 0.82 < np.mean(inside) < 0.99


def test_a_pickled_fit_answers_alike(fit):
    assert pickle.loads(pickle.dumps(fit)).quantiles(0.3).equals(fit.quantiles(0.3))


def test_plots_show_the_spread_and_the_shares(fit):
    spread = fit.plot_shape()[2].lines[0]
    assert np.allclose(spread.get_ydata(), 1.349 * (0.2 + spread.get_xdata()), atol=0.2)
    new = fan(3000, seed=5)[0]
    for shift, is_right in [(0, True), (1, False)]:
        panel = fit.plot_calibration(y=new["y"] + shift, x=new)[0]
        [median] = [line for line in panel.lines if line.get_label() == "50%"]
        assert np.allclose(median.get_ydata(), 0.5, atol=0.17) == is_right
    plt.close("all")


def test_held_out_estimates_are_missing_only_where_the_other_rows_do_not_determine_them():
    data = fan(30)[0].assign(g=["u"] * 25 + ["v"] + ["u"] * 4)
    fit = cq.fit("y ~ rw(q=0.1) + C(g)", data, 0.5)
    assert np.flatnonzero(fit.leave_one_out().isna()).tolist() == [25]
    assert np.flatnonzero(fit.one_step().isna()).tolist() == [0, 25]
    assert np.isfinite(
        cq.QuantileSmoother(0.5, cq.AR1(0.1, 0.5), pool=True).fit(data["y"]).one_step()[1:]
    ).all(axis=None)


def test_a_bad_seed_is_named(fit):
    with pytest.raises(cq.InputError, match="seed must be"):
        fit.sample(3, seed=-1)


@pytest.mark.parametrize("formula", ["y ~ s(a, knots=5) + C(g)", "y ~ 0 + a + b"])
def test_draws_of_the_sums_scatter_as_draws_of_the_rows_do(formula, monkeypatch):
    data = fan(100, seed=1)[0]

    def covariance():
        fit = cq.fit(formula, data, [0.1, 0.6], weights="b")
        assert not fit._spec.scores.correlation.any()
        return fit.covariance("bootstrap", draws=2000).to_numpy()

    from_sums = covariance()
    monkeypatch.setattr("cvxquant.pooling._posterior._root_of_sums", lambda *_: None)
    errors = np.sqrt(np.diag(from_rows := covariance()))
    assert np.abs((from_sums - from_rows) / np.outer(errors, errors)).max() < 0.13


def test_results_keep_the_sign_of_y_unless_the_specification_says_not():
    spec = cq.QuantileSmoother(0.5, cq.RandomWalk(0), pool=True).fit(np.arange(1.0, 31))._spec
    assert spec.bounds == (0, np.inf)
    assert replace(spec, keeps_sign=False).bounds == (-np.inf, np.inf)
