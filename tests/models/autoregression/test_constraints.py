"""The built-in constraints mean the same on every autoregression."""

import numpy as np
import pytest

import cvxquant as cq

Y = cq.datasets.load("sunspots").iloc[:80]
LEVELS = [0.1, 0.9]
MODELS = {
    "linear": lambda **options: cq.QAR(LEVELS, **options),
    "curve": lambda **options: cq.NonparametricQAR(LEVELS, 1, cq.TrendFilter(20), **options),
    "regimes": lambda **options: cq.ThresholdQAR(LEVELS, thresholds=40, delay=1, **options),
    "steps": lambda **options: cq.ThresholdQAR(LEVELS, 0, thresholds=40, delay=1, **options),
}


@pytest.mark.parametrize("name", MODELS)
def test_bounds_and_gaps_hold_on_the_fitted_values(name):
    held = [cq.Bounds(upper=50, over=(0, 30)), cq.MinGap(45)]
    fit = MODELS[name](constraints=held).fit(Y)
    assert fit.curves[Y.shift() <= 30].max(axis=None) <= 50 + 1e-6
    assert fit.curves.max(axis=None) > 60
    assert (fit.curves[0.9] - fit.curves[0.1]).min() == pytest.approx(45)
    assert {"Bounds", "MinGap"} & set(fit.binding()["constraint"])


@pytest.mark.parametrize("name", ["linear", "curve", "regimes"])
def test_slope_bounds_hold_along_the_lag_and_leave_the_constants_free(name):
    fit = MODELS[name](constraints=[cq.SlopeBounds(0, 0.5)]).fit(Y)
    slopes = np.diff(fit.predict([10, 11, 60, 61]), axis=0)[::2]
    assert slopes.min() > -1e-6
    assert slopes.max() == pytest.approx(0.5)
    assert fit.predict(60)[0.9].item() > 60
    assert np.isfinite(fit.forecast(3, paths=200)).all(axis=None)


def test_a_coefficient_is_named_for_one_regime_or_for_all():
    def slopes(name):
        model = cq.ThresholdQAR(0.9, thresholds=40, delay=2, constraints=[cq.CoefBounds(name)])
        return model.fit(Y).coef[0.9].xs("lag1", level=1).tolist()

    assert slopes({"lag1": (0, 0.5)}) == pytest.approx([0.5, 0.5])
    first, second = slopes({(2, "lag1"): (0, 0.5)})
    assert (first > 1, second) == (True, pytest.approx(0.5))
