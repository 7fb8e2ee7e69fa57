"""Errors and the coverage of bands, on designs whose true quantiles are known."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import cvxquant as cq

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
SEEDS = 6

normal = stats.norm.ppf


@dataclass(frozen=True)
class Design:
    """y is centre(x) + scale(x) · noise(p, x) at a uniform p, and then passes through `link`.

    The functions take the covariates, each uniform on (0, 1), as the rows of x. The fit sees them
    through `shown`.
    """

    rows: int
    centre: Callable
    scale: Callable | float
    noise: Callable = lambda p, x: normal(p)
    covariates: int = 1
    link: Callable = lambda y: y
    shown: Callable = lambda x: x

    @property
    def formula(self) -> str:
        return "y ~ " + " + ".join(f"s(x{j})" for j in range(self.covariates))

    def draw(self, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
        """The data, and the true quantiles at its rows."""
        rng = np.random.default_rng([seed, self.rows])
        x = rng.random((self.covariates, self.rows))
        scale = self.scale(x) if callable(self.scale) else self.scale

        def quantile(p):
            return self.link(self.centre(x) + scale * self.noise(p, x))

        data = pd.DataFrame(self.shown(x).T).add_prefix("x")
        data["y"] = quantile(rng.random(self.rows))
        return data, np.column_stack([quantile(level) for level in LEVELS])


def law(distribution):
    return lambda p, x: distribution.ppf(p)


def growth(x):
    return np.log(3 + 8 * np.sqrt(x[0] + 0.02) + 30 / (1 + np.exp(8 - 12 * x[0])))


def three_curves(x):
    u, v, w = 8 * x[0] - 4, 16 * x[1] - 8, 8 * x[2] - 4
    return u + u**2 - v + 2 * np.sin(v) + w**3 / 10 + 3 * np.cos(w)


def two_humps(p, x):
    grid = np.linspace(-6, 9, 3000)
    return np.interp(p, 0.6 * stats.norm.cdf(grid) + 0.4 * stats.norm.cdf(grid, 3.5, 0.7), grid)


def lognormal(u):
    return np.exp(1.2 * normal(u))


# Those on which qgam was run.
COMPARED = {
    "wave": Design(200, lambda x: np.sin(2 * np.pi * x[0]), 0.5),
    "fan": Design(500, lambda x: np.sin(5 * x[0]), lambda x: 0.2 + x[0]),
    "skewed": Design(
        1000,
        lambda x: x[0] + 6 * (x[0] - 0.5) ** 2,
        lambda x: 0.5 + 0.3 * np.sin(6 * x[0]),
        law(stats.gamma(2)),
    ),
    "bump": Design(
        400, lambda x: 2 * (x[0] + np.exp(-80 * (x[0] - 0.5) ** 2)), 0.4, law(stats.t(3))
    ),
    "growth": Design(2000, growth, lambda x: (1 + x[0]) / 10, link=np.exp),
    "shifting_skew": Design(
        1000,
        lambda x: np.cos(4 * x[0]),
        0.6,
        lambda p, x: np.sinh(np.arcsinh(normal(p)) + 1.6 * x[0] - 0.8),
    ),
    "three_terms": Design(1000, three_curves, 1.0, law(stats.gamma(3)), covariates=3),
    "spread_and_noise": Design(
        2000,
        lambda x: 2 * np.sin(np.pi * x[0]) + np.exp(2 * x[1]) / 2,
        lambda x: 0.4 + 0.8 * x[1] + np.sin(np.pi * x[2]) / 2,
        law(stats.t(6)),
        covariates=4,
    ),
}
# Other shapes, laws and sizes.
OTHERS = {
    "short line": Design(60, lambda x: 2 * x[0], 1.0),
    "no effect": Design(300, lambda x: 0 * x[0], 1.0, law(stats.logistic()), covariates=2),
    "log-normal x": Design(
        400,
        lambda x: np.log(5 + 2 * np.log1p(3 * lognormal(x[0]))),
        0.25,
        link=np.exp,
        shown=lognormal,
    ),
    "step": Design(
        500, lambda x: np.tanh(25 * x[0] - 15), lambda x: 0.3 + 0.4 * (x[0] > 0.6), law(stats.t(5))
    ),
    "two humps": Design(1000, lambda x: 2 * np.sin(4 * x[0]), lambda x: 1 + x[0] / 2, two_humps),
    "no variance": Design(500, lambda x: 3 * np.cos(7 * x[0]), 0.5, law(stats.t(1.5))),
    "product": Design(
        1500, lambda x: 0.6 * np.sin(4 * x[0]) + 0.7 * x[1], 0.3, covariates=3, link=np.exp
    ),
    "mostly zero": Design(800, lambda x: np.sin(6 * x[0]) - 0.3, 1.0, link=lambda y: y.clip(0)),
}


def pooled(design: Design, data: pd.DataFrame) -> cq.SmootherFit:
    return cq.fit(design.formula, data)


def separate(design: Design, data: pd.DataFrame) -> cq.SmootherFit:
    if design.covariates > 1:
        return cq.fit(design.formula, data, pool=False, solver="kfs")
    return cq.QuantileSmoother(LEVELS, cq.Spline(), solver="kfs").fit(data["y"], data["x0"])


def errors(designs: dict[str, Design], fit: Callable) -> pd.DataFrame:
    """The root mean square distance from the truth at the rows: designs by levels."""
    table = {}
    for name, design in designs.items():
        draws = map(design.draw, range(SEEDS))
        squares = [(fit(design, data).curves.to_numpy() - truth) ** 2 for data, truth in draws]
        table[name] = np.sqrt(np.mean(squares, axis=(0, 1)))
    return pd.DataFrame(table, LEVELS).T.rename_axis("design")


def against_qgam() -> pd.DataFrame:
    """The error over qgam's, as a geometric mean over the levels."""
    qgam = pd.read_csv(Path(__file__).with_name("qgam.csv"), comment="#", index_col="design")
    qgam.columns = LEVELS
    alone = {name: design for name, design in COMPARED.items() if design.covariates == 1}
    found = {"cq.fit": errors(COMPARED, pooled), "separate Spline()": errors(alone, separate)}
    logs = {name: np.log(own / qgam.loc[own.index]).mean(axis=1) for name, own in found.items()}
    return geometric(pd.DataFrame(logs, qgam.index))


def against_separate() -> pd.DataFrame:
    """The error of pooled levels over that of separate ones, at the levels where there is any."""
    logs = np.log(errors(OTHERS, pooled).clip(0.01) / errors(OTHERS, separate).clip(0.01))
    return geometric(logs.mean(axis=1).to_frame("cq.fit / separate"))


def coverage(seeds: int) -> pd.DataFrame:
    """The percentage of the true curve inside 90% bands: in all, and in the noisiest quarter."""
    table = {}
    for name, design in (COMPARED | OTHERS).items():
        if name == "product":  # no sum of curves is its truth
            continue
        shares = []
        for data, truth in map(design.draw, range(seeds)):
            lower, upper = (each.to_numpy() for each in pooled(design, data).bands(0.9))
            inside, spread = ((lower <= truth) & (truth <= upper))[:, ::2], np.ptp(truth, axis=1)
            noisiest = spread.round(9) >= np.quantile(spread.round(9), 0.75)
            shares.append(np.r_[inside.mean(axis=0), inside[noisiest].mean(axis=0)])
        table[name] = 100 * np.mean(shares, axis=0)
    columns = [f"{level}{where}" for where in ("", ", noisiest") for level in LEVELS[::2]]
    found = pd.DataFrame(table, columns).T.rename_axis("design")
    found.loc["mean"] = found.mean()
    return found.round(1)


def geometric(logs: pd.DataFrame) -> pd.DataFrame:
    """The ratios with these logarithms, and under them their geometric mean."""
    logs.loc["geometric mean"] = logs.mean()
    return np.exp(logs).round(3)
