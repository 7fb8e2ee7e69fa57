"""Help mkdocstrings to read the source, which it does without importing it."""

import re
from contextlib import suppress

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

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        """Drop an `__init__` that is only for type checkers, so the fields give the real one."""
        init = cls.members.get("__init__")
        if init is not None and init.is_function and init.overloads:
            del cls.members["__init__"]

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: object) -> None:
        attr.value = _spelt_out(attr.value, attr.module)

    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        """This runs once the whole package is loaded, so imported constants are known."""
        for parameter in obj.parameters if obj.is_function else ():
            parameter.default = _spelt_out(parameter.default, obj.module)
        for section in obj.docstring.parsed if obj.docstring else ():
            if isinstance(section, griffe.DocstringSectionParameters):
                section.value = _regrouped(section.value, obj.docstring.value)


def _regrouped(
    parameters: list[griffe.DocstringParameter], docstring: str
) -> list[griffe.DocstringParameter]:
    """One entry for a line such as "n, seed". griffe gives each the first's type and default."""
    entries = {each.name: each for each in parameters}
    for names, kind in re.findall(r"(?m)^([\w*]+(?:, [\w*]+)+)(?: : (.*))?$", docstring):
        first, *others = names.split(", ")
        if first in entries:
            entry, kind = entries[first], re.sub(r"(, )?optional$", "", kind)
            entry.name, entry.annotation, entry.value = names, kind or None, None
            entries = {name: each for name, each in entries.items() if name not in others}
    return list(entries.values())


def _spelt_out(
    default: griffe.Expr | str | None, module: griffe.Module
) -> griffe.Expr | str | None:
    """The value of a default that is one of the package's constants."""
    constant = module.members.get(str(default))
    if isinstance(constant, griffe.Alias):
        with suppress(griffe.AliasResolutionError):  # from another package, or not yet loaded
            constant = constant.final_target
    return constant.value if isinstance(constant, griffe.Attribute) else default
