"""One fit: the KFS, the cvxpy path, and the same program in plain cvxpy."""

from dataclasses import dataclass
from functools import partial

import numpy as np

import cvxquant as cq
from benchmarks.suite import plain
from benchmarks.suite.measure import (
    DIFFERENT,
    EQUAL,
    LEVEL,
    PENALTIES,
    Run,
    Section,
    Target,
    duration,
    figure,
    gap,
    installed,
    race,
    series,
    speed_target,
)

SOLVERS = {"PIQP": "PIQP", "CLARABEL": "Clarabel"}
SAME = 1e-5  # a solver at its default tolerances gets no closer
OVERHEAD = 1.3

EXACT = """
"Plain" is the program as a cvxpy user would write it (`benchmarks/suite/plain.py`), with the
solver's default options. The gap is the relative difference between its objective and the KFS's.
The five levels are 0.01 to 0.05, and each crosses the next when they are fitted apart.
"""
CONVEX = """
With a named solver, `fit` also checks and scales the data, polishes the solver's answer until it is
exact, and verifies it. The plain program does none of that, so this compares an exact answer with
one that is only as close as its gap. A ratio above 1 means that cvxquant takes longer.
"""


@dataclass(frozen=True)
class Case:
    name: str
    penalty: cq.Penalty
    wanted: int | None = None  # the KFS's target
    levels: tuple[float, ...] = (LEVEL,)
    power: int = 1
    increasing: bool = False

    def fit(self, y: np.ndarray, solver: str, **options: bool) -> cq.Fit:
        smoother = cq.QuantileSmoother if self.power == 1 else cq.ExpectileSmoother
        held = [cq.Increasing()] * self.increasing
        return smoother(self.levels, self.penalty, constraints=held, solver=solver, **options).fit(
            y
        )

    def objective(self, y: np.ndarray, solver: str) -> float:
        return self.fit(y, solver).objective

    def plain_objective(self, y: np.ndarray, solver: str) -> float:
        options = {"power": self.power, "increasing": self.increasing}
        return plain.fit(y, self.levels, self.penalty, solver, **options)[1]

    def binds(self, y: np.ndarray) -> bool:
        """Whether each level, fitted alone, crosses the next."""
        apart = self.fit(y, "kfs", non_crossing=False).curves.to_numpy()
        return bool((np.diff(apart, axis=1) < -1e-6).any(axis=0).all())


CASES = [
    *(Case(*pair, wanted) for pair, wanted in zip(PENALTIES.items(), (50, 20, 10), strict=True)),
    Case("Five non-crossing splines, q = 1e-3", cq.Spline(1e-3), 5, (0.01, 0.02, 0.03, 0.04, 0.05)),
    Case("Expectile random walk, q = 0.01", cq.RandomWalk(0.01), power=2),
    Case("Increasing random walk, q = 0.01", cq.RandomWalk(0.01), increasing=True),
]


def run(quick: bool) -> Section:
    solvers = [solver for solver in SOLVERS if installed(solver)]
    sizes = (400,) if quick else (2_000, 20_000)
    section, exact, convex, overheads = Section("One fit"), [], [], {}
    for case in CASES:
        for call in _calls(case, series(200), solvers).values():
            call()
        for n in sizes:
            runs = race(_calls(case, series(n), solvers), quick)
            label = {"Program": case.name, "n": f"{n:,}"}
            convex.append(label | _convex_cells(runs, solvers))
            if "KFS" in runs:
                exact.append(label | _exact_cells(runs, solvers))
            if case.name in PENALTIES:
                for solver in solvers:
                    overheads.setdefault(solver, []).append(_overhead(runs, solver))
        if case.wanted:
            section.targets.append(_target(case, runs, sizes[-1]))
    section.targets += [_overhead_target(name, overheads.get(s)) for s, name in SOLVERS.items()]
    section.blocks = ["### The KFS", EXACT, exact, "### The cvxpy path", CONVEX, convex]
    if "PIQP" not in solvers:
        section.blocks.append("PIQP is not installed, and was skipped.")
    return section


def _calls(case: Case, y: np.ndarray, solvers: list[str]) -> dict:
    calls = {} if case.increasing else {"KFS": partial(case.objective, y, "kfs")}
    for solver in solvers:
        calls[solver] = partial(case.objective, y, solver)
        calls[f"plain {solver}"] = partial(case.plain_objective, y, solver)
    return calls


def _exact_cells(runs: dict[str, Run], solvers: list[str]) -> dict[str, str]:
    ours = runs["KFS"]
    cells = {"KFS": duration(ours.seconds)}
    for solver in solvers:
        theirs, name = runs[f"plain {solver}"], SOLVERS[solver]
        apart = gap(theirs.value, ours.value)
        cells[f"Plain {name}"] = duration(theirs.seconds)
        cells[f"{name} gap"] = f"{apart:.0e}"
        ratio = figure(theirs.seconds / ours.seconds)
        cells[f"{name} / KFS"] = ratio if apart <= SAME else DIFFERENT
    return cells


def _convex_cells(runs: dict[str, Run], solvers: list[str]) -> dict[str, str]:
    cells = {}
    for solver in solvers:
        ratio, name = _overhead(runs, solver), SOLVERS[solver]
        cells[name] = duration(runs[solver].seconds)
        cells[f"Plain {name}"] = duration(runs[f"plain {solver}"].seconds)
        cells[f"{name} ratio"] = DIFFERENT if np.isnan(ratio) else f"{ratio:.2f}"
    return cells


def _overhead(runs: dict[str, Run], solver: str) -> float:
    """Our time over the plain program's; NaN unless the answers agree, and ours with the KFS's."""
    ours, theirs = runs[solver], runs[f"plain {solver}"]
    exact = "KFS" not in runs or gap(ours.value, runs["KFS"].value) <= EQUAL
    agree = exact and gap(theirs.value, ours.value) <= SAME
    return ours.seconds / theirs.seconds if agree else np.nan


def _target(case: Case, runs: dict[str, Run], n: int) -> Target:
    work, ours, theirs = f"{case.name}, n = {n:,}", runs["KFS"], runs.get("plain PIQP")
    if theirs is None:
        return speed_target(work, case.wanted, None)
    if not case.binds(series(n)):
        return Target(work, f"{case.wanted} times faster", "the levels do not all bind", None)
    agree = gap(theirs.value, ours.value) <= EQUAL
    return speed_target(work, case.wanted, theirs.seconds / ours.seconds, agree)


def _overhead_target(name: str, ratios: list[float] | None) -> Target:
    work = f"The cvxpy path against plain cvxpy, both with {name}: three penalties, each size"
    wanted = f"at most {OVERHEAD} times as long"
    if ratios is None:
        return Target(work, wanted, "the solver is missing", None)
    if np.isnan(ratios).any():
        return Target(work, wanted, DIFFERENT, False)
    return Target(work, wanted, f"{min(ratios):.2f} to {max(ratios):.2f}", max(ratios) <= OVERHEAD)
