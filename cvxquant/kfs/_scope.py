"""What the KFS can solve. Asking loads nothing slow."""

from collections.abc import Sequence

from cvxquant.terms._problem import Problem


def refusal(problems: Sequence[Problem]) -> str | None:
    """What the KFS cannot take in these problems, or None if it takes them."""
    for problem in problems:
        if len(problem.systems) > 1:
            return "terms with a state along more than one axis (give all but one of them knots=)"
        if problem.system.penalties:
            return "a Custom term's penalty"
        if hasattr(problem.loss, "expression"):
            return "a loss that is neither piecewise linear nor piecewise quadratic"
    return None
