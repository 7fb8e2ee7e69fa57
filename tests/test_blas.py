import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import cvxquant as cq
from cvxquant._blas import _controller, single_threaded

PATIENCE = 60  # seconds, so that a fault fails a test instead of hanging it


def counts():
    """The counts of threads of the libraries that a fit limits."""
    return [library.num_threads for library in _controller().lib_controllers]


@pytest.fixture(autouse=True)
def two_threads():
    """Two threads for BLAS, which no thread has reserved. Yields the counts."""
    blas = _controller()
    former = blas.limit(limits=2)
    with blas.limit(limits=None):  # leaving a block gives up the reservation
        pass
    with_two = counts()
    if 2 in with_two:
        yield with_two
    with former:
        pass
    if 2 not in with_two:
        pytest.skip("this BLAS has no threads to set")


@pytest.fixture
def in_worker():
    """Calls a function in a second thread, which stays alive between calls."""
    with ThreadPoolExecutor(1) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result(PATIENCE)


def leave(block):
    block.__exit__(None, None, None)


@pytest.mark.parametrize("worker_enters_first", [False, True])
@pytest.mark.parametrize("worker_leaves_first", [False, True])
def test_blocks_in_two_threads_give_the_threads_back_when_the_last_one_ends(
    two_threads, in_worker, worker_enters_first, worker_leaves_first
):
    ours, theirs = single_threaded(), single_threaded()
    entries = [ours.__enter__, lambda: in_worker(theirs.__enter__)]
    exits = [lambda: leave(ours), lambda: in_worker(leave, theirs)]
    for enter in reversed(entries) if worker_enters_first else entries:
        enter()
    first_exit, last_exit = reversed(exits) if worker_leaves_first else exits
    first_exit()
    between = counts()
    last_exit()
    assert set(between) == {1}
    assert counts() == two_threads


def test_an_overlap_inside_the_users_own_limit_restores_that_limit(two_threads, in_worker):
    ours, theirs = single_threaded(), single_threaded()
    with threadpool_limits(3, "blas"):
        limited = counts()
        ours.__enter__()
        in_worker(theirs.__enter__)
        leave(ours)
        in_worker(leave, theirs)
        assert counts() == limited
    assert counts() == two_threads


def test_a_count_that_is_private_to_each_thread_is_restored_in_each(monkeypatch, in_worker):
    class PerThread:
        local = threading.local()
        num_threads = property(lambda self: getattr(self.local, "count", 4))

        def set_num_threads(self, count):
            self.local.count = count

    library, no_libraries = PerThread(), ThreadpoolController().select(user_api=[])
    fake = SimpleNamespace(lib_controllers=[library], limit=no_libraries.limit)
    monkeypatch.setattr("cvxquant._blas._controller", lambda: fake)
    ours, theirs = single_threaded(), single_threaded()
    ours.__enter__()
    in_worker(theirs.__enter__)
    inside = library.num_threads, in_worker(lambda: library.num_threads)
    leave(ours)
    in_worker(leave, theirs)
    assert inside == (1, 1)
    assert (library.num_threads, in_worker(lambda: library.num_threads)) == (4, 4)


def test_a_finished_fit_in_a_worker_leaves_threadpool_limits_working(two_threads, in_worker):
    in_worker(cq.QuantileRegression(0.5, solver="kfs").fit, [1.0, 2.0, 4.0])
    assert counts() == two_threads
    with threadpool_limits(1, "blas"):
        assert set(counts()) == {1}


def test_a_fit_that_fails_gives_the_threads_back(two_threads):
    seen = []

    def impossible(program):
        seen.append(counts())
        return [program.curves >= 1, program.curves <= 0]

    with pytest.raises(cq.InfeasibleError):
        cq.QuantileSmoother(0.5, cq.RandomWalk(1), constraints=[impossible]).fit([1, 2, 3])
    assert set(seen[0]) == {1}
    assert counts() == two_threads
