"""Exact leave-one-out against refitting without each row."""

from functools import partial

import numpy as np

import cvxquant as cq
from benchmarks.suite import plain
from benchmarks.suite.measure import (
    LEVEL,
    PENALTIES,
    Section,
    duration,
    installed,
    race,
    series,
    speed_target,
    timed,
)

AGREEMENT = 1e-4  # PIQP's curve is no closer at its default tolerances
TEXT = """
`fit(y).leave_one_out()` on {n:,} rows, against {n:,} refits in plain cvxpy with PIQP. Of those,
{count} spread evenly over the rows were run and compared, and their median time is scaled up.
"""


def run(quick: bool) -> Section:
    n, count = (300, 3) if quick else (2_000, 40)
    y, rows = series(n), np.linspace(0, n - 1, count).astype(int)
    section, table = Section("Leave-one-out"), []
    for (name, penalty), wanted in zip(PENALTIES.items(), (20_000, 500), strict=False):
        work = f"Leave-one-out against {n:,} refits: {name.lower()}"
        call = partial(_held_out, cq.QuantileSmoother(LEVEL, penalty, solver="kfs"), y)
        call()
        ours = race({"": call}, quick)[""]
        table.append({"Penalty": name, "KFS": duration(ours.seconds)})
        if not installed("PIQP"):
            table[-1]["Refits"] = "skipped: PIQP is not installed"
            section.targets.append(speed_target(work, wanted, None))
            continue
        refits = [timed(partial(plain.fit, y, [LEVEL], penalty, "PIQP", without=t)) for t in rows]
        values = [refit.value[0][t, 0] for refit, t in zip(refits, rows, strict=True)]
        apart = np.abs(values - ours.value[rows]).max()
        seconds = n * np.median([refit.seconds for refit in refits])
        target = speed_target(work, wanted, seconds / ours.seconds, bool(apart <= AGREEMENT))
        section.targets.append(target)
        table[-1] |= {"Refits": duration(seconds), "Largest difference": f"{apart:.0e}"}
        table[-1]["Faster by"] = target.measured
    section.blocks = [TEXT.format(n=n, count=count), table]
    return section


def _held_out(model: cq.QuantileSmoother, y: np.ndarray) -> np.ndarray:
    return model.fit(y).leave_one_out()[LEVEL].to_numpy()
