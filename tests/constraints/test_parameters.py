"""A cvxpy Parameter may stand for any number, and a fit keeps the value that it had."""

import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import cvxquant as cq
from tests.cases import wandering

Y = wandering(21)
Z = np.random.default_rng(0).normal(size=21)
TAKING = {
    "bound": lambda v: cq.Bounds(upper=v - 3),
    "slope": lambda v: cq.SlopeBounds(lower=v / 10),
    "gap": lambda v: cq.MinGap(2 * v),
    "centre": lambda v: cq.Symmetric(v),
    "points": lambda v: cq.PassThrough([v, 9], [1, v]),
    "period": lambda v: cq.Periodic(4 * v),
    "range": lambda v: cq.Bounds(lower=2, over=(0, 3 * v)),
    "coefficient": lambda v: cq.CoefBounds({"z": (v, None)}),
    "weight": lambda v: cq.Soft(cq.Bounds(lower=2), v / 9),
    "own": lambda v: lambda p: [cp.abs(p.curves - 3) <= v],
    "own, soft": lambda v: cq.Soft(lambda p: p.curves >= v, v / 9),
}


def model(constraint, **options):
    return cq.QuantileSmoother([0.2, 0.8], cq.RandomWalk(0.1), constraints=[constraint], **options)


@pytest.mark.parametrize("kind", TAKING)
def test_a_program_follows_its_parameter_and_a_fit_does_not(kind):
    parameter, exog = cp.Parameter(value=1.0), {"z": Z} if kind == "coefficient" else None
    program = model(TAKING[kind](parameter)).program(Y, exog=exog)
    first = program.solve()
    parameter.value = 2.0
    expected = model(TAKING[kind](2.0)).fit(Y, exog=exog).objective
    assert program.solve().objective == pytest.approx(expected, rel=1e-9)
    assert first.objective != pytest.approx(expected, rel=1e-4)
    assert first.cross_check().agrees


@pytest.mark.parametrize("solver", ["auto", "kfs"])
def test_a_fit_holds_plain_numbers_and_bad_values_are_named(solver):
    cap = cp.Parameter(name="cap")
    capped = model(cq.Bounds(-1, cap), solver=solver)
    with pytest.raises(cq.InputError, match="'cap' has no value"):
        capped.fit(Y)
    cap.value = -0.5
    result = pickle.loads(pickle.dumps(capped.fit(Y)))
    assert result.model.constraints == (cq.Bounds(-1, -0.5),)
    cap.value = -2.0
    with pytest.raises(cq.InputError, match="above upper"):
        capped.fit(Y)


@pytest.mark.parametrize("kind", [cq.QAR, partial(cq.CAViaR, persistence=0.8)])
def test_an_autoregression_keeps_its_value_too(kind):
    cap = cp.Parameter(value=0.9)
    result = kind(0.2, constraints=[cq.CoefBounds((None, cap))]).fit(wandering(120))
    assert tuple(result.model.constraints) == (cq.CoefBounds((None, 0.9)),)


def ridge(weight):
    return {"penalty": cq.Custom(lambda f, x: cp.norm1(cp.diff(f)) + weight * cp.square(f), 0.1)}


def heavier(weight):
    def loss(u, level):
        return level * cp.pos(u) + (1 + weight) * (1 - level) * cp.neg(u)

    return {"penalty": cq.RandomWalk(0.1), "loss": loss}


@pytest.mark.parametrize(("name", "own"), [("penalty", ridge), ("loss", heavier)])
def test_a_fit_keeps_the_values_in_its_penalty_and_its_loss(name, own, tmp_path):
    parameter, y = cp.Parameter(nonneg=True, name="w"), Y + 5
    options = own(parameter)
    with pytest.raises(cq.InputError, match="'w' has no value"):
        cq.QuantileSmoother([0.2, 0.8], **options).fit(y)
    parameter.value = 7.0
    result = cq.sweep(cq.QuantileSmoother([0.2, 0.8], **options), y, over={parameter: [0, 2]})
    expected = cq.QuantileSmoother([0.2, 0.8], **own(2.0)).fit(y)
    assert result.table["objective"][2] == pytest.approx(expected.objective)
    penalty = expected._tables()[""]["penalty"].sum()
    assert result.table["penalty"][2] == pytest.approx(penalty)
    result.fits[1].save(path := tmp_path / "fit.cvxq")
    cq.load(path).save(path, overwrite=True)
    function = options["loss"] if name == "loss" else options["penalty"].penalty
    for fit in (result.fits[1], cq.load(path, callables={name: function})):
        assert fit.update([4.0]).objective == pytest.approx(expected.update([4.0]).objective)
    assert parameter.value == 7.0


def test_an_autoregression_keeps_the_values_in_its_penalty():
    parameter = cp.Parameter(nonneg=True, value=1.0)
    fit = cq.NonparametricQAR(0.5, **ridge(parameter)).fit(Y)
    before = fit.update([1.0]).objective
    parameter.value = 9.0
    assert fit.update([1.0]).objective == pytest.approx(before)
    assert fit.model.fit(Y).objective == pytest.approx(fit.objective)


def test_a_built_in_constraint_inside_the_user_s_own_is_pinned_with_its_dual_table():
    limit = cp.Parameter(value=3.0)

    def capped(program):
        return cq.Bounds(upper=limit)(program)

    y = [1.0, 5.0, 2.0]
    fit = cq.QuantileSmoother(0.5, cq.TrendFilter(lam=0), constraints=[capped]).fit(y)
    limit.value = 4.0
    refit = fit.model.fit(y)
    np.testing.assert_allclose(refit.curves[0.5], [1, 3, 2], atol=1e-7)
    # Raising the bound lowers the loss of the one row above it by the level.
    np.testing.assert_allclose(refit.duals["capped"][0.5], [0, 0.5, 0], atol=1e-7)


@pytest.mark.parametrize(
    ("later", "cause"),
    [
        ([cp.Parameter(value=1.0), cp.Parameter(value=1.0)], "had 1 cvxpy Parameters"),
        ([cp.Parameter(nonpos=True, value=-1.0)], "cannot take the value"),
    ],
)
def test_a_constraint_whose_parameters_have_changed_is_refused(later, cause):
    limits = [cp.Parameter(value=3.0)]
    model = cq.QuantileSmoother(
        0.5, cq.TrendFilter(lam=0), constraints=[lambda p: [p.curves <= sum(limits)]]
    )
    fit = model.fit([1.0, 5.0, 2.0])
    limits[:] = later
    with pytest.raises(cq.InputError, match=cause):
        fit.model.fit([1.0, 5.0, 2.0])


def test_a_point_that_moves_by_little_beside_its_size_is_followed():
    x = 1.7e9 + np.arange(20.0)
    points = cp.Parameter(2, value=x[[0, 19]])
    model = cq.QuantileSmoother(0.5, cq.RandomWalk(1.0), constraints=[cq.PassThrough(points, 9)])
    program = model.program(np.sin(x), x)
    program.solve()
    points.value = x[[3, 19]]
    assert program.solve().curves.iloc[3, 0] == pytest.approx(9)
