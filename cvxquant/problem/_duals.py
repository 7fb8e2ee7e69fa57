"""The dual values of a fit's constraints, and the table of where they bind."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats

ROW = "row"
_COLUMNS = ["constraint", "part", "level", "along", "from", "to", "count", "dual"]


@dataclass(frozen=True, eq=False)
class Places:
    """What the entries of one cvxpy constraint stand for: a row per label, a column per level.

    The labels' name says what they are. An entry that covers a stretch reaches to its `ends`.
    Neighbouring entries that bind are reported together if they are `connected`. A term with a
    curve for each category has places for each `category`.
    """

    labels: pd.Index
    levels: tuple[float, ...]
    part: str = ""
    ends: pd.Index | None = None
    connected: bool = True
    category: Hashable = None

    def relabelled(self, rows: pd.Index) -> "Places":
        """With row numbers replaced by the labels `rows`."""
        return replace(self, labels=rows[self.labels]) if self.labels.name == ROW else self


@dataclass(frozen=True, eq=False)
class DualPart:
    """The dual values of one cvxpy constraint, by its places, and which of them bind."""

    name: str
    places: Places
    values: Floats
    binds: Bools

    def stretches(self) -> Iterable[tuple[Any, ...]]:
        """The rows of `binding_table`."""
        places = self.places
        labels, ends = places.labels, places.labels if places.ends is None else places.ends
        part = (
            places.part if places.category is None else f"{places.category} {places.part}".strip()
        )
        for level, values, binds in zip(places.levels, self.values.T, self.binds.T, strict=True):
            rows = np.flatnonzero(binds)
            breaks = np.flatnonzero((np.diff(rows) > 1) | (not places.connected)) + 1
            for run in np.split(rows, breaks) if rows.size else ():
                where = (labels.name, labels[run[0]], ends[run[-1]], len(run))
                yield (self.name, part, level, *where, values[run].sum())


class Duals(dict[str, Any]):
    """Dual values by constraint. `parts` holds the same values with their places."""

    parts: tuple[DualPart, ...] = ()

    def relabelled(self, rows: pd.Index) -> "Duals":
        """With row numbers replaced by the labels `rows`."""
        rows = rows.to_flat_index().rename(rows.name or ROW)
        duals = Duals(self)
        duals.parts = tuple(replace(p, places=p.places.relabelled(rows)) for p in self.parts)
        for name, table in self.items():
            if isinstance(table, pd.DataFrame) and table.index.name == ROW:
                duals[name] = table.set_axis(rows[table.index])
        return duals


def binding_table(parts: Iterable[DualPart]) -> pd.DataFrame:
    """A row for each stretch on which a constraint binds."""
    table = pd.DataFrame([row for each in parts for row in each.stretches()], columns=_COLUMNS)
    return table.astype({"level": float, "count": int, "dual": float})
