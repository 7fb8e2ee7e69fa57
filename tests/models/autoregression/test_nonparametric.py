import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

SUNSPOTS = cq.datasets.load("sunspots")
LEVELS = [0.4, 0.5, 0.6]


@pytest.mark.parametrize(
    ("options", "direct"),
    [
        ({"penalty": cq.Spline(1e-3)}, cq.QuantileSmoother(LEVELS, cq.Spline(1e-3))),
        ({"kernel": cq.KernelQuantile(0.1, bandwidth=20)}, cq.KernelQuantile(LEVELS, bandwidth=20)),
    ],
)
def test_it_is_the_estimator_on_the_lag(options, direct):
    fit = cq.NonparametricQAR(LEVELS, 3, **options).fit(SUNSPOTS)
    expected = direct.fit(SUNSPOTS.iloc[3:], SUNSPOTS.shift(3).iloc[3:])
    pd.testing.assert_frame_equal(fit.curves.iloc[3:], expected.curves)
    pd.testing.assert_frame_equal(fit.params, expected.params)


def test_joint_curves_do_not_cross_where_separate_ones_do():
    def gaps(**options):
        fit = cq.NonparametricQAR(LEVELS, penalty=cq.TrendFilter(1), **options).fit(SUNSPOTS)
        return np.diff(fit.predict(np.linspace(-50, 300, 200)))

    assert gaps(non_crossing=False).min() < -1
    assert gaps().min() >= 0


def test_a_large_penalty_gives_the_linear_autoregression():
    stiff = cq.NonparametricQAR(LEVELS, penalty=cq.TrendFilter(1e5)).fit(SUNSPOTS)
    assert stiff.objective == pytest.approx(cq.QAR(LEVELS).fit(SUNSPOTS).objective, rel=1e-7)


def test_a_chosen_penalty_stays_in_an_update():
    fit = cq.NonparametricQAR(0.5).fit(SUNSPOTS.iloc[:100])
    assert len(fit.selection) > 5
    assert fit.update(SUNSPOTS.iloc[100:]).params["lam"].equals(fit.params["lam"])


def test_the_plot_has_the_lag_on_its_axis():
    ax = cq.NonparametricQAR(0.5, 2, cq.TrendFilter(50)).fit(SUNSPOTS).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("sunspots, lag 2", "sunspots")
    assert sorted(ax.get_lines()[0].get_xdata()) == sorted(SUNSPOTS.iloc[:-2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag": 0}, "lag must"),
        ({"kernel": 3}, "kernel must"),
        ({"kernel": "cosine"}, "kernel must"),
        ({"kernel": "gaussian", "penalty": cq.Spline()}, "no penalty"),
        ({"kernel": "gaussian", "constraints": [lambda p: []]}, "no constraints"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(cq.InputError, match=message):
        cq.NonparametricQAR(0.5, **options)
