import numpy as np
import pytest
from scipy import integrate

import cvxquant as cq

# Cai's Table 1: the numerical method's mean square errors of the mean and the standard deviation.
# The table's entries are 100 times these.
TABLE_1 = {
    0.05: (0.005, 0.004),
    0.25: (0.101, 0.003),
    0.5: (0.023, 0.003),
    0.75: (0.011, 0.002),
    0.95: (0.001, 0.049),
}


def example(level, delay=1, history=(1.0,)):
    """Section 4.2 of Cai (2010)."""
    model = cq.ThresholdQAR(level, 0, thresholds=[-3, 1], delay=delay)
    return model.with_coefficients([-3.5, 1.5, 6.5], history).auxiliary(level, [0.5, 1.0, 1.5])


@pytest.mark.parametrize("level", TABLE_1)
def test_the_numerical_method_beats_table_1(level):
    process, points = example(level), np.linspace(-20, 20, 9)
    squares = (process.moments(4) - process.moments(4, form="closed")) ** 2
    assert (squares.mean() < 1e-6 * np.array(TABLE_1[level])).all()
    np.testing.assert_allclose(
        process.density(points, 4), process.density(points, 4, form="closed")
    )


def test_the_closed_forms_are_the_integrals_that_define_them():
    process, y = example(0.75), np.linspace(-150, 150, 6001)
    density, moments = process.density(y, 3, form="closed"), process.moments(3, form="closed")
    mass, mean, square = (integrate.simpson(density * y**k, x=y) for k in range(3))
    np.testing.assert_allclose(mass, 1, atol=1e-4)
    np.testing.assert_allclose(mean, moments["mean"], atol=1e-3)
    np.testing.assert_allclose(np.sqrt(square - mean**2), moments["std"], atol=1e-3)
    inside = np.abs(y + 1) <= 2 + 1e-9
    middle = integrate.simpson(density.iloc[0][inside], x=y[inside])
    assert process.transition().loc[2, 2] == pytest.approx(middle, abs=1e-4)


@pytest.mark.parametrize("process", [example(0.25), example(0.75, 3, [-4.0, 9.0, 0.0])])
def test_sampling_agrees_with_the_closed_forms(process):
    sampled = process.moments(7, form="monte_carlo", paths=50_000)
    np.testing.assert_allclose(sampled, process.moments(7, form="closed"), atol=0.06)


@pytest.mark.parametrize(("lags", "delay"), [(1, 1), (2, 1), ([2, 4], 2), (1, 3)])
def test_chapman_kolmogorov_agrees_with_sampling_when_there_are_lags(lags, delay):
    fit = cq.ThresholdQAR(0.7, lags, thresholds=0.5, delay=delay, solver="kfs")
    process = fit.fit(cq.simulate.setar(200, seed=0).y).auxiliary(0.7)
    sampled = process.moments(5, form="monte_carlo", paths=50_000)
    np.testing.assert_allclose(process.moments(5), sampled, atol=0.015)


def test_the_default_error_has_the_standard_deviation_of_y_in_the_regime():
    y = cq.datasets.load("gdp_growth")
    process = cq.ThresholdQAR(0.1, 0, thresholds=0, delay=3).fit(y).auxiliary(0.1)
    assert y.iloc[-3] < 0
    assert process.moments(1)["std"].item() == pytest.approx(y[y.shift(3) <= 0].std())


def test_a_form_refuses_what_it_cannot_do():
    fit = cq.ThresholdQAR(0.5, 4, thresholds=0, delay=1).fit(cq.simulate.setar(200, seed=0).y)
    for call, message in [
        (lambda: fit.auxiliary(0.5).moments(2), "at most 3"),
        (lambda: fit.auxiliary(0.5).moments(2, form="closed"), "order 0"),
        (lambda: fit.auxiliary(0.4), "level must be one of"),
        (lambda: fit.auxiliary(0.5, [1, -1]), "2 positive numbers"),
    ]:
        with pytest.raises(cq.InputError, match=message):
            call()
