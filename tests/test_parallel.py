import joblib
import numpy as np
import pytest

import cvxquant as cq
from cvxquant._parallel import parallel_map, seeded_map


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
