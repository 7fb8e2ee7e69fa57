import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq

LEVELS = [0.95, 0.01, 0.25, 0.5]
PROCESSES = [
    *(
        partial(cq.simulate.random_walk, q=0.5, noise=noise)
        for noise in ("laplace", "gaussian", "t")
    ),
    cq.simulate.scale_mixture,
    *(partial(cq.simulate.setar, case=case) for case in "ABC"),
]


@pytest.mark.parametrize("process", PROCESSES)
def test_the_true_quantiles_have_their_share_of_rows_below(process):
    n, levels = 20_000, np.array(LEVELS)
    drawn = process(n, seed=0)
    below = drawn.quantiles(LEVELS).gt(drawn.y, axis=0).mean()
    assert (np.abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / n)).all()


@pytest.mark.parametrize("process", PROCESSES)
def test_a_seed_fixes_the_series_and_it_pickles(process):
    first, again = process(20, seed=3), pickle.loads(pickle.dumps(process(20, seed=3)))
    pd.testing.assert_series_equal(first.y, again.y)
    pd.testing.assert_frame_equal(first.quantiles(LEVELS), again.quantiles(LEVELS))
    assert process(20, seed=np.random.default_rng(3)).y.equals(first.y)
    assert not process(20).y.equals(process(20).y)


@pytest.mark.parametrize("noise", ["laplace", "gaussian"])
def test_the_walk_has_steps_of_variance_q_over_2_and_noise_of_variance_2(noise):
    walk = cq.simulate.random_walk(50_000, 0.5, noise=noise, seed=1)
    signal = walk.quantiles(0.5)[0.5]
    assert signal.diff().var() == pytest.approx(0.25, rel=0.03)
    assert (walk.y - signal).var() == pytest.approx(2, rel=0.04)


def test_the_mixture_keeps_its_variance_while_its_tails_part():
    mixture = cq.simulate.scale_mixture(100_000, seed=2)
    assert [mixture.y[:50_000].var(), mixture.y[50_000:].var()] == pytest.approx([10, 10], rel=0.06)
    first, last = mixture.quantiles([0.01, 0.05]).iloc[[0, -1]].to_numpy()
    assert last[0] < first[0] < first[1] < last[1]


def test_the_setar_intercepts_are_those_of_cais_table_2():
    published = {"A": [-2.15, -1.15, -0.95], "C": [-0.47, 0.52, 0.73]}
    for case, intercepts in published.items():
        coef = cq.simulate.setar_coefficients(0.05, case)[0.05]
        assert coef.xs("const", level=1).tolist() == pytest.approx(intercepts, abs=0.006)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cq.simulate.random_walk(0), "n must"),
        (lambda: cq.simulate.random_walk(q=-1), "q must"),
        (lambda: cq.simulate.random_walk(noise="cauchy"), "noise must"),
        (lambda: cq.simulate.setar(case="D"), "case must"),
        (lambda: cq.simulate.scale_mixture(seed=1.5), "seed must"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(cq.InputError, match=message):
        call()
