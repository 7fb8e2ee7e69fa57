"""Penalties, losses and components of the user's own, through public names alone."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from sklearn.isotonic import IsotonicRegression

import cvxquant as cq
from tests.terms import plain

Y, X = plain.table(0, n=50)


def walk(f, x):
    return cp.square(cp.diff(f)) / (2 * np.diff(x))


def test_a_custom_penalty_equals_the_built_in_one_that_it_restates():
    own, known = (
        cq.ExpectileSmoother(0.7, term + cq.Linear("rate")).fit(1e3 * Y, X)
        for term in (cq.Custom(walk, 1 / 4, "a"), cq.RandomWalk(4, on="a"))
    )
    assert own.objective == pytest.approx(known.objective, 1e-8)
    new = {"a": [-1, 0.333, 2], "rate": [0, 1, 2]}
    assert np.allclose(own.predict(new), known.predict(new), rtol=1e-6)
    assert own.cross_check().agrees


def test_a_penalty_that_sees_the_level_is_not_centred():
    fit = cq.ExpectileSmoother(0.5, cq.Custom(lambda f, x: cp.square(f), 0.5)).fit(Y)
    assert np.allclose(fit.curves[0.5], Y / 2, atol=1e-7)


def test_no_penalty_and_a_shape_is_isotonic_regression():
    model = cq.ExpectileSmoother(0.5, cq.Custom(), constraints=[cq.Increasing()])
    known = IsotonicRegression().fit_transform(X["a"], Y)
    assert np.allclose(model.fit(Y, X["a"]).curves[0.5], known, atol=1e-7)


def test_a_custom_penalty_is_chosen_as_the_built_in_one_is():
    own = cq.ExpectileSmoother(0.5, cq.Custom(walk, cq.Grid([0.01, 1, 100])), cv=3).fit(Y, X["a"])
    known = cq.ExpectileSmoother(0.5, cq.RandomWalk(cq.Grid([100, 1, 0.01])), cv=3).fit(Y, X["a"])
    assert np.allclose(own.selection[0.5], known.selection[0.5][::-1], rtol=1e-6)


def huber(u, level):
    return (level - 0.5) * u + cp.huber(u, 0.7) / 2.8 + 0.7 / 4


def logistic(u, level):
    return level * u + 0.4 * cp.logistic(-u / 0.4)


@pytest.mark.parametrize(
    ("loss", "known"),
    [(cq.HuberLoss(0.7), huber), (cq.SmoothLoss(0.4), logistic), (plain.expectile,) * 2],
)
def test_a_loss_reaches_the_optimum_of_plain_cvxpy(loss, known):
    terms = [cq.RandomWalk(0.05), cq.Spline(50, on="a", knots=(0.1, 0.4, 0.9))]
    fit = cq.QuantileSmoother([0.2, 0.8], terms[0] + terms[1], loss=loss).fit(Y, X)
    least = plain.objective(terms, Y, X, [0.2, 0.8], np.ones(len(Y)), known)
    assert fit.objective == pytest.approx(least, 1e-6)
    assert fit.cross_check().agrees


def test_selection_and_bands_use_the_models_loss():
    term, options = cq.RandomWalk(cq.Grid([0.01, 0.3])), {"cv": 3}
    own = cq.QuantileSmoother(0.8, term, loss=plain.expectile, **options).fit(Y)
    known = cq.ExpectileSmoother(0.8, term, **options).fit(Y)
    assert np.allclose(own.selection, known.selection, rtol=1e-6)
    assert np.allclose(own.bands(0.5, draws=4), known.bands(0.5, draws=4), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": lambda u, level: cp.sum(cp.abs(u))}, "an entry for each row"),
        ({"loss": lambda u, level: -cp.abs(u)}, "not convex"),
        ({"loss": "huber"}, "loss must be"),
        ({"loss": cq.SmoothLoss(1), "solver": "kfs"}, "KFS cannot"),
        ({"penalty": cq.Custom(lambda f, x: 1.0, 1)}, "must return a cvxpy expression"),
        ({"penalty": cq.Custom(lambda f, x: -cp.norm1(f), 1)}, "not convex"),
    ],
)
def test_an_extension_that_cannot_be_solved_is_refused(options, message):
    with pytest.raises(cq.InputError, match=message):
        cq.QuantileSmoother(0.5, **{"penalty": cq.RandomWalk(1)} | options).fit(Y)


@dataclass(frozen=True)
class Decaying(cq.Component):
    q: float | None = None

    def state(self, knots):
        return cq.State([1.0], diffuse=np.empty((1, 0)), cov=[[self.q]])

    def transition(self, start, stop, knots):
        kept = 0.8 ** np.abs(stop - start)[:, None, None]
        return kept, self.q * (1 - kept**2)


def test_a_component_is_solved_by_both_paths_and_searched():
    own = cq.QuantileSmoother(0.3, cq.RandomWalk(0) + Decaying(1.0)).fit(Y)
    known = cq.QuantileSmoother(0.3, cq.AR1(1 - 0.8**2, 0.8)).fit(Y)
    assert own.objective == pytest.approx(known.objective, 1e-9)
    assert own.cross_check().agrees
    assert list(own.components) == ["random_walk", "decaying"]
    wave = 1.5 * np.sin(np.arange(50) / 4) + np.random.default_rng(0).normal(size=50)
    chosen = cq.ExpectileSmoother(0.5, cq.RandomWalk(0) + Decaying(), cv=3).fit(wave)
    assert chosen.params.at[0.5, "decaying.q"] > 0.5


@pytest.mark.parametrize("method", ["leave_one_out", "one_step"])
def test_refits_by_cvxpy_are_missing_where_those_of_the_kfs_are(method):
    y, x = np.asarray(Y)[:10], {"g": list("uuuuuuvuuu")}
    own, known = (
        getattr(cq.ExpectileSmoother(0.7, term + cq.Factor("g")).fit(y, x), method)()
        for term in (cq.Custom(walk, 1 / 4), cq.RandomWalk(4))
    )
    assert np.isnan(own.iloc[6, 0])
    np.testing.assert_allclose(own, known, atol=1e-6)


def test_the_objective_adds_up_where_a_loss_is_larger_at_some_levels():
    def objective(levels):
        options = {"loss": lambda u, level: level * cp.abs(u), "non_crossing": False}
        return cq.QuantileSmoother(levels, cq.RandomWalk(0.1), **options).fit(Y).objective

    assert objective([0.2, 0.8]) == pytest.approx(objective(0.2) + objective(0.8))
