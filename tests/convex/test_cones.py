"""Every kind of cone is solved in any units, and an answer that breaks one is refused."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import cvxquant as cq
from cvxquant.convex._cones import Cones
from cvxquant.convex.solvers._adapters import attempt
from tests.cases import wandering

Y = 5 + wandering(31)


def model(constraint, unit=1.0):
    held = [lambda program: constraint(program.curves[:4, 0], unit)]
    return cq.QuantileSmoother(0.3, cq.RandomWalk(0.05 * unit), constraints=held)


def matrix(f):
    return cp.bmat([[f[0], f[1] / 2], [f[1] / 2, f[2]]])


BINDING = {
    "norm": lambda f, s: cp.norm2(f) <= 4 * s,
    "geometric mean": lambda f, s: cp.geo_mean(f) >= 8 * s,
    "exp": lambda f, s: cp.sum(cp.exp(f / s)) <= 30,
    "log": lambda f, s: cp.sum(cp.log(f)) >= 4 * np.log(8 * s),
    "entropy": lambda f, s: cp.sum(cp.entr(f) + np.log(s) * f) >= -4 * s,
    "divergence": lambda f, s: cp.sum(cp.kl_div(f, 9 * s)) <= 0.1 * s,
    "semidefinite": lambda f, s: matrix(f) >> 6 * s * np.eye(2),
    "determinant": lambda f, s: cp.log_det(matrix(f)) >= 2 * np.log(8 * s),
    "power": lambda f, s: cp.PowCone3D(f[0], f[1], 8 * s, 0.3),
    "long power": lambda f, s: cp.PowConeND(f[:3], cp.Constant(8 * s), np.array([0.2, 0.3, 0.5])),
}


@pytest.mark.parametrize("kind", BINDING)
def test_an_answer_that_ignores_a_cone_is_refused(kind):
    def careless(form):
        rows = form.cones.linear
        cones = Cones(form.cones.zero, form.cones.nonneg)
        point = attempt(
            replace(form, A=form.A[:rows], b=form.b[:rows], cones=cones), "CLARABEL", {}
        )
        return point.point.x, np.r_[point.point.z, np.zeros(len(form.b) - rows)]

    with pytest.raises(cq.SolveError, match="misses the optimality conditions"):
        model(BINDING[kind]).program(Y).solve(careless)


@pytest.mark.parametrize("kind", BINDING)
def test_a_cone_gives_the_same_fit_in_any_units(kind):
    expected = model(BINDING[kind]).fit(Y)
    assert len(expected.binding())
    for unit in (1e-7, 1e7):
        objective = model(BINDING[kind], unit).fit(Y * unit).objective
        assert objective / unit == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize(
    "cones",
    [{"soc": [3]}, {"psd": [2]}, {"exp": 1}, {"p3d": [0.3]}, {"pnd": [[0.3, 0.7]]}],
    ids=str,
)
def test_the_dual_cone_holds_just_the_vectors_at_no_obtuse_angle_to_the_cone(cones):
    cones, rng = Cones(0, 0, **cones), np.random.default_rng(0)
    inside = np.array([v for v in rng.normal(size=(150, 3)) if cones.outside(v) == 0])
    for z in rng.normal(size=(25, 3)):
        distance = cones.outside(z, dual=True)
        if distance == 0 or distance > 0.5:
            assert ((inside @ z).min() >= 0) == (distance == 0)
