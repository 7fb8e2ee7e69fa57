"""Which family forecasts a design, and what it leaves to the convex fit."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from cvxquant.forecasting.averaging._family import Family
from cvxquant.forecasting.averaging._state_terms import StateTermFamily
from cvxquant.forecasting.averaging._structural import Harmonics, StructuralFamily
from cvxquant.problem import Block, ColumnBlock, Design

# The settings are weighed on at most so many of the last rows.
WEIGHED_ROWS = 4000
# The weighing costs rows × entries². Above this, the longest seasons become effects.
_MOST_WORK = 3e6
# The harmonics that still correct such a season, if the weighed rows have seen it twice.
_CORRECTING_HARMONICS = 3
# A periodic spline stands for so many harmonics.
_HARMONICS_OF_SPLINE = 12
_ROWS_TO_RULE_OUT = 300


class Division(NamedTuple):
    """The family, and the names of the terms that it replaces as `trends` or takes as `effects`."""

    family: Family
    trends: list[str]
    effects: list[str]


def moves_in_time(design: Design) -> bool:
    """Whether the rows are a series: they are dated, or some term runs along them."""
    return design.sample.axis.dates is not None or any(
        _runs_along_rows(design, block) for block in design.blocks
    )


def divide(design: Design, absent: Collection[str]) -> Division:
    """The user's own states where there are any along the rows, and else a structural model.

    The fit found nothing of the terms that are `absent`. On a long series that is proof enough to
    leave a season out.
    """
    blocks = [block for block in design.blocks if not block.term._is_constant]
    states = [b for b in design.state_blocks if b in blocks and _is_on_main_axis(design, b)]
    if states and not design.penalty._has_structural:
        effects = [block.name for block in blocks if block not in states]
        trends = [block.name for block in states if not (block.term._seasons or block.term._reads)]
        return Division(StateTermFamily(design, states, len(effects)), trends, effects)

    of_time = [b for b in blocks if _runs_along_rows(design, b) and not b.term._reads]
    trends = [block.name for block in of_time if not block.term._seasons]
    knots = design.sample.knots
    step = 1.0 if design.sample.axis.positional else knots.step or knots.spacing
    seasons = {
        block.name: _harmonics(block, step)
        for block in of_time
        if block.term._seasons and _is_on_main_axis(design, block)
    }
    rows = min(int(design.sample.observed.sum()), WEIGHED_ROWS)
    cycle = min((season.period for season in seasons.values()), default=1.0)
    for name, season in seasons.items():
        if name in absent and rows >= _ROWS_TO_RULE_OUT:
            seasons[name] = Harmonics(season.period, ())
    shortened = _shorten(seasons, rows)
    effects = [
        block.name
        for block in blocks
        if block.name in shortened or block.name not in (*trends, *seasons)
    ]
    held = [season for season in seasons.values() if season.orders]
    return Division(StructuralFamily(held, len(effects), rows, cycle, step), trends, effects)


def _is_on_main_axis(design: Design, block: Block) -> bool:
    return block.term._axes in ((None,), (design.sample.sorted_by,))


def _runs_along_rows(design: Design, block: Block) -> bool:
    """Whether it has one axis, which is the sample's own or rises from each row to the next."""
    if len(block.term._axes) != 1:
        return False
    x = design.rows.axes[block.term._axes[0]]
    return _is_on_main_axis(design, block) or bool((np.diff(x) > 0).all())


def _harmonics(block: Block, step: float) -> Harmonics:
    period = block.term._seasons[0] / step
    orders = np.arange(1, min(int(period // 2), _HARMONICS_OF_SPLINE) + 1)
    if isinstance(block, ColumnBlock) and block.basis.spectrum is not None:
        orders = np.unique(block.basis.spectrum.frequencies)
    return Harmonics(period, tuple(map(int, orders)))


def _shorten(seasons: dict[str, Harmonics], rows: int) -> list[str]:
    """Cut the harmonics of the longest seasons until the filter is quick; return their names."""
    shortened = []
    for name in sorted(seasons, key=lambda name: -seasons[name].period):
        size = 2 * sum(len(season.orders) for season in seasons.values())
        period, orders = seasons[name]
        is_too_long = 2 * period > WEIGHED_ROWS
        if orders and (is_too_long or rows * size**2 > _MOST_WORK):
            seasons[name] = Harmonics(period, () if is_too_long else orders[:_CORRECTING_HARMONICS])
            shortened.append(name)
    return shortened
