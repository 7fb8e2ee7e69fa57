"""Read a formula: formulaic splits it into terms, and the smooth ones become penalties."""

import ast
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.formula._columns import Categorical, Computed, explained, for_formulaic
from cvxquant.formula._syntax import Expression
from cvxquant.sample import as_dates, column_of, is_numeric, only_column, require
from cvxquant.terms import (
    Constant,
    Grid,
    Linear,
    Penalty,
    RandomWalk,
    Spline,
    Surface,
    Term,
    TrendFilter,
)

if TYPE_CHECKING:
    from formulaic import ModelSpec
    from formulaic.parser.types import Factor
    from formulaic.parser.types import Term as Parsed

_SMOOTHS: dict[str, Callable[..., Term]] = {
    "s": Spline,
    "tf": TrendFilter,
    "rw": RandomWalk,
    "te": Surface,
}
_SMOOTH = re.compile(rf"({'|'.join(_SMOOTHS)})\s*\(")
_CATEGORIES = re.compile(r"C\((`[^`]*`|\w+)\)")
_COLUMN_KEYWORDS = ("on", "by")


class Formula:
    """A formula over `data`. Other names in it are looked up in `context`."""

    def __init__(self, text: str, data: pd.DataFrame, context: Mapping[str, object]) -> None:
        from formulaic import Formula as Split
        from formulaic import SimpleFormula

        if not isinstance(text, str) or "~" not in text:
            raise InputError(f"formula must be a string such as 'y ~ s(x)', not {text!r}")
        self._data, self._context = data, context
        names = [name for name in data.columns if isinstance(name, str)]
        with explained("the formula"):
            parts = Split(text, _context={"__formulaic_variables_available__": names})
        left, right = ((), ()) if isinstance(parts, SimpleFormula) else (parts.lhs, parts.rhs)
        if isinstance(left, tuple) or isinstance(right, tuple) or len(left) != 1:
            raise InputError(f"the formula needs one response and one list of terms: {text!r}")
        self._response, self._terms = left[0], list(right)
        self._computed: dict[str, Computed] = {}

    @property
    def covariates(self) -> list[Hashable]:
        """The columns that the terms mention."""
        return list(dict.fromkeys(n for term in self._terms for n in self._mentioned(term)))

    def response(self) -> pd.Series:
        """The left side on every row. It is never computed on new rows, so it may be a lag."""
        if len(self._response.factors) != 1:
            raise InputError(f"the response {self._response} must be one column")
        factor, table = self._response.factors[0], self._data
        if factor.eval_method.value == "lookup":
            return column_of(table, factor.expr)
        response = self._term(str(factor.expr), self._response, self._spec([self._response], table))
        return only_column(response.evaluate(table), f"the response {response}")

    def penalty(self, rows: pd.DataFrame) -> Penalty:
        """The terms, with what they learn from the data, such as categories, taken from `rows`."""
        plain = [term for term in self._terms if not self._is_smooth(term)]
        for name in (str(factor) for term in plain for factor in term.factors):
            if name in rows.columns and as_dates(rows[name]) is not None:
                raise InputError(f"{name!r} holds dates; for a straight line write s({name}, q=0)")
        spec = self._spec(plain, rows) if any(map(self._mentioned, plain)) else None
        terms: list[Term] = [Constant(free="1" in map(str, plain))]
        for term in self._terms:
            if self._is_smooth(term):
                terms.append(self._smooth(term.factors[0].expr, rows))
            elif str(term) in rows.columns and is_numeric(rows[str(term)]):
                terms.append(Linear(str(term)))
            elif str(term) != "1":
                if spec is None or not self._mentioned(term):
                    raise InputError(f"the term {term} reads no column of the data")
                if spec.term_indices[term]:
                    own = self._term(str(term), term, spec.subset([term]))
                    if not all(map(_is_column, term.factors)):
                        own.check_rowwise(rows)
                    terms.append(Linear(own))
        return reduce(add, terms)

    def _is_smooth(self, term: "Parsed") -> bool:
        smooth = [_SMOOTH.match(f.expr) and f.expr not in self._data.columns for f in term.factors]
        if any(smooth) and len(smooth) > 1:
            raise InputError(f"the term {term} multiplies a smooth; write s(x, by=z) or te(x, z)")
        return any(smooth)

    def _smooth(self, text: str, rows: pd.DataFrame) -> Term:
        """The term of a call such as s(x, q=1): columns first, and then its class's keywords."""
        expression = Expression(text)
        call = expression.tree
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise InputError(f"the term {text} must be one call, such as s(x)")
        kind = _SMOOTHS[call.func.id]

        def key(node: ast.expr) -> Hashable:
            is_literal = isinstance(node, ast.Constant)
            return (
                ast.literal_eval(node) if is_literal else self._key(expression.source(node), rows)
            )

        columns = [key(node) for node in call.args]
        if len(columns) not in ((2,) if kind is Surface else (0, 1)):
            count = "two columns" if kind is Surface else "one column"
            raise InputError(f"the term {text} takes {count}, and then only keywords")
        options = {
            str(word.arg): (key if word.arg in _COLUMN_KEYWORDS else self._value)(word.value)
            for word in call.keywords
        }
        names = ("a", "b") if kind is Surface else ("on",)
        try:
            return kind(**dict(zip(names, columns, strict=False)), **options)
        except TypeError as error:
            hint = "; the number of knots is knots=" * ("k" in options)
            raise InputError(f"the term {text}: {str(error).partition('() ')[2]}{hint}") from None

    def _value(self, node: ast.expr) -> object:
        names = {"np": np, "Grid": Grid, **self._context}
        try:
            return eval(compile(ast.Expression(node), "<formula>", "eval"), names)
        except NameError as error:
            raise InputError(f"the formula cannot be read: {error}") from None

    def _key(self, text: str, rows: pd.DataFrame) -> Hashable:
        """What a term calls this expression: a column's name, or how to compute it."""
        from formulaic import Formula as Split

        if name := re.fullmatch(r"`([^`]*)`|([^\W\d][\w.]*)", text):
            require(rows, (name[1] or name[2],))
            return name[1] or name[2]
        if inner := _CATEGORIES.fullmatch(text):
            return Categorical(self._key(inner[1], rows))
        if text not in self._computed:
            [term] = Split(f"0 + {{{text}}}")
            self._computed[text] = self._term(text, term, self._spec([term], rows))
            self._computed[text].check_rowwise(rows)
        return self._computed[text]

    def _term(self, text: str, term: "Parsed", spec: "ModelSpec") -> Computed:
        return Computed(text, spec, self._mentioned(term), self._used([term]))

    def _spec(self, terms: list["Parsed"], rows: pd.DataFrame) -> "ModelSpec":
        from formulaic import Formula as Split

        columns = list(dict.fromkeys(name for term in terms for name in self._mentioned(term)))
        table, context = for_formulaic(rows[columns]), self._used(terms)
        with explained("the formula"):
            matrix = Split(terms).get_model_matrix(table, context=context, na_action="ignore")
        return matrix.model_spec

    def _mentioned(self, term: "Parsed") -> tuple[Hashable, ...]:
        """The data's columns in a term. A name that nothing else explains must be one."""
        from formulaic.transforms import TRANSFORMS

        found: list[Hashable] = []
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                found.append(factor.expr)
                continue
            for name in self._variables(factor.expr):
                if name in self._data.columns or not (name in self._context or name in TRANSFORMS):
                    found.append(name)
        require(self._data, tuple(found))
        return tuple(dict.fromkeys(found))

    def _variables(self, text: str) -> Iterator[str]:
        """The names that may be columns. A smooth's settings, such as its q, never are."""
        expression = Expression(text)
        parts = [expression.tree]
        if _SMOOTH.match(text) and isinstance(call := expression.tree, ast.Call):
            parts = call.args + [w.value for w in call.keywords if w.arg in _COLUMN_KEYWORDS]
        for part in parts:
            if isinstance(part, ast.Constant) and isinstance(part.value, str):
                yield part.value
            yield from expression.variables(part, self._data.columns)

    def _used(self, terms: list["Parsed"]) -> dict[str, object]:
        """The user's own functions and values in these terms, which a fit has to keep."""
        used: dict[str, object] = {}
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method.value == "python":
                used |= Expression(factor.expr).taken_from(self._context)
        columns = {name for term in terms for name in self._mentioned(term)}
        return {name: value for name, value in used.items() if name not in {"np", *columns}}


def _is_column(factor: "Factor") -> bool:
    """Whether it is a column as it stands, or that column's categories."""
    return factor.eval_method.value != "python" or bool(_CATEGORIES.fullmatch(factor.expr))
