"""How much of the true curve lies inside 90% confidence bands, in simulation."""

import argparse
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import signal, stats

import cvxquant as cq
from cvxquant._parallel import seeded_map

LEVELS = (0.1, 0.5)


# Each process returns x, the centre of y and its scale. The noise is multiplied by that scale.
def walk(rng, n):
    return np.arange(n), np.cumsum(rng.normal(0, 0.1, n)), 1.0


def volatility(rng, n):
    return None, np.zeros(n), np.exp(np.cumsum(rng.normal(0, 0.03, n)))


def cycle(rng, n):
    return None, signal.lfilter([0.25], [1, -0.95], rng.normal(size=n)), 1.0


def seasons(rng, n):
    return None, np.cumsum(rng.normal(0, 0.1, n)) + np.resize([1, 0, -1.5, 0.5], n), 1.0


def shape(function):
    """A fixed curve at uniform x, with noise that grows fourfold along it."""

    def process(rng, n):
        x = rng.uniform(size=n)
        return x, function(x), 0.2 + 0.6 * x

    return process


sine = shape(lambda x: np.sin(2 * np.pi * x))
kink = shape(lambda x: 4 * np.abs(x - 0.4))
steps = shape(lambda x: 1.5 * ((x > 0.3) & (x < 0.7)))
line = shape(lambda x: 1 + 2 * x)
spike = shape(lambda x: 2 * np.exp(-0.5 * ((x - 0.5) / 0.01) ** 2))


def sparse(rng, n):
    x = rng.normal(size=(n, 8))
    return x, x[:, 0] - 0.5 * x[:, 1], 1.0


def trend(rng, n):
    x = np.linspace(0, 1, n)
    return x, 1 + 2 * x, 1.0


def wave(rng, n):
    return None, 2 * np.sin(np.linspace(0, 2 * np.pi, n)), 1.0


@dataclass(frozen=True)
class Design:
    """`model` takes the levels. Coverage is counted on all rows, or on those whose x is `within`.

    With `missing`, y is not observed on the rows that are counted.
    """

    title: str
    model: Any
    process: Any
    rows: int = 300
    samples: int = 40
    noise: Any = stats.norm
    correlation: float = 0.0
    block: int | None = None
    levels: tuple[float, ...] = LEVELS
    within: tuple[float, float] | None = None
    missing: bool = False


def quantile(penalty):
    return partial(cq.QuantileSmoother, penalty=penalty, solver="kfs")


def expectile(penalty):
    return partial(cq.ExpectileSmoother, penalty=penalty, solver="kfs")


regression = partial(cq.QuantileRegression, solver="kfs")
kernel = partial(cq.KernelQuantile, bandwidth="yu_jones")
dependent = partial(Design, rows=1000, correlation=0.5)
DEPENDENT = [
    dependent("Regression, AR(1) noise", regression, trend, samples=80),
    dependent("Quantile `RandomWalk(q=0.003)`, AR(1) noise", quantile(cq.RandomWalk(0.003)), wave),
]
DESIGNS = [
    Design("Quantile `RandomWalk`, random walk", quantile(cq.RandomWalk()), walk),
    Design("The same, t(3) noise", quantile(cq.RandomWalk()), walk, noise=stats.t(3)),
    Design(
        "Quantile `RandomWalk`, drifting volatility", quantile(cq.RandomWalk()), volatility, 1500
    ),
    Design("Quantile `AR1(phi=0.95)`, AR(1) curve", quantile(cq.AR1(phi=0.95)), cycle),
    Design(
        "Quantile `RandomWalk() + Seasonal(4, 0)`, both",
        quantile(cq.RandomWalk() + cq.Seasonal(4, 0)),
        seasons,
        samples=20,
    ),
    Design("Quantile `LocalLinearTrend(0, None)`, sine", quantile(cq.LocalLinearTrend(0)), wave),
    Design("Quantile `Spline`, sine", quantile(cq.Spline()), sine),
    Design("Quantile `TrendFilter`, kink", quantile(cq.TrendFilter()), kink, samples=20),
    Design(
        "Quantile `TrendFilter(order=1)`, steps",
        quantile(cq.TrendFilter(order=1)),
        steps,
        samples=20,
    ),
    Design("Expectile `RandomWalk`, random walk", expectile(cq.RandomWalk()), walk),
    Design("Expectile `Spline`, sine", expectile(cq.Spline()), sine),
    Design("Expectile `TrendFilter`, kink", expectile(cq.TrendFilter()), kink, samples=20),
    Design("Regression, line", regression, line, samples=150),
    Design("Regression, `l1=3`, 2 of 8 regressors matter", partial(regression, l1=3), sparse),
    Design("Local linear kernel, Yu-Jones rule, sine", kernel, sine),
    Design("Kernel c.d.f., Yu-Jones rule, sine", partial(kernel, method="cdf"), sine),
    Design("Double kernel, Yu-Jones rule, sine", partial(kernel, method="double_kernel"), sine),
    *(replace(each, title=f"{each.title}, `block=20`", block=20) for each in DEPENDENT),
]
FAILURES = [
    replace(DEPENDENT[0], title=f"{DEPENDENT[0].title}, no `block`"),
    Design(
        "Quantile `RandomWalk`, levels 0.005 and 0.02",
        quantile(cq.RandomWalk()),
        walk,
        levels=(0.005, 0.02),
    ),
    Design(
        "Quantile `Spline`, the top of a spike",
        quantile(cq.Spline()),
        spike,
        samples=20,
        within=(0.49, 0.51),
    ),
    Design(
        "Quantile `RandomWalk`, in a gap of 100 rows",
        quantile(cq.RandomWalk()),
        walk,
        within=(100, 199),
        missing=True,
    ),
    Design(
        "Quantile `RandomWalk`, volatility that drifts too little to see",
        quantile(cq.RandomWalk()),
        volatility,
        samples=80,
    ),
    Design("Quantile `RandomWalk(q=0)`, random walk", quantile(cq.RandomWalk(0)), walk),
]


def covered(design, draws, rng):
    """For each level, the share of one sample's rows at which the band holds the truth."""
    x, centre, scale = design.process(rng, design.rows)
    shocks = design.noise.rvs(size=design.rows + 50, random_state=rng)
    rho = design.correlation
    noise = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[50:]
    model, levels = design.model(design.levels), design.levels
    if isinstance(model, cq.ExpectileSmoother):
        levels = [cq.quantile_level(level, design.noise()) for level in levels]
    truth = np.column_stack([centre + scale * design.noise.ppf(level) for level in levels])
    y, counted = centre + scale * noise, slice(None)
    if design.within:
        counted = (design.within[0] <= x) & (x <= design.within[1])
    if design.missing:
        y[counted] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cq.EdgeWarning)
        fit = model.fit(y, x)
    lower, upper = fit.bands(0.9, block=design.block, draws=draws, seed=rng)
    return ((lower <= truth) & (truth <= upper))[counted].mean().to_numpy()


def coverage(design, draws=59, n_jobs=None):
    """Each level's mean coverage over the samples, and its standard error."""
    work = partial(covered, design, draws)
    shares = np.array(seeded_map(work, design.samples, 0, design.title, n_jobs))
    return np.nanmean(shares, axis=0), stats.sem(shares, nan_policy="omit")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=1.0, help="a factor on the samples")
    parser.add_argument("--only", default="", help="run the designs whose title holds this")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    for designs in (DESIGNS, FAILURES):
        print("\n| Model and true curve | Rows | Samples | At 0.1, % | At 0.5, % |")
        print("|---|---|---|---|---|")
        for design in (each for each in designs if options.only in each.title):
            design = replace(design, samples=max(round(options.size * design.samples), 2))
            means, errors = coverage(design, n_jobs=options.jobs)
            cells = [f"{100 * m:.0f} ± {100 * e:.0f}" for m, e in zip(means, errors, strict=True)]
            row = [design.title, f"{design.rows:,}", str(design.samples), *cells]
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
