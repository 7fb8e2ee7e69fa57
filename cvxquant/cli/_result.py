"""What a command hands to the outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from cvxquant.panel import Fits
from cvxquant.results import Fit, Summary

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

CHART_HEIGHT = 4.5  # inches, of a figure with one chart
_SEASONS_IN_FORMULA = "structural(periods=...)"


@dataclass(frozen=True)
class CommandResult:
    """What a command found: summaries to print, a table for `--out`, and how to draw it."""

    summaries: Sequence[Summary]
    table: pd.DataFrame
    draw: Callable[["FigureBase"], object]  # called only if a figure was asked for
    height: float = CHART_HEIGHT  # of the figure, in inches
    fit: Fit | Fits | None = None  # for `--save`


def heading(text: str) -> Summary:
    """Return a summary that is just one line."""
    return Summary(text, {}, {})


def summary_of(fit: Fit) -> Summary:
    """Return the fit's summary, whose advice on seasons names the flag unless it has a formula."""
    summary = fit.summary()
    if fit.formula is not None:
        return summary
    title, facts, tables = summary._parts
    worded = {name: fact.replace(_SEASONS_IN_FORMULA, "--season") for name, fact in facts.items()}
    return Summary(title, worded, tables)


def side_by_side(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join tables with a column for each level. A key that is not empty goes before its names."""
    named = [table.add_prefix(f"{key} ") if key else table for key, table in tables.items()]
    return pd.concat(named, axis=1)
