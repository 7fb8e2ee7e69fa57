"""Dual values, where constraints bind, and what is said when a program is wrong."""

import cvxpy as cp
import numpy as np
import pytest

import cvxquant as cq

RNG = np.random.default_rng(3)
X = np.sort(RNG.uniform(0, 300, 30))
Y = 50 + 20 * np.sin(X / 40) + 4 * RNG.laplace(size=30)
WEIGHTS = RNG.uniform(1, 9, 30)


def model(*constraints, levels=(0.3, 0.7), **options):
    options.setdefault("penalty", cq.RandomWalk(0.01))
    return cq.ExpectileSmoother(levels, constraints=constraints, **options)


def fit(*constraints, **options):
    return model(*constraints, **options).fit(Y, X, weights=WEIGHTS)


def slope(objective, step=1e-4):
    """How fast `objective` falls at zero."""
    return (objective(-step) - objective(step)) / (2 * step)


def total(duals):
    return sum(np.sum(each) for each in duals) if isinstance(duals, list) else duals.sum().sum()


LOOSENED = {
    "bounds": lambda e: cq.Bounds(40 - e, 60 + e, name="c"),
    "slopes": lambda e: cq.SlopeBounds(-0.2 - e, 0.1 + e, name="c"),
    "point": lambda e: cq.PassThrough(100, 30 + e, levels=0.3, name="c"),
    "gap": lambda e: cq.MinGap(9 - e, name="c"),
    "centre": lambda e: cq.Symmetric(45 + e, name="c"),
    "soft": lambda e: cq.Soft(cq.Bounds(upper=55 + e), 20, name="c"),
    "own": lambda e: lambda p: [cp.sum(p.curves, axis=0) <= 1200 + e],
    "own_nonlinear": lambda e: lambda p: [cp.abs(1e3 * (p.curves - 50)) <= 1e4 + e],
}


@pytest.mark.parametrize("kind", LOOSENED)
@pytest.mark.parametrize("smoother", [cq.QuantileSmoother, cq.ExpectileSmoother])
def test_duals_are_the_slope_of_the_objective(kind, smoother):
    def solve(slack):
        held = [LOOSENED[kind](slack)]
        described = smoother([0.3, 0.7], cq.RandomWalk(0.1), constraints=held, non_crossing=False)
        return described.fit(Y, X, weights=WEIGHTS)

    (duals,) = solve(0).duals.values()
    expected = slope(lambda slack: solve(slack).objective, 1e-6 if kind == "slopes" else 1e-4)
    assert abs(expected) > 1e-3
    assert total(duals) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("constraint", "order"), [(cq.Increasing(), 1), (cq.Convex(), 2)])
def test_each_dual_of_a_shape_prices_its_own_place(constraint, order):
    matrix = np.diff(np.eye(30), axis=0)
    matrix = matrix if order == 1 else np.diff(matrix / np.diff(X)[:, None], axis=0)
    (duals,) = fit(constraint, levels=0.3).duals.values()
    place = duals[0.3].to_numpy().argmax()
    assert duals.index[place] == X[place + order - 1]

    def objective(slack):
        least = -slack * np.eye(len(matrix))[place]
        return fit(lambda p: matrix @ p.curves[:, 0] >= least, levels=0.3).objective

    assert duals[0.3].iloc[place] == pytest.approx(slope(objective, 1e-6), rel=1e-4)


def test_non_crossing_has_duals_and_binds_where_the_levels_touch_on_either_path():
    options = {"penalty": cq.RandomWalk([1e-4, 0.1]), "levels": [0.6, 0.4]}
    result = fit(**options)

    def objective(slack):
        ordered = [lambda p: p.curves[:, 1] <= p.curves[:, 0] + slack]
        return fit(*ordered, non_crossing=False, **options).objective

    duals = result.duals["non_crossing"][0.6]
    assert duals.sum() == pytest.approx(slope(objective), rel=1e-5)
    assert ((duals > 0) == np.isclose(result.curves[0.4], result.curves[0.6], 0, 1e-9)).all()
    other, where = fit(solver="kfs", **options).binding(), ["level", "along", "from", "to", "count"]
    assert other[where].equals(result.binding()[where])
    assert other.dual.isna().all()


def test_the_table_lists_the_stretches_on_which_a_curve_lies_on_its_bound():
    def ceiling(program):
        return [program.curves <= 60]

    result = fit(cq.Bounds(lower=40), ceiling, cq.Bounds(upper=500), non_crossing=False)
    table = result.binding()
    assert set(zip(table.constraint, table.part, strict=True)) == {
        ("Bounds", "lower"),
        ("ceiling", "[0]"),
    }
    for (name, level), rows in table.groupby(["constraint", "level"]):
        listed = np.any([(a <= X) & (b >= X) for a, b in rows[["from", "to"]].to_numpy()], axis=0)
        on_bound = np.isclose(result.curves[level], 40 if name == "Bounds" else 60, 0, 1e-9)
        assert (listed == on_bound).all()
        assert rows["count"].sum() == on_bound.sum()
    assert not result.duals["Bounds 2"].to_numpy().any()
    assert fit(levels=0.5).binding().empty


def test_a_constraint_that_costs_nothing_does_not_bind_on_a_straight_piece():
    def solve(*constraints):
        described = cq.QuantileSmoother(0.4, cq.TrendFilter(100), constraints=constraints)
        return described.fit(np.abs(X - 150) + Y / 4, X)

    assert solve(cq.Convex()).objective == pytest.approx(solve().objective)
    assert solve(cq.Convex()).binding().empty
    bends = np.diff(np.diff(np.eye(30), axis=0) / np.diff(X)[:, None], axis=0)
    tight, loose = solve(cq.Concave()), solve(lambda p: bends @ p.curves <= 1e-5)
    gain = (tight.objective - loose.objective) / 1e-5
    assert total(tight.duals["Concave"]) == pytest.approx(gain, rel=1e-4)


def test_a_cone_binds_as_a_whole():
    def ball(radius):
        return lambda p: cp.SOC(cp.Constant(radius), p.curves[:, 0] - 50)

    assert fit(ball(10), levels=0.5).binding()["count"].tolist() == [1]
    assert fit(ball(1000), levels=0.5).binding().empty


def test_constraints_put_into_the_problem_are_priced_too():
    program = model().program(Y, X, weights=WEIGHTS)
    own = cp.abs(1e4 * (program.at(100.5) - 50)) <= 1e4
    more = [*program.problem.constraints, own, *cq.Concave()(program)]
    program.problem = cp.Problem(program.problem.objective, more)
    result = program.solve()
    same = fit(cq.Bounds(49, 51, over=(100.5, 100.5)), cq.Concave())
    assert result.objective == pytest.approx(same.objective)
    assert 1e4 * own.dual_value.sum() == pytest.approx(total(same.duals["Bounds"]))
    assert "program.problem" in set(result.binding().constraint)


@pytest.mark.parametrize(
    ("constraints", "options", "conflict"),
    [
        (
            [cq.Convex(), cq.Bounds(upper=60), cq.MinGap(1), cq.Bounds(lower=70, over=(50, 90))],
            {},
            ("Bounds", "Bounds 2"),
        ),
        (
            [cq.Increasing(), cq.Bounds(0), cq.PassThrough(50, 60), cq.PassThrough(200, 40)],
            {"solver": "osqp"},
            ("Increasing", "PassThrough", "PassThrough 2"),
        ),
        (
            [cq.Bounds(60, levels=0.3, name="floor"), lambda p: p.curves[:, 1] <= 50],
            {},
            ("non_crossing", "floor", "constraint"),
        ),
        ([cq.Bounds(0), cq.SlopeBounds(0.1)], {"penalty": cq.RandomWalk(0)}, ("SlopeBounds",)),
    ],
)
def test_a_contradiction_names_a_minimal_set(constraints, options, conflict):
    with pytest.raises(cq.InfeasibleError) as caught:
        fit(*constraints, **options)
    assert caught.value.conflict == conflict
    assert all(repr(name) in str(caught.value) for name in conflict)
    assert ("the model allows" in str(caught.value)) == ("penalty" in options)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e9])
@pytest.mark.parametrize("overlap", [1e-4, 1])
def test_a_contradiction_is_found_in_any_units(unit, overlap):
    held = [cq.Bounds(50 * unit), cq.Increasing(), cq.Bounds(upper=(50 - overlap) * unit)]
    with pytest.raises(cq.InfeasibleError, match="'Bounds' and 'Bounds 2'"):
        model(*held).fit(Y * unit, X)


@pytest.mark.parametrize(
    ("term", "complaint"),
    [
        (lambda p: [p.curves >= 0, cp.abs(p.curves) >= 1], "'constraint 2'.*item 1, abs is convex"),
        (lambda p: -cp.sum_squares(p.curves), "penalty 'constraint 2' is not convex"),
        (lambda p: cp.multiply(p.curves, p.curves) <= 1, "multiply of affine and affine"),
        (cq.Soft(lambda p: cp.max(p.curves) == 1, 1), r"'Soft\(constraint\)' is not convex"),
        (lambda p: p.curves >= np.nan, "'constraint 2' has a missing number"),
        (lambda p: None, "not NoneType"),
        (lambda p: cp.abs(p.curves), "sum it"),
    ],
)
def test_a_term_that_is_not_convex_or_not_usable_is_named(term, complaint):
    with pytest.raises(cq.InputError, match=complaint):
        fit(lambda p: [], term)


def test_a_variable_far_from_unit_size_is_pointed_out():
    def peak(size):
        def penalty(program):
            top = size * cp.Variable()
            return [program.curves <= top, 3 * top]

        return cq.QuantileSmoother(0.5, cq.TrendFilter(9), constraints=[penalty])

    with pytest.warns(cq.CvxquantWarning, match="program.scale"):
        peak(1).program(1e-8 * Y, X)
    assert peak(1e-8).fit(1e-8 * Y, X).objective == pytest.approx(
        1e-8 * peak(1).fit(Y, X).objective
    )


@pytest.mark.parametrize(
    ("constraint", "by_kfs"),
    [
        (cq.Increasing(), True),
        (lambda p: p.curves <= 60, False),
        (lambda p: cp.norm2(p.curves[:, 0] - 50) <= 10, False),
    ],
)
def test_a_constrained_fit_is_checked_by_the_kfs_or_else_by_a_second_solver(constraint, by_kfs):
    check = fit(constraint).cross_check()
    assert check.agrees
    assert check.solvers[0] != check.solvers[1]
    assert (check.solvers[1] == "KFS") == by_kfs
