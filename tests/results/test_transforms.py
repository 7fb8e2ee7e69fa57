"""A fit with `transform=` against the fit of a y that was transformed by hand."""

import pickle
from dataclasses import replace
from functools import cache

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit

import cvxquant as cq

LEVELS = [0.9, 0.1, 0.5]
BY_HAND = {
    "log": (np.log, np.exp),
    0.5: (np.sqrt, lambda t: np.maximum(t, 0) ** 2),
    "logit": (logit, expit),
}
NEW = pd.DataFrame({"x": [0.15, 0.52, 0.83], "z": [1.0, -1.0, 0.0]})


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def shares(rows=70, seed=0):
    """Unsorted rows whose log odds cross zero, with one y missing."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.random(rows), "z": rng.normal(size=rows)})
    y = expit(3 * table.x - 2 + 0.3 * table.z + 0.4 * rng.normal(size=rows)).rename("share")
    return y.mask(y.index == 5), table


def growth(rows=120, seed=0):
    """A monthly series whose noise multiplies."""
    noise = np.random.default_rng(seed).normal(0, 0.15, rows)
    dates = pd.date_range("2000-01-01", periods=rows, freq="MS")
    return pd.Series(np.exp(np.linspace(-1.5, 2.5, rows) + noise), dates, name="sales")


@cache
def pair(transform, pool):
    """The fit with a transform, and that of the transformed y."""
    y, table = shares()
    if transform == "log":
        y = 3 * y  # so that the logarithm has both signs
    model = cq.QuantileSmoother(LEVELS, cq.Spline(on="x") + cq.Linear("z"), pool=pool)
    by_hand = model.fit(BY_HAND[transform][0](y), table)
    return replace(model, transform=transform).fit(y, table), by_hand


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


CASES = [("log", False), ("log", True), (0.5, False), (0.5, True), ("logit", True)]


@pytest.mark.parametrize(("transform", "pool"), CASES)
def test_curves_and_bands_are_on_the_scale_of_y(transform, pool):
    fit, by_hand = pair(transform, pool)
    back = BY_HAND[transform][1]
    assert fit.transform == transform
    assert by_hand.transform is None
    close(fit.y, back(by_hand.y))
    close(fit.curves, back(by_hand.curves))
    close(fit.residuals, fit.y.to_numpy()[:, None] - back(by_hand.curves))
    close(fit.predict(NEW), back(by_hand.predict(NEW)))
    close(fit.bands(draws=20), back(np.array(by_hand.bands(draws=20))))
    close(fit.program.solve().curves.round(4), fit.curves.round(4))


@pytest.mark.parametrize(("transform", "pool"), CASES)
def test_the_terms_are_on_the_transformed_scale(transform, pool):
    fit, by_hand = pair(transform, pool)
    close(fit.objective, by_hand.objective)
    close(fit.params, by_hand.params)
    close(fit.coef, by_hand.coef)
    close(fit.effect("z"), by_hand.effect("z"))
    close(sum(fit.components.values()), sum(by_hand.components.values()))


@pytest.mark.parametrize("pool", [False, True])
def test_refits_are_on_the_scale_of_y(pool):
    fit, by_hand = pair("log", pool)
    y, table = shares(3, seed=1)
    close(fit.leave_one_out(), np.exp(by_hand.leave_one_out()))
    updated = fit.update(y, table)
    close(updated.curves, np.exp(by_hand.update(np.log(y), table).curves))
    assert_array_equal(updated.y, np.r_[fit.y, y])
    assert fit.cross_check().agrees


@pytest.mark.parametrize("transform", BY_HAND)
def test_a_pooled_fit_has_the_distribution_of_y(transform):
    fit, by_hand = pair(transform, True)
    forward, back = BY_HAND[transform]
    y = np.array([0.2, 0.4, 0.6])
    close(fit.quantiles([0.02, 0.7], NEW), back(by_hand.quantiles([0.02, 0.7], NEW)))
    close(fit.sample(5, NEW), back(by_hand.sample(5, NEW)))
    close(fit.cdf(y, NEW), by_hand.cdf(forward(y), NEW))
    close(fit.contrasts, by_hand.contrasts)
    assert_array_equal(fit.cdf([-1, np.nan, 1e9], NEW), [0, np.nan, 1])


@pytest.mark.parametrize("transform", ["log", 0.3, "logit"])
def test_derivatives_follow_the_chain_rule(transform):
    y, table = shares()
    model = cq.QuantileSmoother([0.2, 0.8], cq.Spline(q=30.0), transform=transform)
    fit = model.fit(y, table.x)
    knots = np.sort(table.x)
    x = ((knots[1:] + knots[:-1]) / 2)[np.diff(knots) > 0.02]
    step = 1e-5
    for order in (1, 2, 3):
        after = fit.predict(x + step, derivative=order - 1).to_numpy()
        before = fit.predict(x - step, derivative=order - 1).to_numpy()
        slopes = (after - before) / (2 * step)
        assert_allclose(fit.predict(x, derivative=order), slopes, rtol=1e-5, atol=1e-5)


def test_a_corner_equals_its_observation_exactly():
    y = 100 * growth(40)
    model = cq.QuantileSmoother(0.5, cq.TrendFilter(lam=0), transform="log")
    assert (np.exp(np.log(y)) != y).any()
    assert_array_equal(model.fit(y).curves[0.5], y)


def test_a_cap_on_y_is_met_exactly():
    y = (100 * growth()).clip(upper=100.0)
    fit = cq.QuantileSmoother(LEVELS, cq.Spline(), pool=True, transform="log").fit(y)
    assert fit.curves.to_numpy().max() == 100.0
    assert fit.sample(20).to_numpy().max() == 100.0
    assert (fit.cdf(100.0) == 1).all()


def test_the_unit_of_y_only_scales_a_logarithmic_fit():
    """In one unit log y is positive throughout, which must not hold the forecasts above 1."""
    y = pd.Series(growth().to_numpy()[::-1])
    y *= 1.01 / y.min()
    model = cq.QuantileSmoother(LEVELS, cq.Spline(), pool=True, transform="log")
    forecast = model.fit(y).forecast(30, method="curves")
    assert forecast.iloc[-1].max() < 1
    assert_allclose(forecast, 5 * model.fit(y / 5).forecast(30, method="curves"), rtol=1e-5)


def test_a_random_walk_is_updated_from_its_state():
    y = growth(305)
    model = cq.QuantileSmoother([0.1, 0.9], cq.RandomWalk(q=0.03), non_crossing=False)
    by_hand = model.fit(np.log(y))
    fit = replace(model, transform="log").fit(y[:300])
    updated = fit.update(y[300:303]).update(y[303:])
    close(updated.forecast(2), np.exp(by_hand.forecast(2)))
    assert updated.transform == "log"
    assert "_pending" in vars(updated)
    with pytest.raises(cq.InputError, match="above zero"):
        updated.update(0.0)
    close(updated.curves, np.exp(by_hand.curves))
    close(updated.states["level"], by_hand.states["level"])
    close(fit.one_step(y[300:]), np.exp(by_hand.one_step()[300:]))
    close(pickle.loads(pickle.dumps(fit.update(y[300:]))).curves, updated.curves)


@pytest.mark.parametrize(
    ("transform", "bad", "cause"),
    [
        ("log", 0.0, r"above zero \(for zeros, fit with a power.*y is 0 at row 2"),
        (0.5, -1.0, "zero or more.*y is -1 at row 2"),
        ("logit", 1.0, "between 0 and 1.*y is 1 at row 2"),
        (3, 1e200, "overflows"),
    ],
)
def test_a_y_outside_the_range_is_refused_by_its_row(transform, bad, cause):
    model = cq.QuantileSmoother(0.5, cq.RandomWalk(q=1), transform=transform)
    y = [0.2, 0.4, bad, 0.3]
    x = [4, 3, 1, 2]
    with pytest.raises(cq.InputError, match=cause):
        model.fit(y, x)
    fit = model.fit(y, x, weights=[1, 1, 0, 1])
    assert_array_equal(fit.y, y)
    close(fit.curves, model.fit([0.2, 0.4, np.nan, 0.3], x).curves)
    with pytest.raises(cq.InputError, match=cause):
        model.fit([0.1, 0.2]).one_step(y)


def test_a_power_takes_zeros_and_gives_nothing_below_them():
    y = np.linspace(3, 0, 10) ** 2
    fit = cq.QuantileSmoother(0.5, cq.Spline(q=1), transform=0.5).fit(y)
    assert_array_equal(fit.forecast(3), 0)
    assert_array_equal(fit.predict([12], derivative=1), 0)


@pytest.mark.parametrize("transform", ["sqrt", -1, True, np.nan, np.inf, np.log, [0.5]])
def test_an_unknown_transform_is_refused(transform):
    with pytest.raises(cq.InputError, match="transform must be"):
        cq.QuantileSmoother(0.5, transform=transform)


@pytest.mark.parametrize(("given", "used"), [(0, "log"), (1, None), (2, 2.0)])
def test_the_model_keeps_the_transform_as_given(given, used):
    fit = cq.QuantileSmoother(0.5, cq.RandomWalk(q=1), transform=given).fit([1, 2, 3])
    assert (fit.model.transform, fit.transform) == (given, used)


def constrained(*constraints, transform="log", **options):
    penalty = cq.TrendFilter(lam=1.0, name="trend")
    return cq.QuantileSmoother(
        0.5, penalty, constraints=constraints, transform=transform, **options
    )


@pytest.mark.parametrize(
    ("given", "by_hand"),
    [
        (cq.Bounds(0.5, 4), cq.Bounds(np.log(0.5), np.log(4))),
        (cq.Bounds(0, 4), cq.Bounds(upper=np.log(4))),
        (cq.PassThrough([3, 20], [1, 2]), cq.PassThrough([3, 20], np.log([1, 2]))),
        (cq.Decreasing(over=(10, 20)), cq.Decreasing(over=(10, 20))),
        (cq.SlopeBounds(upper=0.05, term="trend"), cq.SlopeBounds(upper=0.05)),
    ],
    ids=repr,
)
def test_constraints_are_restated_on_the_transformed_scale(given, by_hand, tmp_path):
    y = growth(40).to_numpy()
    fit = constrained(given).fit(y)
    expected = constrained(by_hand, transform=None).fit(np.log(y))
    close(fit.objective, expected.objective)
    assert fit.objective > constrained().fit(y).objective + 0.1
    assert fit.model.constraints == (given,)
    fit.save(tmp_path / "fit")
    close(cq.load(tmp_path / "fit").update(3.0).objective, expected.update(np.log(3.0)).objective)


@pytest.mark.parametrize(
    "constraint",
    [
        cq.Convex(),
        cq.SlopeBounds(upper=1),
        cq.MinGap(0.1),
        cq.Symmetric(centre=1),
        cq.Soft(cq.Increasing(), 1.0),
        lambda program: [],
    ],
)
def test_a_constraint_that_would_change_is_refused(constraint):
    with pytest.raises(cq.InputError, match="would mean something else"):
        constrained(constraint)


def test_a_bound_that_no_curve_can_meet_is_refused():
    with pytest.raises(cq.InputError, match=r"Bounds\(upper=0.0\).*cannot reach 0"):
        constrained(cq.Bounds(upper=0))


@pytest.mark.parametrize("transform", BY_HAND)
def test_a_parameter_bound_is_on_the_scale_of_y(transform):
    y = growth(40).to_numpy() / 20
    cap = cp.Parameter(name="cap", value=0.1)
    model = constrained(cq.Bounds(upper=cap), transform=transform)
    fit = model.fit(y)
    cap.value = 0.3
    assert fit.model.constraints == (cq.Bounds(upper=0.1),)
    close(fit.update(0.2).curves.max(), 0.1)
    close(replace(model, solver="clarabel").fit(y).curves.max(), 0.3)
    swept = cq.sweep(model, y, over={cap: [0.05, 0.2]})
    close([each.curves.max() for each in swept.fits], [[0.05], [0.2]])
    assert max(line.get_ydata().max() for line in swept.plot()[-1].lines) > 0.19
    with pytest.raises(cq.InputError, match="cannot reach -2"):
        cq.sweep(model, y, over={cap: [0.2, -2]})
    cap.value = -1.0
    with pytest.raises(cq.InputError, match="cannot reach -1"):
        model.fit(y)


def test_auto_is_the_fit_with_the_transform_that_it_chose():
    y = growth()
    model = cq.QuantileSmoother(LEVELS, cq.Spline(), pool=True, transform="auto")
    fit = model.fit(y)
    assert (fit.model.transform, fit.transform) == ("auto", "log")
    assert_array_equal(fit.curves, replace(model, transform="log").fit(y).curves)
    assert model.fit(y - 1).transform is None


@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ({"constraints": [cq.Increasing(), cq.Bounds(0, 9)]}, "log"),
        ({"constraints": [cq.Convex()]}, None),
        ({"constraints": [cq.Bounds(upper=2, term="trend")]}, None),
        ({"constraints": [cq.PassThrough(-5, 0)]}, None),
        ({"loss": cq.HuberLoss(0.1)}, None),
    ],
)
def test_auto_changes_the_meaning_of_no_argument(options, chosen):
    penalty = cq.Spline(q=1e-4, name="trend")
    model = cq.QuantileSmoother(0.5, penalty, transform="auto", **options)
    assert model.fit(growth(60).to_numpy()).transform == chosen


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("transform", ["auto", np.float64(0.5)])
def test_a_saved_fit_keeps_its_transform(transform, pool, tmp_path):
    y = growth(82)
    model = cq.QuantileSmoother(LEVELS, cq.Spline(), pool=pool, transform=transform)
    fit = model.fit(y[:80]).update(y[80:81])
    fit.save(tmp_path / "fit")
    loaded = cq.load(tmp_path / "fit")
    assert loaded.transform == ("log" if transform == "auto" else 0.5)
    assert loaded.model == model
    assert_array_equal(loaded.y, y[:81])
    close(loaded.forecast(40, method="curves"), fit.forecast(40, method="curves"))
    close(loaded.update(y[81:]).curves, fit.update(y[81:]).curves)


def test_plots_and_the_summary_name_their_scale():
    fit, _ = pair("logit", True)
    assert "logit(share)" in fit.summary()
    assert all("logit(share)" in ax.get_ylabel() for ax in fit.plot_terms(coverage=None))
    assert "logit(share)" in fit.plot_coef("z").get_ylabel()
    scene = fit._scene("x", None)
    typical = np.sort(shares()[1].z.drop(5))[34]
    close(scene.curves, fit.predict({"x": scene.x, "z": np.full(len(scene.x), typical)}))
    assert ((scene.data[1] > 0) & (scene.data[1] < 1)).all()
    assert fit.plot_bands(draws=20).get_ylabel() == "share, adjusted"
    assert 0 < fit.plot_shape()[0].lines[-1].get_ydata().min() < 1


def test_fits_on_different_scales_are_compared_on_that_of_y():
    y = growth(40).to_numpy()
    model = cq.QuantileSmoother(0.5, cq.Spline(q=1e-3))
    fit = replace(model, transform="log").fit(y)
    table = cq.compare_fits({"log": fit, "none": model.fit(y)}, cv=len(y))
    held_out = np.exp(model.fit(np.log(y)).leave_one_out()[0.5])
    close(table.loc["log", "loss"], np.abs(y - fit.curves[0.5]).sum() / 2)
    close(table.loc["log", "held_out"], np.abs(y - held_out).sum() / 2)
