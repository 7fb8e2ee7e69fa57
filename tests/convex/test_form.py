"""The standard form: it is the program, and an answer to it is checked, not believed."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import cvxquant as cq
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex.solvers._adapters import attempt
from cvxquant.convex.verifying import _factor, _polish, verified
from tests.cases import wandering

Y = 100 + 7 * wandering(61)
LINEAR = cq.QuantileSmoother([0.3, 0.33], cq.TrendFilter(3.1))
QUADRATIC = cq.QuantileSmoother(0.3, cq.RandomWalk(0.5))


def simplex(form, method="highs-ds"):
    qp = form.quadratic_program()
    answer = linprog(qp["q"], qp["G"], qp["h"], qp["A"], qp["b"], (None, None), method)
    return answer.x, -np.r_[answer.eqlin.marginals, answer.ineqlin.marginals]


def test_the_matrices_have_the_models_optimum():
    form = LINEAR.program(Y).standard_form()
    value = form.unit * form.objective(simplex(form)[0]) + form.offset
    assert value == pytest.approx(LINEAR.fit(Y).objective, rel=1e-9)


def test_a_solver_of_ones_own_gives_a_whole_fit():
    fit = LINEAR.program(Y).solve(simplex, {"method": "highs-ipm"})
    assert fit.report.solver == "simplex"
    assert fit.cross_check().objective_gap < 1e-9


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        (lambda f: (0 * f.c, 0 * f.b + 1e9), cq.SolveError, "misses the optimality conditions"),
        (lambda f: (np.nan * f.c, 0 * f.b), cq.SolveError, "not finite"),
        (lambda f: (None, None), cq.SolveError, "stopped with status"),
        (lambda f: f.c, cq.InputError, "must return a pair"),
        (lambda f: (f.c, f.c), cq.InputError, r"must return \d+ primal and \d+ dual"),
    ],
)
def test_a_bad_answer_of_ones_own_is_refused(answer, error, message):
    with pytest.raises(error, match=message):
        LINEAR.program(Y).solve(answer)


def test_cones_are_not_passed_off_as_a_quadratic_program():
    model = cq.QuantileSmoother(0.3, cq.RandomWalk(1), constraints=[
        lambda p: [cp.norm2(p.curves[:, 0]) <= 500]])  # fmt: skip
    with pytest.raises(cq.InputError, match="has cones"):
        model.program(Y).standard_form().quadratic_program()


def test_the_error_notices_each_kind_of_violation():
    x = cp.Variable(2)  # the optimum is (1, 0), and the duals are (1, 0)
    form = StandardForm._of(cp.Problem(cp.Minimize(x[0] + x[1] ** 2), [x[0] >= 1, x[0] <= 3]), 1.0)
    best = verified(form, "CLARABEL", {}).point
    assert form._error(best) < 1e-14
    first, both = form.c, np.r_[np.zeros(form.cones.zero), 1.0, 1.0]
    for point in [
        Point(best.x - 1e-5 * first, best.z),  # infeasible
        Point(best.x + 1e-5 * first, best.z),  # slack, yet priced
        Point(best.x, best.z * (1 + 1e-5)),  # not stationary
        Point(best.x, best.z - 1e-5 * both),  # a negative price
    ]:
        assert form._error(point) > 1e-6


def test_a_tiny_violation_at_a_huge_price_is_an_error():
    jump, size, other = cp.Variable(), cp.Variable(), cp.Variable()
    held = [jump <= size, -jump <= size, other >= 1]
    form = StandardForm._of(cp.Problem(cp.Minimize(1e9 * size + other), held), 1.0)
    z, best = np.array([5e8, 5e8, 1]), (form.c == 1).astype(float)
    assert form._error(Point(best, z)) < 1e-14
    assert form._error(Point(best + 1e-14 * (form.c == 0), z)) > 1e-6


@pytest.mark.parametrize("dense", [30, 1000])
def test_the_polish_makes_a_rough_answer_exact_by_each_factorisation(dense, monkeypatch):
    monkeypatch.setattr(_factor, "_DENSE", dense)
    exog = np.random.default_rng(0).normal(size=(len(Y), 2))
    form = QUADRATIC.program(Y, exog=exog).standard_form()
    rough = attempt(form, "CLARABEL", {"max_iter": 5}).point
    assert form._error(rough) > 1e-5
    assert form._error(_polish.polish(form, rough)[0]) < 1e-13


def test_small_errors_in_many_variables_add_up_to_a_gap():
    x = cp.Variable(10_000)
    form = StandardForm._of(cp.Problem(cp.Minimize(5e-8 * cp.sum(x) + 1), [x >= -1]), 1.0)
    assert form._error(Point(np.zeros(x.size), np.zeros(x.size))) >= 5e-4  # its true excess
