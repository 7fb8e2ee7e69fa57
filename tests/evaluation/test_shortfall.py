import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvxquant as cq

RATIO = stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05 / stats.norm.isf(0.05)  # shortfall / quantile


def test_the_statistics_are_the_published_ones(garch):
    y, q = garch(1000)
    es, hit = RATIO * q, y < q
    result = cq.backtest(y, q, 0.05, shortfall=es)
    found = result.shortfall_tests["statistic"]
    assert found["z2"] == pytest.approx((y * hit / (1000 * 0.05 * -es)).sum() + 1)
    residuals = ((y - es) / -q)[hit]
    assert found["exceedance_residuals"] == pytest.approx(stats.ttest_1samp(residuals, 0).statistic)
    fz0 = -hit.astype(float) * (q - y) / (0.05 * es) + q / es + np.log(-es) - 1
    assert result.joint_loss == pytest.approx(fz0.mean())
    assert "z2" in result.summary()
    assert result.plot().get_legend().get_texts()[0].get_text() == "shortfall"


def test_the_joint_loss_is_least_at_the_truth():
    y, q = stats.norm.ppf(np.arange(0.5, 4000) / 4000), stats.norm.ppf(0.05)
    y = np.random.default_rng(0).permutation(y)
    changes = [(1, 1), (0.95, 1), (1.05, 1), (1, 0.95), (1, 1.05)]
    losses = [cq.backtest(y, a * q, 0.05, shortfall=b * RATIO * q).joint_loss for a, b in changes]
    assert np.argmin(losses) == 0


def test_true_shortfalls_pass_and_mild_ones_do_not(garch):
    q = garch(800)[1].to_numpy()
    samples = q / stats.norm.ppf(0.05) * np.random.default_rng(1).normal(size=(150, 800))

    def rejected(samples):
        tables = [cq.backtest(y, q, 0.05, shortfall=RATIO * q).shortfall_tests for y in samples]
        return pd.concat([each["pvalue"] < 0.1 for each in tables], axis=1).mean(axis=1)

    assert rejected(samples).between(0.04, 0.16).all()
    assert (rejected(np.where(samples < q, 1.5 * samples, samples)[:20]) > 0.7).all()


def test_the_upper_tail_and_other_units_give_the_same_tests(garch):
    y, q = garch(600)
    lower = cq.backtest(y, q, 0.05, shortfall=RATIO * q)
    upper = cq.backtest(-1e6 * y, -1e6 * q, 0.95, shortfall=-1e6 * RATIO * q)
    pd.testing.assert_frame_equal(upper.shortfall_tests, lower.shortfall_tests)
    assert upper.joint_loss == pytest.approx(lower.joint_loss + np.log(1e6))


def test_what_cannot_be_tested_gives_the_reason(garch):
    y, q = garch(300)
    levels = cq.backtest(y + 50, q + 50, 0.05, shortfall=RATIO * q + 50)
    assert np.isnan(levels.joint_loss)
    assert "own side of zero" in levels.shortfall_tests.loc["z2", "note"]
    assert levels.shortfall_tests["pvalue"].notna().sum() == 2
    no_hit = cq.backtest(y, -30, 0.01, shortfall=-40).shortfall_tests
    assert no_hit["note"].tolist() == ["needs 3 hits that differ", "", ""]
    assert no_hit.loc["z2", "pvalue"] == 1
    assert cq.backtest(y, q, 0.05).shortfall_tests.empty


def test_a_shortfall_on_the_wrong_side_is_named(garch):
    y, q = garch(300)
    for forecast, shortfall in [(q, -RATIO * q), (RATIO * q, q)]:
        with pytest.warns(cq.CvxquantWarning, match="beyond its shortfall on 300 of 300 rows"):
            cq.backtest(y, forecast, 0.05, shortfall=shortfall)
    with pytest.raises(cq.InputError, match="shortfall needs the forecast"):
        cq.backtest(y < q, level=0.05, shortfall=q)
