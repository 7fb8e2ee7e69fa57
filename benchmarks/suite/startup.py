"""A fresh process: the import, the first compile, its cache, and an install that is read-only."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import cvxquant as cq
from benchmarks.suite.measure import Section, Target, duration

PACKAGE = Path(cq.__file__).parent
HEAVY = ("cvxpy", "numba", "matplotlib")
IMPORT = "import cvxquant as cq"
EXAMPLE = """
import cvxquant as cq
returns = cq.datasets.load("wti_returns")
fit = cq.QuantileSmoother([0.05, 0.25, 0.5, 0.75, 0.95], cq.RandomWalk()).fit(returns{rows})
fit.summary(), fit.forecast(10), fit.cross_check()
"""
TEXT = """
The example fits five levels to the bundled daily oil returns with q chosen by leave-one-out, then
forecasts and cross-checks. Each line is a new process, and the time to compile is the difference
between its runs with an empty and a filled `NUMBA_CACHE_DIR`. In the read-only install, neither the
package's folders nor the home folder can take a cache, so every process compiles.
"""
LIMIT = 20


@dataclass(frozen=True)
class Process:
    seconds: float
    loaded: list[str]
    announced: bool


def run(quick: bool) -> Section:
    example = EXAMPLE.format(rows="[:200]" if quick else "")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cached = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(PACKAGE.parent)}
        imports = [_process(IMPORT, folder, cached) for _ in range(1 if quick else 3)]
        first, second = (_process(example, folder, cached) for _ in range(2))
        try:
            sealed = _process(example, folder, _read_only_install(folder))
        except subprocess.CalledProcessError:
            sealed = None
    loading, compiling = min(each.seconds for each in imports), first.seconds - second.seconds
    table = [
        {"Work": f"`{IMPORT}`", "Time": duration(loading)},
        {"Work": "The example, the first time", "Time": duration(first.seconds)},
        {"Work": "The example, once cached", "Time": duration(second.seconds)},
        {"Work": "The example, read-only", "Time": duration(sealed.seconds) if sealed else "fails"},
    ]
    loaded = ", ".join(imports[0].loaded)
    said = "announced" if first.announced else "not announced"
    kept = "not cached" if second.announced else "cached"
    targets = [
        Target(f"`{IMPORT}` loads", f"none of {', '.join(HEAVY)}", loaded or "none", not loaded),
        Target(
            "First compile, for the example",
            f"under {LIMIT} s, announced, cached",
            f"{duration(compiling)}, {said}, {kept}",
            compiling < LIMIT and first.announced and not second.announced,
        ),
        Target("A read-only install", "works", "works" if sealed else "fails", bool(sealed)),
    ]
    return Section("Start-up", [TEXT, table], targets)


def _process(code: str, folder: Path, variables: dict[str, str]) -> Process:
    script = (
        f"import json, sys, time\nstarted = time.perf_counter()\n{code}\n"
        f"loaded = [name for name in {HEAVY} if name in sys.modules]\n"
        "print(json.dumps([time.perf_counter() - started, loaded]))"
    )
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=inherited | variables,
        capture_output=True,
        text=True,
        check=True,
    )
    return Process(*json.loads(done.stdout.splitlines()[-1]), "compiling" in done.stderr)


def _read_only_install(folder: Path) -> dict[str, str]:
    """A copy with a file where each cache folder would go, which stops an administrator too."""
    copy = folder / "site" / PACKAGE.name
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(copy.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (home := folder / "home").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(home))
    return homes | {"PYTHONPATH": str(copy.parent)}
