import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvxquant as cq

LEVELS = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
ROWS = np.arange(5000)
NOISE = np.random.default_rng(0).normal(size=5000)
UNIT = pd.DataFrame(np.tile(stats.norm.ppf(LEVELS), (5000, 1)), columns=LEVELS)


def losses(y, forecasts):
    u = np.asarray(y)[:, None] - forecasts.to_numpy()
    return (u * (LEVELS - (u < 0))).mean(axis=0)


@pytest.mark.parametrize(
    ("y", "horizon"), [(NOISE + ROWS / 50, 1), (NOISE / 20 - 30 * (ROWS > 2000), 1), (4 * NOISE, 5)]
)
def test_stale_forecasts_end_on_their_levels_and_in_order(y, horizon):
    corrected = cq.calibrate(y, UNIT, horizon=horizon)
    np.testing.assert_allclose(corrected.gt(y, axis=0).mean(), LEVELS, atol=0.015)
    assert (np.diff(corrected) >= 0).all()
    assert losses(y, corrected).sum() < 0.8 * losses(y, UNIT).sum()


def test_good_forecasts_lose_under_one_percent(garch):
    y, truth = garch(5000)
    good = (UNIT.mul(truth.to_numpy(), axis=0) / stats.norm.ppf(0.05)).set_axis(y.index)
    assert (losses(y, cq.calibrate(y, good)) / losses(y, good)).max() < 1.01


@pytest.mark.parametrize("horizon", [1, 4])
def test_a_row_is_corrected_from_what_was_known_alone(horizon):
    table, y = UNIT[:100].copy(), NOISE[:100]
    table.attrs["horizon"] = horizon
    first, second = (cq.calibrate(each, table) for each in (y, y + 9 * (ROWS[:100] >= 60)))
    assert first[: 60 + horizon].equals(second[: 60 + horizon])
    assert not first.iloc[60 + horizon].equals(second.iloc[60 + horizon])


def test_labels_order_units_and_gaps_are_respected(garch):
    y = garch(200)[0]
    y.iloc[90] = np.nan
    table = UNIT[:150].set_axis(y.index[50:])
    table.iloc[20, 1] = np.nan
    expected = cq.calibrate(y[50:].to_numpy(), table)
    assert expected.isna().equals(table.isna())
    found = cq.calibrate(1e6 + 50 * y[:-1], 1e6 + 50 * table.iloc[::-1, ::-1])
    pd.testing.assert_frame_equal((found.iloc[::-1, ::-1] - 1e6) / 50, expected)


def test_forecasts_without_levels_are_refused():
    with pytest.raises(cq.InputError, match="must be a DataFrame"):
        cq.calibrate(NOISE, UNIT[0.5])
    with pytest.raises(cq.InputError, match="column labels of forecasts must be a number"):
        cq.calibrate(NOISE, UNIT.add_prefix("q"))


SUN = np.sin((ROWS % 24 - 6) * np.pi / 12).round(9).clip(0)
SHARE = np.random.default_rng(1).uniform(size=5000)  # of the possible output; its τ quantile is τ
DAY = SUN > 0


def assert_calibrated(y, corrected, rows):
    """On these rows each level lies between the shares of y below, and not above, its forecast."""
    assert (corrected.gt(y, axis=0)[rows].mean() < corrected.columns + 0.03).all()
    assert (corrected.ge(y, axis=0)[rows].mean() > corrected.columns - 0.03).all()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("bias", "horizon"), [(0.7, 1), (1.4, 1), (0.7, 3)])
def test_nights_of_zeros_stay_zero_and_leave_the_correction_to_the_days(sign, bias, horizon):
    y = sign * SUN * SHARE
    shares = LEVELS if sign > 0 else 1 - LEVELS
    biased = pd.DataFrame(sign * bias * np.outer(SUN, shares), columns=LEVELS)
    corrected = cq.calibrate(y, biased, horizon=horizon)
    assert_calibrated(y, corrected, DAY)
    assert (corrected[~DAY & (ROWS > 48)] == 0).all(axis=None)
    assert (sign * corrected[48:] >= 0).all(axis=None)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_one_level_whose_nights_are_only_nearly_zero_is_corrected_by_day(level):
    y = SUN * SHARE
    rough = pd.DataFrame({level: 0.7 * SUN * level + 0.005 * NOISE})
    assert_calibrated(y, cq.calibrate(y, rough), DAY)


@pytest.mark.parametrize("capacity", [np.full(5000, 2.0), 2 + ROWS / 5000], ids=["fixed", "rising"])
def test_rows_at_capacity_leave_the_correction_to_the_others(capacity):
    y = np.where(DAY, SHARE, capacity)
    biased = pd.DataFrame(np.where(DAY[:, None], 1.3 * LEVELS, capacity[:, None]), columns=LEVELS)
    corrected = cq.calibrate(y, biased)
    assert_calibrated(y, corrected, DAY)
    assert corrected.eq(capacity, axis=0)[~DAY & (ROWS > 48)].all(axis=None)


def test_an_atom_between_other_values_leaves_the_correction_to_them():
    y = DAY * NOISE
    corrected = cq.calibrate(y, (UNIT[[0.9]] / 2).mul(DAY, axis=0))
    assert_calibrated(y, corrected, DAY)


def test_true_quantiles_of_counts_stay_whole_and_wrong_ones_leave_their_atom():
    y = np.random.default_rng(2).poisson(1.0, 5000)
    truth = pd.DataFrame({0.2: 0.0, 0.55: 1.0}, ROWS)
    assert cq.calibrate(y, truth)[200:].equals(truth[200:])
    assert_calibrated(y, cq.calibrate(y, pd.DataFrame({0.55: 0.0, 0.85: 0.0}, ROWS)), ROWS >= 0)


@pytest.mark.parametrize("horizon", [1, 4])
def test_atoms_are_found_from_what_was_known_alone(horizon):
    y = (SUN * SHARE)[:80]
    table = pd.DataFrame(0.7 * np.outer(SUN[:80], LEVELS), columns=LEVELS)
    whole = cq.calibrate(y, table, horizon=horizon)
    for known in range(1, 60):
        early = cq.calibrate(np.where(ROWS[:80] < known, y, np.nan), table, horizon=horizon)
        assert early[: known + horizon].equals(whole[: known + horizon])


@pytest.mark.parametrize("y", [NOISE[:600], NOISE[:600].round(1)], ids=["continuous", "rounded"])
def test_a_series_without_atoms_follows_the_documented_recursion(y):
    forecast, level = 0.537, 0.9
    expected, deficit, error = [], 0.0, 0.0
    for t, outcome in enumerate(y):
        expected.append(forecast + 0.08 * np.sinh(deficit / 8) * error)
        deficit += level - (outcome < expected[-1])
        error += (abs(outcome - forecast) - error) / min(t + 1, 50)
    found = cq.calibrate(y, pd.DataFrame({level: forecast}, ROWS[:600]))
    np.testing.assert_allclose(found[level], expected, atol=1e-12)
