"""A formula's computed terms. Only the plain transforms listed here are evaluated from a file."""

import ast
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cvxquant.formula import Computed

if TYPE_CHECKING:
    from cvxquant.storage._values import Reader, Writer

_TRANSFORMS = "C I Q log log2 log10 exp exp2 exp10 bs cc cr cs poly center scale standardize lag"
_CONTRASTS = "Treatment Sum Poly Helmert Diff contr.treatment contr.sum contr.poly contr.helmert"
_NUMPY = (
    "abs absolute sign sqrt cbrt square power exp exp2 expm1 log log2 log10 log1p sin cos tan "
    "arcsin arccos arctan arctan2 sinh cosh tanh arcsinh hypot deg2rad radians floor ceil round "
    "mod minimum maximum clip where pi e inf"
)
_ALLOWED = {
    *f"{_TRANSFORMS} {_CONTRASTS} contr.diff contr.SAS abs".split(),
    *(f"np.{name}" for name in _NUMPY.split()),
}
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.Tuple, ast.List, ast.keyword),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.Load),
)


def written(term: Computed, writer: "Writer") -> dict[str, object]:
    """The term's factors, how they make its columns, and what it learnt from the fitted rows."""
    assert term.spec.structure is not None
    [(parsed, products, columns)] = term.spec.structure
    factors: dict[str, str] = {}
    context: dict[str, object] = {}
    for factor in parsed.factors:
        text = factor.expr
        factors[text] = "python" if text in term.functions else factor.eval_method.value
        if factors[text] != "python":
            continue
        if (names := _names(text, term.sources, term.context)) is None or text in term.functions:
            writer.require(text, "a function from the table to this expression's values")
        else:
            context |= {name: term.context[name] for name in names & set(term.context)}
    for name in (functions := [name for name, value in context.items() if callable(value)]):
        writer.require(name, "a function that the formula calls")
    learnt = {text: term.spec.encoder_state.get(text, (None, {}))[1] for text in factors}
    return {
        "text": term.text,
        "sources": term.sources,
        "factors": factors,
        "products": [
            {"scale": each.scale, "reduced": {f.factor.expr: f.reduced for f in each.factors}}
            for each in products
        ],
        "columns": columns,
        "categories": {k: v["categories"] for k, v in learnt.items() if "categories" in v},
        "transforms": term.spec.transform_state,
        "values": {name: value for name, value in context.items() if name not in functions},
        "functions": functions,
    }


def read(stored: Mapping[str, Any], reader: "Reader") -> Computed:
    """Rebuild the term. No text is parsed as a formula, so a column's name is never run."""
    from formulaic import Formula, ModelSpec
    from formulaic.materializers.base import EncodedTermStructure
    from formulaic.materializers.types import EvaluatedFactor, ScopedFactor, ScopedTerm
    from formulaic.parser.types import Factor, Term

    context = stored["values"] | {name: reader.required(name) for name in stored["functions"]}
    factors, functions = {}, {}
    for text, method in stored["factors"].items():
        if method not in ("lookup", "literal") and (
            text in reader.callables or _names(text, stored["sources"], context) is None
        ):
            method, functions[text] = "lookup", reader.required(text)
        factors[text] = Factor(text, eval_method=method)

    def product(scale: float, reduced: Mapping[str, bool]) -> ScopedTerm:
        each = ((EvaluatedFactor(factors[text], None), v) for text, v in reduced.items())
        return ScopedTerm([ScopedFactor(*pair) for pair in each], scale)

    term, products = Term(factors.values()), [product(**each) for each in stored["products"]]
    spec = ModelSpec(
        Formula([term]),
        na_action="ignore",
        structure=[EncodedTermStructure(term, products, list(stored["columns"]))],
        transform_state=stored["transforms"],
        encoder_state={
            text: (Factor.Kind.CATEGORICAL, {"categories": list(known)})
            for text, known in stored["categories"].items()
        },
    )
    return Computed(stored["text"], spec, stored["sources"], context, functions)


def _names(text: str, columns: Sequence[object], context: Collection[str]) -> set[str] | None:
    """The names in an expression; None unless it only does arithmetic and calls what is allowed."""
    from formulaic.utils.code import sanitize_variable_names

    quoted: dict[str, str] = {}
    names, callees = set(), {*_ALLOWED, *context}

    def is_plain(node: ast.AST) -> bool:
        match node:
            case ast.Name(name):
                names.add(name)
                return name in callees or quoted.get(name, name) in columns
            case ast.Attribute():
                return ast.unparse(node) in _ALLOWED
            case ast.Constant(str(value) | bytes(value)):  # formulaic pastes these into code
                return not set(repr(value).lstrip("b")[1:-1]) & set("\\\"'")
            case ast.Constant():
                return True
            case ast.Call(func) if ast.unparse(func) not in callees:
                return False
        return isinstance(node, (ast.Call, *_SYNTAX)) and all(
            map(is_plain, ast.iter_child_nodes(node))
        )

    tree = ast.parse(sanitize_variable_names(text, {}, quoted), mode="eval")
    return names if is_plain(tree.body) else None
