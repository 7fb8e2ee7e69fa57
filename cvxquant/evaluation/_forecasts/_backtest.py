"""The backtest of one quantile's forecasts."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools
from cvxquant._parallel import seeded_map
from cvxquant.evaluation._forecasts import _statistics
from cvxquant.evaluation._forecasts._record import Record, records, warn_of_slips
from cvxquant.evaluation._forecasts._statistics import Statistic
from cvxquant.plots import _drawing
from cvxquant.results._summary import Summary
from cvxquant.sample._checks import as_count, as_level
from cvxquant.sample._dates import as_dates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LAGS = 4  # of the dynamic quantile test, as in Engle and Manganelli (2004)
_BASEL_ROWS = 250
_FEW_HITS = 50  # expected; below this the dynamic quantile test rejects too often


def backtest(
    y: Any, forecast: Any, level: float, *, lags: int = LAGS, draws: int = 0, seed: Any = 0
) -> "Backtest":
    """Test whether forecasts of a quantile are hit as often, and as unpredictably, as they should.

    Parameters
    ----------
    y : array-like
        The observations.
    forecast : array-like, DataFrame or float
        Row t forecasts the `level` quantile of row t, with y's own sign. A table needs a column
        for `level`. Pandas objects are aligned by label; rows that lack either value are left out.
    level : float
    lags : int
        The number of earlier hits in the dynamic quantile test.
    draws : int
        If positive, p-values come from this many simulated sequences of hits instead of the
        limiting distributions. Use 999 or more when fewer than about 50 hits are expected.
    seed : int or Generator
        For those simulations.

    Warns
    -----
    CvxquantWarning
        If the forecast seems to have the opposite sign, or shifted dates.

    Examples
    --------
    >>> result = cq.backtest([-3, 1, 0, 2, -1, 1, -4, 0, 1, 2], -2.0, 0.2)
    >>> int(result.hits.sum()), round(result.kupiec.pvalue, 6), result.traffic_light
    (2, 1.0, 'green')
    """
    (record,) = records(y, {"forecast": forecast}, as_level(level))
    warn_of_slips(record, "forecast")
    return Backtest(record, as_count(lags, "lags", 0), as_count(draws, "draws", 0), seed)


class Backtest:
    """The result of `backtest`. Its series hold the rows that were tested, in time order.

    Attributes
    ----------
    level : float
    loss : float
        The mean check loss.
    hit_rate : float
        The share of rows that are hits.
    post_sample : Statistic
        Equation (30) of De Rossi and Harvey (2006): standard normal, and negative when too many
        observations lie below the forecast.
    kupiec : Statistic
        The likelihood ratio for the number of hits.
    independence : Statistic
        Christoffersen's likelihood ratio for hits that follow hits.
    christoffersen : Statistic
        Conditional coverage: the sum of those two.
    dq : Statistic
        The dynamic quantile test: whether earlier hits, or the forecast itself, predict a hit.
    traffic_light : {"green", "yellow", "red"}
        The Basel zone of the number of hits, over all the rows.
    """

    def __init__(self, record: Record, lags: int = LAGS, draws: int = 0, seed: Any = 0) -> None:
        self._record, self._lags, self._draws = record, lags, draws
        self.level = record.level
        self.loss = float(record.losses.mean())
        self.hit_rate = float(record.hits.mean())
        self.traffic_light = _statistics.traffic_light(record.hits, record.rate)
        tests = self._test(record.hits)
        self._tests = self._simulated(tests, seed) if draws else tests
        self.post_sample = self._tests["post_sample"]
        self.kupiec = self._tests["kupiec"]
        self.independence = self._tests["independence"]
        self.christoffersen = self._tests["christoffersen"]
        self.dq = self._tests["dq"]

    @property
    def hits(self) -> pd.Series:
        """True where y is strictly below the forecast; for a level over 0.5, strictly above."""
        return pd.Series(self._record.hits, self._record.index, name="hit")

    @property
    def losses(self) -> pd.Series:
        """Each row's check loss."""
        return pd.Series(self._record.losses, self._record.index, name="loss")

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each test, with its `statistic`, `pvalue` and `note`."""
        return pd.DataFrame(map(vars, self._tests.values()), pd.Index(list(self._tests)))

    def summary(self) -> Summary:
        """The backtest in a few lines, as text that a notebook shows as HTML."""
        record, tests = self._record, self.tests
        hits, n = record.hits, len(record.y)
        rows, light = f"{n:,}", self.traffic_light
        if (dates := as_dates(record.index)) is not None:
            rows += ", " + " to ".join(dates[[0, -1]].astype(str))
        if n > _BASEL_ROWS:
            recent = _statistics.traffic_light(hits[-_BASEL_ROWS:], record.rate)
            light += f"; {recent} over the last {_BASEL_ROWS} rows"
        facts = {
            "observations": rows,
            "hits": f"{hits.sum():,} ({self.hit_rate:.2%}); {n * record.rate:,.1f} expected",
            "mean check loss": f"{self.loss:.6g}",
            "traffic light": light,
            "p-values": f"from {self._draws:,} simulations" if self._draws else "asymptotic",
        }
        if not self._draws and n * record.rate < _FEW_HITS:
            facts["p-values"] += ", and rough with so few hits; draws simulates better ones"
        title = f"Backtest of the {100 * self.level:g}% quantile of {record.name}"
        shown = tests if any(tests["note"]) else tests.drop(columns="note")
        return Summary(title, facts, {"": shown})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The observations and the forecast, with the hits marked."""
        record, ax = self._record, _drawing.axes(ax)
        dates, hits = as_dates(record.index), record.hits
        labels = record.index if record.index.dtype.kind in "iuf" else np.arange(len(hits))
        x = labels if dates is None else _drawing.positions(dates)
        _drawing.draw_points(ax, x, record.y)
        line, mark = _drawing.PALETTE[:2]
        ax.plot(
            x, record.forecast, color=line, linewidth=1, label=f"{100 * self.level:g}% forecast"
        )
        label = f"hits: {hits.sum():,} ({len(hits) * record.rate:,.1f} expected)"
        ax.plot(x[hits], record.y[hits], "x", color=mark, markersize=5, label=label)
        ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
        _drawing.concise_dates(ax)
        across = record.index.name or ("row" if dates is None else "date")
        ax.set(xlabel=_drawing.plain(across), ylabel=_drawing.plain(record.name))
        return ax

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _test(self, hits: Bools) -> dict[str, Statistic]:
        record = self._record
        return {
            "post_sample": _statistics.post_sample(hits ^ (self.level > 0.5), self.level),
            "kupiec": _statistics.kupiec(hits, record.rate),
            "independence": _statistics.independence(hits),
            "christoffersen": _statistics.christoffersen(hits, record.rate),
            "dq": _statistics.dynamic_quantile(hits, record.rate, record.forecast, self._lags),
        }

    def _simulated(self, tests: dict[str, Statistic], seed: Any) -> dict[str, Statistic]:
        """Each p-value as the share of independent sequences whose statistic is as extreme."""

        def draw(generator: np.random.Generator) -> list[float]:
            hits = generator.random(len(self._record.y)) < self._record.rate
            return [abs(each.statistic) for each in self._test(hits).values()]

        null = np.transpose(seeded_map(draw, self._draws, seed, "simulated backtests", n_jobs=1))
        simulated = dict(tests)
        for (name, test), values in zip(tests.items(), null, strict=True):
            if not np.isnan(test.statistic):
                extreme = np.sum(values >= abs(test.statistic) - 1e-9)
                simulated[name] = replace(test, pvalue=float((1 + extreme) / (1 + self._draws)))
        return simulated
