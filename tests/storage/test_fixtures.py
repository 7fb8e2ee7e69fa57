"""Files that were saved once, and that every later version must open with the same values."""

import json
import re
import zipfile
from inspect import signature
from pathlib import Path

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.storage._fits import _FAMILIES
from cvxquant.storage._vocabulary import OBJECTS

from . import rarer_fits
from .fits import FITS, SAVED, answers


@pytest.mark.parametrize("name", FITS)
def test_a_file_from_an_earlier_version_gives_its_values(name):
    found = answers(cq.load(SAVED / f"{name}.cvxq"), FITS[name][1])
    for member, expected in json.loads((SAVED / f"{name}.json").read_text()).items():
        np.testing.assert_allclose(found[member], expected, rtol=1e-6, atol=1e-9, err_msg=member)


@pytest.mark.filterwarnings("ignore::cvxquant.CvxquantWarning")
@pytest.mark.filterwarnings("ignore:Constructing a Categorical with a dtype")
@pytest.mark.parametrize("name", rarer_fits.CASES)
def test_a_file_of_format_1_gives_what_its_release_gave(name):
    case = rarer_fits.CASES[name]
    path = rarer_fits.FOLDER / f"{name}.cvxq"
    found = rarer_fits.answers(cq.load(path, callables=case.callables), case)
    released = json.loads(path.with_suffix(".json").read_text())
    assert found["labels"] == released["labels"]
    for member, expected in released["numbers"].items():
        numbers = found["numbers"][member]
        np.testing.assert_allclose(numbers, expected, rtol=1e-6, atol=1e-6, err_msg=member)


def test_every_kind_of_format_1_is_in_some_file():
    found = set()
    for path in SAVED.rglob("*.cvxq"):
        with zipfile.ZipFile(path) as archive:
            found |= set(re.findall(r'"\$": "(\w+)"', archive.read("cvxquant.json").decode()))
    stored = json.loads(Path(__file__).with_name("vocabulary.json").read_text())
    others = "array number mapping callable own_term expression table series levels range numbers "
    others += "labels categories intervals dates periods durations frequency entry day time decimal"
    assert found >= {*stored, *others.split(), "missing"}


def test_every_estimator_has_a_file():
    estimators = {each for name in cq.__all__ if hasattr(each := getattr(cq, name), "fit")}
    assert {type(cq.load(path).model) for path in SAVED.glob("*.cvxq")} == estimators
    assert estimators == set(_FAMILIES)


def test_no_stored_name_is_lost_when_a_class_or_a_field_is_renamed():
    """vocabulary.json has the names of version 1. A release only adds to it."""
    stored = json.loads(Path(__file__).with_name("vocabulary.json").read_text())
    lost = {name: set(fields) - set(OBJECTS[name][1]) for name, fields in stored.items()}
    assert not any(lost.values()), lost


def test_every_field_of_a_stored_class_is_stored():
    always_default = {"constant": {"on", "by", "name"}, "guess": {"other_states"}}
    for name, (kind, attributes) in OBJECTS.items():
        needed = set(signature(kind).parameters) - always_default.get(name, set())
        assert needed == set(attributes.values()), name
