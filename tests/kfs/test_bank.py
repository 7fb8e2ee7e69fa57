"""The bank of filters, against Gaussian conditioning done with whole matrices."""

import numpy as np
import pytest
from scipy import stats

from cvxquant.kfs import FarRows, Moments, Observations, Steps, Track, VarianceRules, run_bank

ROWS, MOVING, SIZE, MODELS = 14, 3, 5, 2


def bank(seed, clip=1e100, is_break=False):
    """Random models with two kinds of gap, the second of which is two of the first."""
    rng = np.random.default_rng(seed)
    move = 0.5 * rng.normal(size=(MODELS, MOVING, MOVING)) * (rng.random((MOVING, MOVING)) < 0.7)
    root = rng.normal(size=move.shape)
    noise = root @ root.mT
    moves = np.stack([move, move @ move], axis=1)
    noises = np.stack([noise, move @ noise @ move.mT + noise], axis=1)
    drifts = rng.random((MODELS, SIZE)) * (np.arange(SIZE) >= MOVING)
    loadings = np.c_[np.ones(ROWS), rng.normal(size=(ROWS, SIZE - 1))]
    kinds = (np.arange(ROWS) == 9).astype(np.int64)
    steps = Steps(moves, noises, drifts, kinds, kinds + 1.0, loadings)
    ones = np.ones(MODELS)
    rules = VarianceRules(ones, ones, 0 * ones, clip * ones, np.full(MODELS, is_break))
    y = rng.normal(size=(ROWS, 2))
    y[4] = np.nan
    rows = Observations(y, np.zeros_like(y), np.ones(ROWS), np.ones(ROWS), np.zeros(2))
    start = np.tile(np.eye(SIZE), (MODELS, 1, 1))
    return steps, rules, rows, Moments.first(start, 2)


def covariance_of_y(steps, k):
    """From each state as a linear function of the start and of all innovations."""
    state = np.eye(SIZE, SIZE * (ROWS + 1))
    sources = np.eye(SIZE * (ROWS + 1))
    readings = []
    for t, kind in enumerate(steps.kinds):
        move, noise = np.eye(SIZE), np.diag(steps.drifts[k] * steps.gaps[t])
        move[:MOVING, :MOVING] = steps.moves[k, kind]
        noise[:MOVING, :MOVING] = steps.noises[k, kind]
        new = slice(SIZE * (t + 1), SIZE * (t + 2))
        sources[new, new] = noise
        state = move @ state
        state[:, new] = np.eye(SIZE)
        readings.append(steps.loadings[t] @ state)
    return np.array(readings) @ sources @ np.array(readings).T


def conditional(covariance, y, target, last):
    """The mean and the variance of a row, given those up to `last`."""
    seen = np.flatnonzero(~np.isnan(y[: last + 1]))
    weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, target])
    return weights @ y[seen], covariance[target, target] - weights @ covariance[seen, target]


@pytest.mark.parametrize("seed", range(3))
def test_forecasts_are_those_of_gaussian_conditioning(seed):
    steps, rules, rows, start = bank(seed)
    track = Track.empty(start, ROWS)
    run_bank(steps, rules, rows, start, track=track)
    for k, c, t in np.ndindex(MODELS, 2, ROWS):
        mean, variance = conditional(covariance_of_y(steps, k), rows.y[:, c], t, t - 1)
        assert track.forecasts[k, t, c] == pytest.approx(mean, abs=1e-9)
        assert track.variances[k, t] == pytest.approx(variance)


def test_likelihoods_differ_between_models_as_students_t_says():
    steps, rules, rows, start = bank(0)
    targets = np.full(ROWS, -1)
    targets[[5, 10]] = 7, 12
    _, found = run_bank(steps, rules, rows, start, FarRows(targets, 1, 2.0))
    y = rows.y[:, 0]
    expected = np.zeros((MODELS, 2))
    for k in range(MODELS):
        covariance, squares = covariance_of_y(steps, k), []
        for t in np.flatnonzero(~np.isnan(y)):
            mean, variance = conditional(covariance, y, t, t - 1)
            if squares:
                scale = np.sqrt(np.mean(squares) * variance)
                expected[k, 0] += stats.t.logpdf(y[t], min(len(squares), 8), mean, scale)
            squares.append((y[t] - mean) ** 2 / variance)
            if targets[t] >= 0:
                mean, variance = conditional(covariance, y, targets[t], t)
                scale = np.sqrt(np.mean(squares) * variance)
                expected[k, 1] += stats.t.logpdf(y[targets[t]], min(len(squares), 8), mean, scale)
    np.testing.assert_allclose(found[1, 0] - found[0, 0], expected[1] - expected[0])


@pytest.mark.parametrize("is_break", [False, True])
def test_a_huge_error_moves_the_level_only_if_it_is_a_break(is_break):
    steps, rules, rows, start = bank(1, clip=3.0, is_break=is_break)
    rows.y[-1] = 1e6
    after, _ = run_bank(steps, rules, rows, start)
    np.testing.assert_allclose(after.mean[:, :, 0], 1e6 * is_break, atol=100)
    assert np.abs(after.mean[:, :, 1:]).max() < 100
