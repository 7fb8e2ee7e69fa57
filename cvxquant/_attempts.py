"""One function tried on each of many series, so that a series that fails loses no other."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar, cast

from cvxquant._interrupt import is_interrupt
from cvxquant._parallel import parallel_map
from cvxquant.errors import InputError, SolveError, _gathering, _warn

Item = TypeVar("Item")
Value = TypeVar("Value")

SHOWN = 10  # series that a message or a summary names


@dataclass(frozen=True)
class WorkerReply(Generic[Value]):
    """What a worker sends back. An error travels as text, since not every exception pickles."""

    value: Value | None = None
    warnings: tuple[Warning, ...] = ()
    error: str = ""
    error_type: type[Exception] = RuntimeError


def attempt_each(
    function: Callable[[Item], Value],
    items: Mapping[Hashable, Item],
    description: str,
    n_jobs: int | None,
    *,
    all_or_none: bool = False,
) -> dict[Hashable, WorkerReply[Value]]:
    """Try `function` on each series' item, and warn once of those that fail.

    An error is raised if all fail, or with `all_or_none` if any does. `description` labels the
    progress bar.
    """
    in_order = parallel_map(partial(_attempt, function), items.values(), description, n_jobs)
    outcomes = dict(zip(items, in_order, strict=True))
    errors = failures(outcomes)
    if errors and (all_or_none or len(errors) == len(outcomes)):
        first_failure = outcomes[next(iter(errors))]
        raise first_failure.error_type(one_message(errors, len(outcomes), "failed"))
    if errors:
        _warn(one_message(errors, len(outcomes), "failed and were left out"))
    _repeat_warnings(outcomes)
    return outcomes


def successes(outcomes: Mapping[Hashable, WorkerReply[Value]]) -> dict[Hashable, Value]:
    """The value of each series that has one."""
    return {
        name: cast(Value, outcome.value) for name, outcome in outcomes.items() if not outcome.error
    }


def failures(outcomes: Mapping[Hashable, WorkerReply[Value]]) -> dict[Hashable, str]:
    """The error of each series that has one."""
    return {name: outcome.error for name, outcome in outcomes.items() if outcome.error}


def one_message(messages: Mapping[Hashable, str], total: int, verb: str) -> str:
    """One message for several series: their count, the first one's text, and the others' names."""
    first, *others = messages
    text = f"{len(messages):,} of {total:,} series {verb}. {first!r}: {messages[first]}"
    if not others:
        return text
    names = ", ".join(map(repr, others[:SHOWN]))
    if len(others) > SHOWN:
        names += " ..."
    return f"{text} (also {names})"


def _attempt(function: Callable[[Item], Value], item: Item) -> WorkerReply[Value]:
    """`function` of `item` with the warnings that it raised, or else its error."""
    with _gathering() as held:
        try:
            return WorkerReply(function(item), tuple(held))
        except Exception as error:
            if is_interrupt(error):
                raise KeyboardInterrupt from error
            is_expected = isinstance(error, InputError | SolveError)
            error_type = type(error) if is_expected else RuntimeError
            return WorkerReply(error=f"{type(error).__name__}: {error}", error_type=error_type)


def _repeat_warnings(outcomes: Mapping[Hashable, WorkerReply[Value]]) -> None:
    """Warn once for each kind of warning that any series raised."""
    by_kind: dict[type[Warning], dict[Hashable, str]] = {}
    for name, outcome in outcomes.items():
        for warning in outcome.warnings:
            first_messages = by_kind.setdefault(type(warning), {})
            first_messages.setdefault(name, str(warning))
    for kind, messages in by_kind.items():
        _warn(one_message(messages, len(outcomes), "warned"), kind)
