"""Hand a standard form to a solver, and take back what it claims. Nothing is verified here.

- `_adapters`: `attempt`, which runs any solver, and the interface of each.
- `_options`: which solvers there are, and what each calls its options.
- `highs`: the form as a model of HiGHS, which also searches over integers and writes MPS files.
- `_restate`: the form as a new cvxpy problem, for a solver that has no adapter.
"""

from cvxquant.convex.solvers import highs
from cvxquant.convex.solvers._adapters import (
    WITH_VALUES,
    Attempt,
    Solver,
    Workspace,
    attempt,
    label,
)
from cvxquant.convex.solvers._options import (
    DEFAULT_SOLVER,
    Options,
    installed,
    option_sets,
    solver_name,
    tolerance_options,
    with_time_limit,
)
from cvxquant.convex.solvers._restate import UnsuitedError, restated

__all__ = [
    "DEFAULT_SOLVER",
    "WITH_VALUES",
    "Attempt",
    "Options",
    "Solver",
    "UnsuitedError",
    "Workspace",
    "attempt",
    "highs",
    "installed",
    "label",
    "option_sets",
    "restated",
    "solver_name",
    "tolerance_options",
    "with_time_limit",
]
