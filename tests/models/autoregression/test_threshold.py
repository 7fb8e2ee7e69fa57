from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

SUNSPOTS = cq.datasets.load("sunspots")


def switching(step, n, seed):
    """y[t] = step(the past, a uniform number, a Gaussian number)."""
    rng, y = np.random.default_rng(seed), [0.0] * 4
    for u, z in zip(rng.random(n), rng.normal(size=n), strict=True):
        y.append(step(y, u, z))
    return np.array(y[4:])


def test_the_search_recovers_the_threshold_and_the_delay():
    y = switching(lambda y, u, z: z + (1 + 0.5 * y[-1] if y[-2] <= 0.4 else -0.5 * y[-1]), 600, 0)
    fit = cq.ThresholdQAR(0.5, solver="kfs").fit(y)
    assert fit.delay == 2
    assert fit.thresholds == pytest.approx([0.4], abs=0.05)
    given = cq.ThresholdQAR(0.5, thresholds=fit.thresholds, delay=2, solver="kfs").fit(y)
    pd.testing.assert_frame_equal(fit.curves, given.curves)
    later = fit.update([0.3, 0.1])
    assert (later.delay, later.thresholds) == (2, fit.thresholds)
    assert len(fit.plot_selection().get_legend().get_texts()) == 4


def test_the_search_recovers_two_thresholds():
    y = switching(lambda y, u, z: z + [1.5, -1.5, 0.5][np.searchsorted([-1, 1], y[-1])], 500, 1)
    fit = cq.ThresholdQAR(0.5, 0, regimes=3, delay=1).fit(y)
    assert fit.thresholds == pytest.approx([-1, 1], abs=0.1)


def test_a_grid_gives_the_best_of_all_its_combinations_on_a_common_sample():
    values, y = [15, 30, 45, 60, 90], SUNSPOTS.to_numpy()
    fit = cq.ThresholdQAR(0.5, regimes=4, thresholds=cq.Grid(values), delay=cq.Grid([1, 3])).fit(y)
    losses = {
        (delay, *each): cq.ThresholdQAR(0.5, thresholds=each, delay=delay, solver="kfs")
        .fit(y[3 - delay :])
        .objective
        for delay in (1, 3)
        for each in combinations(values, 3)
    }
    assert (fit.delay, *fit.thresholds) == min(losses, key=losses.get)
    for key, loss in fit.selection[0.5].items():
        assert loss == pytest.approx(losses[key])


@pytest.mark.parametrize("origin", [0.0, 1e6])
def test_every_loss_in_the_search_is_that_of_cvxpy(origin):
    rng = np.random.default_rng(3)
    y, weights = rng.poisson(1.5, 90) + origin, rng.integers(0, 3, 90)  # a lag is often constant
    model = cq.ThresholdQAR([0.8, 0.1], 2, delay=2, non_crossing=False)
    selection = model.fit(y, weights=weights).selection
    assert len(selection) >= 3
    for (_, threshold), losses in selection.iterrows():
        given = replace(model, thresholds=threshold, solver="HIGHS").fit(y, weights=weights)
        np.testing.assert_allclose(losses, given._losses, rtol=1e-7)


@pytest.mark.parametrize(("regimes", "trim"), [(4, 0.245), (8, 0.12)])
def test_a_large_trim_is_met_whenever_it_can_be(regimes, trim):
    y = np.random.default_rng(0).normal(size=601)
    fit = cq.ThresholdQAR(0.5, 0, regimes=regimes, delay=1, trim=trim, solver="kfs").fit(y)
    counts = fit.regimes[0.5].value_counts()
    assert len(counts) == regimes
    assert counts.min() >= trim * 600


def test_each_level_can_choose_its_delay():
    def step(y, u, z):
        return -abs(z) * (4 if y[-1] <= 0 else 1) if u < 0.5 else abs(z) * (4 if y[-3] <= 0 else 1)

    y = switching(step, 800, 2)
    among = {"thresholds": cq.Grid([-1, -0.5, 0, 0.5, 1]), "delay": cq.Grid([1, 2, 3])}
    fit = cq.ThresholdQAR([0.9, 0.1], 0, **among, delay_per_level=True, solver="kfs").fit(y)
    assert fit.delay == (3, 1)
    assert fit.thresholds == (0,)
    assert fit.regimes[0.9].iloc[3:].tolist() == (1 + (y[:-3] > fit.thresholds[0])).tolist()
    simulated = fit.predictive(1, paths=20_000).quantiles()
    np.testing.assert_allclose(simulated, fit.forecast(1), rtol=0.05)


def test_levels_with_different_delays_are_kept_in_order_by_both_paths():
    def fit(**options):
        return cq.ThresholdQAR([0.45, 0.55], thresholds=40, delay=[1, 3], **options).fit(SUNSPOTS)

    separate, joint = fit(non_crossing=False), fit()
    assert (separate.curves[0.45] > separate.curves[0.55] + 1).any()
    assert joint.objective > separate.objective + 1
    assert joint.cross_check().agrees


def test_a_value_on_a_threshold_is_in_the_regime_below():
    y = np.tile([0, 5, 9], 6)
    fit = cq.ThresholdQAR(0.5, 0, thresholds=[0, 5], delay=1).fit(y)
    assert fit.coef[0.5].tolist() == pytest.approx([5, 9, 0], abs=1e-9)
    assert fit.predict([0, 1e-9, 5])[0.5].tolist() == pytest.approx([5, 9, 9])


def test_each_regime_has_the_coefficients_and_errors_of_its_own_regression():
    fit = cq.ThresholdQAR([0.3, 0.8], thresholds=40, delay=2, non_crossing=False).fit(SUNSPOTS)
    upper = SUNSPOTS.shift(2) > 40
    alone = cq.QuantileRegression([0.3, 0.8], non_crossing=False)
    alone = alone.fit(SUNSPOTS[upper], SUNSPOTS.shift(1)[upper])
    np.testing.assert_allclose(fit.coef.loc[2], alone.coef, rtol=1e-7)
    for method in ("sandwich", "kernel"):
        np.testing.assert_allclose(
            fit.standard_errors(method).loc[2], alone.standard_errors(method)
        )
    ratio = fit.standard_errors("bootstrap", draws=60) / fit.standard_errors()
    assert ((ratio > 0.5) & (ratio < 2)).all(axis=None)
    np.testing.assert_allclose(fit.leave_one_out()[upper], alone.leave_one_out(), rtol=1e-6)


def test_constraints_see_the_rows_of_coef():
    def pinned(p):
        return [p.coef[p.coef_names.index((2, "const"))] == 7, p.coef[1] == p.coef[3]]

    model = cq.ThresholdQAR(0.5, thresholds=40, delay=2, constraints=[pinned])
    coef = model.fit(SUNSPOTS).coef[0.5]
    assert (coef[2, "const"], coef[2, "lag1"]) == pytest.approx((7, coef[1, "lag1"]))


def test_known_coefficients_give_what_the_fit_gave():
    model = cq.ThresholdQAR([0.9, 0.1], 2, thresholds=40, delay=3)
    fit = model.fit(SUNSPOTS)
    for coef in (
        fit.coef.iloc[::-1, ::-1],
        fit.coef.to_numpy(),
        fit.coef.to_numpy().reshape(2, 3, 2),
    ):
        given = model.with_coefficients(coef, SUNSPOTS)
        pd.testing.assert_frame_equal(given.curves, fit.curves)
    assert given.objective == pytest.approx(fit.objective)
    assert "given coefficients" in given.summary()
    assert given.update(5.0).coef.equals(fit.coef)
    with pytest.raises(cq.InputError, match="were given"):
        given.cross_check()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [40, 180], "delay": 1}, r"regime 3, where y\[t-1\] is in \(180, inf\)"),
        ({"thresholds": [-5, 40]}, r"regime 1, where y\[t-1\] is in \(-inf, -5\], has 0 rows"),
        ({"thresholds": cq.Grid([-5, 900])}, "no choice of thresholds"),
        ({"thresholds": [2, 1]}, "must rise"),
        ({"thresholds": np.nan}, "finite"),
        ({"thresholds": [1, 2], "regimes": 2}, "cq.Grid"),
        ({"regimes": 1}, "use QAR"),
        ({"delay": 0}, "delay must be a whole number"),
        ({"delay": [1, 2]}, "one per level"),
        ({"delay": 1, "delay_per_level": True}, "delay_per_level"),
        ({"trim": 0.5}, "trim must"),
        ({"lags": None}, "lags must"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(cq.InputError, match=message):
        cq.ThresholdQAR(0.5, **options).fit(SUNSPOTS)


def test_known_coefficients_are_checked():
    model = cq.ThresholdQAR(0.5, thresholds=0, delay=1)
    with pytest.raises(cq.InputError, match=r"need \(4, 1\)"):
        model.with_coefficients([1, 2, 3], [0.0])
    with pytest.raises(cq.InputError, match="only one"):
        model.with_coefficients([1, 0, 3, 0], [0.0]).forecast(2)
    with pytest.raises(cq.InputError, match="given as numbers"):
        cq.ThresholdQAR(0.5).with_coefficients([1, 0, 3, 0], [0.0])
