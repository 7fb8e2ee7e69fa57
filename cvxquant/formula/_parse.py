"""Read a formula: formulaic splits it into terms, and the smooth ones become penalties."""

import ast
import re
from collections.abc import Callable, Hashable, Mapping
from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.formula._columns import Categorical, Computed, explained
from cvxquant.sample._columns import is_numeric
from cvxquant.sample._dates import as_dates
from cvxquant.sample._points import column_of, require
from cvxquant.terms._component import Constant
from cvxquant.terms._linear import Linear
from cvxquant.terms._penalty import Penalty, Term
from cvxquant.terms._settings import Grid
from cvxquant.terms._surface import Surface
from cvxquant.terms._trend_filter import TrendFilter
from cvxquant.terms._trends import RandomWalk, Spline

if TYPE_CHECKING:
    from formulaic import ModelSpec
    from formulaic.parser.types import Term as Parsed

_SMOOTHS: dict[str, Callable[..., Term]] = {
    "s": Spline,
    "tf": TrendFilter,
    "rw": RandomWalk,
    "te": Surface,
}
_SMOOTH = re.compile(rf"({'|'.join(_SMOOTHS)})\s*\(")
_QUOTED = re.compile(r"`([^`]*)`")


class Formula:
    """A formula over `data`. Other names in it are looked up in `context`."""

    def __init__(self, text: str, data: pd.DataFrame, context: Mapping[str, object]) -> None:
        from formulaic import Formula as Split

        if not isinstance(text, str) or text.count("~") < 1:
            raise InputError(f"formula must be a string such as 'y ~ s(x)', not {text!r}")
        self._data, self._context = data, context
        names = [name for name in data.columns if isinstance(name, str)]
        with explained("the formula"):
            parts = Split(text, _context={"__formulaic_variables_available__": names})
        left, right = getattr(parts, "lhs", ()), getattr(parts, "rhs", ())
        if isinstance(left, tuple) or isinstance(right, tuple) or len(left) != 1:
            raise InputError(f"the formula needs one response and one list of terms: {text!r}")
        self._response, self._terms = left[0], list(right)
        self._computed: dict[str, Computed] = {}

    @property
    def covariates(self) -> list[Hashable]:
        """The columns that the terms mention."""
        return list(dict.fromkeys(n for term in self._terms for n in self._mentioned(term)))

    def response(self) -> pd.Series:
        return column_of(self._data, self._key(_text(self._response), self._data))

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
            elif str(term) in rows.columns and _is_number(rows[str(term)]):
                terms.append(Linear(str(term)))
            elif str(term) != "1":
                if spec is None or not (columns := self._mentioned(term)):
                    raise InputError(f"the term {term} reads no column of the data")
                if spec.term_indices[term]:
                    own = Computed(str(term), spec.subset([term]), columns, self._used(str(term)))
                    terms.append(Linear(own))
        return reduce(add, terms)

    def _is_smooth(self, term: "Parsed") -> bool:
        smooth = [_SMOOTH.match(f.expr) and f.expr not in self._data.columns for f in term.factors]
        if any(smooth) and len(smooth) > 1:
            raise InputError(f"the term {term} multiplies a smooth; write s(x, by=z) or te(x, z)")
        return any(smooth)

    def _smooth(self, text: str, rows: pd.DataFrame) -> Term:
        """Its columns come first, and then the keywords of its class."""
        call, quoted = _parsed(text)
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise InputError(f"the term {text} must be one call, such as s(x)")
        kind = _SMOOTHS[call.func.id]

        def key(node: ast.expr) -> Hashable:
            if isinstance(node, ast.Constant):
                return node.value
            source = re.sub(r"_quoted\d+", lambda m: f"`{quoted[m[0]]}`", ast.unparse(node))
            return self._key(source, rows)

        columns = [key(node) for node in call.args]
        if len(columns) not in ((2,) if kind is Surface else (0, 1)):
            raise InputError(f"the term {text} needs {'two columns' if kind is Surface else 'one'}")
        options = {
            str(word.arg): key(word.value) if word.arg in ("by", "on") else self._value(word.value)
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
        if inner := re.fullmatch(r"C\((`[^`]*`|\w+)\)", text):
            return Categorical(self._key(inner[1], rows))
        if text not in self._computed:
            terms = list(Split(f"0 + {{{text}}}"))
            spec, columns = self._spec(terms, rows), self._mentioned(terms[0])
            self._computed[text] = Computed(text, spec, columns, self._used(text))
        return self._computed[text]

    def _spec(self, terms: list["Parsed"], rows: pd.DataFrame) -> "ModelSpec":
        from formulaic import Formula as Split

        columns = list(dict.fromkeys(name for term in terms for name in self._mentioned(term)))
        with explained("the formula"):
            table = rows[columns].reset_index(drop=True)
            matrix = Split(terms).get_model_matrix(table, context=self._context, na_action="ignore")
        return matrix.model_spec

    def _mentioned(self, term: "Parsed") -> tuple[Hashable, ...]:
        """The data's columns in a term. A name that nothing else explains must be one."""
        from formulaic.transforms import TRANSFORMS

        found: list[Hashable] = []
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                require(self._data, (factor.expr,))
                found.append(factor.expr)
                continue
            tree, quoted = _parsed(factor.expr)
            called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
            for node in ast.walk(tree):
                if isinstance(node, ast.Attribute) and ast.unparse(node) in self._data.columns:
                    found.append(ast.unparse(node))
                    called.add(id(node.value))
                elif isinstance(node, ast.Constant) and node.value in self._data.columns:
                    found += [node.value] * isinstance(node.value, str)
                elif isinstance(node, ast.Name) and id(node) not in called:
                    name = quoted.get(node.id, node.id)
                    if name in self._data.columns or name not in {*self._context, *TRANSFORMS}:
                        require(self._data, (name,))
                        found.append(name)
        return tuple(dict.fromkeys(found))

    def _used(self, text: str) -> dict[str, object]:
        names = set(re.findall(r"\w+", text)) - {"np", *self._data.columns}
        return {name: self._context[name] for name in names if name in self._context}


def _parsed(text: str) -> tuple[ast.expr, dict[str, str]]:
    """Python's reading of an expression, and the `quoted` names that had to be replaced."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted{len(quoted)}"] = match[1]
        return name

    with explained("the formula"):
        return ast.parse(_QUOTED.sub(stand_in, text), mode="eval").body, quoted


def _text(term: "Parsed") -> str:
    if len(term.factors) != 1:
        raise InputError(f"the response {term} must be one column")
    factor = term.factors[0]
    return f"`{factor.expr}`" if factor.eval_method.value == "lookup" else str(factor.expr)


def _is_number(column: pd.Series) -> bool:
    return is_numeric(column) and column.dtype != "category"
