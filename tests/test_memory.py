import tracemalloc
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import cvxquant as cq
from cvxquant._memory import require

Y = np.random.default_rng(0).normal(size=200_000)


@pytest.mark.parametrize(
    ("model", "work"),
    [
        (cq.QuantileSmoother(0.5, solver="clarabel"), "the cvxpy program of 200,000 rows"),
        (cq.QuantileSmoother(0.5, constraints=[cq.Increasing()]), "the cvxpy program"),
        (cq.QuantileSmoother(0.5, cq.Spline() + cq.Seasonal(52)), "a state of size 53"),
        (cq.QuantileSmoother(np.linspace(0.4, 0.6, 9), cq.RandomWalk([0, 1, 0] * 3)), "that cross"),
    ],
)
def test_work_that_exceeds_the_limit_is_refused_with_both_named(model, work, monkeypatch):
    monkeypatch.setenv("CVXQUANT_MEMORY_GB", "0.2")
    with pytest.raises(cq.TooLargeError, match=r"needs about .* GB.* limit is 0.2 GB") as seen:
        model.fit(Y)
    assert work in str(seen.value)
    assert isinstance(seen.value, MemoryError)
    assert isinstance(seen.value, ValueError)


def test_work_within_the_limit_runs(monkeypatch):
    monkeypatch.setenv("CVXQUANT_MEMORY_GB", "0.2")
    assert cq.QuantileSmoother(0.5, cq.RandomWalk(0.01)).fit(Y).report.solver == "KFS"


def test_the_default_limit_is_the_machines():
    uneven = np.cumsum(np.random.default_rng(0).uniform(size=len(Y)))
    with pytest.raises(cq.TooLargeError, match=r"limit is .* GB \(this "):
        cq.QuantileSmoother(0.5, cq.Seasonal(2000)).fit(Y, uneven)


def test_a_limit_that_is_no_number_is_named(monkeypatch):
    monkeypatch.setenv("CVXQUANT_MEMORY_GB", "plenty")
    with pytest.raises(cq.InputError, match="CVXQUANT_MEMORY_GB must be a positive number"):
        cq.QuantileSmoother(0.5, cq.RandomWalk(1), solver="osqp").fit(Y)


def test_memory_that_is_in_use_is_not_counted_as_free(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1e8))
    with pytest.raises(cq.TooLargeError, match=r"limit is 0.1 GB \(this machine's free memory"):
        cq.QuantileSmoother(0.5, solver="clarabel").fit(Y)


GB = 10**9
UNLIMITED = {1: 2**63 - 4096, 2: "max"}


@pytest.fixture(params=[1, 2], ids=["v1", "v2"])
def cgroups(request, tmp_path, monkeypatch):
    """Lays out a fake tree of cgroups, for a process that holds 1 GB on a machine with 100 free."""
    version, mount = request.param, tmp_path / "cgroup tree"
    process = SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=GB, vms=0))
    monkeypatch.delenv("CVXQUANT_MEMORY_GB", raising=False)
    monkeypatch.setattr("cvxquant._memory._PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "Process", lambda: process)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))

    def lay_out(place, limits, top="/", held=0):
        entry = f"4:hugetlb,memory:{place}\n0::/" if version == 1 else f"0::{place}"
        kind = "cgroup cgroup rw,hugetlb,memory" if version == 1 else "cgroup2 cgroup2 rw"
        escaped = str(mount).replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(f"5:cpu:/other\n{entry}\n")
        (tmp_path / "mountinfo").write_text(
            f"1 0 8:1 / / rw - ext4 /dev/sda rw\n9 1 0:3 {top} {escaped} rw shared:4 - {kind}\n"
        )
        for name, limit in limits.items():
            folder = mount / name
            folder.mkdir(parents=True, exist_ok=True)
            limit_file = "memory.limit_in_bytes" if version == 1 else "memory.max"
            (folder / limit_file).write_text(f"{limit * GB if limit else UNLIMITED[version]}\n")
            private, cached = ("total_rss", "total_cache") if version == 1 else ("anon", "file")
            (folder / "memory.stat").write_text(f"{cached} {2 * GB}\n{private} {held * GB}\n")

    return lay_out


@pytest.mark.parametrize(
    ("tree", "free"),
    [
        ({"place": "/jobs/7/step", "limits": {"": None, "jobs/7": 9, "jobs/7/step": 4}}, 3),
        ({"place": "/jobs/7/step", "limits": {"jobs": 9, "jobs/7": 5, "jobs/7/step": None}}, 4),
        ({"place": "/jobs/7", "limits": {"jobs/7": 8, "jobs/8": 2, "other": 2}}, 7),
        ({"place": "/jobs/7", "limits": {"jobs/7": 8}, "held": 6}, 2),
        ({"place": "/", "limits": {"": 3}}, 2),
        ({"place": "/pod/a:b/job", "limits": {"": 6, "job": 4}, "top": "/pod/a:b"}, 3),
        ({"place": "/../moved", "limits": {"": 6, "../moved": 2}}, 5),
    ],
    ids=["own", "ancestor", "not_a_sibling", "shared", "root", "mounted_part", "outside_the_mount"],
)
def test_the_tightest_cgroup_that_holds_the_process_sets_the_limit(cgroups, tree, free):
    cgroups(**tree)
    require(free * GB, "work")
    with pytest.raises(cq.TooLargeError, match=rf"limit is {free} GB \(this container's or batch"):
        require(free * GB + 1, "work")


def test_without_a_limit_on_any_cgroup_the_machine_sets_it(cgroups):
    with pytest.raises(cq.TooLargeError, match=r"100 GB \(this machine"):  # no such files at all
        require(101 * GB, "work")
    cgroups("/jobs", {"": None, "jobs": None})
    with pytest.raises(cq.TooLargeError, match=r"100 GB \(this machine"):
        require(101 * GB, "work")


AWKWARD = {
    "rainfall": lambda z: np.maximum(z, 0).round(1),
    "rare_events": lambda z: 1.0 * (z > 2.5),
    "constant": np.ones_like,
    "trend": lambda z: np.arange(len(z), dtype=float),
    "steps": lambda z: np.arange(len(z)) // 50 * 1.0,
}


@pytest.mark.parametrize("name", AWKWARD)
def test_leave_one_out_takes_linear_memory_for_any_y(name):
    y = AWKWARD[name](Y[:30_000])
    for level, q in [(0.05, 0.0), (0.05, 1e-4), (0.5, 1.0)]:
        model = cq.QuantileSmoother(level, cq.RandomWalk(q), solver="kfs")
        model.fit(y[:50]).leave_one_out()  # to compile
        tracemalloc.start()
        found = model.fit(y).leave_one_out()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 600 * len(y)
        assert found.notna().all(axis=None)
