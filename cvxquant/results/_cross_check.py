"""Solve a fit's program again by the other path, and compare."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.errors import InfeasibleError, InputError, SolveError
from cvxquant.problem import Solution, Specification

_CURVE_TOLERANCE = 1e-6  # of the data's scale
_OBJECTIVE_TOLERANCE = _APART = 1e-8
# The polish follows, so this saves a third of the time. Fits do not use it, since it would move
# them wherever the minimiser is not unique.
_UNREFINED = {"iterative_refinement_enable": False, "max_iter": 60}
_SECOND_SOLVERS = ("CLARABEL", "PIQP", "ECOS", "SCS", "GUROBI", "MOSEK", "SCIP", "SCIPY", "HIGHS")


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
    other = _second_opinion(spec, solution) if solver is None else _paths.solve(spec, solver)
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


def _second_opinion(spec: Specification, solution: Solution) -> Solution:
    """By the other path; where the KFS cannot, by the first other cvxpy solver that can."""
    own, failures = solution.report.solver, []
    if own == "KFS":
        # Separate fits take less time, and are the joint optimum if they do not cross.
        if spec.pooling is None and not spec.constraints and _least_gap(spec, solution) > _APART:
            with suppress(SolveError):
                separate = _paths.level_by_level(spec, "clarabel", _UNREFINED)
                if _least_gap(spec, separate) >= 0:
                    return separate
        return _paths.solve(spec, "clarabel")
    from cvxquant.convex import installed

    for name in ["KFS"] * _paths.kfs_takes(spec) + [s for s in _SECOND_SOLVERS if s in installed()]:
        try:
            if name != own:
                return _paths.solve(spec, name)
        except InfeasibleError:
            raise
        except (InputError, SolveError) as error:
            failures.append(str(error))
    raise SolveError(f"no second solver could check the fit of {own}: {failures[0]}")


def _least_gap(spec: Specification, solution: Solution) -> float:
    """Between levels that must be in order, as a share of the data's scale."""
    if not spec.ordered:
        return np.inf
    rising = replace(spec, non_crossing=False).fitted(solution)[:, np.argsort(spec.levels)]
    return float(np.diff(rising, axis=1).min()) / spec.design.scaling.scale


def refuse_edited(solution: Solution, method: str) -> None:
    """Refuse to solve again a program that only the user's edited copy describes."""
    if solution.edited:
        raise InputError(
            f"{method} would solve the model without your changes to program.problem; "
            "pass them to the model as constraints instead"
        )
