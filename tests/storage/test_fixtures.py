"""Files that were saved once, and that every later version must open with the same values."""

import json

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.storage._fits import _FAMILIES

from .fits import FITS, SAVED, answers


@pytest.mark.parametrize("name", FITS)
def test_a_file_from_an_earlier_version_gives_its_values(name):
    found = answers(cq.load(SAVED / f"{name}.cvxq"), FITS[name][1])
    for member, expected in json.loads((SAVED / f"{name}.json").read_text()).items():
        np.testing.assert_allclose(found[member], expected, rtol=1e-6, atol=1e-9, err_msg=member)


def test_every_estimator_has_a_file():
    estimators = {each for name in cq.__all__ if hasattr(each := getattr(cq, name), "fit")}
    assert {type(cq.load(path).model) for path in SAVED.glob("*.cvxq")} == estimators
    assert estimators == set(_FAMILIES)
