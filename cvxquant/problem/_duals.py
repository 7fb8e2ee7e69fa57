"""The dual values of a fit's constraints, and the table of where they bind."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats, Ints

# The name of labels that are row numbers, which a fit replaces with the user's own index.
ROW = "row"

# The columns of `binding_table`, one for each field of `Stretch`.
_COLUMNS = ["constraint", "part", "level", "along", "from", "to", "count", "dual"]


class Stretch(NamedTuple):
    """A run of `length` entries on which a constraint binds, and the sum of their dual values."""

    constraint: str
    part: str
    level: float
    along: Hashable
    start: Hashable
    end: Hashable
    length: int
    dual: float


@dataclass(frozen=True, eq=False)
class Places:
    """What the entries of one cvxpy constraint stand for: a row per label, a column per level.

    The labels' name says what they are. An entry that covers a stretch reaches to its `ends`.
    Neighbouring entries that bind are reported together if they are `connected`. A term with a
    curve for each category has places for each `category`. `part` tells apart the pieces of one
    constraint, such as its "lower" and "upper" bounds.
    """

    labels: pd.Index
    levels: tuple[float, ...]
    part: str = ""
    ends: pd.Index | None = None
    connected: bool = True
    category: Hashable = None

    def relabelled(self, rows: pd.Index) -> "Places":
        """Return a copy with any row numbers replaced by the labels `rows`."""
        return replace(self, labels=rows[self.labels]) if self.labels.name == ROW else self


@dataclass(frozen=True, eq=False)
class DualPart:
    """The dual values of one cvxpy constraint, by its places, and which of them bind."""

    name: str
    places: Places
    values: Floats
    binds: Bools

    def stretches(self) -> Iterator[Stretch]:
        """Yield each stretch on which it binds, level by level."""
        places = self.places
        ends = places.labels if places.ends is None else places.ends
        part = places.part
        if places.category is not None:
            part = f"{places.category} {part}".strip()
        for level, values, binds in zip(places.levels, self.values.T, self.binds.T, strict=True):
            for run in _runs(binds, places.connected):
                yield Stretch(
                    constraint=self.name,
                    part=part,
                    level=level,
                    along=places.labels.name,
                    start=places.labels[run[0]],
                    end=ends[run[-1]],
                    length=len(run),
                    dual=values[run].sum(),
                )


def _runs(binds: Bools, connected: bool) -> list[Ints]:
    """Return the positions that bind: in runs of neighbours if `connected`, or else one by one."""
    positions = np.flatnonzero(binds)
    if not positions.size:
        return []
    if not connected:
        return np.split(positions, len(positions))
    run_starts = np.flatnonzero(np.diff(positions) > 1) + 1
    return np.split(positions, run_starts)


class Duals(dict[str, Any]):
    """Dual values by constraint. `parts` holds the same values with their places.

    A built-in constraint has a table, and the user's own has a list of cvxpy's values.
    """

    parts: tuple[DualPart, ...] = ()

    def relabelled(self, rows: pd.Index) -> "Duals":
        """Return a copy with any row numbers replaced by the labels `rows`."""
        rows = rows.to_flat_index().rename(rows.name or ROW)
        duals = Duals(self)
        duals.parts = tuple(
            replace(part, places=part.places.relabelled(rows)) for part in self.parts
        )
        for name, table in self.items():
            if isinstance(table, pd.DataFrame) and table.index.name == ROW:
                duals[name] = table.set_axis(rows[table.index])
        return duals


def binding_table(parts: Iterable[DualPart]) -> pd.DataFrame:
    """Return a table with a row for each stretch on which a constraint binds."""
    stretches = [stretch for part in parts for stretch in part.stretches()]
    table = pd.DataFrame(stretches, columns=_COLUMNS)
    return table.astype({"level": float, "count": int, "dual": float})
