"""Computed terms give formulaic's columns; from a file, without `eval` and at a bounded cost."""

import builtins
from dataclasses import replace

import formulaic
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cvxquant as cq
from cvxquant.formula import Formula, Product
from cvxquant.storage import _expressions

_RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "y": _RNG.normal(size=60),
        "a": _RNG.uniform(1, 2, 60),
        "b 2": _RNG.uniform(1, 2, 60),
        "n": _RNG.integers(100, 120, 60),
        "g": np.resize(["u", "v", "w"], 60),
        "h": np.resize(["p", "p", "q", "q"], 60),
        "t": pd.date_range("2024", periods=60, freq="5h"),
    }
)
PLAIN = [
    "g * h * a",
    "0 + g:h + 2:a",
    "a + g:h",
    "C(g, contr.sum) + C(h, Treatment('q')):np.log(`b 2`)",
    "C(g, contr.poly) + C(n % 2) + C(h, levels=['q', 'p'])",
    "C(g, [[1, 0], [0, 1], [-1, -2]]):a",
    "bs(a, df=5):h + cr(`b 2`, df=3) + cc(n, df=3)",
    "0 + bs(a, knots=[1.2] + [1.5] * 2, include_intercept=True) + g",
    "poly(a, 3) + center(`b 2`):scale(n) + standardize(np.sqrt(a))",
    "g / a + I(np.where(g == 'u', a, -a)**2) + I((a > 1.5) & (n < 110)) + C(g + h)",
    "a %in% h + (a + n)**2 + {np.clip(a, 1.2, 1.8) // 0.1} + np.round(a, 1) + C(t.dt.hour > 9)",
]


def terms_of(right_side):
    penalty = Formula(f"y ~ {right_side}", TABLE, {}).penalty(TABLE)
    return [term.columns[0] for term in penalty.components[1:]]


def matrix_of(keys, table):
    return pd.concat([table[k] if isinstance(k, str) else k.compute(table) for k in keys], axis=1)


class NoCode:
    """A writer and a reader for terms that need none of the user's code."""

    def __init__(self):
        self.callables = {}

    def required(self, name):
        raise cq.InputError(f"{name} would have to be run")


def stored(term):
    fields = _expressions.written(term, NoCode())
    return fields | {"kinds": tuple(fields["kinds"])}


@pytest.mark.parametrize("terms", [*PLAIN, "hashed(g, 2):a + I(a.clip(1.2)) + I(scale(a)[:])"])
def test_the_columns_and_their_names_are_those_of_formulaic(terms):
    known = formulaic.model_matrix(terms, TABLE).model_spec.get_model_matrix(TABLE[:12])
    known = pd.DataFrame(known).drop(columns="Intercept", errors="ignore")
    assert_frame_equal(matrix_of(terms_of(terms), TABLE[:12]), known, check_dtype=False, rtol=1e-12)


@pytest.mark.parametrize("terms", PLAIN)
def test_a_stored_term_gives_the_same_columns_without_eval(terms, monkeypatch):
    keys = terms_of(terms)
    known = matrix_of(keys, TABLE[:5])
    with monkeypatch.context() as patch:
        patch.delattr(builtins, "eval")
        loaded = [k if isinstance(k, str) else _expressions.read(stored(k), NoCode()) for k in keys]
        found = matrix_of(loaded, TABLE[:5])
    assert_frame_equal(found, known, check_exact=True)


def edited(text, /, **changes):
    """A stored term on the columns a and g, whose factor has been changed to `text`."""
    [term] = terms_of("I(a * (g == 'u'))")
    products = [Product(1, {text: False})._asdict()]
    fields = stored(term) | {"factors": {text: "python"}, "products": products} | changes
    return _expressions.read(fields, NoCode())


COLUMN = {"v": np.ones((500, 1))}


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        ("a + 9 ** 9 ** 9", {}, "out of range"),
        ("a + (1 << 10**9)", {}, "digits"),
        ("np.round(a, 10**9)", {}, "digits"),
        ("np.power([10000000000000000000000], 10**9)", {}, "other than numbers"),
        ("I([0] * 10**9)", {}, "repeats a list"),
        ("I([[0] * 999] * 999)", {}, "repeats a list"),
        ("I(g * 10**9)", {}, "other than numbers"),
        ("I('%999999999d' % 1)", {}, "other than numbers"),
        ("np.maximum(center(a), v)", {"values": COLUMN}, "pair every value"),
        ("center(a)", {"transforms": {"center(a)": {"center": COLUMN["v"]}}}, "pair every value"),
        ("I(v @ [[1, 2]])", {"values": COLUMN}, "wider"),
        ("np.log(a, a)", {}, "overwrite"),
        ("np.log(a, out=a)", {}, "the arguments"),
        ("bs(a, df=10**8)", {}, "knots or columns"),
        ("cr(a, 10**8)", {}, "knots or columns"),
        ("cr(a, 3)", {"transforms": {"cr(a, 3)": {"knots": np.arange(1e5)}}}, "knots or columns"),
        ("poly(a, 10**8)", {}, "degree above"),
        ("bs(bs(a, df=900), df=900)", {}, "one column of numbers"),
        ("bs(a, df=9)", {}, "gives 9 columns"),
        ("I(" + "a + " * 3000 + "a)", {}, "cannot be read|parts|nested"),
        ("a" + " " * 30_000, {}, "characters"),
        ("np.where(print)", {"values": {"np": 1.0}}, "would have to be run"),
        ("a.dt.__class__", {}, "would have to be run"),
        ("v(a)", {"values": COLUMN}, "would have to be run"),
        ("v(a)", {"values": {"v": print}}, "where data should be"),
        ("I(a)", {"kinds": ()}, "one kind for each"),
        ("I(a)", {"text": 3}, "'text' is missing or of the wrong type"),
        ("I(a)", {"columns": range(10**12)}, "'columns' is missing or of the wrong type"),
        ("I(a)", {"categories": {"I(a)": "uvw"}}, "'categories' is missing or of the wrong type"),
        ("I(a)", {"products": [{"scale": "2", "reduced": {}}]}, "not made of its factors"),
        ("I(a)", {"novelty": 1}, "upgrade"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_costly_or_foreign_expression_is_refused(text, changes, message):
    with pytest.raises(cq.InputError, match=message):
        edited(text, **changes).compute(TABLE)


def test_a_product_with_more_columns_than_the_file_names_is_not_made():
    factors = {f"bs(a + {i}, df=20)": "python" for i in range(9)}
    products = [Product(1, dict.fromkeys(factors, False))._asdict()]
    with pytest.raises(cq.InputError, match=f"gives {20**9} columns"):
        edited("a", factors=factors, products=products).compute(TABLE)


def test_a_term_of_format_1_computes_in_the_types_that_it_was_fitted_in():
    [term] = terms_of("I(n * n)")
    old = _expressions.read({k: v for k, v in stored(term).items() if k != "kinds"}, NoCode())
    narrow = TABLE.astype({"n": "int8"})
    assert old.compute(narrow).iloc[:, 0].tolist() == (narrow["n"] * narrow["n"]).tolist()
    assert "kinds" not in _expressions.written(old, NoCode())


def test_a_transform_of_format_1_finds_its_state_under_formulaic_s_spelling():
    [term] = terms_of("scale(`b 2`)")
    states = formulaic.model_matrix("scale(`b 2`)", TABLE).model_spec.transform_state
    old = replace(term, scope=replace(term.scope, kinds=None, transforms=states))
    loaded = _expressions.read(_expressions.written(old, NoCode()), NoCode())
    assert_frame_equal(loaded.compute(TABLE[:3]), term.compute(TABLE)[:3])
