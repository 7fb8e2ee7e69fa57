"""How a parameter is given: fixed, one value per level, from a grid, or left to the search."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cvxquant.errors import InputError
from cvxquant.sample import as_sequence, is_number

_MOST_SHOWN = 6  # a longer grid prints only its first two values and its last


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
        if len(shown) > _MOST_SHOWN:
            shown = [*shown[:2], "...", shown[-1]]
        return f"Grid([{', '.join(shown)}])"


Setting = float | Sequence[float] | Grid | None


def as_setting(value: object, name: str, *, least: float = 0.0) -> Setting:
    """Check the setting of the parameter `name`, and return it in standard form.

    That is None, a `Grid`, a float, or a tuple of floats. No number may be below `least`.
    """
    if value is None:
        return None
    numbers = value.values if isinstance(value, Grid) else _finite(as_sequence(value), name)
    if min(numbers) < least:
        raise InputError(f"{name} must be at least {least:g}, not {min(numbers):g}")
    if isinstance(value, Grid):
        return value
    is_scalar = np.asarray(value).ndim == 0 and len(numbers) == 1
    return numbers[0] if is_scalar else numbers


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
        levels = "levels" if count > 1 else "level"
        raise InputError(
            f"{name} has {len(setting)} values for {count} {levels}; "
            "give one per level, or cq.Grid(values) to choose among them"
        )
    return setting[position]


def log_interpolate(first: float, last: float, place: float) -> float:
    """Return the value at `place` on a logarithmic scale that has `first` at 0 and `last` at 1."""
    return float(first ** (1 - place) * last**place)


def _finite(values: Sequence[float], name: str) -> tuple[float, ...]:
    """Return the user's values as floats, if there are some and all are finite numbers."""
    if not values:
        raise InputError(f"{name} is empty")
    for value in values:
        if not (is_number(value) and np.isfinite(value)):
            raise InputError(f"{name} must be finite numbers, not {value!r}")
    return tuple(map(float, values))
