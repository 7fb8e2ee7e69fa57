"""What the KFS can solve. Asking loads nothing slow."""

from collections.abc import Sequence

from cvxquant.problem._problem import Problem


def needs_cvxpy(problems: Sequence[Problem]) -> str | None:
    """What the KFS cannot take in these problems, or None if it takes them."""
    if any(len(problem.systems) > 1 for problem in problems):
        return "a model with a knot at every value along several axes; give all but one `knots`"
    if any(problem.system.penalties for problem in problems):
        return "the penalty of a Custom term"
    return None if problems[0].loss.is_piecewise else "a loss other than HuberLoss"
