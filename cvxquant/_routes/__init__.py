"""The routes from a specification to a solver. Each solution path is imported only when needed.

`_table` decides which path goes first, and is the only place that does. `_solve` follows a route,
`_second_opinion` takes the other path for a cross-check, and `_arguments` checks what a user gave.
Which algorithm then runs within a path is that path's own affair, and `Report.method` names it.
"""

from cvxquant._routes._arguments import as_constraints, check_solver
from cvxquant._routes._second_opinion import second_opinion
from cvxquant._routes._solve import fitted_by_cvxpy, program, refits, require_memory, solve
from cvxquant._routes._table import Options, allows_kfs, kfs_takes, sweeps_by_kfs

__all__ = [
    "Options",
    "allows_kfs",
    "as_constraints",
    "check_solver",
    "fitted_by_cvxpy",
    "kfs_takes",
    "program",
    "refits",
    "require_memory",
    "second_opinion",
    "solve",
    "sweeps_by_kfs",
]
