"""Write api.md from the docstrings: python -m docs.reference."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import cvxquant as cq

PAGE = Path(__file__).with_name("api.md")

# Each public name goes under the first heading that its module matches.
GROUPS = {
    "Models": r"models",
    "Results": r"models",
    "Penalties": r"terms\._(?!problem)",
    "Constraints": r"constraints",
    "Programs": r"convex|terms",
    "Evaluation": r"evaluation|experiments",
    "Data and many series": r"datasets|files|panel|simulate|sklearn",
    "Errors and warnings": r"errors",
}
LISTS = ("Parameters", "Attributes", "Returns", "Raises", "Warns")


def public():
    names = {name: getattr(cq, name) for name in cq.__all__}
    for module in (cq.datasets, cq.simulate, cq.sklearn):
        prefix = module.__name__.removeprefix("cvxquant.")
        names |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return {name: item for name, item in sorted(names.items()) if not inspect.ismodule(item)}


def group(item):
    module = item.__module__.removeprefix("cvxquant.")
    if module.startswith("models"):
        if not inspect.isclass(item):
            return "Evaluation"
        return "Models" if hasattr(item, "fit") else "Results"
    return next(title for title, pattern in GROUPS.items() if re.match(pattern, module))


def signature(function):
    """Without annotations, which the docstring gives in words."""
    whole = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return str(whole.replace(parameters=kept, return_annotation=whole.empty))


def prose(item):
    """A numpydoc docstring as blocks of Markdown."""
    summary, *sections = re.split(r"^(\w.*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.M)
    blocks = [summary]
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title in LISTS:
            text = re.sub(r"^(\S.*?)(?: : (.*))?$", entry, text, flags=re.M).replace(
                "\n    ", "\n  "
            )
        blocks += [f"```pycon\n{text.strip()}\n```"] if title == "Examples" else [f"{title}:", text]
    return [block.strip() for block in blocks if block.strip()]


def entry(match):
    name, kind = match.groups()
    return f"- `{name}`" + (f" ({kind})" if kind else "") + ":"


def members(kind, exported):
    """Those that no exported base class lists already."""
    bases = [base for base in kind.__mro__[1:] if base in exported]
    if bases:
        yield f"Extends [`{bases[0].__name__}`](#{bases[0].__name__.lower()})."
    for name, member in inspect.getmembers(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        listed = any(issubclass(base, owner) for base in bases)
        if name.startswith("_") or listed or not owner.__module__.startswith("cvxquant"):
            continue
        if isinstance(member, property | cached_property):
            yield from [f"**`.{name}`**", *prose(member)]
        elif inspect.isroutine(member) and member.__module__.startswith("cvxquant"):
            yield from [f"**`.{name}{signature(member)}`**", *prose(member)]


def page():
    items = public()
    grouped = {title: [n for n in items if group(items[n]) == title] for title in GROUPS}
    index = ["| Group | Names |", "|---|---|"]
    for title, names in grouped.items():
        links = ", ".join(f"[`{name}`](#{name.lower().replace('.', '')})" for name in names)
        index.append(f"| {title} | {links} |")
    blocks = [
        "# API reference",
        "Made from the docstrings by `python -m docs.reference`. Each name is in `cvxquant`.",
        "\n".join(index),
    ]
    for title, names in grouped.items():
        blocks.append(f"## {title}")
        for name in names:
            item = items[name]
            made_by_users = title in ("Models", "Penalties", "Constraints") or "sklearn" in name
            blocks.append(f"### {name}")
            if inspect.isfunction(item) or (made_by_users and not inspect.isabstract(item)):
                blocks.append(f"`{name}{signature(item)}`")
            blocks += prose(item)
            if inspect.isclass(item):
                blocks += members(item, list(items.values()))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
