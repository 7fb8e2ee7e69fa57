"""Bring the user's own terms, which are in the data's units, to a size that solvers handle.

cvxpy gives each nonlinear atom a hidden variable of the size of its argument. At 1e-8 that variable
is lost in the solver's tolerance, and at 1e9 it drowns the others, so |u| is restated as s |u / s|.
"""

from collections.abc import Collection
from typing import Any

import cvxpy as cp
import numpy as np

from cvxquant._arrays import Floats

# Sizes within this many decades of 1 are left alone.
_HARMLESS = 2.0
# The atoms with f(s u) = s f(u), by the names of their classes.
_DEGREE_ONE = {
    *("abs", "maximum", "minimum", "max", "min", "cummax", "sum_largest"),
    *("norm1", "norm_inf", "pnorm", "normnuc", "sigma_max", "lambda_max"),
}


def response(expression: cp.Expression, moved: Collection[int] | None = None) -> Floats:
    """How far each entry moves when the variables, or those with the ids `moved`, move by 1.

    An entry that does not move gets the largest response, or 1 if none moves.
    """
    variables, rng = expression.variables(), np.random.default_rng(0)
    kept, values = [variable.value for variable in variables], []
    with np.errstate(all="ignore"):
        for _ in range(4):
            for variable in variables:
                reach = moved is None or variable.id in moved
                variable.save_value(variable.project(reach * rng.uniform(-1, 1, variable.shape)))
            values.append(np.asarray(expression.value, float))
        sizes = np.ptp(values, axis=0)
    for variable, value in zip(variables, kept, strict=True):
        variable.save_value(value)
    known = np.isfinite(sizes) & (sizes > 0)
    return np.where(known, sizes, np.max(sizes, where=known, initial=0.0) or 1.0)


def balanced(term: Any, settled: Collection[int] = ()) -> Any:
    """An equal expression or constraint whose atoms see arguments of size 1.

    It is `term` itself if nothing had to change. Objects whose `id` is in `settled` are skipped.
    """
    if id(term) in settled or not term.args:
        return term
    if isinstance(term, cp.Expression) and term.is_affine():
        return term
    args = [balanced(arg, settled) for arg in term.args]
    if any(new is not old for new, old in zip(args, term.args, strict=True)):
        term = term.copy(args)
    if isinstance(term, cp.Constraint) or term.is_atom_affine():
        return term
    kinds = {kind.__name__.lower() for kind in type(term).__mro__}
    sizes = [response(arg) for arg in args if not arg.is_constant()]
    size: Any = max(each.max() for each in sizes)
    if "elementwise" in kinds and "huber" not in kinds:
        size = np.max([np.broadcast_to(each, term.shape) for each in sizes], axis=0)
    if np.abs(np.log10(size)).max() < _HARMLESS:
        return term
    unit_args = [cp.multiply(1 / size, arg) for arg in args]
    if kinds & _DEGREE_ONE or ("quad_over_lin" in kinds and len(sizes) == 2):
        return cp.multiply(size, term.copy(unit_args))
    if "huber" in kinds:
        return size**2 * cp.huber(unit_args[0], term.M / size)
    if kinds & {"quad_over_lin", "quadform", "power"} and all(a.is_constant() for a in args[1:]):
        degree = float(term.p.value) if "power" in kinds else 2.0
        return cp.multiply(size**degree, term.copy([unit_args[0], *args[1:]]))
    return term
