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
from cvxquant.models import ConvexModel, ExpectileSmoother, Model, QuantileSmoother

Rolled = TypeVar("Rolled")

# A quantile at 1/8 would have no weight, were it added.
_SHARES = np.array([1, 1 / 2, 1 / 4, 1 / 16])
_FEWEST_HITS = 4  # expected in a fit; with fewer, the last two shares both get its extreme row


def tail_models(model: Rolled, rows: int) -> list[Rolled]:
    """The model at each share of its tails, for fits to at least so many `rows`.

    Each has as many levels, in the same order, so a setting that is given by level carries over.
    """
    refusal = f"model {type(model).__name__} forecasts no shortfall"
    if not isinstance(model, Model):
        raise InputError(f"{refusal}: it is none of cvxquant's, so its levels cannot be changed")
    if isinstance(model, ExpectileSmoother):
        raise InputError(f"{refusal}: its curves are expectiles; use cq.QuantileSmoother")
    if isinstance(model, QuantileSmoother) and model.loss is not None:
        raise InputError(f"{refusal} with a loss of its own, whose curves are not quantiles")
    if isinstance(model, ConvexModel) and model.constraints:
        raise InputError(
            f"{refusal} under constraints: they were written for its own levels, and a shortfall "
            "needs the levels beyond those"
        )
    levels = np.array(model.levels)
    ends = 1.0 * (levels > 0.5)
    if (hits := rows * np.abs(levels - ends).min()) < _FEWEST_HITS:
        _warn(
            f"a fit to {rows:,} rows has only about {hits:.2g} beyond its outermost level, so the "
            "shortfall will be too mild; fit more rows, or use cq.ValueAtRisk"
        )
    return [replace(model, levels=ends + share * (levels - ends)) for share in _SHARES[1:]]


def tail_mean(quantiles: pd.DataFrame, further: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The shortfalls beyond a model's `quantiles`, from the forecasts of its `tail_models`."""
    side, own = np.where(quantiles.columns > 0.5, 1.0, -1.0), quantiles.to_numpy()
    depths = np.stack([side * (each.to_numpy() - own) for each in (quantiles, *further)], axis=-1)
    slopes = np.diff(np.sort(depths.clip(min=0))) / -np.diff(np.log(_SHARES))
    # By parts, the mean depth is the sum of each slope times the probability over which it holds.
    return quantiles + side * (slopes @ -np.diff(np.r_[_SHARES[:-1], 0.0]))
