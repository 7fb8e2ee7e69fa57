"""A factor's value, found by walking its syntax tree.

An expression is *plain* if it has only names, constants, arithmetic, comparisons, the parts of a
date, and calls of the functions listed here. `Walker` evaluates those and nothing else, within the
bounds of `_limits`, and never calls `eval`; it serves the expressions that come from a file.
`TrustedWalker` serves the formula that the user has just written, which may be any Python.
"""

import ast
import builtins
import operator
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.formula import _limits
from cvxquant.formula._encode import Value, marked_as_categories
from cvxquant.formula._syntax import Expression, dotted_name, identifier_for, variable_name
from cvxquant.sample import holds_days

_TRANSFORMS = "C I log log2 log10 exp exp2 exp10 bs cc cr cs poly center scale standardize lag"
_CONTRASTS = (
    "Treatment Sum Poly Helmert Diff "
    "contr.treatment contr.sum contr.poly contr.helmert contr.diff contr.SAS"
)
_NUMPY = (
    "abs absolute sign sqrt cbrt square power exp exp2 expm1 log log2 log10 log1p sin cos tan "
    "arcsin arccos arctan arctan2 sinh cosh tanh arcsinh hypot deg2rad radians floor ceil round "
    "mod minimum maximum clip where pi e inf"
)
_DATE_PARTS = (
    "year quarter month day hour minute second dayofweek day_of_week weekday dayofyear day_of_year "
    "days_in_month is_month_start is_month_end is_quarter_start is_quarter_end is_year_start "
    "is_year_end days seconds"
)

_OPERATORS: dict[type[ast.AST], Callable[..., Value]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.MatMult: operator.matmul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
    ast.In: lambda item, container: item in container,
    ast.NotIn: lambda item, container: item not in container,
}

# The operations whose results soon outgrow a type of whole numbers, by `Walker._apply`'s names.
_GROWING = frozenset({"Mult", "Pow", "np.power", "np.square", "exp10"})
_LARGEST_WHOLE = 2.0**63  # the first number that int64 cannot hold


@cache
def _listed() -> dict[str, Value]:
    """The functions and constants that a plain expression may name, by their dotted names."""
    from formulaic.transforms import TRANSFORMS

    listed = {f"np.{name}": getattr(np, name) for name in _NUMPY.split()}
    for name in f"{_TRANSFORMS} {_CONTRASTS}".split():
        first, _, attribute = name.partition(".")
        listed[name] = getattr(TRANSFORMS[first], attribute) if attribute else TRANSFORMS[first]
    return listed | {"abs": abs, "C": marked_as_categories, "exp10": _exp10}


def _exp10(x: Value) -> Value:
    """10 to the power x. formulaic's function of this name gives x to the power 10."""
    return np.power(10.0, x)


def _tenth_power(x: Value) -> Value:
    """What exp10(x) is in a file of format 1, whose fit was made with formulaic's function."""
    return np.power(x, 10)


def is_plain(
    expression: Expression, columns: Collection[str], context: Mapping[str, object]
) -> bool:
    """Whether `Walker` can evaluate it, given these columns and the user's values and functions."""
    _limits.check_length(expression)

    def is_plain_node(node: ast.AST) -> bool:
        name = variable_name(node, columns)
        if name is not None:
            return name in columns or name in context or name in _listed()
        match node:
            case ast.Constant():
                return True
            case ast.Attribute(ast.Attribute(dates, "dt"), part):
                return part in _DATE_PARTS.split() and is_plain_node(dates)
            case ast.Attribute():
                return dotted_name(node) in _listed()
            case ast.Call(function, arguments, keywords):
                called = dotted_name(function)
                is_known = called in _listed() or callable(context.get(called))
                values = [*arguments, *(word.value for word in keywords)]
                return is_known and all(map(is_plain_node, values))
            case ast.BinOp() | ast.UnaryOp() | ast.Compare() | ast.Tuple() | ast.List():
                parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
                return all(map(is_plain_node, parts))
        return False

    return is_plain_node(expression.tree)


class Walker:
    """Evaluates plain expressions.

    A name is one of the `columns`, or else is in the user's `context`, or else is listed here.
    `learnt` has the state of each transform such as center(x), by the text of its call; a state
    that is not there yet is learnt from these rows, and added. If `widens`, whole numbers become
    floats where they would overflow; only a file of format 1 goes without that.
    """

    def __init__(
        self,
        columns: Mapping[str, pd.Series],
        context: Mapping[str, object],
        learnt: dict[str, dict[str, object]],
        widens: bool = True,
    ) -> None:
        self._columns = columns
        self._context = context
        self._learnt = learnt
        self._widens = widens

    def value(self, node: ast.expr) -> Value:
        """What this part of an expression evaluates to."""
        value = self._unchecked_value(node)
        self._check_size(value)
        return value

    def _unchecked_value(self, node: ast.expr) -> Value:
        name = variable_name(node, self._columns)
        if name is not None:
            return self._columns[name] if name in self._columns else self._named(name)
        match node:
            case ast.Constant(constant):
                return constant
            case ast.List(items) if not _has_star(items):
                return [self.value(item) for item in items]
            case ast.Tuple(items) if not _has_star(items):
                return tuple(self.value(item) for item in items)
            case ast.UnaryOp(sign, operand):
                return self._operate(sign, self.value(operand))
            case ast.BinOp(left, sign, right):
                return self._operate(sign, self.value(left), self.value(right))
            case ast.Compare():
                return self._compare(node)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Call(args=arguments) if not _has_star(arguments):
                return self._call(node)
        return self._other(node)

    def _named(self, name: str) -> Value:
        return self._context[name] if name in self._context else _listed()[name]

    def _attribute(self, node: ast.Attribute) -> Value:
        match node:
            case ast.Attribute(ast.Attribute(dates, "dt"), part) if part in _DATE_PARTS.split():
                return getattr(_date_parts(self.value(dates)), part)
        return _listed()[dotted_name(node)]

    def _function(self, node: ast.expr) -> Callable[..., Value]:
        """What is called. It is never a column, even if one has its name."""
        name = dotted_name(node)
        given = self._context.get(name)
        return given if callable(given) else _listed()[name]

    def _other(self, node: ast.expr) -> Value:
        raise InputError(f"{Expression.source(node)} is not a plain expression")

    def _operate(self, sign: ast.AST, *operands: Value) -> Value:
        return self._apply(type(sign).__name__, _OPERATORS[type(sign)], operands, {})

    def _compare(self, node: ast.Compare) -> Value:
        """One comparison, or a chain such as 0 < x < 1, which holds where all its links do."""
        left = self.value(node.left)
        links = []
        for sign, comparator in zip(node.ops, node.comparators, strict=True):
            right = self.value(comparator)
            links.append(self._operate(sign, left, right))
            left = right
        holds = links[0]
        for link in links[1:]:
            holds = self._operate(ast.BitAnd(), holds, link)
        return holds

    def _call(self, node: ast.Call) -> Value:
        function = self._function(node.func)
        arguments = [self.value(argument) for argument in node.args]
        keywords: dict[str, Value] = {}
        for word in node.keywords:
            value = self.value(word.value)
            keywords.update(value if word.arg is None else {word.arg: value})
        name = dotted_name(node.func)
        if function is not _listed().get(name):
            name = ""  # the user's own function, whatever it is called
        if getattr(function, "__is_stateful_transform__", False):
            keywords["_state"] = self._learnt.setdefault(Expression.source(node), {})
            keywords["_context"] = ChainMap(dict(self._columns), dict(self._context))
        return self._apply(name, function, arguments, keywords)

    def _apply(
        self,
        name: str,
        function: Callable[..., Value],
        arguments: Sequence[Value],
        keywords: Mapping[str, Value],
    ) -> Value:
        """The result of an operator, whose `name` is that of its node, or of a function."""
        self._check(name, arguments, keywords)
        if name == "exp10" and not self._widens:
            function = _tenth_power
        if name == "poly" and self._widens and arguments and _is_whole(arguments[0]):
            return function(_as_float(arguments[0]), *arguments[1:], **keywords)
        may_overflow = name in _GROWING and not keywords and all(map(_is_whole, arguments))
        # Python's own integers never wrap round, but can take for ever to compute.
        is_unbounded = all(isinstance(argument, int) for argument in arguments)
        if may_overflow and (self._widens or is_unbounded):
            return _without_overflow(function, arguments)
        return function(*arguments, **keywords)

    def _check(self, name: str, arguments: Sequence[Value], keywords: Mapping[str, Value]) -> None:
        _limits.check_operation(name, arguments, keywords)

    def _check_size(self, value: Value) -> None:
        _limits.check_size(value)


class TrustedWalker(Walker):
    """Evaluates any expression, at any cost."""

    def _names(self) -> Mapping[str, Value]:
        """Everything but the columns that a name may mean."""
        from formulaic.transforms import TRANSFORMS

        transforms = {"C": marked_as_categories, "exp10": _exp10, "Q": self._columns.__getitem__}
        return ChainMap(dict(self._context), transforms, TRANSFORMS, vars(builtins))

    def _named(self, name: str) -> Value:
        names = self._names()
        if name not in names:
            raise NameError(f"name {name!r} is not defined")
        return names[name]

    def _attribute(self, node: ast.Attribute) -> Value:
        owner = self.value(node.value)
        return _date_parts(owner) if node.attr == "dt" else getattr(owner, node.attr)

    def _function(self, node: ast.expr) -> Callable[..., Value]:
        return self._named(node.id) if isinstance(node, ast.Name) else self.value(node)

    def _other(self, node: ast.expr) -> Value:
        if isinstance(node, ast.Subscript):  # walked, so that a transform in it keeps its state
            return self.value(node.value)[self.value(node.slice)]
        if isinstance(node, ast.Slice):
            ends = node.lower, node.upper, node.step
            return slice(*(None if end is None else self.value(end) for end in ends))
        columns = {identifier_for(name): column for name, column in self._columns.items()}
        code = compile(ast.Expression(node), "<formula>", "eval")
        return eval(code, {**self._names(), **columns})

    def _check(self, name: str, arguments: Sequence[Value], keywords: Mapping[str, Value]) -> None:
        """The user's own formula has no bounds."""

    def _check_size(self, value: Value) -> None:
        """Nor have its values."""


class ResponseWalker(TrustedWalker):
    """Also marks the rows on which a step is `undefined`, as the logarithm of -1 and 0 / 0 are.

    Those are the rows where arithmetic makes a NaN of values that are not missing.
    """

    undefined: Value = False

    def _apply(
        self,
        name: str,
        function: Callable[..., Value],
        arguments: Sequence[Value],
        keywords: Mapping[str, Value],
    ) -> Value:
        result = super()._apply(name, function, arguments, keywords)
        is_arithmetic = isinstance(function, np.ufunc) or function in _OPERATORS.values()
        rows = len(next(iter(self._columns.values())))
        if is_arithmetic and np.shape(result) == (rows,):
            undefined = np.asarray(pd.isna(result))
            for argument in arguments:
                undefined = undefined & ~np.asarray(pd.isna(argument))
            self.undefined = self.undefined | undefined
        return result


def _date_parts(dates: Value) -> Value:
    """`dates.dt`, which pandas does not give a column of Python's `date` objects."""
    if isinstance(dates, pd.Series) and holds_days(dates):
        return pd.to_datetime(dates).dt
    return dates.dt


def _has_star(items: Sequence[ast.expr]) -> bool:
    return any(isinstance(item, ast.Starred) for item in items)


def _is_whole(value: Value) -> bool:
    """Whether it is an integer, or an array of some type of integers."""
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return kind in ("i", "u") or type(value) is int


def _as_float(value: Value) -> Value:
    return float(value) if isinstance(value, int) else value.astype(float)


def _without_overflow(function: Callable[..., Value], arguments: Sequence[Value]) -> Value:
    """A function of whole numbers: exactly if int64 holds the result, and otherwise in floats."""
    in_floats = function(*map(_as_float, arguments))
    fits = np.all(np.abs(in_floats) < _LARGEST_WHOLE) and np.all(in_floats % 1 == 0)
    if fits:
        with suppress(ValueError, OverflowError):  # numpy refuses a negative power of an integer
            wide = [v if isinstance(v, int) else v.astype(np.int64) for v in arguments]
            return function(*wide)
    return in_floats
