"""The default smoothing of states takes serial noise as noise, and no pooled fan collapses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import cvxquant as cq

LEVELS = [0.05, 0.5, 0.95]
TREND_AND_SEASON = cq.LocalLinearTrend() + cq.Seasonal(12)


@dataclass(frozen=True)
class WalkByDeviation(cq.Component):
    """A random walk whose Q is not linear in its parameter."""

    q: float | None = None

    def state(self, knots):
        return cq.State(z=[1.0], level=[1.0])

    def transition(self, start, stop, knots):
        gaps = np.abs(stop - start)[:, None, None]
        return np.ones_like(gaps), self.q**2 * gaps


def serial_noise(seed, rows, *coefficients):
    """A stationary autoregression, scaled to a standard deviation of 1."""
    shocks = np.random.default_rng(seed).normal(size=rows + 100)
    noise = signal.lfilter([1], [1, *np.negative(coefficients)], shocks)[100:]
    return noise / noise.std()


def growing_months(seed, rows=120):
    """It grows by 1% a month. Its season, its wandering and its 2% of noise grow with it."""
    rng = np.random.default_rng(seed)
    angles = np.arange(rows) * np.pi / 6
    season = 0.15 * np.sin(angles) + 0.06 * np.cos(2 * angles)
    logs = 5 + rng.normal(0.01, 0.015, rows).cumsum() + season + rng.normal(0, 0.02, rows)
    return pd.Series(np.exp(logs), pd.date_range("1990", periods=rows, freq="MS"))


def outside(y, curves):
    return np.asarray((y < curves[0.05]) | (y > curves[0.95]))


def distance(curve, truth):
    return np.sqrt(np.mean((np.asarray(curve) - truth) ** 2))


@pytest.mark.parametrize(
    ("smoother", "penalty", "pool"),
    [
        (cq.QuantileSmoother, cq.RandomWalk(), False),
        (cq.QuantileSmoother, cq.RandomWalk(), True),
        (cq.ExpectileSmoother, cq.RandomWalk(), False),
        (cq.ExpectileSmoother, cq.Spline(), True),
        (cq.QuantileSmoother, cq.Spline(), False),
        (cq.QuantileSmoother, cq.LocalLinearTrend(), False),
        (cq.QuantileSmoother, cq.AR1(), False),
        (cq.QuantileSmoother, cq.TrendFilter(), False),
        (cq.QuantileSmoother, cq.RandomWalk() + cq.Seasonal(4), False),
        (cq.QuantileSmoother, cq.StateSpace([1], [[1]], [[1]], q=None), False),
        (cq.QuantileSmoother, WalkByDeviation(), False),
    ],
)
def test_every_state_finds_a_wave_beneath_serial_noise(smoother, penalty, pool):
    wave = 2 * np.sin(np.arange(500) / 70)
    fit = smoother(0.5, penalty, pool=pool, solver="kfs").fit(wave + serial_noise(0, 500, 0.6))
    # To follow the noise is to be nearly 1 away, and to miss the wave 1.4.
    assert distance(fit.curves[0.5], wave) < 0.45


def test_leave_one_out_still_minimises_its_own_loss_and_so_follows_serial_noise():
    y = serial_noise(1, 300, 0.6)
    default, papers = (cq.QuantileSmoother(0.5, cv=cv).fit(y) for cv in (None, "leave_one_out"))
    assert distance(default.curves[0.5], 0) < 0.25 < 0.6 < distance(papers.curves[0.5], 0)
    losses = [np.abs(y - fit.leave_one_out()[0.5]).sum() for fit in (papers, default)]
    assert losses[0] < losses[1]


def test_a_walk_in_independent_noise_gets_its_true_ratio():
    rng = np.random.default_rng(2)
    y = rng.normal(0, 0.2, 3000).cumsum() + rng.normal(size=3000)
    q = cq.ExpectileSmoother(0.5, pool=True).fit(y).params.loc["location", "q"]
    assert 0.04 / 2 < q < 0.04 * 2


def test_a_state_that_starts_at_its_prior_mean_is_not_taken_to_have_jumped_there():
    known_start = cq.StateSpace([1], [[1]], [[1]], prior_mean=[50], prior_cov=[[0]], q=None)
    y = 50 + np.random.default_rng(3).normal(size=200)
    fit = cq.QuantileSmoother(0.5, known_start).fit(y)
    assert distance(fit.curves[0.5], 50) < 0.2


@pytest.mark.parametrize("pool", [False, True])
def test_a_price_keeps_a_fan_about_it_to_the_last_rows(pool):
    y = np.exp(np.random.default_rng(4).normal(0.001, 0.012, 2000).cumsum())
    curves = cq.QuantileSmoother(LEVELS, pool=pool, solver="kfs").fit(y).curves
    assert 0.03 < outside(y, curves).mean() < 0.15
    assert outside(y, curves)[-300:].mean() < 0.35
    widths = (curves[0.95] - curves[0.05]) / y
    assert 0.012 < widths.quantile(0.1) < widths.quantile(0.9) < 0.4


@pytest.mark.filterwarnings("ignore::cvxquant.EdgeWarning")
@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize(
    ("penalty", "truth"),
    [
        (cq.Spline(), np.sin(np.arange(200) / 12)),
        (cq.RandomWalk(), np.repeat([0.0, 1.0], 100)),
    ],
)
def test_a_series_with_little_noise_is_followed(penalty, truth, pool):
    y = truth + np.random.default_rng(5).normal(0, 0.01, 200)
    curves = cq.QuantileSmoother(LEVELS, penalty, pool=pool, solver="kfs").fit(y).curves
    assert np.quantile(np.abs(curves[0.5] - truth), 0.9) < 0.02
    assert np.median(curves[0.95] - curves[0.05]) < 0.07  # the truth is 0.033


@pytest.mark.filterwarnings("ignore::cvxquant.EdgeWarning")
@pytest.mark.parametrize("pool", [False, True])
def test_a_spline_does_not_take_a_quick_clear_wave_for_noise(pool):
    wave = np.sin(np.arange(200) / 3)
    y = wave + np.random.default_rng(5).normal(0, 0.01, 200)
    fit = cq.QuantileSmoother(0.5, cq.Spline(), pool=pool, solver="kfs").fit(y)
    assert distance(fit.curves[0.5], wave) < 0.05  # a flat curve is 0.7 away


@pytest.mark.parametrize("seed", [0, 1])
def test_a_trend_and_a_season_carry_growth_forward(seed):
    y = growing_months(seed)
    ahead = cq.QuantileSmoother(0.5, TREND_AND_SEASON, solver="kfs").fit(y).forecast(24)[0.5]
    assert 1 < ahead.iloc[-12:].mean() / y.iloc[-12:].mean() < 1.6  # 1.27 is expected


@pytest.mark.parametrize(("seed", "rows"), [(0, 120), (1, 120), (2, 36)])
def test_a_pooled_trend_and_season_keep_the_noise_inside_their_fan(seed, rows):
    y = growing_months(seed, rows)
    curves = cq.QuantileSmoother(LEVELS, TREND_AND_SEASON, pool=True).fit(y).curves
    assert outside(y, curves).mean() < 0.18
    widths = (curves[0.95] - curves[0.05]) / curves[0.5]
    assert 0.025 < widths.min() <= widths.median() < 0.25  # the noise alone gives 0.066


@pytest.mark.parametrize("seed", [0, 1])
def test_a_fan_beside_a_factor_is_open_in_every_category(seed):
    y = growing_months(seed)
    fit = cq.fit("y ~ rw() + C(month)", pd.DataFrame({"y": y, "month": y.index.month}), LEVELS)
    ahead = fit.forecast(12, x={"month": np.arange(1, 13)}, method="curves")
    assert ((ahead[0.95] - ahead[0.05]) / ahead[0.5]).min() > 0.033


@pytest.mark.parametrize("seed", [0, 1])
def test_a_stationary_cycle_gets_a_steady_fan_of_its_own_width(seed):
    y = np.exp(0.4 * serial_noise(seed, 360, 1.3, -0.65))
    curves = cq.QuantileSmoother(LEVELS, pool=True).fit(y).curves
    truth = np.ptp(np.exp(0.4 * stats.norm.ppf(LEVELS)))
    assert (curves[0.95] - curves[0.05]).between(truth / 1.5, truth * 1.5).all()


def test_a_true_change_of_spread_is_found_in_serial_noise():
    y = np.repeat([1, 4], 300) * serial_noise(6, 600, 0.5)
    curves = cq.QuantileSmoother(LEVELS, pool=True).fit(y).curves
    widths = curves[0.95] - curves[0.05]
    assert 2.8 < widths[400:].mean() / widths[:200].mean() < 5.5
