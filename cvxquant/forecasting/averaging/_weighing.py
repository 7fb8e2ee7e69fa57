"""Draw a forecast's members from the posterior of the settings and the transforms.

The prior is represented by a Sobol sample of settings, so the weights are the likelihoods. These
are *tempered*, raised to a power below 1, because no model of the family is true and forecasts from
a flatter posterior do better.

Few settings suit a strong season, and the trends that those happen to have would decide the
forecast. So the second half of the sample *inherits* its seasons from the best of the first. On a
long series few settings are near the best in any way, so more are tried around those.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from cvxquant._arrays import Floats, Ints
from cvxquant.forecasting.averaging._family import (
    BREAK_COORDINATE,
    SHARE_OF_BREAKS,
    VARIANCE_COORDINATES,
    Family,
)

MEMBERS = 64

_SETTINGS = 256
_ROUGH_SETTINGS = 32
_TEMPER = 0.55
# Beyond this many rows the power falls as their square root.
_ROWS_AT_FULL_TEMPER = 120
# From this many rows, fewer come from the prior, and the rest in rounds around the best so far.
_ROWS_TO_REFINE = 300
_SETTINGS_BEFORE_ROUNDS = 96
_SETTINGS_PER_ROUND = 24
# A round moves about this share of a setting's coordinates, by steps of this standard deviation.
_SHARE_MOVED = 0.35
_STEP = 0.25
# Each distinct setting is filtered over all rows, so a very long series keeps few.
_ROWS_FOR_ALL_MEMBERS = 20_000
_MEMBERS_OF_LONG = 8


class Members(NamedTuple):
    """Equally likely pairs of a model and a version of y. Some may be the same."""

    settings: Floats  # models by coordinates
    model: Ints  # each member's row of `settings`
    version: Ints


class Effort(NamedTuple):
    """How the posterior is explored, and how much of it is kept."""

    temper: float
    prior_settings: int
    rounds: Sequence[Callable[[Floats, np.random.Generator], Floats]]  # from parents to children
    distinct_members: int  # at most

    @classmethod
    def of(cls, weighed_rows: int, all_rows: int, is_rough: bool) -> "Effort":
        temper = _TEMPER * min(1.0, _ROWS_AT_FULL_TEMPER / weighed_rows) ** 0.5
        members = MEMBERS if all_rows <= _ROWS_FOR_ALL_MEMBERS else _MEMBERS_OF_LONG
        if is_rough:
            return cls(temper, _ROUGH_SETTINGS, (), _MEMBERS_OF_LONG)
        if weighed_rows < _ROWS_TO_REFINE:
            return cls(temper, _SETTINGS, (), members)
        rounds = _nudged, _with_new_variance_rules, _nudged, _nudged
        return cls(temper, _SETTINGS_BEFORE_ROUNDS, rounds, members)


def draw_members(
    log_likelihood: Callable[[Floats], Floats], log_priors: Floats, family: Family, effort: Effort
) -> Members:
    """`log_likelihood` takes settings, and returns a table of settings by versions.

    The versions have these `log_priors`.
    """

    def score(settings: Floats) -> Floats:
        return np.nan_to_num(effort.temper * log_likelihood(settings) + log_priors, nan=-np.inf)

    prior = _prior_sample(VARIANCE_COORDINATES + family.dimension)
    settings = prior[: effort.prior_settings].copy()
    first_half, second_half = np.split(settings, 2)
    scores = score(first_half)
    inherited = slice(prior.shape[1] - family.inherited, None)
    second_half[:, inherited] = first_half[_drawn(scores, len(second_half))[0], inherited]
    scores = np.vstack([scores, score(second_half)])
    rng = np.random.default_rng(0)
    for move in effort.rounds:
        children = move(settings[_drawn(scores, _SETTINGS_PER_ROUND)[0]], rng)
        settings = np.vstack([settings, children])
        scores = np.vstack([scores, score(children)])
    copies = MEMBERS // effort.distinct_members
    model, version = _drawn(scores, effort.distinct_members)
    drawn = Members(settings, model.repeat(copies), version.repeat(copies))
    members = _with_twins(drawn, scores, score)
    distinct, model = np.unique(members.model, return_inverse=True)
    return Members(members.settings[distinct], model, members.version)


def _nudged(parents: Floats, rng: np.random.Generator) -> Floats:
    """Settings near these."""
    steps = rng.normal(0, _STEP, parents.shape) * (rng.random(parents.shape) < _SHARE_MOVED)
    return 1 - np.abs((parents + steps) % 2 - 1)  # reflected into the cube


def _with_new_variance_rules(parents: Floats, rng: np.random.Generator) -> Floats:
    """These settings with rules from the prior, since nudges seldom reach one such as leverage."""
    rules = _prior_sample(VARIANCE_COORDINATES)[: len(parents)]
    return np.hstack([rng.permutation(rules), parents[:, VARIANCE_COORDINATES:]])


def _with_twins(members: Members, scores: Floats, score: Callable[[Floats], Floats]) -> Members:
    """Draw again whether each member takes a large error for a break, given all else about it.

    Most series never show which it is, and a few heavy settings would then decide it by chance.
    So each setting gets a *twin* that differs only in that. `scores` are those of the settings.
    """
    settings, model, version = members
    drawn, which = np.unique(model, return_inverse=True)
    is_break = settings[drawn, BREAK_COORDINATE] < SHARE_OF_BREAKS
    twins = settings[drawn]
    twins[:, BREAK_COORDINATE] = np.where(is_break, 1.0, 0.0)
    gain = score(twins)[which, version] - scores[model, version]
    log_odds = np.where(is_break[which], -gain, gain) + scipy.special.logit(SHARE_OF_BREAKS)
    # A systematic sample: a member is a break where the running sum of chances passes a half.
    breaks = np.diff(np.cumsum(scipy.special.expit(log_odds)).round(), prepend=0) > 0
    model = np.where(breaks == is_break[which], model, len(settings) + which)
    return Members(np.vstack([settings, twins]), model, version)


def _drawn(scores: Floats, count: int) -> tuple[Ints, Ints]:
    """The rows and columns of a systematic sample, with chances in proportion to exp(scores)."""
    scores = scores.T  # by column, so each version gets its due
    totals = np.exp(scores - scores.max()).cumsum()
    places = np.searchsorted(totals / totals[-1], (np.arange(count) + 0.5) / count)
    columns, rows = np.divmod(places, scores.shape[1])
    return rows, columns


@cache
def _prior_sample(dimension: int) -> Floats:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, seed=0).random(_SETTINGS)
