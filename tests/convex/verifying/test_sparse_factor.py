"""The sparse factorisation, against a dense solve."""

import numpy as np
import pytest
import scipy.sparse as sp

from cvxquant.convex.verifying import _factor


@pytest.mark.parametrize("dense", [10, 1000])
def test_a_chain_with_a_border_is_solved_with_or_without_setting_it_aside(dense, monkeypatch):
    monkeypatch.setattr(_factor, "_DENSE", dense)
    rng = np.random.default_rng(0)
    half = np.diag(rng.normal(size=50)) + np.diag(rng.normal(size=49), 1)
    half[[7, 30]] = rng.normal(size=(2, 50))
    system = half + half.T
    right_sides = rng.normal(size=(50, 3))
    solve = _factor.factorised(sp.csc_array(system))
    expected = np.linalg.solve(system, right_sides)
    np.testing.assert_allclose(solve(right_sides), expected, atol=1e-9)
    np.testing.assert_allclose(solve(right_sides[:, 0]), expected[:, 0], atol=1e-9)


def test_a_singular_system_gives_no_numbers_and_no_error():
    solve = _factor.factorised(sp.csc_array(np.ones((2, 2))))
    assert np.isnan(solve(np.array([1.0, 2.0]))).all()
