"""A standard form as a model of HiGHS, which also solves integer programs and writes MPS files."""

from concurrent.futures import ThreadPoolExecutor
from os import PathLike, fspath

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

from cvxquant.convex._form import StandardForm
from cvxquant.convex.solvers._options import Options
from cvxquant.errors import InputError

_STATUSES = {
    "kOptimal": cp.OPTIMAL,
    "kInfeasible": cp.INFEASIBLE,
    "kUnbounded": cp.UNBOUNDED,
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    "kTimeLimit": cp.USER_LIMIT,
    "kIterationLimit": cp.USER_LIMIT,
    "kSolutionLimit": cp.USER_LIMIT,
    "kObjectiveBound": cp.USER_LIMIT,
    "kObjectiveTarget": cp.USER_LIMIT,
}
# The methods for which HiGHS keeps a count of iterations. One that did not run may count -1.
_METHODS = ("ipm", "crossover", "pdlp", "qp", "simplex")


def model(form: StandardForm, options: Options) -> highspy.Highs:
    """HiGHS, loaded with the form. Its rows are the form's general ones; the rest are bounds."""
    settings = dict(options)
    # These three are cvxpy's names, and not those of HiGHS.
    nested = settings.pop("highs_options", {})
    path = settings.pop("write_model_file", None)
    verbose = bool(settings.pop("verbose", False))
    solver = highspy.Highs()
    for name, value in {"log_to_console": verbose, **settings, **nested}.items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"solver_options do not suit HIGHS: it refuses {name}={value!r}")

    stated = highspy.HighsModel()
    _set_variables(stated.lp_, form)
    _set_rows(stated.lp_, form)
    if form.P.count_nonzero():
        _set_hessian(stated.hessian_, form)
    solver.passModel(stated)
    if isinstance(path, str | PathLike):
        write(solver, path)
    return solver


def _set_variables(lp: highspy.HighsLp, form: StandardForm) -> None:
    """Give `lp` the variables' costs, bounds, kinds and names."""
    size = len(form.c)
    lower = form._lower_bounds()
    lower[form.booleans] = lower[form.booleans].clip(0)
    upper = np.full(size, np.inf)
    upper[form.booleans] = 1.0
    lp.num_col_ = size
    lp.col_cost_ = form.c
    lp.offset_ = form.offset / form.unit
    lp.col_lower_ = lower
    lp.col_upper_ = upper
    if form._discrete.size:
        kinds = [highspy.HighsVarType.kContinuous] * size
        for position in form._discrete:
            kinds[position] = highspy.HighsVarType.kInteger
        lp.integrality_ = kinds
    if form.variable_names:
        lp.col_names_ = list(form.variable_names)


def _set_rows(lp: highspy.HighsLp, form: StandardForm) -> None:
    """Give `lp` the general rows, with their two sides and their names."""
    rows = form._general_rows()
    A = sp.csc_array(form.A[rows])
    lp.num_row_ = len(rows)
    lp.row_lower_ = form._lower_sides()[rows]
    lp.row_upper_ = form.b[rows]
    lp.a_matrix_.start_ = A.indptr
    lp.a_matrix_.index_ = A.indices
    lp.a_matrix_.value_ = A.data
    if form.variable_names:
        lp.row_names_ = [form.row_names[row] for row in rows]


def _set_hessian(hessian: highspy.HighsHessian, form: StandardForm) -> None:
    triangle = sp.tril(form.P, format="csc")
    hessian.dim_ = len(form.c)
    hessian.format_ = highspy.HessianFormat.kTriangular
    hessian.start_ = triangle.indptr
    hessian.index_ = triangle.indices
    hessian.value_ = triangle.data


def iterations(solver: highspy.Highs) -> int:
    """Those of the last run, summed over the methods that it used."""
    info = solver.getInfo()
    return sum(max(getattr(info, f"{method}_iteration_count"), 0) for method in _METHODS)


def write(solver: highspy.Highs, path: str | PathLike[str]) -> None:
    """Write the model, in the format that the path's ending names."""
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
