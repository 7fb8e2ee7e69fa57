"""Kernels are cached by all the source that reaches them, and leave the user's numba alone."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import cvxquant as cq
from cvxquant import _compiled

TOY = {
    "__init__": "",
    "constants": "OFFSET = 1",
    "pairs": "from typing import NamedTuple\nclass Pair(NamedTuple):\n a: int\n b: int",
    "inner": "from cvxquant._compiled import helper\nfrom toy.constants import OFFSET\n"
    "@helper\ndef shift(x): return x + OFFSET",
    "unrelated": "def greet(): return 'hello'",
    "outer": "from cvxquant._compiled import compiled\nfrom toy.inner import shift\n"
    "from toy.pairs import Pair\nfrom toy.unrelated import greet\n"
    "@compiled\ndef kernel(pair): return shift(pair.a)",
}


def python(code, **environment):
    root = str(Path(cq.__file__).parents[1])
    environment = os.environ | {"PYTHONPATH": root} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, text=True, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Writes a small package with the given edit, imports it afresh, and calls its kernel."""
    (tmp_path / "toy").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run(old="", new=""):
        for name, source in TOY.items():
            (tmp_path / "toy" / f"{name}.py").write_text(source.replace(old, new))
        _compiled._digest.cache_clear()
        try:
            from toy.outer import Pair, kernel

            return kernel(Pair(10, 20)), bool(kernel.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
                del sys.modules[name]

    return run


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [("OFFSET = 1", "OFFSET = 2", 12), ("x +", "x -", 9), ("a: int\n b", "b: int\n a", 21)],
)
def test_a_change_in_another_module_is_compiled_afresh(toy, tmp_path, old, new, value):
    assert toy() == (11, False)
    assert toy(old, new) == (value, False)
    assert len(list(tmp_path.rglob("*.nbi"))) == 1


def test_the_cache_serves_until_the_version_changes(toy, monkeypatch):
    assert toy() == (11, False)
    assert toy("hello", "goodbye") == (11, True)
    monkeypatch.setattr(_compiled, "__version__", "99")
    assert toy() == (11, False)


@pytest.mark.parametrize("writable", [True, False])
def test_reuse_is_promised_only_if_there_is_a_cache(toy, tmp_path, monkeypatch, capsys, writable):
    for listener in numba.core.event._registered["numba:compile"]:
        monkeypatch.setattr(listener, "announced", False, raising=False)
    if not writable:  # a file where each folder would be stops even the superuser
        (tmp_path / "toy" / "__pycache__").touch()
        for variable in ("XDG_CACHE_HOME", "HOME"):
            monkeypatch.setenv(variable, str(tmp_path / "toy" / "__pycache__"))
    assert toy() == (11, False)
    said = capsys.readouterr().err
    assert ("later runs reuse it" in said) == writable
    assert ("NUMBA_CACHE_DIR" in said) != writable


def test_the_users_own_numba_code_compiles_in_silence(capsys):
    from numba.experimental import jitclass

    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # it belongs to no module
    box = jitclass([("size", numba.int64)])(type("Box", (), {"__init__": lambda self: None}))()
    box.size = 3
    assert numba.njit(namespace["double"])(box.size) == 6
    assert capsys.readouterr().err == ""


def test_one_module_alone_imports_numba():
    package = Path(cq.__file__).parent
    words = ("import numba", "from numba", "import llvmlite", "from llvmlite")
    users = [p.name for p in package.rglob("*.py") if any(w in p.read_text("utf8") for w in words)]
    assert users == ["_compiled.py"]


def test_kernels_give_the_same_answers_as_plain_python():
    code = """
import warnings, numpy as np, cvxquant as cq
warnings.simplefilter("error")
y, x = np.random.default_rng(0).normal(size=(2, 24))
seasons = cq.RandomWalk(0.1) + cq.Seasonal(4, 0.1)
penalties = cq.RandomWalk(0.1), cq.Spline(0.1), cq.TrendFilter(1.3), seasons
fits = [cq.QuantileSmoother(0.37, penalty, solver="kfs").fit(y) for penalty in penalties]
tables = [table for f in fits for table in (f.curves, f.leave_one_out(), f.one_step())]
tables.append(cq.KernelQuantile(0.37, bandwidth=1.0).fit(y, x).curves)
values = np.concatenate(tables).ravel()
"""
    exec(code.replace('warnings.simplefilter("error")', ""), namespace := {})
    plain = python(code + "print(*values)", NUMBA_DISABLE_JIT="1")
    np.testing.assert_allclose(np.array(plain.split(), float), namespace["values"], atol=1e-6)
