import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cvxquant as cq
from cvxquant._blas import single_threaded


def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    cq.QuantileRegression(0.5).fit([1, 2, 3])  # loads scipy's BLAS
    with threadpool_limits(2, "blas"):
        if 2 not in counts():
            pytest.skip("this BLAS has no threads to set")
        yield


def test_blocks_that_overlap_give_the_threads_back_when_the_last_one_ends():
    before, first, second = counts(), single_threaded(), single_threaded()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert 1 in counts()
    second.__exit__(None, None, None)
    assert counts() == before


def test_a_fit_that_fails_gives_the_threads_back():
    before, seen = counts(), []

    def impossible(program):
        seen.append(counts())
        return [program.curves >= 1, program.curves <= 0]

    with pytest.raises(cq.InfeasibleError):
        cq.QuantileSmoother(0.5, cq.RandomWalk(1), constraints=[impossible]).fit([1, 2, 3])
    assert 1 in seen[0]
    assert counts() == before
