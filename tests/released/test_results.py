"""With parameters given, every estimator gives the results that were released."""

import numpy as np
import pandas as pd
import pytest

from tests.released import fits
from tests.released.releases import CASES, recorded

RELEASED = {commit: recorded(commit, "results") for commit in CASES}

# The releases labelled forecasts of trading days by their horizons, where there are dates to give.
ON_TRADING_DAYS = ("caviar", "value at risk")


def by_horizon(forecast):
    """The forecast for the next trading days, with the labels 1, 2 ... in place of their dates."""
    assert isinstance(forecast.index, pd.DatetimeIndex)
    assert forecast.index[0] > fits.RETURNS.index[-1]
    return forecast.set_axis(range(1, len(forecast) + 1))


def assert_same(member, found, stored):
    found, stored = dict(found), dict(stored)
    values, expected = (np.array(each.pop("values", []), float) for each in (found, stored))
    assert found == stored, f"{member} has other labels"
    # An objective is known to more digits than its minimiser.
    tolerance = 1e-6 if member == "objective" else 2e-4
    size = np.abs(np.nan_to_num(expected)).max(initial=1e-2)
    np.testing.assert_allclose(values, expected, rtol=0, atol=tolerance * size, err_msg=member)


@pytest.mark.filterwarnings("ignore:.*the continued curves are only")
@pytest.mark.parametrize(
    ("commit", "name"), [(commit, name) for commit in RELEASED for name in RELEASED[commit]]
)
def test_the_results_are_as_released(commit, name):
    found = CASES[commit][name]()
    for member, stored in RELEASED[commit][name].items():
        value = found[member]
        if name.startswith(ON_TRADING_DAYS) and member.startswith(("forecast", "update")):
            value = by_horizon(value)
        assert_same(member, fits.plain(value), stored)


@pytest.mark.parametrize("commit", CASES)
def test_every_case_is_recorded(commit):
    assert RELEASED[commit].keys() == CASES[commit].keys()


@pytest.mark.parametrize(
    "change", [lambda y: y * 1.001, lambda y: y.shift(freq="D"), lambda y: y.where(y.index.day > 1)]
)
def test_a_changed_result_is_noticed(change):
    with pytest.raises(AssertionError):
        assert_same("curves", fits.plain(change(fits.Y)), fits.plain(fits.Y))
