"""A written program, read by other software, has the model's optimum."""

import cvxpy as cp
import highspy
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import cvxquant as cq
from benchmarks import export_problems
from cvxquant.convex.solvers._adapters import attempt
from tests.cases import wandering

Y = 100 + 7 * wandering(31)


def model(*constraints, penalty=None):
    held = [cq.Increasing(name="never falls"), *constraints]
    return cq.QuantileSmoother([0.3, 0.6], penalty or cq.RandomWalk(0.5), constraints=held)


def ball(program):
    return cp.norm2(program.curves[:, 0] - 90) <= 10


def whole(program):
    return program.curves[0, 0] == 7 * cp.Variable(integer=True, name="weeks")


@pytest.mark.parametrize("stated", [model(), model(whole, penalty=cq.TrendFilter(2))])
def test_an_mps_file_has_names_and_the_true_objective(stated, tmp_path):
    stated.program(Y).write(tmp_path / "program.mps")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "program.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(stated.fit(Y).objective, rel=1e-6)
    assert {"never_falls[59]", "non_crossing[30]"} <= set(solver.getLp().row_names_)
    assert "states(0.6)[30]" in solver.getLp().col_names_


def solve_mat(path):
    data = loadmat(path, squeeze_me=True)
    A, x = data["A"].tocsr(), cp.Variable(data["n"])
    assert A.shape == (data["m"], data["n"])
    np.testing.assert_array_equal(A[-data["n"] :].toarray(), np.eye(data["n"]))
    low, high = np.isfinite(data["l"]), np.isfinite(data["u"])
    cost = cp.quad_form(x, data["P"], True) / 2 + data["q"] @ x + data["r"]
    held = [A[low] @ x >= data["l"][low], A[high] @ x <= data["u"][high]]
    return cp.Problem(cp.Minimize(cost), held).solve("CLARABEL")


def test_a_mat_file_has_the_layout_of_maros_and_meszaros(tmp_path):
    model().program(Y).write(tmp_path / "program.mat")
    least = solve_mat(tmp_path / "program.mat")
    assert least == pytest.approx(model().fit(Y).objective, rel=1e-6)


def test_an_npz_file_gives_back_the_form_with_its_cones(tmp_path):
    program = model(ball).program(Y)
    program.write(tmp_path / "program.npz")
    form = cq.StandardForm.load(tmp_path / "program.npz")
    assert form.row_names == program.standard_form().row_names
    assert (len(form.row_names), len(form.variable_names)) == form.A.shape
    value = form.unit * form.objective(attempt(form, "CLARABEL", {}).point.x) + form.offset
    assert value == pytest.approx(program.solve().objective, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "constraint", "complaint"),
    [
        ("kept.lp", ball, "must end in"),
        ("kept.mps", ball, "has cones"),
        ("kept.mat", whole, "integer variables"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_and_nothing_is_overwritten(
    name, constraint, complaint, tmp_path
):
    (tmp_path / name).write_text("kept")
    with pytest.raises(cq.InputError, match=complaint):
        model(constraint).program(Y).write(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
    with pytest.raises(cq.InputError, match=r"not an \.npz file that program\.write wrote"):
        cq.StandardForm.load(tmp_path / name)


def test_the_benchmark_problems_are_written_with_their_optima(tmp_path):
    export_problems.main([str(tmp_path), "--sizes", "12"])
    table = pd.read_csv(tmp_path / "objectives.csv", index_col=0)
    assert {path.stem for path in tmp_path.glob("*.mat")} == set(table.index)
    least = solve_mat(tmp_path / "MONOTONE12.mat")
    assert least == pytest.approx(table.loc["MONOTONE12", "objective"], rel=1e-6)
    with pytest.raises(SystemExit):
        export_problems.main([str(tmp_path)])


def test_a_damaged_archive_is_refused_by_name(tmp_path):
    cq.QuantileRegression(0.5).program([1, 3, 2], [0, 1, 2]).write(path := tmp_path / "a.npz")
    whole = path.read_bytes()
    for start in range(60, len(whole) // 2, 40):
        path.write_bytes(whole[:start] + b"\xff" * 40 + whole[start + 40 :])
        with pytest.raises(cq.InputError, match=r"not an \.npz file"):
            cq.StandardForm.load(path)
