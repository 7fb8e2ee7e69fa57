"""Private: the cvxpy path. It states a program, has a solver solve it, and verifies the answer.

A fit goes through these in order:

- `_program`: `Program`, which users see. It drives the rest.
- `stating`: the curves, the loss and the constraints, as cvxpy expressions.
- `_form`: the program as matrices at unit scale, and the measure of a point's optimality. `_cvxpy`
  makes the matrices, and `_cones` describes their rows.
- `_solve`: the choice of method. `_integer` is the one for integer variables.
- `solvers`: each solver's interface and options. What comes back is only a claim.
- `verifying`: the polish of that claim, and its acceptance or refusal.
- `_dual_values`: the constraints' dual values, by name and place.

`_export` and `_npz` write the matrices to files.
"""

from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._program import Program
from cvxquant.convex._solve import solve, solve_separately
from cvxquant.convex.solvers import (
    WITH_VALUES,
    Attempt,
    Options,
    Solver,
    UnsuitedError,
    Workspace,
    attempt,
    installed,
    label,
    solver_name,
    tolerance_options,
    with_time_limit,
)
from cvxquant.convex.stating import state_curves
from cvxquant.convex.verifying import verified

__all__ = [
    "WITH_VALUES",
    "Attempt",
    "Options",
    "Point",
    "Program",
    "Solver",
    "StandardForm",
    "UnsuitedError",
    "Workspace",
    "attempt",
    "installed",
    "label",
    "solve",
    "solve_separately",
    "solver_name",
    "state_curves",
    "tolerance_options",
    "verified",
    "with_time_limit",
]
