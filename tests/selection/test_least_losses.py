import numpy as np
import pytest
from scipy.optimize import linprog

from cvxquant.kfs.regression import _optimal_values
from cvxquant.selection import _least_losses

LEVELS = [0.9, 0.02, 0.5]


def awkward(seed):
    """Rows with ties, heavy tails, uneven weights, and sometimes a repeated or constant column."""
    rng = np.random.default_rng(seed)
    rows, size = rng.integers(8, 80), rng.integers(0, 4)
    x, y = rng.normal(size=(rows, size)), rng.standard_t(2, rows)
    x, y = (x.round(), y.round()) if seed % 2 else (x, y)
    x = np.column_stack([x, x[:, :1], np.full(rows, 3.0)]) if seed % 3 == 0 else x
    return x, y, np.exp(2 * rng.normal(size=rows))


def by_highs(x, y, weights, level):
    """The value of the dual program."""
    columns = np.column_stack([np.ones(len(y)), x]).T
    bounds = np.outer(weights, [level - 1, level])
    return -linprog(-y, A_eq=columns, b_eq=np.zeros(len(columns)), bounds=bounds).fun


@pytest.mark.parametrize("seed", range(24))
def test_the_simplex_alone_finds_the_least_losses_in_any_units(seed, monkeypatch):
    monkeypatch.delattr(_least_losses, "exact_coef")
    x, y, weights = awkward(seed)
    expected = np.array([by_highs(x, y, weights, level) for level in LEVELS])
    for unit, origin in [(1.0, 0.0), (1e-8, 0.0), (1e9, 0.0), (1.0, 1e6)]:
        found = _least_losses.least_losses(origin + unit * x, origin + unit * y, LEVELS, weights)
        np.testing.assert_allclose(found / unit, expected, rtol=1e-7)


def test_a_vertex_short_of_the_optimum_is_not_believed(monkeypatch):
    descend = _optimal_values.descend
    monkeypatch.setattr(_optimal_values, "descend", lambda *state: descend(*state[:-1], 1))
    x, y, weights = awkward(2)
    expected = [by_highs(x, y, weights, level) for level in LEVELS]
    np.testing.assert_allclose(_least_losses.least_losses(x, y, LEVELS, weights), expected)
