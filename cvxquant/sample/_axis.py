"""The axis that a curve moves along, in the user's terms and as numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats, Ints, Table
from cvxquant.errors import InputError
from cvxquant.sample._checks import as_count
from cvxquant.sample._columns import as_floats, as_series, refuse_rows
from cvxquant.sample._dates import Dates, as_dates, days_since, following, parse_like
from cvxquant.sample._knots import Knots, extend


@dataclass(frozen=True, eq=False)
class Axis:
    """The knots, with the label that the user knows each one by.

    Without an x the axis is `positional`: rows are numbered 0, 1, 2 ... in time order, and the
    labels come from y's index. An x of dates is counted in days from its first.
    """

    knots: Knots
    labels: pd.Index
    positional: bool

    @property
    def dates(self) -> Dates | None:
        return self.labels if isinstance(self.labels, Dates) else None

    @property
    def name(self) -> str:
        """What to write under a plot."""
        if self.dates is not None:
            return str(self.labels.name or "date")
        return "row" if self.positional else str(self.labels.name)

    def locate(self, x: Table, name: str = "x") -> tuple[Floats, pd.Index]:
        """New points, given as numbers or dates, as numbers on this axis; and an index for them."""
        column = as_series([x] if np.ndim(x) == 0 else x, name)
        if self.dates is None or column.dtype.kind in "fiu":
            if self.dates is not None and not self.positional:
                raise InputError(f"{name} must hold dates, as it did in the fit")
            values = as_floats(column, name)
            labels = pd.Index(values, name=None if self.positional else self.labels.name)
        else:
            labels = parse_like(column, self.dates, name)
            refuse_rows(labels.isna(), column.index, f"{name} is missing (NaT)")
            values = self._place(labels, self.dates)
        return values, x.index if isinstance(x, pd.Series | pd.DataFrame) else labels

    def place_rows(self, index: pd.Index) -> Floats:
        """Where rows with these labels lie among the fitted rows, or after them."""
        if self.dates is not None:
            if as_dates(index) is None:
                raise InputError("x must be indexed by date, since a term runs along y's dates")
            return self.locate(index, "x's index")[0]
        labels = self.labels
        if index.dtype.kind in "iu" and (next_one := following(labels, 1)) is not None:
            return np.asarray((index - labels[0]) / (next_one[0] - labels[-1]), float)
        places = labels.get_indexer(index) if labels.is_unique else np.full(len(index), -1)
        refuse_rows(places < 0, index, "a term runs along y's rows, but x has another label")
        return self.knots.x[places]

    def labels_at(self, x: Floats) -> pd.Index:
        """Numbers on this axis as the user knows them: dates are those of the nearest knots."""
        if self.dates is None and not self.positional:
            return pd.Index(x, name=self.labels.name)
        nearest = np.interp(x, self.knots.x, np.arange(len(self.knots))).round()
        return self.labels[nearest.astype(int)]

    def ahead(self, h: int) -> tuple[Floats, pd.Index]:
        """The next `h` points, and their labels: horizons 1 ... h if labels follow no rule."""
        horizons = np.arange(1, as_count(h, "h") + 1)
        knots = self.knots
        x = knots.x[-1] + horizons * (knots.step or knots.spacing)
        if self.dates is None and not self.positional:
            return x, pd.Index(x, name=self.labels.name)
        labels = following(self.labels, h)
        if labels is None:
            return x, pd.Index(horizons, name="horizon")
        return x if self.positional else days_since(self.labels[0], labels), labels

    def _place(self, dates: Dates, known: Dates) -> Floats:
        days = days_since(known[0], dates)
        if not self.positional:
            return days
        known_days = days_since(known[0], known)
        rate = self.knots.span / (known_days[-1] or 1.0)  # rows a day
        beyond = max(days.max(initial=0.0) - known_days[-1], 0.0)
        future = following(known, int(2 * rate * beyond) + 5) if beyond else None
        if future is not None:
            known_days = np.r_[known_days, days_since(known[0], future)]
        places = np.r_[self.knots.x, self.knots.x[-1] + 1 + np.arange(len(known_days) - len(known))]
        return extend(days, known_days, places, rate)


def sort_rows(index: pd.Index, x: pd.Series | None, name: str = "x") -> tuple[Axis, Ints, Ints]:
    """The axis of some rows, the order that sorts them along it, and each sorted row's knot."""
    dates = as_dates(index if x is None else x)
    if dates is not None:
        refuse_rows(dates.isna(), index, f"{'the date' if x is None else name} is missing (NaT)")
        labels, keys = dates, dates.asi8
    elif x is not None:
        keys = as_floats(x, name)
        labels = pd.Index(keys, name=x.name)
    else:
        rows = np.arange(len(index))
        return Axis(Knots(rows.astype(float), 1.0), index, positional=True), rows, rows

    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    first = np.r_[True, keys[1:] != keys[:-1]]
    if not (first.all() and labels.is_monotonic_increasing):
        labels = labels[order[first]]
    if x is None:
        knots = Knots(np.arange(len(labels), dtype=float), 1.0)
    else:
        knots = Knots.at(keys[first] if dates is None else days_since(labels[0], labels))
    return Axis(knots, labels, positional=x is None), order, np.cumsum(first) - 1
