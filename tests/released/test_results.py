"""With parameters given, every estimator gives the results that were released."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released import fits

RELEASED = json.loads(Path(__file__).with_name("results.json").read_text())


def assert_same(member, found, stored):
    found, stored = dict(found), dict(stored)
    values, expected = (np.array(each.pop("values", []), float) for each in (found, stored))
    assert found == stored, f"{member} has other labels"
    # An objective is known to more digits than its minimiser.
    tolerance = 1e-6 if member == "objective" else 2e-4
    size = np.abs(np.nan_to_num(expected)).max(initial=1e-2)
    np.testing.assert_allclose(values, expected, rtol=0, atol=tolerance * size, err_msg=member)


@pytest.mark.parametrize("name", RELEASED)
def test_the_results_are_as_released(name):
    found = fits.CASES[name]()
    for member, stored in RELEASED[name].items():
        assert_same(member, fits.plain(found[member]), stored)


def test_every_case_is_recorded():
    assert RELEASED.keys() == fits.CASES.keys()


@pytest.mark.parametrize(
    "change", [lambda y: y * 1.001, lambda y: y.shift(freq="D"), lambda y: y.where(y.index.day > 1)]
)
def test_a_changed_result_is_noticed(change):
    with pytest.raises(AssertionError):
        assert_same("curves", fits.plain(change(fits.Y)), fits.plain(fits.Y))
