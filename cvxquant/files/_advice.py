"""Messages that name an option, which the library and the command line spell differently."""

from collections.abc import Callable
from typing import TypeAlias

from cvxquant.errors import InputError

# An option and its value. `...` stands for a value that only the user knows.
Setting: TypeAlias = tuple[str, object]


class Advice(str):
    """A cause, and the settings that would each remove it. A cause may end in "; correct it"."""

    cause: str
    settings: tuple[Setting, ...]

    def __new__(cls, cause: str, *settings: Setting) -> "Advice":
        advice = super().__new__(cls, _worded(cause, settings, _as_argument))
        advice.cause, advice.settings = cause, settings
        return advice

    def worded(self, spell: Callable[[str, object], str]) -> str:
        """The message, with each setting as `spell` writes it."""
        return _worded(self.cause, self.settings, spell)


def needs_option(cause: str, *settings: Setting) -> InputError:
    """The error for a file that cannot be read until the user says more."""
    return InputError(Advice(cause, *settings))


def _worded(cause: str, settings: tuple[Setting, ...], spell: Callable[[str, object], str]) -> str:
    link = ", or" if cause.endswith("; correct it") else ";"
    options = " or ".join(spell(*setting) for setting in settings)
    return f"{cause}{link} pass {options}" if settings else cause


def _as_argument(name: str, value: object) -> str:
    return f"{name}={'...' if value is ... else repr(value)}"
