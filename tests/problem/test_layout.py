"""The names of the terms, and the component that is reported with the level."""

import pytest

import cvxquant as cq
from cvxquant.problem import names_of
from tests.terms import plain


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ([cq.RandomWalk(), cq.Spline(on="a"), cq.Spline(by="b")], ["random_walk", "a", "b"]),
        ([cq.Spline(on="a", by="g"), cq.Spline(on="b", by="g")], ["a:g", "b:g"]),
        ([cq.AR1(), cq.Spline(), cq.AR1()], ["ar11", "spline", "ar12"]),
        ([cq.Spline(name="a"), cq.Spline(on="a")], ["a", "a2"]),
        ([cq.Spline(on="const")], ["const1"]),
    ],
)
def test_terms_that_would_share_a_name_are_told_apart(terms, names):
    assert names_of(terms) == names


@pytest.mark.parametrize(
    ("terms", "components"),
    [
        (cq.Spline(50, on="a") + cq.Linear("rate"), ["a", "rate"]),
        (cq.Spline(50, on="a") + cq.Spline(1, on="b"), ["const", "a", "b"]),
        (cq.Linear("rate"), ["const", "rate"]),
        (cq.RandomWalk(1e-4, by="rate"), ["rate"]),
    ],
)
def test_a_constant_is_reported_where_a_level_has_no_single_term_to_hold_it(terms, components):
    fit = cq.QuantileSmoother(0.5, terms).fit(*plain.table(0))
    assert list(fit.components) == components
