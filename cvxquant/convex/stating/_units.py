"""Bring the user's own terms, which are in the data's units, to a size that solvers handle.

cvxpy gives each nonlinear function (an atom) a hidden variable of the size of its argument. At 1e-8
that variable is lost in the solver's tolerance, and at 1e9 it drowns the others. So |u| is restated
as s |u / s|, where s is the size of u, and other atoms by the like identity.
"""

from collections.abc import Collection

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.convex import _cvxpy
from cvxquant.errors import _warn

# An argument whose size is within this many decades of 1 is left alone.
_HARMLESS_DECADES = 2.0
# The largest ratio of sizes between variables that a solver is trusted to resolve.
_LARGEST_SIZE_RATIO = 1e5
# The random points at which an expression is evaluated. Only its order of magnitude is wanted.
_PROBES = 4
# The atoms with f(s u) = s f(u), by the names of their classes.
_DEGREE_ONE = {
    *("abs", "maximum", "minimum", "max", "min", "cummax", "sumlargest", "geomean"),
    *("norm1", "norminf", "pnorm", "normnuc", "sigmamax", "lambdamax", "relentr", "kldiv"),
}


def sensitivity(expression: cp.Expression, moved: Collection[int] | None = None) -> Floats:
    """How far each entry moves when the variables, or those with the ids `moved`, move by 1.

    An entry that does not move gets the largest of the others, or 1 if none moves. The variables
    keep their values.
    """
    variables = expression.variables()
    original_values = [variable.value for variable in variables]
    rng = np.random.default_rng(0)
    probes = []
    with np.errstate(all="ignore"):  # a random point may be outside an atom's domain
        for _ in range(_PROBES):
            for variable in variables:
                amplitude = 1.0 if moved is None or variable.id in moved else 0.0
                value = variable.project(amplitude * rng.uniform(-1, 1, variable.shape))
                _cvxpy.assign(variable, _dense(value))
            probes.append(_dense(expression.value))
        ranges = np.ptp(probes, axis=0)
    for variable, value in zip(variables, original_values, strict=True):
        _cvxpy.assign(variable, value)
    moves = np.isfinite(ranges) & (ranges > 0)
    largest = np.max(ranges, where=moves, initial=0.0)
    return np.where(moves, ranges, largest or 1.0)


def warn_of_sizes(name: str, expressions: list[cp.Expression], unknowns: cp.Expression) -> None:
    """Warn if a variable of the user's must be far from 1 to matter beside the curves' `unknowns`.

    The expressions are those of the constraint called `name`.
    """
    curve_ids = {variable.id for variable in unknowns.variables()}
    for expression in expressions:
        ids = {variable.id for variable in expression.variables()}
        user_ids = ids - curve_ids
        has_both_kinds = bool(user_ids) and bool(ids & curve_ids)
        has_value = all(parameter.value is not None for parameter in expression.parameters())
        if not (has_both_kinds and has_value):
            continue
        size = sensitivity(expression, curve_ids).max() / sensitivity(expression, user_ids).max()
        if not 1 / _LARGEST_SIZE_RATIO < size < _LARGEST_SIZE_RATIO:
            _warn(
                f"a variable of constraint {name!r} has a size of about {size:.0e}, which "
                "a solver may not resolve; write it as program.scale * cp.Variable(...)"
            )
            return


def balanced(node: _cvxpy.Node, skipped: Collection[int] = ()) -> _cvxpy.Node:
    """An equal expression or constraint whose atoms see arguments of size 1.

    It is `node` itself if nothing had to change. So is any part whose Python `id` is in `skipped`.
    """
    if id(node) in skipped or not node.args:
        return node
    if isinstance(node, cp.Expression) and node.is_affine():
        return node
    args: list[cp.Expression] = [balanced(arg, skipped) for arg in node.args]
    if any(new is not old for new, old in zip(args, node.args, strict=True)):
        node = _cvxpy.with_arguments(node, args)
    if isinstance(node, cp.Constraint) or _cvxpy.is_indicator(node) or node.is_atom_affine():
        return node
    if all(arg.is_constant() for arg in args):
        return node
    size = _argument_size(node, args)
    if np.abs(np.log10(size)).max() < _HARMLESS_DECADES:
        return node
    return _with_unit_arguments(node, args, size)


def _argument_size(atom: cp.Expression, args: list[cp.Expression]) -> Floats:
    """The size of the atom's arguments: one number, or one for each entry if it can take that."""
    sizes = [sensitivity(arg) for arg in args if not arg.is_constant()]
    kinds = _cvxpy.class_names(atom)
    # Huber's function has one width for all of its entries, so they must share their unit.
    if "elementwise" in kinds and "huber" not in kinds:
        return np.max([np.broadcast_to(size, atom.shape) for size in sizes], axis=0)
    return max(size.max() for size in sizes)


def _with_unit_arguments(
    atom: cp.Expression, args: list[cp.Expression], size: Floats
) -> cp.Expression:
    """The atom as a function of `args` / `size`; or unchanged, if no identity is known for it."""
    kinds = _cvxpy.class_names(atom)
    unit_args = [cp.multiply(1 / size, arg) for arg in args]
    first = unit_args[0]
    # x² / y has degree one if both vary, and degree two if y is a constant.
    is_ratio = "quadoverlin" in kinds and not any(arg.is_constant() for arg in args)
    if kinds & _DEGREE_ONE or is_ratio:
        return cp.multiply(size, _cvxpy.with_arguments(atom, unit_args))
    if "log" in kinds and "log1p" not in kinds:
        return cp.log(first) + np.log(size)
    if "logdet" in kinds:
        return cp.log_det(first) + args[0].shape[0] * np.log(size)
    if "entr" in kinds:
        return cp.multiply(size, cp.entr(first)) - cp.multiply(np.log(size), args[0])
    if "huber" in kinds:
        return size**2 * cp.huber(first, atom.M / size)
    only_first_varies = all(arg.is_constant() for arg in args[1:])
    if kinds & {"quadoverlin", "quadform", "power"} and only_first_varies:
        degree = float(atom.p.value) if "power" in kinds else 2.0
        return cp.multiply(size**degree, _cvxpy.with_arguments(atom, [first, *args[1:]]))
    return atom


def _dense(value: Floats | sp.sparray) -> Floats:
    return sp.csr_array(value).toarray() if sp.issparse(value) else np.asarray(value, float)
