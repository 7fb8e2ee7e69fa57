"""Bring the user's own terms, which are in the data's units, to a size that solvers handle.

cvxpy gives each nonlinear atom a hidden variable of the size of its argument. At 1e-8 that variable
is lost in the solver's tolerance, and at 1e9 it drowns the others, so |u| is restated as s |u / s|.
"""

from collections.abc import Collection

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.convex import _cvxpy
from cvxquant.errors import _warn

# Sizes within this many decades of 1 are left alone.
_HARMLESS = 2.0
_UNEVEN = 1e5  # the largest ratio of sizes between variables that a solver takes in its stride
# The atoms with f(s u) = s f(u), by the names of their classes.
_DEGREE_ONE = {
    *("abs", "maximum", "minimum", "max", "min", "cummax", "sumlargest", "geomean"),
    *("norm1", "norminf", "pnorm", "normnuc", "sigmamax", "lambdamax", "relentr", "kldiv"),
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
                value = variable.project(reach * rng.uniform(-1, 1, variable.shape))
                _cvxpy.assign(variable, _dense(value))
            values.append(_dense(expression.value))
        sizes = np.ptp(values, axis=0)
    for variable, value in zip(variables, kept, strict=True):
        _cvxpy.assign(variable, value)
    known = np.isfinite(sizes) & (sizes > 0)
    return np.where(known, sizes, np.max(sizes, where=known, initial=0.0) or 1.0)


def warn_of_sizes(name: str, expressions: list[cp.Expression], curves: cp.Expression) -> None:
    """Warn if a variable of the user's own must be far from 1 to matter beside the curves."""
    ours = {variable.id for variable in curves.variables()}
    for expression in expressions:
        ids = {variable.id for variable in expression.variables()}
        if ids & ours and ids - ours and all(p.value is not None for p in expression.parameters()):
            size = response(expression, ours).max() / response(expression, ids - ours).max()
            if not 1 / _UNEVEN < size < _UNEVEN:
                _warn(
                    f"a variable of constraint {name!r} has a size of about {size:.0e}, which "
                    "a solver may not resolve; write it as program.scale * cp.Variable(...)"
                )
                return


def balanced(term: _cvxpy.Term, settled: Collection[int] = ()) -> _cvxpy.Term:
    """An equal expression or constraint whose atoms see arguments of size 1.

    It is `term` itself if nothing had to change. Objects whose `id` is in `settled` are skipped.
    """
    if id(term) in settled or not term.args:
        return term
    if isinstance(term, cp.Expression) and term.is_affine():
        return term
    args: list[cp.Expression] = [balanced(arg, settled) for arg in term.args]
    if any(new is not old for new, old in zip(args, term.args, strict=True)):
        term = _cvxpy.with_arguments(term, args)
    if isinstance(term, cp.Constraint) or _cvxpy.is_indicator(term) or term.is_atom_affine():
        return term
    kinds = _cvxpy.kinds(term)
    if not (sizes := [response(arg) for arg in args if not arg.is_constant()]):
        return term
    size = max(each.max() for each in sizes)
    if "elementwise" in kinds and "huber" not in kinds:
        size = np.max([np.broadcast_to(each, term.shape) for each in sizes], axis=0)
    if np.abs(np.log10(size)).max() < _HARMLESS:
        return term
    unit_args = [cp.multiply(1 / size, arg) for arg in args]
    if kinds & _DEGREE_ONE or ("quadoverlin" in kinds and len(sizes) == 2):
        return cp.multiply(size, _cvxpy.with_arguments(term, unit_args))
    if "log" in kinds and "log1p" not in kinds:
        return cp.log(unit_args[0]) + np.log(size)
    if "logdet" in kinds:
        return cp.log_det(unit_args[0]) + args[0].shape[0] * np.log(size)
    if "entr" in kinds:
        return cp.multiply(size, cp.entr(unit_args[0])) - cp.multiply(np.log(size), args[0])
    if "huber" in kinds:
        return size**2 * cp.huber(unit_args[0], term.M / size)
    if kinds & {"quadoverlin", "quadform", "power"} and all(a.is_constant() for a in args[1:]):
        degree = float(term.p.value) if "power" in kinds else 2.0
        return cp.multiply(size**degree, _cvxpy.with_arguments(term, [unit_args[0], *args[1:]]))
    return term


def _dense(value: Floats | sp.sparray) -> Floats:
    return sp.csr_array(value).toarray() if sp.issparse(value) else np.asarray(value, float)
