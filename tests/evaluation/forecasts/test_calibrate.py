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
