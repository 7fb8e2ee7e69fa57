"""The error for a file that cannot be read until the user says more."""

from collections.abc import Callable
from typing import Any

from cvxquant.errors import InputError


class Unsettled(InputError):
    """A cause, and the settings that would each remove it, as (option, value) pairs.

    A value of `...` stands for one that only the user knows. A cause may end in "; correct it".
    """

    def __init__(self, cause: str, *settings: tuple[str, Any]) -> None:
        super().__init__(cause, *settings)

    def __str__(self) -> str:
        return self.worded(lambda name, value: f"{name}={'...' if value is ... else repr(value)}")

    def worded(self, spell: Callable[[str, Any], str]) -> str:
        """The message, with each setting as `spell` writes it."""
        cause, *settings = self.args
        link = ", or" if cause.endswith("; correct it") else ";"
        return f"{cause}{link} pass {' or '.join(spell(*setting) for setting in settings)}"
