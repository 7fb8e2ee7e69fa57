"""Monte Carlo: how well cross-validation finds q.

Tables 1-6 of De Rossi and Harvey (2006) fit a Gaussian random walk plus noise of variance 2. The
first three columns are quartiles of the √q that leave-one-out chooses. The last two are the √q
whose curve is nearest the true quantile on average, by squared and by absolute error.

There are 200 series for each row, as in the paper. The random numbers are
not the paper's, so entries differ by sampling error, which for a median is one or two steps of
the grid. The paper does not state its grid. Its entries are multiples of 0.01 in the first row and
of 0.05 in the others, so the grid here has 50 such steps. Table 5 is run at two lengths: its
caption reads 200 rows, but the text compares it with Table 3, which has 500.

Tables 1-5 are close to the paper's. Table 6 is not, at the level of 25% that its caption names,
but it is close at level 50%. The likeliest cause is therefore that the paper ran that table at
level 50%. Its own figures point the same way: in Tables 3-5, away from the median, cross-validation
falls well short of the best √q in the last row, while in Tables 1, 2 and 6 it does not. Without the
authors' code this remains an inference. The last table rules out two slips in scaling the noise.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import cvxquant as cq
from cvxquant._parallel import parallel_map

DRAWS = 200
STEPS = {0.14: 0.01, 0.71: 0.05, 1.41: 0.05}  # of the grid, for each true √q
COLUMNS = ["25%", "median", "75%", "least MSE", "least MAD"]
PUBLISHED = {  # in hundredths: a row for each true √q
    1: [[7, 12, 20, 13, 13], [40, 55, 90, 60, 65], [85, 125, 165, 120, 125]],
    2: [[11, 13, 19, 13, 13], [50, 65, 75, 65, 65], [100, 120, 140, 130, 130]],
    3: [[9, 12, 18, 12, 11], [40, 60, 65, 65, 65], [90, 100, 120, 130, 130]],
    4: [[7, 10, 15, 11, 11], [40, 50, 60, 60, 60], [70, 80, 95, 130, 130]],
    5: [[9, 11, 15, 10, 10], [40, 50, 60, 55, 55], [90, 100, 120, 120, 120]],
    6: [[10, 14, 19, 13, 13], [55, 70, 80, 70, 70], [120, 135, 160, 135, 135]],
}
NOISES = {"laplace": "Laplace", "gaussian": "Gaussian", "t": "t(3)"}


class Design(NamedTuple):
    table: int
    level: float
    noise: str
    rows: int
    variance: float = 2.0  # of the noise


DESIGNS = [
    Design(1, 0.5, "laplace", 100),
    Design(2, 0.5, "laplace", 500),
    Design(3, 0.25, "laplace", 500),
    Design(4, 0.1, "laplace", 500),
    Design(5, 0.25, "gaussian", 200),
    Design(5, 0.25, "gaussian", 500),
    Design(6, 0.25, "t", 500),
    Design(6, 0.5, "t", 500),
]
SCALINGS = {"left unscaled, with variance 3": 3.0, "scaled to variance 1": 1.0}


def one_series(design: Design, root: float, grid: np.ndarray, near: np.ndarray, seed: int):
    """The √q of `grid` that is chosen, and the squared and absolute errors of those in `near`."""
    walk = cq.simulate.random_walk(design.rows, root**2, noise=design.noise, seed=seed)
    centre, scale = walk.quantiles(0.5)[0.5], np.sqrt(design.variance / 2)
    y = centre + scale * (walk.y - centre)
    true = centre + scale * (walk.quantiles(design.level)[design.level] - centre)

    def fit(q: float | cq.Grid) -> cq.Fit:
        penalty = cq.RandomWalk(q)
        return cq.QuantileSmoother(design.level, penalty, cv="leave_one_out", solver="kfs").fit(y)

    errors = np.hstack([fit(q).curves for q in near**2]) - true.to_numpy()[:, None]
    chosen = np.sqrt(fit(cq.Grid(grid**2)).params["q"].item())
    return chosen, (errors**2).mean(axis=0), np.abs(errors).mean(axis=0)


def experiment(design: Design, root: float, draws: int = DRAWS) -> list[float]:
    """One row of a table."""
    grid, name = STEPS[root] * np.arange(1, 51), f"table {design.table}, √q = {root}"
    near = grid[(grid > 0.55 * root) & (grid < 1.25 * root)]  # the best √q is well inside these
    results = parallel_map(partial(one_series, design, root, grid, near), range(draws), name)
    chosen, *errors = zip(*results, strict=True)
    quartiles = np.quantile(chosen, [0.25, 0.5, 0.75], method="inverted_cdf")
    return [*quartiles, *(near[np.mean(each, axis=0).argmin()] for each in errors)]


def run(data: Path) -> dict[str, pd.DataFrame]:
    tables = {}
    for design in DESIGNS:
        rows = {}
        for root, published in zip(STEPS, PUBLISHED[design.table], strict=True):
            rows[root, "cvxquant"] = experiment(design, root)
            rows[root, "published"] = np.divide(published, 100)
        number, level, noise, length, _ = design
        caption = f"Table {number}: level {level:.0%}, {NOISES[noise]} noise, {length} rows"
        table = pd.DataFrame(rows, COLUMNS).T.rename_axis(["true √q", None])
        tables[caption] = table.map("{:.2f}".format)
    rows = {
        name: experiment(Design(6, 0.25, "t", 500, variance), 1.41)
        for name, variance in SCALINGS.items()
    }
    rows["published"] = np.divide(PUBLISHED[6][-1], 100)
    table = pd.DataFrame(rows, COLUMNS).T.rename_axis("t(3) noise").map("{:.2f}".format)
    return {**tables, "Table 6 with other noise: level 25%, true √q = 1.41, 500 rows": table}
