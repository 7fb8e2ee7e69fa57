"""A standard form as a new cvxpy problem, for a solver that does not get the matrices directly."""

import cvxpy as cp
import numpy as np

from cvxquant.convex._form import StandardForm
from cvxquant.errors import SolveError

# A constraint, and the rows that each part of its dual value belongs to.
Block = tuple[cp.Constraint, list[slice]]


class UnsuitedError(SolveError):
    """The solver does not take this kind of program."""


def restated(form: StandardForm, solver: str) -> tuple[cp.Problem, cp.Variable, list[Block]]:
    """The problem, its variable, and its constraints by cone."""
    x = cp.Variable(len(form.c), integer=(form._whole,) if form._whole.size else False)
    blocks = _blocks(form, x, solver)
    held = [constraint for constraint, _ in blocks]
    if form.booleans.size:
        held += [x[form.booleans] >= 0, x[form.booleans] <= 1]
    return cp.Problem(cp.Minimize(form.c @ x + _quadratic(form, x)), held), x, blocks


def _quadratic(form: StandardForm, x: cp.Variable) -> cp.Expression | float:
    """½ x′Px, as a sum of squares where it can be: one large cone defeats conic solvers."""
    diagonal = form.P.diagonal()
    if form.P.count_nonzero() > np.count_nonzero(diagonal):
        return cp.quad_form(x, form.P, assume_PSD=True) / 2
    squared = np.flatnonzero(diagonal)
    return diagonal[squared] / 2 @ cp.square(x[squared]) if squared.size else 0.0


def _blocks(form: StandardForm, x: cp.Variable, solver: str) -> list[Block]:
    def slack(rows: slice) -> cp.Expression:
        return form.b[rows] - form.A[rows] @ x

    cones, blocks, start = form.cones, list[Block](), form.cones.linear
    if cones.psd or cones.p3d or cones.pnd:
        raise UnsuitedError(
            f"solver {solver!r} cannot be used with semidefinite or power cones; use 'clarabel'"
        )
    if cones.zero:
        rows = slice(0, cones.zero)
        blocks.append((form.A[rows] @ x == form.b[rows], [rows]))
    if cones.nonneg:
        rows = slice(cones.zero, start)
        blocks.append((form.A[rows] @ x <= form.b[rows], [rows]))
    for size in cones.soc:
        head, tail = slice(start, start + 1), slice(start + 1, start + size)
        blocks.append((cp.SOC(slack(head)[0], slack(tail)), [head, tail]))
        start += size
    if cones.exp:
        parts = [slice(start + i, None, 3) for i in range(3)]
        blocks.append((cp.ExpCone(*map(slack, parts)), parts))
    return blocks
