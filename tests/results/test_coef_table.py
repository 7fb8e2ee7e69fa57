import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cvxquant as cq

KFS = {"solver": "kfs"}


def test_tests_and_intervals_are_students():
    engel = cq.datasets.load("engel")
    fit = cq.QuantileRegression([0.9, 0.5], **KFS).fit(engel["food"], engel["income"])
    table = fit.coef_table("kernel", coverage=0.8).loc[0.5]
    law = stats.t(len(engel) - 2, fit.coef[0.5], fit.standard_errors("kernel")[0.5])
    assert_allclose(table[["lower", "upper"]].T, law.interval(0.8))
    assert_allclose(table.pvalue, 2 * law.cdf(0))


@pytest.mark.parametrize("method", ["sandwich", "kernel", "bootstrap"])
def test_clustered_errors_see_through_repeated_rows(method):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 300))
    model, order = cq.QuantileRegression(0.4, **KFS), rng.permutation(1200)
    once = model.fit(y, x).standard_errors(method, draws=100)
    repeated = model.fit(y.repeat(4)[order], x.repeat(4)[order])
    assert_allclose(repeated.standard_errors(method, cluster=order // 4, draws=100), once, rtol=0.3)
    assert_allclose(repeated.standard_errors(method, draws=100), once / 2, rtol=0.3)


def test_a_smoothers_errors_are_those_of_least_squares_where_it_is_a_line():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(200, 3)), columns=["y", "a", "b"])
    terms = cq.Spline(0.0, on="a", knots=4) + cq.Linear("b")
    fit = cq.ExpectileSmoother(0.5, terms, **KFS).fit(table.y, table)
    x = table.assign(y=1.0).to_numpy()
    influence = np.linalg.pinv(x)[2] * fit.residuals[0.5]
    found = fit.coef_table(draws=300).loc[(0.5, "b"), "std_error"]
    assert found == pytest.approx(np.linalg.norm(influence), rel=0.12)


@pytest.mark.parametrize("method", ["sandwich", "kernel", "bootstrap"])
def test_a_fit_through_every_row_has_no_standard_errors(method):
    rng = np.random.default_rng(0)
    fit = cq.QuantileRegression(0.5, **KFS).fit(rng.normal(size=3), rng.normal(size=(3, 2)))
    with pytest.warns(UserWarning, match="too few rows"):
        table = fit.coef_table(method, draws=10)
    assert table.drop(columns="estimate").isna().all(axis=None)


def test_a_categorical_column_is_its_dummies():
    rng = np.random.default_rng(2)
    x = pd.DataFrame({"g": np.resize(list("abc"), 123), "x": rng.normal(size=123)})
    y = (x.x + (x.g == "b") + rng.normal(size=123)).mask(x.index == 4)
    model = cq.QuantileRegression([0.33, 0.71], **KFS)
    fit, dummies = model.fit(y, x), model.fit(y, pd.get_dummies(x, drop_first=True))
    assert_allclose(fit.curves, dummies.curves, atol=1e-8)
    pair = [(0.33, "g[a]"), (0.33, "g[b]")]
    variance = np.array([-1, 1]) @ fit.covariance().loc[pair, pair] @ np.array([-1, 1])
    assert variance == pytest.approx(dummies.standard_errors().loc["g_b", 0.33] ** 2)
    assert_allclose(fit.predict(x.iloc[7].to_dict()), fit.curves[7:8])
    with pytest.raises(cq.InputError, match="category 'z'"):
        fit.predict({"g": "z", "x": 0.0})


def test_without_x_a_regression_gives_the_sample_quantiles():
    y = np.random.default_rng(3).normal(size=1001)
    fit = cq.QuantileRegression([0.25, 0.5], **KFS).fit(y)
    assert_allclose(fit.predict(), [np.quantile(y, [0.25, 0.5], method="inverted_cdf")])
    assert fit.standard_errors().loc["const", 0.5] == pytest.approx((np.pi / 2002) ** 0.5, rel=0.2)


@pytest.mark.parametrize(
    "model", [cq.QAR(0.37, 2, **KFS), cq.ThresholdQAR(0.37, thresholds=0, delay=1, **KFS)], ids=repr
)
def test_an_autoregressions_weights_multiply_its_losses(model):
    rng = np.random.default_rng(4)
    y, weights = rng.normal(size=90), rng.integers(0, 4, 90)
    fit, plain = model.fit(y, weights=weights), model.fit(y)

    def loss(each):
        return (weights * each.residuals[0.37] * (0.37 - (each.residuals[0.37] < 0))).sum()

    assert fit.objective == pytest.approx(loss(fit))
    assert loss(fit) < loss(plain) - 0.01
