import numpy as np
import pytest
import scipy.sparse as sp

from cvxquant.convex.verifying._minimum_duals import _are_unique


@pytest.mark.parametrize("seed", range(20))
def test_duals_are_unique_exactly_when_no_dependence_involves_a_counted_row(seed):
    rng = np.random.default_rng(seed)
    rows, counted = rng.normal(size=(6, 8)), rng.random(6) < 0.3
    assert _are_unique(sp.csr_array(rows), counted)
    rows[0] = rows[1] - 2 * rows[2]
    assert _are_unique(sp.csr_array(rows), counted) == (not counted[:3].any())


def test_a_repeated_constraint_has_no_unique_duals():
    assert not _are_unique(sp.csr_array(np.ones((2, 3))), np.ones(2, bool))
