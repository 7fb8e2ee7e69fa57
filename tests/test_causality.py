"""No one-step forecast depends on its own row or a later one, even if minimisers are not unique.

Medians, whole-number weights and rounded data give intervals of minimisers, and the later rows are
changed so much that any scaling by the whole sample changes too.
"""

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

ROWS, KEPT = 60, 40
LEVELS = [0.25, 0.5]
BOUND = [cq.Bounds(-0.3)]
X = pd.DataFrame(np.random.default_rng(9).integers(-2, 3, (ROWS, 2)) * 1.0, columns=["a", "b"])


def smoother(penalty, kind=cq.QuantileSmoother, **options):
    return kind(LEVELS, penalty, **{"solver": "kfs"} | options)


# With their parameters given, these forecast from the earlier rows whatever they were fitted to.
FILTERS = {
    "constant": (smoother(cq.RandomWalk(0)), {}),
    "walk": (smoother(cq.RandomWalk(0.25)), {}),
    "line": (smoother(cq.Spline(0)), {}),
    "spline": (smoother(cq.Spline(1e-3)), {}),
    "ar1": (smoother(cq.AR1(0.1, 0.5)), {}),
    "seasons": (smoother(cq.RandomWalk(0) + cq.Seasonal(4, 0)), {}),
    "steps": (smoother(cq.TrendFilter(1, order=1)), {}),
    "kinks": (smoother(cq.TrendFilter(5)), {}),
    "quadratics": (smoother(cq.TrendFilter(2, order=3)), {}),
    "kinks_and_walk": (smoother(cq.TrendFilter(2) + cq.RandomWalk(0.01)), {}),
    "expectile_kinks": (smoother(cq.TrendFilter(2), cq.ExpectileSmoother), {}),
    "regressors": (smoother(cq.TrendFilter(1, order=1)), {"exog": X}),
    "moving_coefficient": (smoother(cq.RandomWalk(0) + cq.RandomWalk(0.01, by="a")), {"x": X}),
    "rounded": (smoother(cq.TrendFilter(1, order=1), loss=cq.HuberLoss(0.1)), {}),
    "bounded": (smoother(cq.TrendFilter(1, order=1), constraints=BOUND), {}),
    "regression": (cq.QuantileRegression(LEVELS, solver="kfs"), {"x": X}),
    "local_constant": (cq.KernelQuantile(LEVELS, degree=0, kernel="uniform", bandwidth=8), {}),
    "local_line": (cq.KernelQuantile(LEVELS, kernel="uniform", bandwidth=8), {}),
}
# These estimate coefficients, which are then frozen.
FITTED = {
    "qar": cq.QAR(LEVELS, 2, solver="kfs"),
    "threshold": cq.ThresholdQAR(LEVELS, 1, thresholds=[0.3], delay=1, solver="kfs"),
    "nonparametric": cq.NonparametricQAR(LEVELS, 1, cq.TrendFilter(1), solver="kfs"),
    "caviar": cq.CAViaR(0.25, persistence=0.9, solver="kfs"),
    "value_at_risk": cq.ValueAtRisk([0.05, 0.25]),
    "chosen_walk": smoother(cq.RandomWalk()),
}


def assert_causal(forecast, y, kept):
    later = np.arange(len(y)) >= kept
    before, after = (forecast(v).to_numpy() for v in (y, np.where(later, 50 - 3 * y, y)))
    assert np.isfinite(before[kept]).all()
    np.testing.assert_allclose(after[: kept + 1], before[: kept + 1], atol=1e-5)
    assert np.abs(after - before)[kept + 1 :].max() > 1e-3


@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_ignores_later_rows(name):
    model, given = FILTERS[name]
    for seed in range(1 if model is FILTERS["bounded"][0] else 4):
        y = np.random.default_rng(seed).normal(size=ROWS).round(1 if seed % 2 else 12)
        assert_causal(lambda v: model.fit(v, **given).one_step(), y, KEPT)


@pytest.mark.parametrize("name", FITTED)
@pytest.mark.filterwarnings("ignore::cvxquant.CvxquantWarning")
def test_frozen_coefficients_ignore_later_rows(name):
    y = np.random.default_rng(0).standard_t(5, 400)
    y = (y * np.repeat([1, 3, 1, 3] * 2, 50)).round(1)  # so that every model reacts
    assert_causal(FITTED[name].fit(y[:300]).one_step, y, 340)


def test_every_estimator_is_covered():
    models = [model for model, _ in FILTERS.values()] + list(FITTED.values())
    public = [vars(cq._api).get(name) for name in cq.__all__]
    assert {type(model) for model in models} == {
        each for each in public if isinstance(each, type) and hasattr(each, "fit")
    }
