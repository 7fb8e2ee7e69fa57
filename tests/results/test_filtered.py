import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from tests.cases import wandering

RNG = np.random.default_rng(0)
X = pd.DataFrame({"rate": 5 + 3 * RNG.normal(size=50), "kind": RNG.choice(["a", "b"], 50)})
Y = 100 + 7 * wandering(50) + X["rate"]


@pytest.mark.parametrize(
    ("penalty", "name"),
    [
        (cq.RandomWalk(0.5), "random_walk"),
        (cq.Spline(0.05) + cq.Linear("rate"), "spline"),
        (cq.TrendFilter(3.137), "trend_filter"),
        (cq.RandomWalk(0.5) + cq.RandomWalk(0.01, by="rate"), "rate"),
        (cq.RandomWalk(0.5, by="kind", name="groups"), "groups"),
    ],
)
def test_a_filtered_effect_is_the_last_point_of_a_fit_to_the_rows_so_far(penalty, name):
    model = cq.QuantileSmoother([0.3137, 0.7213], penalty, solver="kfs", non_crossing=False)
    given = [X] if penalty.components[-1]._columns else []
    found = model.fit(Y, *given).effect(name, filtered=True)
    for t in (17, 49):
        expected = model.fit(Y[: t + 1], *(x[: t + 1] for x in given)).effect(name)
        last = expected[expected.index.get_level_values(-1) == t]
        np.testing.assert_allclose(found.loc[last.index], last, atol=1e-5)


def test_what_has_no_filtered_form_is_refused():
    terms = cq.RandomWalk(0.5) + cq.Linear("rate")
    fit = cq.QuantileSmoother(0.5, terms, solver="kfs").fit(Y, X)
    with pytest.raises(cq.InputError, match="a term with one state that moves"):
        fit.effect("rate", filtered=True)
    with pytest.raises(cq.InputError, match="leave out at"):
        fit.effect("random_walk", [3], filtered=True)
    bounded = cq.QuantileSmoother(0.5, terms, constraints=[cq.Bounds(0)], solver="kfs").fit(Y, X)
    with pytest.raises(cq.InputError, match="cannot take constraints"):
        bounded.effect("random_walk", filtered=True)
