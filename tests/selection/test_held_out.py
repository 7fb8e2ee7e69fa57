"""The loop over held-out groups, with the mean of the kept rows as the model."""

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.selection import held_out

Y = np.array([1.0, 2, 6, 12, 24])
GROUP = np.array([0, 0, 1, 2, 2])


def mean_of_kept(split):
    return np.full(split.held.sum(), Y[split.kept].mean())


def test_a_group_is_estimated_from_all_the_others():
    assert held_out.by_groups(GROUP, range(3), mean_of_kept).tolist() == [14, 14, 9.75, 3, 3]


def test_a_forecast_sees_only_earlier_groups_and_an_unwanted_group_has_none():
    estimates = held_out.by_groups(GROUP, [1, 2], mean_of_kept, forecast=True)
    assert np.array_equal(estimates, [np.nan, np.nan, 1.5, 3, 3], equal_nan=True)


def test_a_row_without_weight_is_in_no_fold():
    estimates = held_out.by_folds(np.array([1.0, 1, 0, 1, 1]), 4, mean_of_kept)
    assert np.array_equal(estimates, [11, 10.75, np.nan, 8.25, 5.25], equal_nan=True)


@pytest.mark.parametrize("delays", [(1, 2), (2, 1)])
def test_each_level_has_its_own_undetermined_rows(delays):
    """A fold is the whole upper regime of delay 2, which says nothing of that of delay 1."""
    y = np.random.default_rng(0).normal(size=80)
    model = cq.ThresholdQAR([0.3, 0.7], lags=2, thresholds=0, delay=delays, non_crossing=False)
    solved = model.fit(y)._program_fit
    spec = solved._spec
    is_held = spec.design.sample.exog[:, 1] > 0
    fold = np.where(is_held, 0, -1)

    by_folds = held_out.k_fold(spec, *solved._solver, fold, solved._solution)
    problems = held_out._deciding_problems(spec)
    by_refits = held_out._by_refits(problems, fold, [0], lambda kept: np.zeros((len(kept), 2)))
    for estimates in (by_folds[is_held], by_refits[is_held]):
        assert np.isnan(estimates[:, delays.index(2)]).all()
        assert np.isfinite(estimates[:, delays.index(1)]).all()
