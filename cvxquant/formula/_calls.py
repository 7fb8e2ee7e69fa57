"""The calls in a formula that stand for terms of cvxquant, such as s(x, q=1).

To add one, give it a line in `CALLS`. Its keywords are passed on to its class as they are.
"""

import ast
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

from cvxquant.errors import InputError
from cvxquant.formula._evaluate import TrustedWalker
from cvxquant.formula._split import FormulaFactor
from cvxquant.formula._syntax import Expression, dotted_name, explained
from cvxquant.terms import Grid, Penalty, RandomWalk, Spline, Structural, Surface, TrendFilter


@dataclass(frozen=True)
class Signature:
    """How a call's arguments reach the term that `make` returns.

    `positional` has the keywords of the columns that come first, of which the first `required`
    must be given. Those and the `column_keywords` name columns; all others are settings.
    """

    make: Callable[..., Penalty]
    positional: tuple[str, ...] = ("on",)
    required: int = 0
    column_keywords: tuple[str, ...] = ("on", "by")


CALLS = {
    "s": Signature(Spline),
    "tf": Signature(TrendFilter),
    "rw": Signature(RandomWalk),
    "te": Signature(Surface, positional=("a", "b"), required=2),
    "structural": Signature(Structural, positional=(), column_keywords=()),
}

_COUNTS = {0: "no column", 1: "one column", 2: "two columns"}


def is_call(factor: FormulaFactor) -> bool:
    """Whether the factor starts as one of the `CALLS`."""
    name, bracket, _ = factor.text.partition("(")
    return factor.method == "python" and bool(bracket) and name in CALLS


class TermCall:
    """One of the `CALLS`, with its arguments sorted into `columns` and settings."""

    def __init__(self, text: str) -> None:
        self._text = text
        self.expression = Expression(text)
        call = self.expression.tree
        if not isinstance(call, ast.Call) or dotted_name(call.func) not in CALLS:
            raise InputError(f"the term {text} must be one call, such as s(x)")
        self._signature = signature = CALLS[dotted_name(call.func)]
        if not signature.required <= len(call.args) <= len(signature.positional):
            count = _COUNTS[len(signature.positional)]
            raise InputError(f"the term {text} takes {count}, and then only keywords")
        self.columns = dict(zip(signature.positional, call.args, strict=False))
        self._settings: dict[str, ast.expr] = {}
        for word in call.keywords:
            keyword = str(word.arg)
            if keyword in self.columns:
                raise InputError(f"the term {text} gives {keyword} twice")
            group = self.columns if keyword in signature.column_keywords else self._settings
            group[keyword] = word.value

    def term(self, keys: Mapping[str, Hashable], context: Mapping[str, object]) -> Penalty:
        """The term, given what it is to call each of its `columns`, and the user's variables."""
        walker = TrustedWalker({}, {"Grid": Grid, **context}, {})
        with explained("the formula"):
            settings = {keyword: walker.value(node) for keyword, node in self._settings.items()}
        try:
            return self._signature.make(**keys, **settings)
        except TypeError as error:
            cause = str(error).partition("() ")[2] or str(error)
            hint = "; the number of knots is knots=" if "k" in settings else ""
            raise InputError(f"the term {self._text}: {cause}{hint}") from None
