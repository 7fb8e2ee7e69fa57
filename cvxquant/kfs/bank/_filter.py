"""The Kalman filter in covariance form, for K models and C versions of one series at once.

Each model has y = z′α, with all its noise in the state α. From row to row the first d entries of α
move by α ← Tα + η, and the others are random walks, such as the coefficients of a season's
harmonics. Every variance is a multiple of a *level of variance* σ², which the filter tracks from
its own errors (as in West and Harrison, 1997). For a row whose noise has the known scale s:

    g = Pz,   F = z′g,   e = y - z′a,   a ← a + g e / F,   P ← P - gg′ / F,
    e is Student's t with the squared scale s² σ² F,
    σ² = share · recent + (1 - share) · overall.

`overall` is the mean of the squares e² / (s² F). `recent` is a discounted mean of the *news*: the
same squares, in which a fall may count for more than a rise, rescaled to that same mean. P does not
depend on y, so the C versions, which are transforms of y, share the costly part.
"""

from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._compiled import inlined, vectorised
from cvxquant._parallel import threads

# A row whose F exceeds this is still settling a diffuse start, and says nothing of σ².
_DIFFUSE = 1e5
# The most degrees of freedom in the likelihood, so that no outlier decides between the models.
_MOST_FREEDOM = 8.0
# σ² must rest on so many rows before an error can be called an outlier.
_ROWS_BEFORE_CLIPPING = 4
# An outlier raises σ² as much as an error of at most twice the clip would.
_MOST_NEWS = 4.0
# The models are dealt to the threads in so many shares.
_SHARES = 8
# Keeps σ² positive on a series without noise.
_TINY = 1e-24
# Where `Moments.squares` has the mean square, and the discounted and the plain mean of the news.
_OVERALL, _RECENT_NEWS, _ALL_NEWS = range(3)


class Steps(NamedTuple):
    """How the state reaches each of n rows from the one before, and what that row sees of it."""

    moves: Floats  # T: models by kinds of gap by d by d
    noises: Floats  # the covariance of η, in the same shape
    drifts: Floats  # models by entries: what each random walk's variance gains in a unit of x
    kinds: Ints  # each row's kind of gap
    gaps: Floats  # and its length
    loadings: Floats  # z: rows by entries


class VarianceRules(NamedTuple):
    """How each model tracks σ², and what it makes of an outlier."""

    memory: Floats  # the discount of `recent` for each row
    share: Floats  # the weight of `recent` in σ²
    leverage: Floats  # a fall counts 1 + leverage times in `recent`, and a rise 1 - leverage
    clip: Floats  # an error moves the state as one of at most so many standard deviations would
    is_break: (
        Bools  # whether such an error goes to the level instead, whole; that is the first entry
    )


class Observations(NamedTuple):
    """C versions of n rows. A row without a value is NaN in all of them."""

    y: Floats  # rows by versions
    log_slopes: Floats  # what each transform adds to a row's log likelihood, in the same shape
    scales: Floats  # s for each row
    weights: Floats  # from 0 to 1: the share of a full update that each row makes
    least: Floats  # for each version, what is added to the first squared error


class FarRows(NamedTuple):
    """Forecasts across a longer gap, which are scored too: from row t to `targets[t]`, if ≥ 0."""

    targets: Ints
    kind: int
    gap: float


class Moments(NamedTuple):
    """All that the filters carry from one row to the next."""

    mean: Floats  # a: models by versions by entries
    covariance: Floats  # P: models by entries by entries
    squares: Floats  # models by versions by three: at `_OVERALL`, `_RECENT_NEWS` and `_ALL_NEWS`
    counts: Floats  # models by two: how many rows `recent` and `overall` rest on

    @classmethod
    def first(cls, covariance: Floats, versions: int) -> "Moments":
        """Before any row, with a mean of zero and each model's `covariance`."""
        models, size, _ = covariance.shape
        mean = np.zeros((models, versions, size))
        return cls(mean, covariance, np.zeros((models, versions, 3)), np.zeros((models, 2)))

    @property
    def overall(self) -> Floats:
        """Models by versions."""
        return self.squares[..., _OVERALL]

    @property
    def recent(self) -> Floats:
        """Models by versions."""
        news = self.squares[..., _RECENT_NEWS] / (self.squares[..., _ALL_NEWS] + _TINY)
        return news * self.overall


class Track(NamedTuple):
    """Each row's forecast from the rows before it. An array with no rows is not filled in."""

    forecasts: Floats  # z′a: models by rows by versions
    levels: Floats  # σ², in the same shape; NaN while it is unknown
    freedom: Floats  # models by rows: how many rows `recent` rests on
    variances: Floats  # F: models by rows
    gains: Floats  # g / F: models by rows by entries

    @classmethod
    def empty(cls, moments: Moments, rows: int, with_gains: bool = False) -> "Track":
        models, versions, size = moments.mean.shape
        return cls(
            np.empty((models, rows, versions)),
            np.empty((models, rows, versions)),
            np.empty((models, rows)),
            np.empty((models, rows)),
            np.empty((models, rows if with_gains else 0, size)),
        )


def run_bank(
    steps: Steps,
    rules: VarianceRules,
    rows: Observations,
    moments: Moments,
    far: FarRows | None = None,
    track: Track | None = None,
) -> tuple[Moments, Floats]:
    """The moments after these rows, and the log likelihoods: models by versions by (next, far)."""
    after = Moments(*(array.copy() for array in moments))
    models, versions, size = after.mean.shape
    likelihoods = np.zeros((models, versions, 2))
    far = far or FarRows(np.full(len(rows.y), -1), 0, 0.0)
    track = track or Track.empty(after, 0)

    def run(some_models: Ints) -> None:
        work = np.empty((steps.moves.shape[2] + 2, size))
        _run(some_models, steps, rules, rows, far, after, track, likelihoods, work)

    with threads(len(rows.y) * models // _SHARES) as each:
        list(each(run, np.array_split(np.arange(models), _SHARES)))
    return after, likelihoods


@vectorised
def _run(
    models: Ints,
    steps: Steps,
    rules: VarianceRules,
    rows: Observations,
    far: FarRows,
    moments: Moments,
    track: Track,
    likelihoods: Floats,
    work: Floats,
) -> None:
    g = work[0]
    for k in models:
        mean = moments.mean[k]
        covariance = moments.covariance[k]
        for t in range(len(rows.y)):
            _move(steps, k, t, mean, covariance, work[2:])
            z = steps.loadings[t]
            variance = _quadratic_form(covariance, z, g)
            if t < track.variances.shape[1]:
                _record(track, rules, moments, k, t, z, g, variance)
            if np.isnan(rows.y[t, 0]):
                continue
            _observe(rules, rows, moments, k, t, z, g, variance, likelihoods)
            for i in range(len(z)):
                gain = rows.weights[t] * g[i] / variance
                for j in range(len(z)):
                    covariance[i, j] -= gain * g[j]
            if far.targets[t] >= 0 and moments.counts[k, 1] > 1:
                _score_far(steps, rules, rows, far, moments, k, t, likelihoods, work)


@inlined
def _move(steps: Steps, k: int, t: int, mean: Floats, covariance: Floats, moved: Floats) -> None:
    """a ← Ta and P ← TPT′ + Q, where T is the identity beyond its first d rows."""
    move = steps.moves[k, steps.kinds[t]]
    noise = steps.noises[k, steps.kinds[t]]
    d = len(move)
    size = len(covariance)
    for c in range(len(mean)):
        for i in range(d):
            moved[i, 0] = _dot(move[i], mean[c])
        for i in range(d):
            mean[c, i] = moved[i, 0]
    for i in range(d):  # the first d rows of TP; T is mostly zeros
        for j in range(size):
            moved[i, j] = 0.0
        for source in range(d):
            if move[i, source] != 0:
                for j in range(size):
                    moved[i, j] += move[i, source] * covariance[source, j]
    for i in range(d):  # the lower triangle of TPT′ + Q
        for j in range(i + 1):
            covariance[i, j] = noise[i, j]
        for source in range(d):
            if move[i, source] != 0:
                for j in range(i + 1):
                    covariance[i, j] += move[i, source] * moved[j, source]
        for j in range(i):
            covariance[j, i] = covariance[i, j]
        for j in range(d, size):
            covariance[i, j] = covariance[j, i] = moved[i, j]
    for i in range(d, size):
        covariance[i, i] += steps.drifts[k, i] * steps.gaps[t]


@inlined
def _observe(
    rules: VarianceRules,
    rows: Observations,
    moments: Moments,
    k: int,
    t: int,
    z: Floats,
    g: Floats,
    variance: float,
    likelihoods: Floats,
) -> None:
    """Score each version's error, and let it move the mean and σ²."""
    count = moments.counts[k, 1]
    weight = rows.weights[t]
    recent_count = (1 - weight * (1 - rules.memory[k])) * moments.counts[k, 0] + weight
    is_settled = variance < _DIFFUSE
    scaled_variance = variance * rows.scales[t] ** 2
    for c in range(rows.y.shape[1]):
        error = rows.y[t, c] - _dot(z, moments.mean[k, c])
        is_fall = error < 0
        square = error * error / scaled_variance
        squares = moments.squares[k, c]
        if is_settled and count == 0:
            squares[:] = square + rows.least[c] / scaled_variance
        elif is_settled:
            level = _level(rules, moments, k, c)
            density = _log_density(square / level, level * scaled_variance, count)
            likelihoods[k, c, 0] += weight * (density + rows.log_slopes[t, c])
            largest = rules.clip[k] ** 2 * level
            if count > _ROWS_BEFORE_CLIPPING and square > largest:
                if rules.is_break[k]:
                    moments.mean[k, c, 0] += weight * error
                    error = 0.0
                else:
                    error *= np.sqrt(largest / square)
                square = min(square, _MOST_NEWS * largest)
            news = square * (1 + rules.leverage[k] if is_fall else 1 - rules.leverage[k])
            squares[_RECENT_NEWS] += weight * (news - squares[_RECENT_NEWS]) / recent_count
            squares[_ALL_NEWS] += weight * (news - squares[_ALL_NEWS]) / (count + weight)
            squares[_OVERALL] += weight * (square - squares[_OVERALL]) / (count + weight)
        for i in range(len(z)):
            moments.mean[k, c, i] += g[i] * (weight * error / variance)
    if is_settled:
        moments.counts[k, 0] = recent_count
        moments.counts[k, 1] = count + weight


@inlined
def _score_far(
    steps: Steps,
    rules: VarianceRules,
    rows: Observations,
    far: FarRows,
    moments: Moments,
    k: int,
    t: int,
    likelihoods: Floats,
    work: Floats,
) -> None:
    """Score the forecast that row t makes of its far target: z′Ta, of variance z′(TPT′ + Q)z."""
    target = far.targets[t]
    z = steps.loadings[target]
    move = steps.moves[k, far.kind]
    carried = work[1]  # T′z
    variance = 0.0
    for i in range(len(z)):
        if i < len(move):
            carried[i] = 0.0
            for j in range(len(move)):
                carried[i] += z[j] * move[j, i]
            variance += z[i] * _dot(steps.noises[k, far.kind, i], z)
        else:
            carried[i] = z[i]
            variance += z[i] ** 2 * steps.drifts[k, i] * far.gap
    variance += _quadratic_form(moments.covariance[k], carried, work[0])
    for c in range(rows.y.shape[1]):
        error = rows.y[target, c] - _dot(carried, moments.mean[k, c])
        squared_scale = _level(rules, moments, k, c) * variance * rows.scales[target] ** 2
        density = _log_density(error * error / squared_scale, squared_scale, moments.counts[k, 1])
        likelihoods[k, c, 1] += rows.weights[target] * (density + rows.log_slopes[target, c])


@inlined
def _record(
    track: Track,
    rules: VarianceRules,
    moments: Moments,
    k: int,
    t: int,
    z: Floats,
    g: Floats,
    variance: float,
) -> None:
    is_known = moments.counts[k, 1] > 0 and variance < _DIFFUSE
    track.variances[k, t] = variance
    track.freedom[k, t] = moments.counts[k, 0]
    for c in range(track.forecasts.shape[2]):
        track.forecasts[k, t, c] = _dot(z, moments.mean[k, c])
        track.levels[k, t, c] = _level(rules, moments, k, c) if is_known else np.nan
    if t < track.gains.shape[1]:
        for i in range(len(z)):
            track.gains[k, t, i] = g[i] / variance


@inlined
def _level(rules: VarianceRules, moments: Moments, k: int, c: int) -> float:
    """σ²."""
    squares = moments.squares[k, c]
    ratio = squares[_RECENT_NEWS] / (squares[_ALL_NEWS] + _TINY)
    return squares[_OVERALL] * (rules.share[k] * ratio + 1 - rules.share[k]) + _TINY


@inlined
def _log_density(square: float, squared_scale: float, count: float) -> float:
    """Of Student's t at a squared standardised error, but for a constant that all models share."""
    freedom = min(max(count, 1.0), _MOST_FREEDOM)
    return -(np.log(squared_scale) + (freedom + 1) * np.log(1 + square / freedom)) / 2


@inlined
def _quadratic_form(covariance: Floats, z: Floats, product: Floats) -> float:
    """z′Pz, leaving Pz in `product`."""
    for i in range(len(z)):
        product[i] = _dot(z, covariance[i])
    return _dot(z, product)


@inlined
def _dot(short: Floats, long: Floats) -> float:
    """Over the entries that `short` has."""
    total = 0.0
    for i in range(len(short)):
        total += short[i] * long[i]
    return total
