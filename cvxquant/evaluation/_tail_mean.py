"""The expected shortfall of a model of quantiles, as the mean of its quantiles in the tail.

Below the level τ the shortfall is ∫₀¹ Q(τ u) du. The model is fitted again at a few shares u of
each tail. Between and beyond them Q is taken to be linear in log u, as in an exponential tail.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from cvxquant.errors import InputError, _warn
from cvxquant.models import Model

Rolled = TypeVar("Rolled")

# The shares u of each tail. A quantile at 1/8 would have no weight, were it added.
_SHARES = np.array([1, 1 / 2, 1 / 4, 1 / 16])
_FEWEST_HITS = 4  # expected in a fit; with fewer, the last two shares both get its extreme row


def tail_models(model: Rolled, rows: int) -> list[Rolled]:
    """The model at each share of its tails, for fits to at least so many `rows`.

    Each has as many levels, in the same order, so a setting that is given by level carries over.
    """
    refusal = f"model {type(model).__name__} forecasts no shortfall"
    if not isinstance(model, Model):
        raise InputError(f"{refusal}: it is none of cvxquant's, so its levels cannot be changed")
    if model._fits_expectiles:
        raise InputError(f"{refusal}: its curves are expectiles; use cq.QuantileSmoother")
    if model._has_user_loss:
        raise InputError(f"{refusal} with a loss of its own, whose curves are not quantiles")
    if model._constraints:
        raise InputError(
            f"{refusal} under constraints: they were written for its own levels, and a shortfall "
            "needs the levels beyond those"
        )
    levels = np.array(model.levels)
    ends = np.where(levels > 0.5, 1.0, 0.0)  # the level at which each one's tail ends
    hits = rows * np.abs(levels - ends).min()
    if hits < _FEWEST_HITS:
        _warn(
            f"a fit to {rows:,} rows has only about {hits:.2g} beyond its outermost level, so the "
            "shortfall will be too mild; fit more rows, or use cq.ValueAtRisk"
        )
    return [replace(model, levels=ends + share * (levels - ends)) for share in _SHARES[1:]]


def tail_mean(quantiles: pd.DataFrame, further: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The shortfalls beyond a model's `quantiles`, from the forecasts of its `tail_models`."""
    outward = np.where(quantiles.columns > 0.5, 1.0, -1.0)
    start = quantiles.to_numpy()
    # A depth is a distance beyond the quantile. These are rows by levels by shares.
    by_share = [outward * (table.to_numpy() - start) for table in (quantiles, *further)]
    depths = np.sort(np.stack(by_share, axis=-1).clip(min=0))  # in case the fits cross
    slopes = np.diff(depths) / -np.diff(np.log(_SHARES))
    # By parts, the mean depth is the sum of each slope times the probability over which it holds.
    # The last slope holds to the end of the tail.
    probabilities = -np.diff(np.r_[_SHARES[:-1], 0.0])
    return quantiles + outward * (slopes @ probabilities)
