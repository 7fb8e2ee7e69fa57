"""Find the atoms of a series, and the forecasts that lie on them.

An atom is a value that y takes again and again: zero for sunshine at night, or the capacity of a
plant. A forecast on an atom turns from a hit into a miss at the slightest move, so its row says
nothing about how far off the other forecasts are. `calibrate` therefore corrects it apart.

What is said of a row depends only on the observations that were known when it was forecast.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats, Ints

OFF_ATOMS = 0  # the group of ordinary forecasts
_COINCIDING = 1  # the group of forecasts that equal a neighbouring level's

# These were chosen by trial, so that data that are merely rounded have no atoms.
_FEWEST_REPEATS = 10
_LEAST_SHARE = 0.2  # of the rows so far
_LEAST_SHARE_OF_A_BOUND = 0.01  # the same, for the least or the greatest value so far
_NEAR = 0.1  # standard deviations of y; a fitted model forecasts the night as only nearly zero


@dataclass(frozen=True, eq=False)
class Atoms:
    """What the atoms of y mean for a table of forecasts.

    Attributes
    ----------
    groups : rows by levels
        `OFF_ATOMS`, or a positive number that the forecasts on the same atom share.
    lowest, highest : rows by levels
        How far each forecast may be moved: not past an atom that y has never passed.
    """

    groups: Ints
    lowest: Floats
    highest: Floats

    @classmethod
    def of(cls, known: Floats, forecasts: Floats) -> Self:
        """The atoms under `forecasts`, which are in time order, with their levels rising.

        `known` is y, without the last rows: those not yet seen when the last row is forecast.
        """
        rows = len(forecasts)
        groups = np.full(forecasts.shape, OFF_ATOMS)
        floor = np.full(forecasts.shape, -np.inf)
        ceiling = np.full(forecasts.shape, np.inf)
        informed = slice(rows - len(known), rows)  # row k of these has seen known[: k + 1]

        coincides = _coincides(forecasts)
        is_often_met = _is_often_met(known, forecasts[: len(known)], coincides[: len(known)])
        groups[informed][coincides[informed] & is_often_met] = _COINCIDING

        history = _History.of(known)
        tolerance = _NEAR * history.deviation[:, None]
        for group, value in enumerate(history.atom_values(), _COINCIDING + 1):
            is_atom = history.is_atom(value, np.cumsum(known == value))
            is_floor = is_atom & (value == history.least) & (value < history.greatest)
            is_ceiling = is_atom & (value == history.greatest) & (value > history.least)
            floor[informed][is_floor] = value
            ceiling[informed][is_ceiling] = value

            offsets = forecasts[informed] - value
            is_near = is_atom[:, None] & (np.abs(offsets) <= tolerance)
            is_past = (is_floor[:, None] & (offsets < 0)) | (is_ceiling[:, None] & (offsets > 0))
            groups[informed][is_near | is_past] = group
        return cls(groups, np.fmin(floor, forecasts), np.fmax(ceiling, forecasts))


@dataclass(frozen=True, eq=False)
class _History:
    """A series, and summaries of its observations up to and including each row."""

    y: Floats
    count: Ints
    least: Floats
    greatest: Floats
    deviation: Floats

    @classmethod
    def of(cls, y: Floats) -> Self:
        return cls(
            y=y,
            count=np.cumsum(~np.isnan(y)),
            least=np.fmin.accumulate(y),
            greatest=np.fmax.accumulate(y),
            deviation=pd.Series(y).expanding().std().to_numpy(),
        )

    def is_atom(self, value: Floats | float, repeats: Ints) -> Bools:
        """Whether at each row `value`, having occurred `repeats` times, counts as an atom."""
        is_bound = (value == self.least) | (value == self.greatest)
        share = np.where(is_bound, _LEAST_SHARE_OF_A_BOUND, _LEAST_SHARE)
        return repeats >= np.maximum(share * self.count, _FEWEST_REPEATS)

    def atom_values(self) -> Iterator[float]:
        """The values that count as an atom at some row, in the order in which they first do."""
        repeats = pd.Series(self.y).groupby(self.y, dropna=False).cumcount().to_numpy() + 1
        qualifies = self.is_atom(self.y, repeats) & ~np.isnan(self.y)
        return iter(pd.unique(self.y[qualifies]))


def _coincides(forecasts: Floats) -> Bools:
    """Which forecasts equal that of the level above or below.

    Such a forecast claims an atom, whose value may change from row to row, as a capacity can.
    """
    equals_next = forecasts[:, :-1] == forecasts[:, 1:]
    coincides = np.zeros(forecasts.shape, bool)
    coincides[:, :-1] |= equals_next
    coincides[:, 1:] |= equals_next
    return coincides


def _is_often_met(y: Floats, forecasts: Floats, claims: Bools) -> Bools:
    """Whether, up to each row, y has often equalled those of a level's forecasts that `claims`."""
    claimed = np.cumsum(claims & ~np.isnan(y)[:, None], axis=0)
    met = np.cumsum(claims & (forecasts == y[:, None]), axis=0)
    return met >= np.maximum(_LEAST_SHARE * claimed, _FEWEST_REPEATS)
