import numpy as np
import pytest

import cvxquant as cq
from cvxquant.sample._growth import appended
from cvxquant.sample._jumps import warn_of_jumps
from cvxquant.sample._sample import Sample

NOISE = np.random.default_rng(0).standard_t(5, 2000)


def append(old, new, old_exog=None, new_exog=None):
    fitted = Sample.of(old, exog=old_exog)
    return warn_of_jumps(fitted, appended(fitted, new, exog=new_exog))


@pytest.mark.parametrize(
    ("old", "new"),
    [(NOISE, [0.3, 2506.85]), (NOISE / 100, [np.nan, 1.2]), (2000 + NOISE.cumsum(), [np.nan, 0.4])],
)
def test_a_row_in_other_units_is_named(old, new):
    with pytest.warns(cq.CvxquantWarning, match=f"y_new is {new[1]} at 2001, far outside"):
        append(old, new)


def test_a_regressor_in_other_units_is_named():
    with pytest.warns(cq.CvxquantWarning, match="the regressor 'exog' is 290"):
        append(NOISE, [0.0], NOISE[::-1], [290.0])


@pytest.mark.parametrize(
    "y", [NOISE, NOISE.cumsum(), 1.01 ** np.arange(2000), np.arange(2000) // 100, NOISE.clip(0)]
)
def test_heavy_tails_trends_and_steps_pass(y):
    assert len(append(y[:100], y[100:])) == 2000


@pytest.mark.parametrize(
    "y",
    [
        NOISE * np.where(np.arange(2000) % 500 < 400, 1, 0.25),
        NOISE * 0.99 ** np.arange(2000),
        np.linspace(-1, 1, 2000),
        NOISE * (np.arange(2000) % 90 < 60),
        np.sin(np.arange(2000) * np.pi / 48).clip(0) ** 3,
    ],
    ids=["calm spells", "decay", "through zero", "zeros", "dusk"],
)
def test_small_values_in_the_same_units_pass(y):
    assert len(append(y[:300], y[300:])) == 2000
