from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import cvxquant as cq

from .fits import NEW, OLD, Y

_CAP = cp.Parameter(value=1.0)


def capped(program):
    return [program.curves <= _CAP]


def bumpy(f, x):
    return cp.norm1(cp.diff(f))


def squashed(values):
    return np.tanh(values)


@dataclass(frozen=True, repr=False)
class Drift(cq.Component):
    q: float = 0.1

    def state(self, knots):
        return cq.State([1.0], level=[1.0])

    def transition(self, start, stop, knots):
        return np.ones((len(start), 1, 1)), self.q * np.abs(stop - start)[:, None, None]


def smoother(penalty=None, **options):
    return cq.QuantileSmoother(0.4, penalty or cq.RandomWalk(0.1), **options)


@pytest.mark.parametrize(
    ("name", "own", "make"),
    [
        ("capped", capped, lambda own: smoother(constraints=[own])),
        ("capped", capped, lambda own: smoother(constraints=[cq.Soft(own, 0.2)])),
        ("constraint", lambda p: [p.curves <= 1], lambda own: smoother(constraints=[own])),
        ("loss", lambda u, level: cp.abs(u) + level * u, lambda own: smoother(loss=own)),
        ("bumpy", bumpy, lambda own: smoother(cq.Custom(own, 1))),
        ("penalty", lambda f, x: cp.norm1(f), lambda own: smoother(cq.Custom(own, 0.1))),
        ("capped", capped, lambda own: cq.QAR(0.6, constraints=[own])),
    ],
)
def test_a_fit_predicts_without_the_user_s_code_and_asks_for_it_to_solve(name, own, make, reloaded):
    fit = make(own).fit(Y)
    bare = reloaded(reloaded(fit))
    assert_frame_equal(bare.forecast(), fit.forecast())
    assert (bare.objective, repr(bare.duals)) == (fit.objective, repr(fit.duals))
    assert "objective" in bare.summary()
    with pytest.raises(cq.InputError, match=rf"callables=\{{'{name}'"):
        bare.update(NEW["y"])
    whole = reloaded(bare, callables={name: own})
    assert whole.update(NEW["y"]).objective == pytest.approx(fit.update(NEW["y"]).objective)


def test_two_lambdas_are_told_apart_and_a_wrong_name_is_refused(reloaded):
    low, high = lambda p: [p.curves >= 0.5], lambda p: [p.curves <= 1]
    fit = smoother(constraints=[low, high]).fit(Y)
    with pytest.raises(cq.InputError, match=r"the fit has \['constraint', 'constraint 2'\]"):
        reloaded(fit, callables={"low": low})
    loaded = reloaded(fit, callables={"constraint": low, "constraint 2": high})
    assert loaded.model == fit.model


def test_an_edited_program_is_remembered_as_such(reloaded):
    program = smoother().program(Y)
    limits = [*program.problem.constraints, program.curves <= 1]
    program.problem = cp.Problem(program.problem.objective, limits)
    loaded = reloaded(program.solve())
    assert loaded.curves.max(axis=None) == pytest.approx(1)
    with pytest.raises(cq.InputError, match="without your changes"):
        loaded.update(NEW["y"])


def test_a_term_of_one_s_own_is_asked_for_at_once(reloaded):
    fit = smoother(Drift(0.3)).fit(Y)
    with pytest.raises(cq.InputError, match="'Drift': <the class of your own term>"):
        reloaded(fit)
    loaded = reloaded(fit, callables={"Drift": Drift})
    assert loaded.model == fit.model
    assert_frame_equal(loaded.forecast(2), fit.forecast(2))


@pytest.mark.parametrize(
    ("term", "name", "own"),
    [
        ("s(squashed(a), q=1, knots=4)", "squashed", squashed),
        ("a.clip(1, 2):g", "a.clip(1, 2)", lambda table: table["a"].clip(1, 2)),
    ],
)
def test_a_formula_s_own_code_is_asked_for_and_checked(term, name, own, reloaded):
    fit = cq.fit(f"y ~ {term}", OLD, 0.5, pool=False)
    with pytest.raises(cq.InputError, match="needs your own code") as caught:
        reloaded(fit)
    assert repr(name) in str(caught.value)
    loaded = reloaded(reloaded(fit, callables={name: own}), callables={name: own})
    assert_frame_equal(loaded.predict(NEW), fit.predict(NEW))
    with pytest.raises(cq.InputError, match="not the stored ones"):
        reloaded(fit, callables={name: lambda given: own(given) ** 2})
