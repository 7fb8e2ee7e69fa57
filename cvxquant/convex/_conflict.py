"""Which constraints of an infeasible program contradict each other."""

from collections.abc import Mapping, Sequence

import cvxpy as cp

from cvxquant.convex._solve import solve
from cvxquant.errors import InfeasibleError, SolveError

MODEL = "model"


def explain(
    cost: cp.Expression, groups: Mapping[str, Sequence[cp.Constraint]], unit: float, claim: str
) -> SolveError:
    """The error that names a minimal conflict: without any one of its groups, the rest can hold.

    Each group is dropped in turn, and stays out if the others are infeasible without it (the
    deletion filter). The group `MODEL` is the form that the penalty gives the curves.
    """

    def holds(names: Sequence[str]) -> bool | None:
        problem = cp.Problem(cp.Minimize(cost), [c for name in names for c in groups[name]])
        try:
            solve(problem, unit, "auto", None)
        except SolveError as error:
            return False if isinstance(error, InfeasibleError) else None
        return True

    needed = list(groups)
    for name in groups:
        rest = [other for other in needed if other != name]
        if rest and holds(rest) is False:
            needed = rest
    names = [name for name in needed if name != MODEL]
    if set(names) <= {"non_crossing"} or (len(needed) == len(groups) and holds(needed)):
        return SolveError(f"the solver called a feasible program infeasible: {claim}")

    listed = ", ".join(map(repr, names[:-1])) + " and " * (len(names) > 1) + repr(names[-1])
    message = f"the constraint {listed} cannot hold"
    if len(names) > 1:
        message = f"the constraints {listed} contradict each other"
    if MODEL in needed:
        message += " on any curve that the model allows"
    error = InfeasibleError(f"{message}; loosen or drop one, or wrap it in cq.Soft")
    error.conflict = tuple(names)
    return error
