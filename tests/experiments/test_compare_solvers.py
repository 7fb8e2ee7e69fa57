"""The comparison measures every answer itself, and keeps every failure."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from cvxquant.convex.solvers._adapters import attempt
from cvxquant.convex.solvers._options import _TOLERANCES
from cvxquant.experiments._solvers._plots import performance_ratios
from tests.cases import wandering

Y = wandering(61)
MODEL = cq.QuantileSmoother(0.3, cq.RandomWalk(0.05))


def compare(solvers, model=MODEL, y=Y, **options):
    return cq.compare_solvers(model, y, solvers=solvers, **options).set_index("solver")


@pytest.fixture(scope="module")
def table():
    return cq.compare_solvers(MODEL, Y, accuracy=["low", "high", "verified"], sizes=[61, 31])


def test_every_installed_solver_has_a_row_for_each_size_and_accuracy(table):
    others = set(cp.installed_solvers()) - {"ECOS_BB"}
    assert table.value_counts("solver").to_dict() == dict.fromkeys(others, 6) | {"KFS": 2}
    assert set(table.outcome[table.solver == "SCIPY"]) == {"unsupported"}
    solved = table[table.solver.isin(["KFS", "CLARABEL", "OSQP", "SCS"])]
    assert set(solved.outcome) == {"solved"}
    assert (solved.filter(like="seconds") > 0).all(axis=None)


def test_the_objective_is_that_of_the_fit_on_the_first_rows(table):
    exact = table[(table.accuracy == "verified") & (table.outcome == "solved")]
    expected = exact.n.map({n: MODEL.fit(Y[:n]).objective for n in (31, 61)})
    np.testing.assert_allclose(exact.objective, expected, rtol=1e-10)
    assert exact.curve_error.max() < 1e-9


def test_a_higher_accuracy_reaches_the_solver(table):
    rows = table[(table.solver == "CLARABEL") & (table.n == 61)].set_index("accuracy")
    assert rows.iterations["low"] < rows.iterations["high"]
    assert abs(rows.objective_gap["high"]) < 1e-8 < abs(rows.objective_gap["low"])


def test_a_false_claim_and_a_crash_stay_as_rows():
    def flat(form):  # the curve at the centre of the data, which is feasible
        return 1e3 * (form.c == 1), np.zeros(len(form.b))

    def cheat(form):  # the best curve, without paying for its moves
        point = attempt(form, "CLARABEL", {}).point
        return np.where(form.P.diagonal() > 0, 0, point.x), point.z

    def crash(form):
        raise MemoryError("too large")

    rows = compare([flat, cheat, crash, "clarabel"])
    assert rows.outcome.tolist() == ["false optimal", "false optimal", "failed", "solved"]
    residuals, best = Y - np.median(Y), MODEL.fit(Y).objective
    loss = residuals @ (0.3 - (residuals < 0))
    assert rows.objective_gap["flat"] == pytest.approx(loss / best - 1)
    assert rows.infeasibility["flat"] == 0
    assert rows.objective_gap["cheat"] < 0
    assert rows.infeasibility["cheat"] > 1e-3
    assert rows.message["crash"] == "too large"


def test_options_override_the_accuracy_and_a_limit_is_not_a_success():
    row = compare("osqp", solver_options={"OSQP": {"max_iter": 3}}).iloc[0]
    assert (row.outcome, row.status, row.iterations) == ("inaccurate", "user_limit", 3)


def test_a_solver_that_rejects_the_accuracys_own_options_is_a_row(monkeypatch):
    monkeypatch.setitem(_TOLERANCES, "OSQP", ("renamed",))
    assert compare(["osqp", "clarabel"]).outcome.tolist() == ["failed", "solved"]


def test_a_solver_out_of_time_is_not_tried_on_larger_sizes():
    rows = compare(["clarabel"], time_limit=1e-9, sizes=[30, 60])
    assert rows.outcome.tolist() == ["time limit"] * 2
    assert rows.message.iloc[1] == "not tried: it ran out of time at n = 30"


def test_constraints_and_penalties_count_and_the_kfs_says_that_it_cannot():
    extras = [lambda p: [p.curves >= 0], lambda p: [0.1 * cp.sum(p.curves)]]
    model = cq.QuantileSmoother([0.3, 0.6], cq.TrendFilter(2.1), constraints=extras)
    rows = compare(["kfs", "highs"], model)
    assert rows.outcome.tolist() == ["unsupported", "solved"]
    assert rows.objective["HIGHS"] == pytest.approx(model.fit(Y).objective, rel=1e-8)


def test_contradictory_constraints_are_the_models_error():
    model = cq.QuantileSmoother(0.3, cq.RandomWalk(1), constraints=[
        lambda p: [p.curves >= 1, p.curves <= 0]])  # fmt: skip
    with pytest.raises(cq.InfeasibleError):
        compare("osqp", model)


def test_sizes_keep_labelled_rows_together():
    y, rng = pd.Series(Y), np.random.default_rng(0)
    x, weights = pd.Series(rng.normal(size=61), name="x"), rng.uniform(1, 2, 61)
    model = cq.QuantileRegression([0.3, 0.6])
    rows = compare(["kfs", "clarabel"], model, y, x=x[::-1], weights=weights, sizes=40)
    expected = model.fit(y[:40], x[:40], weights=weights[:40]).objective
    np.testing.assert_allclose(rows.objective, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solvers": ["nobody"]}, "'nobody' is not installed"),
        ({"solvers": []}, "solvers is empty"),
        ({"solvers": [3]}, "names or callables"),
        ({"solvers": [lambda f: 0, lambda f: 1]}, "two named"),
        ({"accuracy": 1e-6}, "accuracy must be one of"),
        ({"sizes": [10, 100]}, "at most the 61 of y"),
        ({"sizes": 10, "x": np.arange(60)}, "x has 60 rows"),
        ({"time_limit": 0}, "time_limit"),
        ({"repeats": 0}, "repeats"),
        ({"solver_options": {"max_iter": 5}}, "a dict for each solver"),
        ({"solver_options": {"osqp": {}}, "solvers": "scs"}, "names 'osqp'"),
        ({"solver_options": {"osqp": {"typo": 1}}, "solvers": "osqp"}, "do not suit OSQP"),
        ({"model": cq.RandomWalk()}, "single convex program"),
        ({"model": cq.KernelQuantile(0.5, bandwidth=5.0)}, "single convex program"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(cq.InputError, match=message):
        cq.compare_solvers(**{"model": MODEL, "y": Y} | arguments)


def test_a_profile_counts_only_solved_runs_and_the_kfs_at_every_accuracy():
    runs = [
        ("KFS", "verified", "solved", 2.0),
        ("A", "low", "solved", 1.0),
        ("A", "high", "false optimal", 0.1),
        ("B", "low", "solved", 4.0),
        ("B", "high", "solved", 6.0),
    ]
    table = pd.DataFrame(runs, columns=["solver", "accuracy", "outcome", "seconds"])
    ratios = performance_ratios(table.assign(n=1, problem="")).droplevel(["problem", "n"])
    assert ratios.loc["low"].to_dict() == {"A": 1, "B": 4, "KFS": 2}
    assert ratios.loc["high"].to_dict() == {"A": np.inf, "B": 3, "KFS": 1}


def test_the_plots_draw_the_tables_numbers(table):
    def line(ax):
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        assert "SCIPY" not in ax.get_legend_handles_labels()[1]
        return next(each for each in ax.lines if each.get_label() == "CLARABEL")

    own = table[table.solver == "CLARABEL"]
    exact = own[own.accuracy == "verified"]
    total = exact.build_seconds + exact.solve_seconds
    assert line(cq.plot_solvers(table, time="total")).get_ydata().tolist() == total.tolist()
    drawn = line(cq.plot_solvers(table, "accuracy")).get_xdata()
    assert sorted(drawn) == sorted(own.solve_seconds[own.n == 61])
    assert line(cq.plot_solvers(table, "profile")).get_ydata()[-1] == 100
    bars = cq.plot_solvers(table[table.n == 61]).patches
    assert exact.solve_seconds.iloc[-1] in [bar.get_width() for bar in bars]


def test_a_plot_refuses_to_mix_problems(table):
    with pytest.raises(cq.InputError, match="column 'problem'"):
        cq.plot_solvers(pd.concat([table, table]), "profile")
    both = pd.concat([table.assign(problem="a"), table.assign(problem="b")])
    assert cq.plot_solvers(both, "profile").get_title("left") == "12 problems"
    with pytest.raises(cq.InputError, match="several problems"):
        cq.plot_solvers(both)


@pytest.mark.parametrize(
    "options", [{"constraints": [cq.Soft(cq.Increasing(), 0.1), cq.Bounds(-9)]}, {"pool": True}]
)
def test_soft_constraints_and_pooled_levels_have_the_fits_own_objective(options):
    y = np.random.default_rng(0).normal(size=40)
    model = cq.QuantileSmoother([0.3, 0.7], cq.Spline(0.1, knots=4), **options)
    table = cq.compare_solvers(model, y, solvers=["kfs", "clarabel"])
    assert table["outcome"].tolist() == ["solved"] * 2
    np.testing.assert_allclose(table["objective"], model.fit(y).objective, rtol=1e-5)


def test_integer_variables_are_refused_rather_than_relaxed():
    model = cq.QuantileSmoother(0.5, cq.TrendFilter(0), constraints=[cq.MaxKinks(1)])
    with pytest.raises(cq.InputError, match="integer variables"):
        cq.compare_solvers(model, np.arange(6.0) ** 2, solvers=["clarabel"])
    with pytest.raises(cq.InputError, match="integer variables"):
        model.program(np.arange(6.0)).standard_form().quadratic_program()
