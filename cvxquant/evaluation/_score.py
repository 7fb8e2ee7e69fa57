"""Score a table of quantiles: the pinball loss, the weighted interval score, coverage and width.

A *central interval* runs from the level α/2 to the level 1 - α/2. With limits l and u, its interval
score is

    IS = (u - l) + (2/α) · max(l - y, 0) + (2/α) · max(y - u, 0).

The weighted interval score (Bracher, Ray, Gneiting and Reich, 2021) of K such intervals and the
median m is

    WIS = (|y - m| / 2 + Σ (α/2) · IS) / (K + 1/2).

Since (α/2) · IS is the sum of the pinball losses of l and u, this is twice the mean pinball loss of
those levels. Without a median, its term and the 1/2 are left out, and the same holds.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant.errors import InputError
from cvxquant.evaluation._matching import SOURCES, Matched, is_dated, match
from cvxquant.evaluation._quantile_table import QuantileTable, Unnamed
from cvxquant.terms import QuantileLoss

# Two levels mirror each other if their sum is this near 1, which allows for single precision.
_MIRROR_TOLERANCE = 1e-7


def score(
    y: ArrayLike | Table, forecasts: Table, by: Hashable | Sequence[Hashable] | None = None
) -> pd.Series | pd.DataFrame:
    """The mean pinball loss, the weighted interval score, and each interval's coverage and width.

    Rows are matched by label. y may hold more rows than were forecast, such as the whole series.

    Parameters
    ----------
    y : array-like or table
        The observations. For many series: a table with a column for each, a Series with the keys
        in its index, or a long table with the key columns of `forecasts` and one of observations.
        An array is matched by position.
    forecasts : table
        A column for each level, with a name such as 0.05, "0.05", "5%" or "q0.05". Any other
        columns are labels, such as the series and the date. The columns may also be (series,
        level), as in the tables of `Fits`.
    by : str or list of str, optional
        "horizon", "series", or the name of any index level or column. The horizon is a column or
        index level of that name, or else what `rolling_forecast` or `one_step` left in the table's
        `attrs`. Failing those, the rows of each series count as 1, 2, 3... steps ahead.

    Returns
    -------
    Series, or with `by` a DataFrame that has a row for each group
        The number of `rows` scored; the number `missing`, which lack y or a quantile; the mean
        `pinball_loss` over rows and levels; the weighted interval score `wis` of Bracher, Ray,
        Gneiting and Reich (2021), from the median and the central intervals; and for each such
        interval its `coverage_90` (limits included) and its mean `width_90`.

    Examples
    --------
    >>> forecasts = pd.DataFrame({"10%": [0, 0], "50%": [2, 2], "90%": [5, 5]})
    >>> scores = cq.score([1, 7], forecasts)
    >>> scores[["wis", "coverage_80", "width_80"]].round(6).tolist()
    [2.0, 0.5, 5.0]
    """
    names = _as_names(by)
    table = QuantileTable.of(forecasts)
    matched = match(y, table, names)
    is_scored = ~np.isnan(matched.y) & ~np.isnan(table.quantiles).any(axis=1)
    if not is_scored.any():
        raise InputError(
            "no row has both an observation in y and every quantile in forecasts; give y the rows "
            "that were forecast"
        )
    scores = _row_scores(matched.y, table.quantiles, table.levels)
    scores.loc[~is_scored] = np.nan
    counts = pd.DataFrame({"rows": is_scored, "missing": ~is_scored})
    if not names:
        return pd.concat([counts.sum(), scores.mean()]).rename("score")

    groups = [label for name in names for label in _group_labels(name, table, matched)]
    sums = counts.groupby(groups, observed=True, dropna=False).sum()
    means = scores.groupby(groups, observed=True, dropna=False).mean()
    return pd.concat([sums, means], axis=1)


def _as_names(by: Hashable | Sequence[Hashable] | None) -> list[Hashable]:
    """Return `by` as a list of distinct names."""
    if by is None:
        return []
    names = list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, Hashable) for name in names):
        raise InputError(
            "by must be 'horizon', 'series', or names of index levels or columns; to group by "
            "other values, add them to forecasts as a column"
        )
    return list(dict.fromkeys(names))


def _row_scores(y: Floats, quantiles: Floats, levels: Sequence[float]) -> pd.DataFrame:
    """Return each row's scores, whose means are what `score` reports."""
    pairs = zip(levels, quantiles.T, strict=True)
    losses = np.column_stack([QuantileLoss(level)(y - quantile) for level, quantile in pairs])
    mirrors = np.abs(np.add.outer(levels, levels) - 1) < _MIRROR_TOLERANCE
    is_central = mirrors.any(axis=1)  # the median is its own mirror image

    scores = {"pinball_loss": losses.mean(axis=1), "wis": np.full(len(y), np.nan)}
    if is_central.any():
        scores["wis"] = 2 * losses[:, is_central].mean(axis=1)
    for lower in np.argsort(levels)[::-1]:
        upper = mirrors[lower].argmax()
        if not (is_central[lower] and levels[lower] < levels[upper]):
            continue
        percent = f"{100 * (levels[upper] - levels[lower]):g}"
        is_inside = (quantiles[:, lower] <= y) & (y <= quantiles[:, upper])
        scores[f"coverage_{percent}"] = is_inside.astype(float)
        scores[f"width_{percent}"] = quantiles[:, upper] - quantiles[:, lower]
    return pd.DataFrame(scores)


def _group_labels(name: Hashable, table: QuantileTable, matched: Matched) -> list[pd.Series]:
    """Return the label or labels of each row that one name in `by` stands for."""
    labels = matched.labels
    if name in labels:
        return [labels[name]]
    if name == "horizon":
        return [_horizons(table, matched).rename("horizon")]
    series = _series_keys(matched)
    if name == "series" and series:
        return [labels[key].rename(None if type(key) is Unnamed else key) for key in series]
    known = ["horizon", *(label for label in labels if type(label) is not Unnamed)]
    if series:
        known.append("series")
    raise InputError(f"by has {name!r}, but these rows can be grouped only by {known}")


def _time_key(matched: Matched) -> Hashable:
    """Return the key that holds the time: the last that has dates, or else the last of all."""
    dated = [key for key in matched.keys if is_dated(matched.labels[key])]
    return (dated or matched.keys)[-1]


def _series_keys(matched: Matched) -> list[Hashable]:
    """Return the keys that tell series apart."""
    time = _time_key(matched)
    return [key for key in matched.keys if key not in (time, "horizon")]


def _horizons(table: QuantileTable, matched: Matched) -> pd.Series:
    """Return how many steps ahead each row looks, in a table that has no label for that."""
    labels = matched.labels
    if table.horizon is not None:
        return pd.Series(table.horizon, labels.index)
    time = labels[_time_key(matched)]
    apart = _series_keys(matched) + [name for name in SOURCES if name in labels]
    if labels[[*apart, time.name]].duplicated().any() and table.labels.shape[1] > 1:
        raise InputError(
            "forecasts has several rows for one time, so their horizons cannot be counted; add a "
            "'horizon' column, or an 'origin' column that says which forecast each row is from"
        )
    if not (is_dated(time) or time.dtype.kind in "iuf"):
        time = labels.index.to_series()  # text has no order in time, so the rows' order stands
    if not apart:
        return time.rank(method="first").astype(int)
    forecasts = time.groupby([labels[name] for name in apart], observed=True, dropna=False)
    return forecasts.rank(method="first").astype(int)
