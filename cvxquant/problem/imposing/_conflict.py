"""Which constraints of an infeasible program contradict each other.

The method is the deletion filter. Each named group of constraints is dropped in turn, and stays out
if the others are infeasible without it. What remains is a minimal conflict: it cannot hold, but it
can without any one of its groups.
"""

from collections.abc import Callable, Sequence

from cvxquant.errors import InfeasibleError, SolveError

# The names of two groups that are not the user's.
MODEL = "model"  # the constraints that define a program's variables
ORDER = "non_crossing"  # those that keep the levels in order

# Solves the program with only the named groups, and raises if it cannot.
SolveWith = Callable[[list[str]], object]


def explain_conflict(groups: Sequence[str], solve: SolveWith, claim: str) -> SolveError:
    """Return the error to raise for a program that a solver has called infeasible.

    It is an `InfeasibleError` that names a minimal conflict among the `groups`. If there proves to
    be none, it is a `SolveError` that quotes the solver's `claim`.
    """
    conflict = list(groups)
    for name in groups:
        rest = [other for other in conflict if other != name]
        if rest and _is_feasible(rest, solve) is False:
            conflict = rest
    names = [name for name in conflict if name != MODEL]
    # Levels can always be put in order. If nothing was dropped, the claim has not been tested yet.
    is_only_order = set(names) <= {ORDER}
    is_untested = len(conflict) == len(groups)
    if is_only_order or (is_untested and _is_feasible(conflict, solve)):
        return SolveError(f"the solver called a feasible program infeasible: {claim}")

    # The KFS has no group for the model, which is then to blame if one constraint fails alone.
    involves_model = MODEL in conflict or (MODEL not in groups and len(names) == 1)
    error = InfeasibleError(_message(names, involves_model))
    error.conflict = tuple(names)
    return error


def _is_feasible(names: list[str], solve: SolveWith) -> bool | None:
    """Return whether these groups can hold together, or None if the solver cannot tell."""
    try:
        solve(names)
    except InfeasibleError:
        return False
    except SolveError:
        return None
    return True


def _message(names: list[str], involves_model: bool) -> str:
    *others, last = map(repr, names)
    if others:
        message = f"the constraints {', '.join(others)} and {last} contradict each other"
    else:
        message = f"the constraint {last} cannot hold"
    if involves_model:
        message += " on any curve that the model allows"
    return f"{message}; loosen or drop one, or wrap it in cq.Soft"
