"""Contrasts between quantiles, and expectiles read as quantiles."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvxquant as cq

LEVELS = [0.05, 0.25, 0.5, 0.75, 1 - 0.05]


def quantiles(*distributions):
    return pd.DataFrame([each.ppf(LEVELS) for each in distributions], columns=LEVELS)


def test_contrasts_of_known_distributions():
    table = quantiles(stats.norm(3, 2), stats.t(3), stats.cauchy(), stats.expon())
    np.testing.assert_allclose(cq.tail_ratio(table)[:3], [2.44, 3.08, 6.31], atol=0.005)
    assert cq.dispersion(table, 0.75)[3] == pytest.approx(np.log(3))
    np.testing.assert_allclose(cq.asymmetry(table, 0.25), [0, 0, 0, np.log(4 / 3)], atol=1e-9)


def test_a_missing_level_is_named_and_a_zero_range_is_not_divided_by():
    with pytest.raises(cq.InputError, match=r"no column for level 0\.1"):
        cq.dispersion(quantiles(stats.norm()), 0.1)
    assert cq.tail_ratio(pd.DataFrame([[0, 0, 0, 0, 1]], columns=LEVELS)).isna().all()


def test_symmetric_quantiles_come_from_the_absolute_values():
    y = pd.Series(np.random.default_rng(0).normal(size=201), range(5, 206))
    table = cq.symmetric_quantiles(y, [0.05, 0.75], cq.RandomWalk(0))
    outer, inner = np.quantile(np.abs(y), [0.9, 0.5], method="inverted_cdf")
    assert table.columns.tolist() == [0.05, 0.25, 0.75, 0.95]
    np.testing.assert_allclose(table.loc[5], [-outer, -inner, inner, outer])


def test_a_fitted_expectile_implies_the_level_of_proposition_4():
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 20_000)
    y = 3 * time + (1 + time) * rng.standard_t(5, len(time))  # only location and scale move
    omega = cq.expectile_level(0.1, stats.t(5))
    fit = cq.ExpectileSmoother(omega, cq.Spline(0), solver="kfs").fit(y)
    assert cq.implied_levels(fit).item() == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("level", [0.01, 0.3, 0.5, 0.95])
def test_the_mapping_equals_closed_forms_and_inverts(level):
    z = stats.norm.ppf(level)
    below = z * level + stats.norm.pdf(z)
    for distribution, omega in [
        (stats.uniform(), level**2 / (level**2 + (1 - level) ** 2)),
        (stats.norm(1e3, 1e-3), below / (2 * below - z)),
        (stats.t(2), level),  # the one distribution whose expectiles are its quantiles
    ]:
        assert cq.expectile_level(level, distribution) == pytest.approx(omega, rel=1e-6)
    assert cq.quantile_level(
        cq.expectile_level(level, stats.expon()), stats.expon()
    ) == pytest.approx(level)


def test_a_distribution_without_expectiles_is_refused():
    with pytest.raises(cq.InputError, match="no finite mean"):
        cq.expectile_level(0.1, stats.cauchy())
    with pytest.raises(cq.InputError, match="continuous"):
        cq.quantile_level(0.1, stats.poisson(3))
