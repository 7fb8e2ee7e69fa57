"""Messages that name an option, which the library and the command line spell differently."""

from collections.abc import Callable
from typing import TypeAlias

from cvxquant.errors import InputError

# An option's name and its value. `...` stands for a value that only the user knows.
SuggestedOption: TypeAlias = tuple[str, object]
_Spelling: TypeAlias = Callable[[str, object], str]


class OptionAdvice(str):
    """A message that gives a cause, and the options that would each remove it.

    As a string it spells the options as Python arguments. If editing the file is a remedy too, the
    cause ends in "; correct it".
    """

    cause: str
    options: tuple[SuggestedOption, ...]

    def __new__(cls, cause: str, *options: SuggestedOption) -> "OptionAdvice":
        advice = super().__new__(cls, _message(cause, options, _as_argument))
        advice.cause = cause
        advice.options = options
        return advice

    def worded(self, spell: _Spelling) -> str:
        """Return the message with each option written as `spell(name, value)`."""
        return _message(self.cause, self.options, spell)


def needs_option(cause: str, *options: SuggestedOption) -> InputError:
    """Return the error for a file that cannot be read until one of `options` is passed."""
    return InputError(OptionAdvice(cause, *options))


def _message(cause: str, options: tuple[SuggestedOption, ...], spell: _Spelling) -> str:
    if not options:
        return cause
    link = ", or" if cause.endswith("; correct it") else ";"
    choices = " or ".join(spell(name, value) for name, value in options)
    return f"{cause}{link} pass {choices}"


def _as_argument(name: str, value: object) -> str:
    return f"{name}=..." if value is ... else f"{name}={value!r}"
