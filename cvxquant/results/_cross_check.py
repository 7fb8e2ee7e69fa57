"""Solve a fit's program again by the other path, and compare."""

from dataclasses import dataclass

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.problem import Solution, Specification

_CURVE_TOLERANCE = 1e-6  # of the data's scale
_OBJECTIVE_TOLERANCE = 1e-8


@dataclass(frozen=True)
class CrossCheck:
    """How two solutions of one program compare.

    Attributes
    ----------
    solvers : tuple of str
        The fit's solver, and the one that checked it.
    max_difference : float
        The largest difference between the curves, in the units of y.
    objective_gap : float
        The difference between the objectives, relative to their size.
    same_curves : bool
        Whether `max_difference` is within 1e-6 of the data's scale.
    agrees : bool
        Whether `objective_gap` is within 1e-8, and the curves are the same or are two minimisers
        of a program that has several.
    """

    solvers: tuple[str, str]
    max_difference: float
    objective_gap: float
    same_curves: bool
    agrees: bool

    def __bool__(self) -> bool:
        return self.agrees

    def __str__(self) -> str:
        verdict = "agree" if self.agrees else "DISAGREE"
        note = " (the minimiser is not unique)" if self.agrees and not self.same_curves else ""
        return (
            f"{self.solvers[0]} and {self.solvers[1]} {verdict}: curves within "
            f"{self.max_difference:.1e}{note}, objectives within {self.objective_gap:.1e}"
        )


def cross_check(
    spec: Specification, solution: Solution, fitted: Floats, solver: str | None
) -> CrossCheck:
    """Compare `solution`, whose curves are `fitted`, with that of `solver` or of the other path."""
    refuse_edited(solution, "cross_check")
    other = _paths.second_opinion(spec, solution) if solver is None else _paths.solve(spec, solver)
    other_fitted = spec.fitted(other)
    penalties = [spec.total_penalty(each) for each in (solution, other)]
    losses = spec.minimised_loss(solution, fitted), spec.minimised_loss(other, other_fitted)
    objectives = np.add(losses, penalties)
    # An exact fit has objective zero, so there the gap is measured against rounding instead.
    size = max(np.abs(objectives).max(), 1e-6 * spec.unit * fitted.size)
    gap = float(np.ptp(objectives) / size)
    difference = float(np.abs(fitted - other_fitted).max())
    same = difference <= _CURVE_TOLERANCE * spec.design.scaling.scale
    # A quadratic penalty is the same at every minimiser.
    first = spec.problems[0]
    quadratic = not (spec.constraints or len(first.system.jumps)) and first.l1 is None
    flat = not quadratic or bool(np.ptp(penalties) <= _OBJECTIVE_TOLERANCE * size)
    # An answer with cones or integers is only as near to the optimum as it was proved to be.
    proved = np.nansum([(s.report.optimality_error, s.report.gap) for s in (solution, other)])
    agrees = gap <= max(_OBJECTIVE_TOLERANCE, min(proved, 1e-6)) and (same or flat)
    return CrossCheck((solution.report.solver, other.report.solver), difference, gap, same, agrees)


def refuse_edited(solution: Solution, method: str) -> None:
    """Refuse to solve again a program that only the user's edited copy describes."""
    if solution.edited:
        raise InputError(
            f"{method} would solve the model without your changes to program.problem; "
            "pass them to the model as constraints instead"
        )
