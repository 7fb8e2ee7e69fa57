import threading

import joblib
import numpy as np
import pytest

import cvxquant as cq
from cvxquant._parallel import batches, checkpoint, parallel_map, seeded_map, threads


def draws(count, seed=1, n_jobs=None):
    return seeded_map(np.random.Generator.random, count, seed, "draws", n_jobs)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_results_do_not_depend_on_the_workers(backend):
    alone = draws(9)
    with joblib.parallel_config(backend, n_jobs=2):
        assert draws(9) == alone
    assert len(set(alone)) == 9
    assert draws(4) == alone[:4] != draws(4, seed=2)


def test_a_backend_that_cannot_stream_keeps_the_order():
    class Batch(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(Batch(), n_jobs=2):
        assert parallel_map(abs, range(-5, 0), "sizes") == [5, 4, 3, 2, 1]


@pytest.mark.parametrize("bad", [{"seed": -1}, {"seed": "a"}, {"n_jobs": 0}, {"n_jobs": 1.5}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(cq.InputError, match=next(iter(bad))):
        draws(2, **bad)


def test_batches_cover_every_item_once():
    assert [i for part in batches(5000, 7) for i in range(5000)[part]] == list(range(5000))


def test_threads_stop_when_their_caller_is_interrupted(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    started, stopped = threading.Event(), []

    def endless(_):
        started.set()
        try:
            while True:
                checkpoint()
        except KeyboardInterrupt:
            stopped.append(True)

    def interrupted():
        with threads(10**6) as run:
            run(endless, [0])
            started.wait()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert stopped
