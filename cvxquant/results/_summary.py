"""A report that prints as text and shows as HTML."""

from collections.abc import Mapping
from html import escape
from typing import Self

import pandas as pd


class Summary(str):
    """A title, some facts and some tables. It is a string, and a notebook shows it as HTML."""

    _parts: tuple[str, dict[str, str], dict[str, pd.DataFrame]]

    def __new__(
        cls, title: str, facts: Mapping[str, str], tables: Mapping[str, pd.DataFrame]
    ) -> Self:
        width = max(map(len, facts), default=0)
        blocks = ["\n".join([title, *(f"{k:<{width}}  {v}" for k, v in facts.items())])]
        for caption, table in tables.items():
            blocks.append(f"{caption}\n{table.to_string(float_format=_number)}".lstrip("\n"))
        summary = super().__new__(cls, "\n\n".join(blocks))
        summary._parts = (title, dict(facts), dict(tables))
        return summary

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), self._parts

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        title, facts, tables = self._parts
        left = ' style="text-align: left"'
        rows = "".join(
            f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(value)}</td></tr>"
            for name, value in facts.items()
        )
        blocks = [f"<p><strong>{escape(title)}</strong></p><table>{rows}</table>"]
        for caption, table in tables.items():
            blocks.append(
                f"<p>{escape(caption)}</p>{table.to_html(float_format=_number, border=0)}"
            )
        return f"<div>{''.join(blocks)}</div>"


def _number(value: float) -> str:
    return f"{value:.6g}" if abs(value) >= 1000 else f"{value:.4g}"
