"""A formula's factor as a Python expression, and the names that it uses."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping

from cvxquant.formula._columns import explained

_QUOTED = re.compile(r"`([^`]*)`")


class Expression:
    """The syntax tree of a factor. Names in backticks stand in it as plain Python names."""

    def __init__(self, text: str) -> None:
        self._quoted: dict[str, str] = {}
        with explained("the formula"):
            self.tree = ast.parse(_QUOTED.sub(self._unquote, text), mode="eval").body
        nodes = list(ast.walk(self.tree))
        self._called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        # The variables of lambdas and comprehensions.
        self._local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }

    def source(self, node: ast.expr) -> str:
        """A part of the expression as a formula would write it."""
        return re.sub(r"_quoted\d+", lambda name: f"`{self._quoted[name[0]]}`", ast.unparse(node))

    def variables(self, node: ast.AST, columns: Collection[object]) -> Iterator[str]:
        """The names whose values `node` reads. Those of `columns` may have dots, or be in Q()."""
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                yield name
            case ast.Attribute() if ast.unparse(node) in columns:
                yield ast.unparse(node)
            case ast.Name(name) if id(node) not in self._called and name not in self._local:
                yield self._quoted.get(name, name)
            case _:
                for child in ast.iter_child_nodes(node):
                    yield from self.variables(child, columns)

    def taken_from(self, context: Mapping[str, object]) -> dict[str, object]:
        """What it uses of `context`. A variable such as `C = 1.0` does not hide the function C."""
        return {
            node.id: context[node.id]
            for node in ast.walk(self.tree)
            if isinstance(node, ast.Name)
            and node.id in context
            and node.id not in self._local
            and (id(node) not in self._called or callable(context[node.id]))
        }

    def _unquote(self, match: re.Match[str]) -> str:
        self._quoted[name := f"_quoted{len(self._quoted)}"] = match[1]
        return name
