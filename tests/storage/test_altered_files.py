"""A file with a valid checksum and any content either loads or is refused, in little memory."""

import io
import json
import shutil
import zlib

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

from . import rarer_fits
from .editing import DOCUMENT, members_of, outcome_and_peak, replacing, rewrite, setting, value_at
from .fits import SAVED

pytestmark = pytest.mark.filterwarnings("ignore")

CAP = 50e6  # bytes
FILES = {path.stem: path for path in sorted(SAVED.rglob("*.cvxq"))}
ALTERATIONS_OF_A_FILE = 10


@pytest.fixture(autouse=True)
def memory_cap(monkeypatch):
    monkeypatch.setenv("CVXQUANT_MEMORY_GB", str(CAP / 1e9))


def callables_of(name):
    return rarer_fits.CASES[name].callables if name in rarer_fits.CASES else {}


def a_range(stop):
    return {"$": "range", "start": 0, "stop": stop, "step": 1, "name": None}


def all_keys(node, above=()):
    """The keys that lead to each value within some JSON."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*above, key)
            yield from all_keys(node[key], (*above, key))


def alterations(stored, members):
    """Values that might take the place of a stored one: of its own type, and of all others."""
    others = [None, True, 0, -1, 10**9, 0.5, "text", [], [[]], {}, a_range(10**12), np.zeros(3)]
    if isinstance(stored, dict) and stored.get("$") == "array":
        array = np.load(io.BytesIO(members[stored["file"]]))
        flat = array.ravel()
        similar = [flat[:-1], np.r_[flat, flat], array[None], array.T, array.astype(bool)]
        return [*others, *similar, *similar, np.empty((10**12, 0))]
    if isinstance(stored, list):
        return [*others, *[stored[:-1], stored * 2, stored[::-1]] * 3]
    if isinstance(stored, int | float):
        return [*others, stored + 1, -stored, 10**4, 10**30, 1e-300, {"$": "number", "text": "nan"}]
    return others


@pytest.mark.parametrize("name", FILES)
def test_an_altered_field_is_refused_or_leaves_the_curves_as_they_were(name, path):
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    callables = callables_of(name)
    original = cq.load(FILES[name], callables=callables)
    if rng.random() < 0.5:
        shutil.copy(FILES[name], path)
    else:
        original.save(path)  # in the present format
    content = path.read_bytes()
    members = members_of(path)
    document = json.loads(members[DOCUMENT])["fit"]
    places = list(all_keys(document))

    refusals = 0
    for place in rng.choice(len(places), ALTERATIONS_OF_A_FILE):
        keys = places[place]
        values = alterations(value_at(document, keys), members)
        value = values[rng.integers(len(values))]
        path.write_bytes(content)
        rewrite(path, setting(keys, value))
        outcome, peak = outcome_and_peak(path, callables=callables)
        if peak >= CAP:  # the first run may have compiled a kernel, which a second does not
            outcome, peak = outcome_and_peak(path, callables=callables)
        assert peak < CAP, (keys, value)
        if isinstance(outcome, cq.InputError):
            refusals += 1
        else:
            np.testing.assert_allclose(outcome.curves, original.curves, atol=1e-4, err_msg=keys)
            for member in ("params", "coef", "residuals"):
                assert getattr(outcome, member).shape == getattr(original, member).shape, keys
            assert len(outcome.binding()) <= 2 * len(original.binding()), keys
    assert refusals > 0


def refusal(name, path, *changes):
    """The message with which an edited copy of a fixture is refused, within the cap."""
    shutil.copy(FILES[name], path)
    cq.load(path)  # so that what it imports is not counted
    for change in changes:
        rewrite(path, change)
    outcome, peak = outcome_and_peak(path)
    assert isinstance(outcome, cq.InputError)
    assert peak < CAP
    return str(outcome)


@pytest.mark.parametrize(
    ("name", "keys", "value"),
    [
        ("qar", ["objective"], "low"),
        ("qar", ["lags"], 2_000_000),
        ("qar", ["rows"], True),
        ("qar", ["report", "iterations"], 0.5),
        ("qar", ["regression", "argument"], "y"),
        ("qar", ["data", "exog_names"], "b"),
        ("qar", ["data", "y", "name"], {}),
        ("qar", ["curves"], np.zeros(60)),
        ("qar", ["curves"], np.zeros((60, 2), "M8[s]")),
        ("constrained", ["solution", "edited"], 1),
        ("constrained", ["solution", "dual_parts", 0, "binds"], np.zeros((1, 1), bool)),
        ("pooled", ["pooling", "pilot", "bounds"], [0]),
        ("pooled", ["pooling", "levels", "tilts"], np.zeros(2)),
        ("value_at_risk", ["forecaster", "volatility", "filters", 0, "rates"], np.ones(1)),
    ],
)
def test_a_field_of_another_type_or_shape_is_named(name, keys, value, path):
    assert f"the field {keys[-1]!r}" in refusal(name, path, setting(keys, value))


_TERM = ["model", "penalty", "terms"]
_LABELS = ["data", "y", "index"]
_POSITIONS = np.linspace(0, 3, 5000).tolist()


@pytest.mark.parametrize(
    ("name", "keys", "value", "cause"),
    [
        ("expectiles", [*_TERM, 1, "period"], 10**9, "unknowns"),
        ("terms", [*_TERM, 0, "knots"], _POSITIONS, "unknowns"),
        ("bases", [*_TERM, 0, "knots"], 10**6, "unknowns"),
        ("bases", [*_TERM, 1, "knots"], _POSITIONS, "unknowns"),
        ("terms", [*_TERM, 0, "order"], 10**6, "order"),
        ("kernel", ["model", "degree"], 10**6, "degree"),
        ("qar", ["model", "lags"], 10**9, "1,000,000,000 lags"),
        ("qar", ["lags"], list(range(1, 50_000)), "memory"),
        ("qar", ["lags"], [-1], "not positive"),
        ("qar", ["regression", "data", "exog_names", 0], "lag9", "not on its lags"),
        ("random_walk", ["solution", "scalings", 0, "noise"], 0, "not positive"),
        ("qar", ["rows"], 10**9, "estimated on"),
        ("threshold_qar", ["thresholds"], _POSITIONS, "coefficients"),
        ("random_walk", ["model", "levels"], a_range(10**10), "too small to hold"),
        ("random_walk", _LABELS, a_range(10**10), "too small to hold"),
        ("random_walk", ["data", "exog"], np.empty((10**10, 0)), "too small to hold"),
        ("random_walk", ["solution", "curves", 0, "states", 0], np.ones((3, 1)), "shapes"),
        ("random_walk", ["data", "weights"], {"$": "array", "file": "arrays/0.npy"}, "twice"),
        ("random_walk", [*_LABELS, "zone"], "dateutil/Europe/London", "names a file"),
        ("labels_holidays", [*_LABELS, "frequency", "arguments", "n"], 10**9, "frequency"),
        ("labels_days", [*_LABELS, "dtype"], "U100000000", "labels cannot"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_size_is_held_to_what_the_file_holds(name, keys, value, cause, path):
    assert cause in refusal(name, path, setting(keys, value))


def test_a_long_period_needs_more_than_one_wide_state(path):
    period = setting([*_TERM, 1, "period"], 1000)
    states = setting(["solution", "curves", 0, "states", 0], np.zeros((1, 1000)))
    assert "too few for a period" in refusal("expectiles", path, period, states)


def test_a_factor_has_no_more_categories_than_coefficients(path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.arange(4000) % 2, "a": rng.normal(size=4000)})
    model = cq.ExpectileSmoother(0.5, cq.Factor("g") + cq.Linear("a"))
    model.fit(rng.normal(size=4000), table).save(path)
    rewrite(path, setting([*_TERM, 0, "column"], "a"))
    outcome, peak = outcome_and_peak(path)
    assert "at least 4,001 unknowns" in str(outcome)
    assert peak < CAP


def test_one_long_label_is_not_copied_to_every_row(path):
    codes = setting([*_LABELS, "codes"], np.zeros(100_000, np.uint8))
    distinct = setting([*_LABELS, "distinct"], ["a" * 100_000])
    dtype = setting([*_LABELS, "dtype"], "string[pyarrow]")
    assert "memory" in refusal("labels_days", path, codes, distinct, dtype)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[" * 100 + "]" * 100, "nested too deeply"),
        ("[" * 100_000 + "]" * 100_000, "nested too deeply"),
        ("[" + "{}," * 1_000_000 + "0]", "memory"),
        ("9" * 100_000, "not JSON"),
    ],
    ids=["deep", "deeper", "long", "digits"],
)
def test_a_document_of_any_depth_or_length_is_refused(text, cause, path):
    assert cause in refusal("kernel", path, replacing('"cv": null', f'"cv": {text}'))


def test_nothing_is_parsed_unless_the_checksum_matches(path, monkeypatch):
    shutil.copy(FILES["kernel"], path)
    rewrite(path, replacing('"cv": null', '"cv": 3'), sealed=False)
    monkeypatch.setattr(json, "loads", lambda text: pytest.fail("the document was parsed"))
    with pytest.raises(cq.InputError, match="checksum does not match"):
        cq.load(path)
