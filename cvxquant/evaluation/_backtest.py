"""The backtest of one quantile's forecasts."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Bools, Table
from cvxquant._parallel import Seed, generator, seeded_map
from cvxquant.errors import InputError
from cvxquant.evaluation import _statistics
from cvxquant.evaluation._mistakes import warn_of_mistakes
from cvxquant.evaluation._record import Record, record_of_hits, records
from cvxquant.evaluation._shortfall_tests import NOT_A_LOSS
from cvxquant.evaluation._statistics import Statistic
from cvxquant.plots import drawing
from cvxquant.results import Summary
from cvxquant.sample import as_count, as_dates, as_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LAGS = 4  # of the dynamic quantile test, as in Engle and Manganelli (2004)
_BASEL_ROWS = 250
_FEW_HITS = 50  # expected; below this the dynamic quantile test rejects too often


def backtest(
    y: ArrayLike,
    forecast: Table | None = None,
    level: float | None = None,
    *,
    shortfall: Table | None = None,
    horizon: int | None = None,
    lags: int = LAGS,
    draws: int = 0,
    seed: Seed = 0,
) -> "Backtest":
    """Test whether forecasts of a quantile are hit as often, and as unpredictably, as they should.

    Parameters
    ----------
    y : array-like
        The observations. Without a `forecast`, a column that is true, or 1, on each hit.
    forecast : array-like, DataFrame or float
        Row t forecasts the `level` quantile of row t, with y's own sign. A table needs a column
        for `level`. Pandas objects are aligned by label; rows that lack either value are left out.
    level : float
    shortfall : array-like, DataFrame or float, optional
        Forecasts of the mean of y beyond that quantile, in the same form and with y's own sign.
    horizon : int, optional
        How many rows ahead the forecasts look. The hits of a longer horizon overlap, so each test
        is run on every `horizon`-th row from each possible start, and Bonferroni's bound joins the
        p-values. By default 1, or the horizon that `rolling_forecast` made the table with.
    lags : int
        The number of earlier hits in the dynamic quantile test.
    draws : int
        If positive, p-values come from this many simulated sequences of hits instead of the
        limiting distributions. Use 999 or more when fewer than about 50 hits are expected.
    seed : int or Generator
        For those simulations, the bootstrap of the shortfall, and rows that tie with the forecast.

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
    level = as_level(level)
    if forecast is None and shortfall is not None:
        raise InputError("shortfall needs the forecast of the quantile that it lies beyond")
    if forecast is None:
        record = record_of_hits(y, level, horizon)
    else:
        shortfalls = None if shortfall is None else {"forecast": shortfall}
        (record,) = records(y, {"forecast": forecast}, level, shortfalls, horizon)
        warn_of_mistakes(record, "forecast")
    return Backtest(record, as_count(lags, "lags", 0), as_count(draws, "draws", 0), seed)


class Backtest:
    """The result of `backtest`. Its series hold the rows that were tested, in time order.

    Attributes
    ----------
    level : float
    loss : float
        The mean check loss; NaN for a column of hits.
    joint_loss : float
        The mean FZ0 loss of the quantile and the shortfall together. NaN without a shortfall, or
        if one is not on its own side of zero.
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
    duration : Statistic
        Whether the chance of a hit depends on the time since the last one.
    traffic_light : {"green", "yellow", "red"}
        The Basel zone of the number of hits, over all the rows.
    """

    def __init__(self, record: Record, lags: int = LAGS, draws: int = 0, seed: Seed = 0) -> None:
        self._record, self._lags, self._draws = record, lags, draws
        self.level = record.level
        self.loss = float(record.losses.mean())
        self.hit_rate = float(record.hits.mean())
        self.traffic_light = _statistics.traffic_light(record.hits, record.rate)
        tail = record.tail(record.hits)
        self.joint_loss = np.nan if tail is None else float(tail.joint_losses().mean())
        step = min(record.horizon, len(record.y))
        parts = [self._test(record.part(slice(k, None, step)), seed) for k in range(step)]
        self._tests, self._shortfall_tests = (
            {name: _statistics.least_of([each[name] for each in kind]) for name in kind[0]}
            for kind in zip(*parts, strict=True)
        )
        self.post_sample = self._tests["post_sample"]
        self.kupiec = self._tests["kupiec"]
        self.independence = self._tests["independence"]
        self.christoffersen = self._tests["christoffersen"]
        self.dq = self._tests["dq"]
        self.duration = self._tests["duration"]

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
        return _table(self._tests)

    @property
    def shortfall_tests(self) -> pd.DataFrame:
        """The same for the shortfall; empty if none was given.

        `exceedance_residuals` and `z2` are negative where the shortfall is too mild, and reject on
        that side alone. `conditional_calibration` tests the quantile and the shortfall together.
        """
        return _table(self._shortfall_tests)

    def summary(self) -> Summary:
        """The backtest in a few lines, as text that a notebook shows as HTML."""
        record = self._record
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
        if not self._draws and n * record.rate < _FEW_HITS * record.horizon:
            facts["p-values"] += ", and rough with so few hits; draws simulates better ones"
        if record.only_hits:
            del facts["mean check loss"]
        if record.horizon > 1:
            facts["horizon"] = f"{record.horizon} rows; each p-value is Bonferroni's bound"
        tables = {"": self.tests}
        if record.shortfall is not None:
            facts["mean FZ0 loss"] = (
                NOT_A_LOSS if np.isnan(self.joint_loss) else f"{self.joint_loss:.6g}"
            )
            tables["shortfall"] = self.shortfall_tests
        title = f"Backtest of the {100 * self.level:g}% quantile of {record.name}"
        shown = {k: v if any(v["note"]) else v.drop(columns="note") for k, v in tables.items()}
        return Summary(title, facts, shown)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The observations, the forecast and any shortfall, with the hits marked.

        For a column of hits, their running count against the expected one.
        """
        record, ax = self._record, drawing.axes(ax)
        dates, hits = as_dates(record.index), record.hits
        labels = record.index if record.index.dtype.kind in "iuf" else np.arange(len(hits))
        x = labels if dates is None else drawing.positions(dates)
        blue, orange, black = (drawing.PALETTE[j] for j in (0, 1, -1))
        label = f"hits: {hits.sum():,} ({len(hits) * record.rate:,.1f} expected)"
        if record.only_hits:
            ax.plot(x, record.rate * np.arange(1, len(x) + 1), color=blue, label="expected")
            ax.step(x, hits.cumsum(), where="post", color=orange, label=label)
        else:
            drawing.draw_points(ax, x, record.y)
            if record.shortfall is not None:
                ax.plot(x, record.shortfall, color=black, linewidth=0.6, label="shortfall")
            name = f"{100 * self.level:g}% forecast"
            ax.plot(x, record.forecast, color=blue, linewidth=1, label=name)
            ax.plot(x[hits], record.y[hits], "x", color=orange, markersize=5, label=label)
        ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
        drawing.concise_dates(ax)
        across = record.index.name or ("row" if dates is None else "date")
        upward = "hits so far" if record.only_hits else record.name
        ax.set(xlabel=drawing.plain(across), ylabel=drawing.plain(upward))
        return ax

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _test(
        self, record: Record, seed: Seed
    ) -> tuple[dict[str, Statistic], dict[str, Statistic]]:
        """The tests of the quantile, and of the shortfall, on rows that do not overlap."""
        rng = generator(seed)
        hits, note = _ties_shared_out(record, rng)
        tests = self._of_hits(record, hits)
        if self._draws:
            tests = self._simulated(record, tests, seed)
        if note:
            tests = {k: replace(v, note=v.note or note) for k, v in tests.items()}
        tail = record.tail(hits)
        return tests, {} if tail is None else tail.tests(rng)

    def _of_hits(self, record: Record, hits: Bools) -> dict[str, Statistic]:
        return {
            "post_sample": _statistics.post_sample(hits ^ (self.level > 0.5), self.level),
            "kupiec": _statistics.kupiec(hits, record.rate),
            "independence": _statistics.independence(hits),
            "christoffersen": _statistics.christoffersen(hits, record.rate),
            "dq": _statistics.dynamic_quantile(hits, record.rate, record.forecast, self._lags),
            "duration": _statistics.duration(hits),
        }

    def _simulated(
        self, record: Record, tests: dict[str, Statistic], seed: Seed
    ) -> dict[str, Statistic]:
        """Each p-value as the share of independent sequences whose statistic is as extreme."""

        def draw(rng: np.random.Generator) -> list[float]:
            hits = rng.random(len(record.y)) < record.rate
            return [abs(each.statistic) for each in self._of_hits(record, hits).values()]

        null = np.transpose(seeded_map(draw, self._draws, seed, "simulated backtests", n_jobs=1))
        simulated = dict(tests)
        for (name, test), values in zip(tests.items(), null, strict=True):
            if not np.isnan(test.statistic):
                extreme = np.sum(values >= abs(test.statistic) - 1e-9)
                simulated[name] = replace(test, pvalue=float((1 + extreme) / (1 + self._draws)))
        return simulated


def _ties_shared_out(record: Record, rng: np.random.Generator) -> tuple[Bools, str]:
    """The hits that are tested, and a note if some rows equal their forecast.

    The true quantile of a y with atoms is passed less often than its rate says, and reached more
    often. So tied rows, drawn at random, count as hits until the expected number is made up.
    """
    hits, tied = record.hits, np.flatnonzero(record.ties)
    if len(tied) == 0:
        return hits, ""
    count = int(np.clip(round(len(hits) * record.rate) - hits.sum(), 0, len(tied)))
    hits[rng.choice(tied, count, replace=False)] = True
    return hits, f"{count:,} of {len(tied):,} ties with the forecast count as hits"


def _table(tests: dict[str, Statistic]) -> pd.DataFrame:
    columns = ["statistic", "pvalue", "note"]
    return pd.DataFrame([vars(each) for each in tests.values()], pd.Index(list(tests)), columns)
