"""Which solvers there are, and what each calls its options."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import cvxpy as cp

from cvxquant.errors import InputError

Options = Mapping[str, Any]

DEFAULT_SOLVER = "CLARABEL"

# Our options for each solver, tight enough for the polish to tell which constraints are active.
# A first-order solver pays dearly for digits, so it goes on to the next set only when it must.
_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [{"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10, "max_iter": 300}],
    # Asked for more than 1e-8 from the start, ECOS often runs on to its limit and gets no further.
    "ECOS": [
        {"abstol": tolerance, "reltol": tolerance, "feastol": tolerance, "max_iters": 100}
        for tolerance in (1e-8, 1e-10)
    ],
    # Where levels touch, PIQP's own least regularisation leaves noise that stalls it at the end.
    "PIQP": [
        {"eps_abs": 1e-9, "eps_rel": 1e-10, "reg_finetune_lower_limit": 1e-11},
        {"eps_abs": 1e-9, "eps_rel": 1e-10},
    ],
    "OSQP": [
        {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iter": 20_000, "polishing": False},
        {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 200_000, "polishing": False},
    ],
    "SCS": [
        {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iters": 20_000},
        {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 200_000},
    ],
}

# No polish follows on cones, and where Clarabel stalls just short, another course often does not.
_CONIC_CHANGES: list[dict[str, Any]] = [
    {},
    {"max_step_fraction": 0.9},
    {"equilibrate_enable": False},
    {"max_step_fraction": 0.8, "min_switch_step_length": 1e-3},
]

# Each solver's names for its tolerances, and for its limit in seconds.
_TOLERANCES = {
    "CLARABEL": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "ECOS": ("abstol", "reltol", "feastol"),
    "ECOS_BB": ("abstol", "reltol", "feastol"),
    "CVXOPT": ("abstol", "reltol", "feastol"),
    "HIGHS": (
        "primal_feasibility_tolerance",
        "dual_feasibility_tolerance",
        "ipm_optimality_tolerance",
    ),
    "OSQP": ("eps_abs", "eps_rel"),
    "PIQP": ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"),
    "PROXQP": ("eps_abs", "eps_rel"),
    "QOCO": ("abstol", "reltol"),
    "SCS": ("eps_abs", "eps_rel"),
    "GUROBI": ("BarConvTol", "FeasibilityTol", "OptimalityTol"),
    "MOSEK": ("eps",),
}
_TIME_LIMITS = {
    "CLARABEL": "time_limit",
    "GUROBI": "TimeLimit",
    "HIGHS": "time_limit",
    "OSQP": "time_limit",
    "SCS": "time_limit_secs",
}
# First-order solvers, whose clock should stop them before their count does.
_ITERATION_LIMITS = {"OSQP": "max_iter", "SCS": "max_iters"}
_MANY_ITERATIONS = 1_000_000


@cache
def installed() -> list[str]:
    """The solvers that cvxpy finds. It imports each to find it, so the answer is kept."""
    return list(cp.installed_solvers())


def solver_name(solver: str) -> str:
    """cvxpy's name for an installed solver; "auto" is Clarabel."""
    name = DEFAULT_SOLVER if solver.lower() == "auto" else solver.upper()
    if name != DEFAULT_SOLVER and name not in installed():
        hint = ""
        if name == "ECOS":
            hint = " ECOS has no wheel for ARM or after Python 3.12: `pip install ecos` builds it."
        raise InputError(
            f"solver {solver!r} is not installed; use 'auto', 'kfs' or one of "
            f"{', '.join(installed())}.{hint}"
        )
    return name


def option_sets(solver: str, options: Options, is_conic: bool) -> list[dict[str, Any]]:
    """The distinct sets of options to try in turn, each with the user's over ours."""
    sets = _OPTIONS.get(solver, [{}])
    if is_conic and solver == "CLARABEL":
        sets = [sets[0] | change for change in _CONIC_CHANGES]
    distinct = []
    for ours in sets:
        merged = {**ours, **options}
        if merged not in distinct:
            distinct.append(merged)
    return distinct


def tolerance_options(solver: str, tolerance: float) -> dict[str, Any]:
    """The options that ask `solver` for this tolerance; none if their names are not known."""
    if solver == "SCIPY":  # which calls HiGHS
        return {"scipy_options": {"method": "highs", **tolerance_options("HIGHS", tolerance)}}
    options: dict[str, Any] = dict.fromkeys(_TOLERANCES.get(solver, ()), tolerance)
    if solver in _ITERATION_LIMITS:
        options[_ITERATION_LIMITS[solver]] = _MANY_ITERATIONS
    return options


def with_time_limit(solver: str, options: Options, seconds: float) -> dict[str, Any]:
    """`options`, and a limit on the time if `solver` has one and they set none."""
    if solver == "SCIPY":
        inner = {"method": "highs", "time_limit": seconds, **options.get("scipy_options", {})}
        return {**options, "scipy_options": inner}
    if solver in _TIME_LIMITS:
        return {_TIME_LIMITS[solver]: seconds, **options}
    return dict(options)
