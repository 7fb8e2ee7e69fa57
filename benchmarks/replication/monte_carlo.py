"""Monte Carlo: how well cross-validation finds q.

Tables 1-6 of De Rossi and Harvey (2006), each from 200 series: a Gaussian random walk plus noise of
variance 2. The first three columns are quartiles of the √q that leave-one-out chooses. The last two
are the √q whose curve is nearest the true quantile on average, by squared and by absolute error.

The paper does not state its grid. Its entries are multiples of 0.01 in the first row and of 0.05 in
the others, so the grid here has 50 such steps. The random numbers are not the paper's, so entries
differ by sampling error. Table 5 is run at two lengths: its caption reads 200 rows, but the text
compares it with Table 3, which has 500.

Tables 1-5 are close to the paper's, and Table 5 is closer at 500 rows. Table 6 is not: at the two
larger √q, cross-validation here chooses less than the paper reports, by more than sampling error,
as it does under the other noises. We do not know the cause.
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


DESIGNS = [
    Design(1, 0.5, "laplace", 100),
    Design(2, 0.5, "laplace", 500),
    Design(3, 0.25, "laplace", 500),
    Design(4, 0.1, "laplace", 500),
    Design(5, 0.25, "gaussian", 200),
    Design(5, 0.25, "gaussian", 500),
    Design(6, 0.25, "t", 500),
]


def one_series(design: Design, root: float, grid: np.ndarray, seed: int):
    """The √q that is chosen, and the error of each one's curve: squared, and absolute."""
    walk = cq.simulate.random_walk(design.rows, root**2, noise=design.noise, seed=seed)

    def fit(q: float | cq.Grid) -> cq.Fit:
        return cq.QuantileSmoother(design.level, cq.RandomWalk(q), solver="kfs").fit(walk.y)

    errors = np.hstack([fit(q).curves for q in grid**2]) - walk.quantiles(design.level).to_numpy()
    chosen = np.sqrt(fit(cq.Grid(grid**2)).params["q"].item())
    return chosen, (errors**2).mean(axis=0), np.abs(errors).mean(axis=0)


def experiment(design: Design, root: float, draws: int = DRAWS) -> list[float]:
    """One row of a table."""
    grid, name = STEPS[root] * np.arange(1, 51), f"table {design.table}, √q = {root}"
    results = parallel_map(partial(one_series, design, root, grid), range(draws), name)
    chosen, *errors = zip(*results, strict=True)
    quartiles = np.quantile(chosen, [0.25, 0.5, 0.75], method="inverted_cdf")
    return [*quartiles, *(grid[np.mean(each, axis=0).argmin()] for each in errors)]


def run(data: Path) -> dict[str, pd.DataFrame]:
    tables = {}
    for design in DESIGNS:
        rows = {}
        for root, published in zip(STEPS, PUBLISHED[design.table], strict=True):
            rows[root, "cvxquant"] = experiment(design, root)
            rows[root, "published"] = np.divide(published, 100)
        number, level, noise, length = design
        caption = f"Table {number}: level {level:.0%}, {NOISES[noise]} noise, {length} rows"
        table = pd.DataFrame(rows, COLUMNS).T.rename_axis(["true √q", None])
        tables[caption] = table.map("{:.2f}".format)
    return tables
