"""Levels put in order, whatever the order in which they were given."""

import numpy as np

from cvxquant.problem import rearranged, rearranged_with

LEVELS = [0.9, 0.1, 0.5]


def test_each_row_is_sorted_to_rise_with_the_level():
    values = np.array([[3.0, 1, 2], [1, 2, 3]])
    assert rearranged(values, LEVELS).tolist() == [[3, 1, 2], [3, 1, 2]]
    assert values[1].tolist() == [1, 2, 3]


def test_derivatives_follow_their_values_unless_those_are_tied():
    values = np.array([[1.0, 2, 3], [5, 1e-12, 0]])
    slopes = np.array([[10.0, 20, 30], [10, 20, 30]])
    assert rearranged_with(values, slopes, LEVELS).tolist() == [[30, 10, 20], [10, 30, 20]]
    assert rearranged_with(values, slopes, LEVELS, 1e-9).tolist() == [[30, 10, 20], [10, 20, 30]]
