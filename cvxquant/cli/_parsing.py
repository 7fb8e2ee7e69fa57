"""What argparse needs to read the command line as people type it."""

import argparse
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

_NUMBERS = re.compile(r"[\d.,%e -]*(\d|inf)([\d.,%e -]|inf)*|,")
_LEAST_SEASON = 2  # rows


class UsageError(Exception):
    """The command line cannot be parsed."""


class Parser(ArgumentParser):
    """A parser that raises `UsageError`, and finds the file NEW wherever it stands."""

    def parse_known_args(self, *args: Any, **options: Any) -> tuple[Any, list[str]]:
        """Parse as argparse does, which overlooks an optional positional after a flag."""
        arguments, unknown = super().parse_known_args(*args, **options)
        is_file = len(unknown) == 1 and (unknown == ["-"] or not unknown[0].startswith("-"))
        if is_file and arguments.takes_new_rows and arguments.new is None:
            arguments.new = unknown.pop()
        return arguments, unknown

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


class ListOf(argparse.Action):
    """A flag whose values are divided by spaces or commas, and add up if it is repeated.

    Declare it with `action=ListOf`, and with `item=`, the function that converts each value.
    """

    def __init__(self, *, item: Callable[[str], object], **options: Any) -> None:
        super().__init__(nargs="+", **options)
        self._item = item

    def __call__(
        self,
        parser: ArgumentParser,
        namespace: Namespace,
        values: str | Sequence[str] | None,
        flag: str | None = None,
    ) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is self.default:
            earlier = []
        words = " ".join(values or []).replace(",", " ").split()
        items = [self._converted(word) for word in words or [""]]  # an empty list is refused
        setattr(namespace, self.dest, earlier + items)

    def _converted(self, word: str) -> object:
        try:
            return self._item(word)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from error
        except ValueError as error:
            raise argparse.ArgumentError(self, f"{word!r} is not a number") from error


def tie_numbers_to_flags(argv: Sequence[str], flags: Sequence[str]) -> list[str]:
    """Rewrite `--levels 0.1 0.9` as `--levels=0.1,0.9`, for each of these flags.

    argparse would take a SOURCE after the numbers for one more of them, and `-inf` for a flag. The
    word "none" after `--season` is tied in the same way.
    """
    words: list[str] = []
    for word in argv:
        previous = words[-1] if words else ""
        flag, equals, _ = previous.partition("=")
        is_value = _NUMBERS.fullmatch(word) or (flag, word.lower()) == ("--season", "none")
        if flag in flags and is_value:
            words[-1] = f"{previous},{word}" if equals else f"{previous}={word}"
        else:
            words.append(word)
    return words


def given_options(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Return the values of those of the named options that were given."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def flag_of(option: str) -> str:
    """Return the flag that sets an option, such as --n-jobs for `n_jobs`."""
    return "--" + option.replace("_", "-")


def as_fraction(text: str) -> float:
    """Read 0.05, or 5%."""
    if text.endswith("%"):
        return float(text[:-1] + "e-2")  # dividing by 100 could round differently
    return float(text)


def as_positive_count(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def as_lags(text: str) -> int | str:
    """Read an order, or the word auto."""
    if text.lower() == "auto":
        return "auto"
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto") from None


def as_season(text: str) -> float | str:
    """Read the length of a season in rows, or the word none."""
    if text.lower() == "none":
        return "none"
    if not re.fullmatch(r"\d+\.?\d*", text) or float(text) < _LEAST_SEASON:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a number of rows, {_LEAST_SEASON} or more, nor none"
        )
    return float(text)


def as_start(text: str) -> int | float | str:
    """Read a count of rows or a share of them. Anything else stays text, to be read as a date."""
    if text.isdecimal():
        return int(text)
    if re.fullmatch(r"0?\.\d+", text):
        return float(text)
    return text


def as_separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text
