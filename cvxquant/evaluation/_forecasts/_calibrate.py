"""Correct forecasts of quantiles, as their outcomes arrive, so that each is hit at its rate."""

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats
from cvxquant.errors import InputError
from cvxquant.evaluation._forecasts._alignment import side_by_side, time_order
from cvxquant.evaluation._forecasts._record import horizon_of
from cvxquant.sample import as_floats, as_levels

_STEP = 0.01  # of the typical error: what one miss moves a forecast by, while the deficit is small
_E_FOLD = 8.0  # misses: each time that the deficit grows by so many, the step grows e-fold
_MEMORY = 50  # rows that make the typical error
_LARGEST_ERROR = 10.0  # typical errors: no row counts for more


def calibrate(y: ArrayLike, forecasts: pd.DataFrame, *, horizon: int | None = None) -> pd.DataFrame:
    """Correct each row of forecasts from earlier rows alone, so every level is hit at its rate.

    Each level keeps count of how many more rows should have fallen below it than did, and is moved
    by an amount that grows with that count: slowly at first, which leaves good forecasts nearly as
    they are, and then exponentially, which keeps the count small however bad they are. Each row is
    put in order before its hits are counted.

    Parameters
    ----------
    y : array-like
        The observations. Pandas objects are aligned by label.
    forecasts : DataFrame
        A column for each level, labelled with that level, from cvxquant or from anywhere else.
        Rows whose y is missing or still to come are corrected too.
    horizon : int, optional
        Row t is corrected from the observations up to row t - `horizon`. By default 1, or the
        horizon that `rolling_forecast` made the table with.

    Returns
    -------
    DataFrame
        With the rows and columns of `forecasts`.

    Examples
    --------
    >>> y = cq.datasets.load("wti_returns")
    >>> stale = pd.DataFrame({0.05: -1.0, 0.95: 1.0}, y.index)
    >>> cq.calibrate(y, stale).gt(y, axis=0).mean().round(2).tolist()
    [0.05, 0.95]
    """
    if not isinstance(forecasts, pd.DataFrame):
        raise InputError(
            "forecasts must be a DataFrame with a column for each level, such as "
            "series.to_frame(0.05)"
        )
    levels = np.array(as_levels(forecasts.columns, "the column labels of forecasts"))
    delay, rising = horizon_of([forecasts], horizon), np.argsort(levels)
    rows = pd.Series(np.arange(len(forecasts)), forecasts.index)
    observed, matched = side_by_side(y, {"forecasts": rows}, ahead=delay)
    found = matched["forecasts"].dropna().to_numpy(int)
    outcomes = np.full(len(forecasts), np.nan)
    outcomes[found] = observed[matched["forecasts"].notna().to_numpy()]
    values = np.column_stack(
        [as_floats(each, "forecasts", missing=True) for _, each in forecasts.items()]
    )
    order = time_order(forecasts.index)
    cells = np.ix_(order, rising)
    values[cells] = _track(outcomes[order], values[cells], levels[rising], delay)
    corrected = pd.DataFrame(values, forecasts.index, forecasts.columns)
    corrected.attrs = forecasts.attrs | ({"horizon": delay} if delay > 1 else {})
    return corrected


def _track(y: Floats, base: Floats, levels: Floats, delay: int) -> Floats:
    """The corrected forecasts, for `base` with its rows in time order and its levels rising.

    A level's `deficit` is how many more rows should have fallen below it than did.
    """
    from scipy.optimize import isotonic_regression

    corrected, widths = np.full_like(base, np.nan), _relative_widths(base)
    deficit, error, seen = np.zeros((3, len(levels)))
    step = _STEP / delay  # neighbouring forecasts of a long horizon miss together
    for t, row in enumerate(base):
        if t >= delay:
            known = ~np.isnan(gap := y[t - delay] - corrected[t - delay])
            deficit += levels * (gap > 0) - (1 - levels) * (gap < 0)
            seen += known
            size = np.abs(y[t - delay] - base[t - delay])
            size = np.where(error > 0, np.minimum(size, _LARGEST_ERROR * error), size)
            error += np.where(known, size - error, 0) / np.clip(seen, 1, _MEMORY)
        growth = _E_FOLD * np.sinh(np.clip(deficit / _E_FOLD, -12, 12))
        corrected[t] = row + step * error * (growth + (widths[t] - 1) * deficit)
        given = ~np.isnan(row)
        if (np.diff(corrected[t, given]) < 0).any():
            corrected[t, given] = isotonic_regression(corrected[t, given]).x
    return corrected


def _relative_widths(base: Floats) -> Floats:
    """Each row's width over that of the rows so far: a confident forecast is moved less."""
    widths = pd.Series(np.abs(base[:, -1] - base[:, 0]))
    return (widths / widths.ewm(alpha=1 / _MEMORY).mean()).fillna(1.0).clip(upper=2.0).to_numpy()
