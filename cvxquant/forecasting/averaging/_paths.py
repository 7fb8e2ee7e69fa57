"""Simulate the members' future, in the filter's own innovations form.

Each row ahead is its forecast from the rows before it plus an error, and that error then moves the
state as if it had been observed. For Gaussian errors this gives exactly the joint distribution of
the future, the doubt about the present state included. Here the errors take the fit's own shape.
A path also draws its own level of variance, since that is only an estimate.
"""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from cvxquant._arrays import Floats
from cvxquant._parallel import checkpoint
from cvxquant.forecasting.averaging._fitted import read_at
from cvxquant.forecasting.averaging._weighing import Members

if TYPE_CHECKING:
    from cvxquant.kfs import Moments, Steps, VarianceRules

# The level of variance is never taken to rest on fewer rows. Below 3 its own mean is infinite.
FEWEST_FREEDOM = 3.0


def simulate(
    members: Members,
    moments: "Moments",
    steps: "Steps",
    rules: "VarianceRules",
    scales: Floats,
    shapes: Floats,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """Rows ahead by members by `draws`, each on the standardised scale of its version of y."""
    model = members.model
    gains, variances = _gains(moments, steps, rules)
    deviations = scales * np.sqrt(variances[model] * _levels(members, moments, rules, len(scales)))
    factors = _scale_factors(moments.counts[model, 0].mean(), (len(model), draws), rng)
    state = np.repeat(moments.mean[model, members.version, :, None], draws, axis=2)
    moves = steps.moves[model]
    moving = slice(moves.shape[-1])
    values = np.empty((len(scales), len(model), draws))
    for t, kind in enumerate(steps.kinds):
        checkpoint()
        state[:, moving] = moves[:, kind] @ state[:, moving]
        shocks = read_at(shapes[t : t + 1], _antithetic(factors.shape, rng).reshape(1, -1))
        errors = deviations[:, t, None] * factors * shocks.reshape(factors.shape)
        values[t] = steps.loadings[t] @ state + errors
        state += gains[model, t, :, None] * errors[:, None, :]
    return values


def _gains(moments: "Moments", steps: "Steps", rules: "VarianceRules") -> tuple[Floats, Floats]:
    """Each model's gains and F on the rows ahead. Neither depends on y, so any y will do."""
    from cvxquant.kfs import Observations, Track, run_bank

    shape = len(steps.kinds), moments.mean.shape[1]
    zeros = np.zeros(shape)
    ones = np.ones(shape[0])
    anything = Observations(zeros, zeros, scales=ones, weights=ones, least=np.ones(shape[1]))
    track = Track.empty(moments, shape[0], with_gains=True)
    run_bank(steps, rules, anything, moments, track=track)
    return track.gains, track.variances


def _levels(members: Members, moments: "Moments", rules: "VarianceRules", count: int) -> Floats:
    """Members by rows ahead: the expected level of variance, which reverts as a GARCH(1, 1)'s."""
    recent = moments.recent[members.model, members.version, None]
    overall = moments.overall[members.model, members.version, None]
    share = rules.share[members.model, None]
    memory = rules.memory[members.model, None]
    persistence = memory + (1 - memory) * share
    return overall + share * (recent - overall) * persistence ** np.arange(count)


def _scale_factors(freedom: float, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """A stratified sample of √(ν / χ²), which makes a normal error Student's t."""
    freedom = max(freedom, FEWEST_FREEDOM)
    members, draws = shape
    pairs = (draws + 1) // 2
    strata = 2 * scipy.special.gammaincinv(freedom / 2, (np.arange(256) + 0.5) / 256)
    first = np.resize(rng.permutation(np.sqrt(freedom / strata)), (members, pairs))
    return np.hstack([first, first])[:, :draws]


def _antithetic(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Normal scores, of which each row's second half mirrors its first."""
    members, draws = shape
    first = rng.standard_normal((members, (draws + 1) // 2))
    return np.hstack([first, -first])[:, :draws]
