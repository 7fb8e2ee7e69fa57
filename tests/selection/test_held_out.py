"""The loop over held-out groups, with the mean of the kept rows as the model."""

import numpy as np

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
