"""The predictive distribution of smoothers with terms of the user's choice."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvxquant as cq

LEVELS = [0.05, 0.5, 0.95]
WALK = np.random.default_rng(0).normal(size=300).cumsum()


@pytest.mark.parametrize(
    "model",
    [
        cq.QuantileSmoother(LEVELS, cq.RandomWalk(1.0)),
        cq.QuantileSmoother(0.5, cq.RandomWalk(1.0)),
        cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.1), pool=True),
        cq.QuantileSmoother(LEVELS, cq.TrendFilter(5.0, order=1)),
        cq.QuantileSmoother(LEVELS, cq.StateSpace([1.0], [[1.0]], [[1.0]])),
        cq.QuantileSmoother(LEVELS, cq.Spline(knots=12), pool=True),
        cq.QuantileSmoother(LEVELS, cq.Structural()),
    ],
    ids=repr,
)
def test_a_random_walk_spreads_as_the_root_of_the_horizon(model):
    ahead = model.fit(WALK).predictive(16)
    np.testing.assert_allclose(ahead.std().iloc[[0, 3, 15]], [1, 2, 4], rtol=0.3)
    assert ahead.mean().iloc[0] == pytest.approx(WALK[-1], abs=0.5)
    total = np.sqrt(np.sum(np.arange(1, 17) ** 2))
    assert ahead.cumulative().std().iloc[-1] == pytest.approx(total, rel=0.3)


def test_uneven_gaps_count_by_their_length():
    rng = np.random.default_rng(0)
    gaps = rng.exponential(2.0, 300)
    y = (np.sqrt(gaps) * rng.normal(size=300)).cumsum()
    ahead = cq.QuantileSmoother(LEVELS, cq.RandomWalk(1.0)).fit(y, gaps.cumsum()).predictive(8)
    lengths = ahead.std().index - gaps.sum()
    np.testing.assert_allclose(ahead.std(), np.sqrt(lengths), rtol=0.3)


def test_three_years_of_a_season_are_not_overconfident():
    truth = 100 + 10 * np.sin(np.arange(48) * np.pi / 6)
    model = cq.QuantileSmoother([0.05, 0.95], cq.RandomWalk(0.01) + cq.Seasonal(12, 0))
    inside = []
    for seed in range(8):
        y = truth + np.random.default_rng(seed).normal(0, 3, 48)
        ahead = model.fit(y[:36]).forecast(12, method="simulation", paths=1000)
        inside.append(np.diff(stats.norm.cdf(ahead, truth[36:, None], 3)).mean())
    assert 0.8 < np.mean(inside) < 0.97


def test_a_moving_coefficient_takes_the_future_covariate():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"z": rng.normal(size=300)})
    slope = 2 + rng.normal(0, 0.05, 300).cumsum()
    y = slope * table["z"] + rng.normal(0, 0.2, 300)
    model = cq.QuantileSmoother(LEVELS, cq.RandomWalk(0) + cq.RandomWalk(0.01, by="z"))
    ahead = model.fit(y, table).predictive(2, {"z": [0.0, 10.0]})
    np.testing.assert_allclose(ahead.mean(), [0, 10 * slope[-1]], atol=2.5)
    assert ahead.std().iloc[1] > 3 * ahead.std().iloc[0]


def test_narrow_curves_warn_unless_the_method_is_named():
    fit = cq.QuantileSmoother(LEVELS, cq.RandomWalk(1.0)).fit(WALK)
    with pytest.warns(cq.CvxquantWarning, match="method='simulation'"):
        default = fit.forecast(20)
    pd.testing.assert_frame_equal(default, fit.forecast(20, method="curves"))


def test_curves_that_are_wide_enough_do_not_warn():
    fit = cq.QuantileSmoother(LEVELS, cq.RandomWalk(0)).fit(np.diff(WALK))
    np.testing.assert_allclose(fit.forecast(5), fit.forecast(5, method="simulation"), atol=0.35)


def test_fits_that_do_not_move_in_time_refuse():
    engel = cq.datasets.load("engel")
    regression = cq.QuantileRegression(0.5).fit(engel["food"], engel["income"])
    for fit in cq.fit("food ~ s(income)", engel), regression:
        with pytest.raises(cq.InputError, match="no predictive"):
            fit.predictive(1, {"income": [500]})
    with pytest.raises(cq.InputError, match="not expectiles"):
        cq.ExpectileSmoother(0.5, cq.RandomWalk(1.0)).fit(WALK).predictive(1)
