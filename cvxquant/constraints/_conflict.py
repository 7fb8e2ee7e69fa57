"""Which constraints of an infeasible program contradict each other."""

from collections.abc import Callable, Sequence

from cvxquant.errors import InfeasibleError, SolveError

# The constraints that define a program's variables, and those that keep the levels in order.
MODEL, ORDER = "model", "non_crossing"


def explain(groups: Sequence[str], solve: Callable[[list[str]], object], claim: str) -> SolveError:
    """The error that names a minimal conflict: without any one of its groups, the rest can hold.

    Each group is dropped in turn, and stays out if `solve` finds the others infeasible without it
    (the deletion filter).
    """

    def holds(names: list[str]) -> bool | None:
        try:
            solve(names)
        except SolveError as error:
            return False if isinstance(error, InfeasibleError) else None
        return True

    needed = list(groups)
    for name in groups:
        rest = [other for other in needed if other != name]
        if rest and holds(rest) is False:
            needed = rest
    names = [name for name in needed if name != MODEL]
    if set(names) <= {ORDER} or (len(needed) == len(groups) and holds(needed)):
        return SolveError(f"the solver called a feasible program infeasible: {claim}")

    listed = ", ".join(map(repr, names[:-1])) + " and " * (len(names) > 1) + repr(names[-1])
    message = f"the constraint {listed} cannot hold"
    if len(names) > 1:
        message = f"the constraints {listed} contradict each other"
    if MODEL in needed or (MODEL not in groups and len(names) == 1):
        message += " on any curve that the model allows"
    error = InfeasibleError(f"{message}; loosen or drop one, or wrap it in cq.Soft")
    error.conflict = tuple(names)
    return error
