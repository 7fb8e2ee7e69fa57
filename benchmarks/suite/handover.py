"""The two paths by size, from which the limit of solver="auto" is read."""

from functools import partial

import numpy as np

import cvxquant as cq
from benchmarks.suite.measure import (
    DIFFERENT,
    EQUAL,
    LEVEL,
    PENALTIES,
    Section,
    duration,
    figure,
    gap,
    race,
    series,
)
from cvxquant._paths import AUTO_LIMIT

TEXT = """
`solver="auto"` gives the final fit to cvxpy, with Clarabel, up to a size of {limit:,}, and to the
KFS above it. The size is rows × levels × states; a random walk has one state, and the other two
have two. The limit is not where the times cross. It bounds the wait for cvxpy, which at the limit
is {shortest} to {longest}, against a KFS that must first be loaded or compiled.
"""


def run(quick: bool) -> Section:
    sizes = (200, 1_000) if quick else sorted({200, 1_000, 5_000, 20_000, AUTO_LIMIT, 100_000})
    table, waits = [{"Size": f"{size:,}"} for size in sizes], []
    for name, penalty in PENALTIES.items():
        name, states, times = name.split(",")[0], getattr(penalty, "order", 1), []
        models = {s: cq.QuantileSmoother(LEVEL, penalty, solver=s) for s in ("clarabel", "kfs")}
        for model in models.values():
            model.fit(series(100))
        for row, size in zip(table, sizes, strict=True):
            calls = {s: partial(model.fit, series(size // states)) for s, model in models.items()}
            convex, exact = race(calls, quick).values()
            agree = gap(convex.value.objective, exact.value.objective) <= EQUAL
            row[f"{name}: cvxpy"], row[f"{name}: KFS"] = map(
                duration, (convex.seconds, exact.seconds)
            )
            row[f"{name}: ratio"] = figure(convex.seconds / exact.seconds) if agree else DIFFERENT
            times.append(convex.seconds)
        waits.append(AUTO_LIMIT * np.interp(AUTO_LIMIT, sizes, np.divide(times, sizes)))
    text = TEXT.format(
        limit=AUTO_LIMIT, shortest=duration(min(waits)), longest=duration(max(waits))
    )
    return Section('The limit of `solver="auto"`', [text, table])
