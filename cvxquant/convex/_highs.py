"""A standard form as a model of HiGHS, which also solves integer programs and writes MPS files."""

from concurrent.futures import ThreadPoolExecutor
from os import PathLike, fspath

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Ints
from cvxquant.convex._form import StandardForm
from cvxquant.convex._solvers import Options
from cvxquant.errors import InputError

_STATUSES = {
    "kOptimal": cp.OPTIMAL,
    "kInfeasible": cp.INFEASIBLE,
    "kUnbounded": cp.UNBOUNDED,
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    **dict.fromkeys(["kTimeLimit", "kIterationLimit", "kSolutionLimit"], cp.USER_LIMIT),
    **dict.fromkeys(["kObjectiveBound", "kObjectiveTarget"], cp.USER_LIMIT),
}


def model(form: StandardForm, options: Options) -> tuple[highspy.Highs, Ints]:
    """The model, and which rows of the form are its rows. The others are bounds on variables."""
    solver, settings = highspy.Highs(), dict(options)
    nested = settings.pop("highs_options", {})  # this and the file are cvxpy's names
    path = settings.pop("write_model_file", None)
    settings = {"log_to_console": bool(settings.pop("verbose", False)), **settings, **nested}
    for name, value in settings.items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"solver_options do not suit HIGHS: it refuses {name}={value!r}")

    rows, lowest = form._general_rows
    highest, A = np.full(len(form.c), np.inf), sp.csc_array(form.A[rows])
    lowest[form.booleans], highest[form.booleans] = lowest[form.booleans].clip(0), 1.0
    stated = highspy.HighsModel()
    lp, matrix = stated.lp_, stated.lp_.a_matrix_
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.offset_ = form.c, form.offset / form.unit
    lp.col_lower_, lp.col_upper_, lp.row_upper_ = lowest, highest, form.b[rows]
    lp.row_lower_ = np.where(rows < form.cones.zero, form.b[rows], -np.inf)
    matrix.start_, matrix.index_, matrix.value_ = A.indptr, A.indices, A.data
    if form._whole.size:
        is_whole = np.isin(np.arange(len(form.c)), form._whole)
        lp.integrality_ = [highspy.HighsVarType(int(each)) for each in is_whole]
    if form.variable_names:
        lp.col_names_, lp.row_names_ = [*form.variable_names], [form.row_names[i] for i in rows]
    if form.P.count_nonzero():
        P, hessian = sp.tril(form.P, format="csc"), stated.hessian_
        hessian.dim_, hessian.format_ = len(form.c), highspy.HessianFormat.kTriangular
        hessian.start_, hessian.index_, hessian.value_ = P.indptr, P.indices, P.data
    solver.passModel(stated)
    if isinstance(path, str | PathLike):
        write(solver, path)
    return solver, rows


def write(solver: highspy.Highs, path: str | PathLike[str]) -> None:
    if solver.writeModel(fspath(path)) == highspy.HighsStatus.kError:
        raise InputError(f"HiGHS could not write {fspath(path)!r}")


def run(solver: highspy.Highs, interruptible: bool = False) -> str:
    """Solve, and return the status. In a thread of its own, HiGHS lets Ctrl-C through."""
    if not interruptible:
        solver.run()
    else:
        solver.HandleUserInterrupt = True
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(solver.run).result()
            except KeyboardInterrupt:
                solver.cancelSolve()
                raise
    return _STATUSES.get(solver.getModelStatus().name, cp.SOLVER_ERROR)
