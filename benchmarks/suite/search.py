"""Choosing the smoothing and fitting, against one plain solve that is told the smoothing."""

from functools import partial

import cvxquant as cq
from benchmarks.suite import plain
from benchmarks.suite.measure import (
    LEVELS,
    SAME,
    Block,
    duration,
    gap,
    plain_solver,
    race,
    ratio,
    series,
)

TITLE = "Search and fit"
TEXT = """
cvxquant chooses the smoothing of five non-crossing levels, and fits them. The plain program is
given the values that were chosen, and is solved once. A ratio below 1 means that the search and the
fit together take less time than that one solve.
"""


def run(quick: bool) -> list[Block]:
    table, solver = [], plain_solver()
    for term, parameter in ((cq.Spline, "q"), (cq.TrendFilter, "lam")):
        models = {s: cq.QuantileSmoother(LEVELS, term(), solver=s) for s in ("kfs", "auto")}
        for model in models.values():
            model.fit(series(200))
        for n in (300,) if quick else (2_000, 20_000):
            y = series(n)
            runs = race({name: partial(model.fit, y) for name, model in models.items()}, quick)
            chosen = [term(value) for value in runs["kfs"].value.params[parameter]]
            told = race({"": partial(plain.fit, y, LEVELS, chosen, solver)}, quick)[""]
            row = {"Term": f"`{term.__name__}()`", "Rows": f"{n:,}"}
            row[f"Plain {solver}"] = duration(told.seconds)
            for name, ours in runs.items():
                agree = gap(told.value[1], ours.value.objective) <= SAME
                row[f'`solver="{name}"`'] = duration(ours.seconds)
                row[f"{name} / plain"] = ratio(ours.seconds, told.seconds, agree)
            table.append(row)
    return [table]
