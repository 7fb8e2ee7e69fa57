"""Split a formula into its response and its terms.

formulaic does the algebra: it expands `a * b`, removes terms after `-`, and decides which factors
lose a column to the terms before them. It sees only placeholders for names and expressions, so it
runs none, and cannot take a column named `1` for the constant.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.formula._encode import Product
from cvxquant.formula._syntax import Expression, explained, variable_name

if TYPE_CHECKING:
    from formulaic.parser.types import Term as ParsedTerm
    from formulaic.parser.types import Token

_NUMBER = re.compile(r"[\d.]+")


@dataclass(frozen=True)
class FormulaFactor:
    """A column to look up, a Python expression, or a literal number, by its text."""

    text: str
    method: Literal["lookup", "python", "literal"]

    def __str__(self) -> str:
        looks_like_product = self.method == "lookup" and ":" in self.text
        return f"`{self.text}`" if looks_like_product else self.text


@dataclass(frozen=True)
class FormulaTerm:
    """A product of factors."""

    factors: tuple[FormulaFactor, ...]

    def __str__(self) -> str:
        return ":".join(map(str, self.factors))


CONSTANT_TERM = FormulaTerm((FormulaFactor("1", "literal"),))


class Splitter:
    """Splits formulas over a table, whose columns and index levels have the given `names`."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = names
        self._placeholders: dict[FormulaFactor, str] = {}

    def split(self, text: str, dot: Sequence[str] = ()) -> tuple[FormulaTerm, list[FormulaTerm]]:
        """The response and the terms. A `.` in the text stands for the columns in `dot`."""
        from formulaic import Formula as Parsed
        from formulaic import SimpleFormula
        from formulaic.parser.algos.tokenize import tokenize

        with explained("the formula"):
            masked = " ".join(self._masked(token) for token in tokenize(text))
            available = [self._placeholder(self._looked_up(name)) for name in dot]
            try:
                sides = Parsed(masked, _context={"__formulaic_variables_available__": available})
            except Exception as error:
                raise ValueError(self._unmasked(str(error))) from None
        is_two_sided = not isinstance(sides, SimpleFormula) and isinstance(sides.rhs, SimpleFormula)
        if not is_two_sided or not isinstance(sides.lhs, SimpleFormula) or len(sides.lhs) != 1:
            raise InputError(f"the formula needs one response and one list of terms: {text!r}")
        return self._restored(sides.lhs[0]), [self._restored(term) for term in sides.rhs]

    def products(
        self, terms: Sequence[FormulaTerm], spanning: Collection[str]
    ) -> dict[FormulaTerm, tuple[Product, ...]]:
        """For each term, the products that give what the earlier terms do not span.

        `spanning` has the texts of the factors whose columns add up to a constant, as the
        indicators of categories do. Nothing else about the values matters, so a zero stands in.
        """
        from formulaic import Formula as Parsed
        from formulaic.materializers import FactorValues

        stand_ins = {
            placeholder: FactorValues(
                np.zeros(1), kind="numerical", spans_intercept=factor.text in spanning
            )
            for factor, placeholder in self._placeholders.items()
        }
        parsed = Parsed([self._as_parsed(term) for term in terms])
        matrix = parsed.get_model_matrix(pd.DataFrame(index=[0]), context=stand_ins)
        factors = self._factors
        products = {}
        for structure in matrix.model_spec.structure:
            products[self._restored(structure.term)] = tuple(
                Product(
                    scoped.scale,
                    {factors[part.factor.expr].text: part.reduced for part in scoped.factors},
                )
                for scoped in structure.scoped_terms
            )
        return products

    @property
    def _factors(self) -> Mapping[str, FormulaFactor]:
        """The factors by their placeholders."""
        return {placeholder: factor for factor, placeholder in self._placeholders.items()}

    def _placeholder(self, factor: FormulaFactor) -> str:
        return self._placeholders.setdefault(factor, f"_factor{len(self._placeholders)}_")

    def _masked(self, token: "Token") -> str:
        """The text that formulaic gets for a token."""
        text = token.token
        kind = token.kind.value if token.kind else None
        if text == ".":
            return text
        if kind == "name":
            return self._placeholder(self._looked_up(text))
        if kind == "python":
            return self._placeholder(self._evaluated(text))
        is_named_operator = kind == "operator" and text.isalpha()
        return f"%{text}%" if is_named_operator else text

    def _looked_up(self, name: str) -> FormulaFactor:
        """The factor for a bare name, which may be a column's attribute, as `t.dt.hour` is."""
        if _NUMBER.fullmatch(name):  # backticks keep its text apart from the number's
            return FormulaFactor(f"`{name}`", "python")
        if name not in self._names and name.partition(".")[0] in self._names:
            return FormulaFactor(name, "python")
        return FormulaFactor(name, "lookup")

    def _evaluated(self, text: str) -> FormulaFactor:
        tree = Expression(text).tree
        source = Expression.source(tree)
        if variable_name(tree, ()) == source and source in self._names:
            return self._looked_up(source)
        return FormulaFactor(source, "python")

    def _unmasked(self, message: str) -> str:
        for factor, placeholder in self._placeholders.items():
            message = message.replace(placeholder, factor.text)
        return message

    def _restored(self, term: "ParsedTerm") -> FormulaTerm:
        factors = self._factors
        return FormulaTerm(
            tuple(
                factors.get(part.expr, FormulaFactor(part.expr, "literal")) for part in term.factors
            )
        )

    def _as_parsed(self, term: FormulaTerm) -> "ParsedTerm":
        from formulaic.parser.types import Factor, Term

        return Term(
            Factor(factor.text, eval_method="literal")
            if factor.method == "literal"
            else Factor(self._placeholders[factor], eval_method="lookup")
            for factor in term.factors
        )
