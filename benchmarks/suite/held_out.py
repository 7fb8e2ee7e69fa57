"""Exact leave-one-out and one-step forecasts, against a refit for each row."""

from dataclasses import dataclass
from functools import partial

import numpy as np

import cvxquant as cq
from benchmarks.suite import plain
from benchmarks.suite.measure import (
    LEVEL,
    Block,
    duration,
    plain_solver,
    race,
    ratio,
    series,
    timed,
)

TITLE = "Leave-one-out and one-step forecasts"
TEXT = """
`fit(y).leave_one_out()` or `fit(y).one_step()` on the KFS, against a plain refit for each row. The
time of the refits, and so each ratio, is extrapolated: 40 refits, spread evenly over the rows, were
run and compared, and their median time is multiplied by the number of rows. The last column is
cvxquant's time on ten times the rows.
"""
AGREEMENT = 1e-3  # a solver's curve is no closer at its default tolerances


@dataclass(frozen=True)
class Case:
    name: str
    penalty: cq.Penalty
    ahead: bool = False
    regressors: int = 0

    def data(self, n: int) -> tuple[np.ndarray, np.ndarray | None]:
        exog = np.random.default_rng(1).normal(size=(n, self.regressors))
        return series(n) + exog.sum(axis=1), exog if self.regressors else None

    def estimates(self, y: np.ndarray, exog: np.ndarray | None) -> np.ndarray:
        fit = cq.QuantileSmoother(LEVEL, self.penalty, solver="kfs").fit(y, exog=exog)
        return (fit.one_step() if self.ahead else fit.leave_one_out())[LEVEL].to_numpy()

    def refit(self, y: np.ndarray, exog: np.ndarray | None, row: int) -> float:
        rows = slice(row + 1 if self.ahead else None)
        options = {"without": row, "exog": None if exog is None else exog[rows]}
        return plain.fit(y[rows], [LEVEL], self.penalty, plain_solver(), **options)[0][row, 0]


CASES = [
    Case("Random walk, q = 0.01", cq.RandomWalk(0.01)),
    *(Case(f"Cubic spline, q = {q}", cq.Spline(float(q))) for q in ("0", "1e-9", "1e-5", "1")),
    Case("Trend filter, lam = 50.137", cq.TrendFilter(50.137)),  # not round, for one minimiser
    Case("Random walk, q = 0.01, three regressors", cq.RandomWalk(0.01), ahead=True, regressors=3),
]


def run(quick: bool) -> list[Block]:
    n, count = (300, 3) if quick else (2_000, 40)
    table = []
    for case in CASES:
        data, rows = case.data(n), np.linspace(30, n - 1, count).astype(int)
        case.estimates(*data)
        calls = {str(size): partial(case.estimates, *case.data(size)) for size in (n, 10 * n)}
        ours, larger = race(calls, quick).values()
        refits = [timed(partial(case.refit, *data, row)) for row in rows]
        apart = np.abs([refit.value for refit in refits] - ours.value[rows]).max()
        seconds = n * np.median([refit.seconds for refit in refits])
        table.append(
            {
                "Work": "One step" if case.ahead else "Leave-one-out",
                "Model": case.name,
                f"{n:,} rows": duration(ours.seconds),
                f"Refits by {plain_solver()}": duration(seconds),
                "Largest difference": f"{apart:.0e}",
                "Faster by": ratio(seconds, ours.seconds, apart <= AGREEMENT),
                f"{10 * n:,} rows": duration(larger.seconds),
            }
        )
    return [table]
