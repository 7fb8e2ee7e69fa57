"""Help mkdocstrings to read the source, which it does without importing it."""

import re

import griffe


class Reference(griffe.Extension):
    def on_alias_instance(self, *, alias: griffe.Alias, **_: object) -> None:
        """The names that load on first use are as public as the others."""
        if alias.parent.path == "cvxquant._api":
            alias.runtime = True

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Keep the first of some choices from passing for the default, and a hyphen for a minus."""
        if obj.docstring:
            text = re.sub(r"(?m)^(\w+ : )\{(.*?)\}", r"\1one of \2", obj.docstring.value)
            obj.docstring.value = text.replace("array-like", "array_like")

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: object) -> None:
        attr.value = _spelt_out(attr.value, attr.module)

    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        for parameter in func.parameters:
            parameter.default = _spelt_out(parameter.default, func.module)


def _spelt_out(
    default: griffe.Expr | str | None, module: griffe.Module
) -> griffe.Expr | str | None:
    """The value of a default that is one of the module's constants."""
    constant = module.members.get(str(default))
    return constant.value if isinstance(constant, griffe.Attribute) else default
