"""Files that were saved once, and that every later version must open with the same values."""

import json
import re
import zipfile
from dataclasses import fields
from inspect import signature
from pathlib import Path

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.storage._descriptions import PUBLIC
from cvxquant.storage._fits import _TO_FIT, _TO_RECORD
from cvxquant.storage._records import RECORDS, FitRecord

from . import rarer_fits
from .fits import FITS, NEW, SAVED, answers


def vocabulary(file):
    """The names of the fields of each stored kind."""
    listed = json.loads(Path(__file__).with_name(file).read_text())
    return {kind: set(names) for kind, names in listed.items()}


@pytest.mark.parametrize("name", FITS)
def test_a_file_from_an_earlier_version_gives_its_values(name):
    found = answers(cq.load(SAVED / f"{name}.cvxq"), FITS[name][1])
    for member, expected in json.loads((SAVED / f"{name}.json").read_text()).items():
        np.testing.assert_allclose(found[member], expected, rtol=1e-6, atol=1e-9, err_msg=member)


@pytest.mark.filterwarnings("ignore::cvxquant.CvxquantWarning")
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
    stored = vocabulary("vocabulary-1.json")
    others = "array number mapping callable own_term expression table series levels range numbers "
    others += "labels categories intervals dates periods durations frequency entry day time decimal"
    assert found >= {*stored, *others.split(), "missing"}


def test_every_estimator_has_a_file():
    estimators = {each for name in cq.__all__ if hasattr(each := getattr(cq, name), "fit")}
    assert {type(cq.load(path).model) for path in SAVED.glob("*.cvxq")} == estimators
    assert estimators == set(_TO_RECORD)
    assert {kind for kind in RECORDS.values() if issubclass(kind, FitRecord)} == set(_TO_FIT)


def test_the_format_changes_only_on_purpose():
    """vocabulary.json has the names of the present version. `cvxquant.storage` says how to add."""
    names = {name: set(signature(kind).parameters) for name, kind in PUBLIC.items()}
    names |= {name: {field.name for field in fields(kind)} for name, kind in RECORDS.items()}
    assert names == vocabulary("vocabulary.json")


def test_no_name_of_format_1_is_lost():
    present = vocabulary("vocabulary.json")
    for kind, names in vocabulary("vocabulary-1.json").items():
        assert names <= present[kind], kind


def test_a_report_of_format_1_names_no_method():
    assert cq.load(SAVED / "regression.cvxq").report.method == ""


def test_an_old_seasonal_fit_of_unbroken_dates_takes_a_later_absent_date_as_missing():
    fit = cq.load(SAVED / "expectiles.cvxq")
    absent = fit.update(NEW["y"][1:], exog=NEW[["a"]][1:])
    missing = fit.update(NEW["y"].where([False, True]), exog=NEW[["a"]])
    np.testing.assert_allclose(absent.curves.iloc[-1], missing.curves.iloc[-1], rtol=1e-6)
