"""How a parameter is given: fixed, one value per level, from a grid, or left to the search."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxquant.errors import InputError
from cvxquant.sample import as_sequence, is_number


@dataclass(frozen=True, init=False)
class Grid:
    """Choose a parameter by cross-validation among exactly these values.

    Parameters
    ----------
    values : sequence of float
        The candidates, in any order.

    Examples
    --------
    >>> cq.RandomWalk(q=cq.Grid([0.01, 0.001, 0.1]))
    RandomWalk(q=Grid([0.001, 0.01, 0.1]))
    """

    values: tuple[float, ...]

    def __init__(self, values: Iterable[float]) -> None:
        numbers = _finite(as_sequence(values), "Grid values")
        object.__setattr__(self, "values", tuple(sorted(set(numbers))))

    def __repr__(self) -> str:
        shown = [f"{value:g}" for value in self.values]
        return f"Grid([{', '.join(shown if len(shown) <= 6 else [*shown[:2], '...', shown[-1]])}])"


Setting = float | Sequence[float] | Grid | None


def as_setting(value: Any, name: str, *, least: float = 0.0) -> Setting:
    """Check a parameter's setting; a sequence becomes a tuple."""
    if value is None:
        return None
    numbers = value.values if isinstance(value, Grid) else _finite(as_sequence(value), name)
    if min(numbers) < least:
        raise InputError(f"{name} must be at least {least:g}, not {min(numbers):g}")
    if isinstance(value, Grid):
        return value
    return numbers[0] if np.ndim(value) == 0 and len(numbers) == 1 else numbers


def stated_values(setting: Setting) -> Sequence[float]:
    """Every number that the setting mentions."""
    if isinstance(setting, Grid):
        return setting.values
    return () if setting is None else as_sequence(setting)


def for_level(setting: Setting, position: int, count: int, name: str) -> float | Grid | None:
    """The setting for the level at `position` among `count`."""
    if not isinstance(setting, Sequence):
        return setting
    if len(setting) != count:
        raise InputError(
            f"{name} has {len(setting)} values for {count} level{'s' * (count > 1)}; "
            "give one per level, or cq.Grid(values) to choose among them"
        )
    return setting[position]


def _finite(values: list[Any], name: str) -> tuple[float, ...]:
    if not values:
        raise InputError(f"{name} is empty")
    for value in values:
        if not (is_number(value) and np.isfinite(value)):
            raise InputError(f"{name} must be finite numbers, not {value!r}")
    return tuple(map(float, values))
