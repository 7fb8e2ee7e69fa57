"""The weighted bootstrap, and pointwise bands from it.

Each draw gives every row, its x and y together, a random weight of mean and variance 1, and solves
again. No row's noise is moved to another row, so the variance may change along the sample. The
weights are exponential: unlike counts they are never zero, so every draw determines the model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Floats, Ints
from cvxquant._parallel import seeded_map
from cvxquant.errors import InputError
from cvxquant.sample._checks import as_count, as_level
from cvxquant.sample._dates import as_dates
from cvxquant.sample._points import Points
from cvxquant.sample._sample import Sample
from cvxquant.terms._problem import System
from cvxquant.terms._specification import Solution, Specification

_CHUNK = 2_000_000  # values of the draws that are sorted at once

# A smoothed curve errs by its bias as well as its noise, and refits at the same smoothing show only
# the noise. So for bands the data count this many times as much. A rough curve hides more between
# the rows than a smooth one. benchmarks/band_coverage.py measures what these values give.
SMOOTH_EMPHASIS, ROUGH_EMPHASIS = 3.0, 10.0


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Refits of `task`. `time` is each of its rows' place in time, for runs of `block` rows.

    The weights have mean `emphasis`: above 1 the data count for more, and the penalty for less.
    """

    spec: Specification
    solver: str
    options: _paths.Options
    time: Ints
    block: int | None
    emphasis: float = 1.0

    def run(
        self, read: Callable[[Solution], Any], draws: int, seed: Any, n_jobs: int | None
    ) -> list[Any]:
        """What `read` takes from each draw's answer."""
        return resample(
            lambda factors: read(self._refit(self.emphasis * factors)),
            self.time, self.spec.design.sample, self.block, draws, seed, n_jobs,
        )  # fmt: skip

    def _refit(self, factors: Floats) -> Solution:
        from cvxquant.kfs._solve import solve

        spec, sample = self.spec, self.spec.design.sample
        if spec.constraints or _paths.needs_cvxpy(spec.problems):
            return _paths.solve(
                spec.reweighted(sample.weights * factors), self.solver, self.options
            )
        problems = [replace(each, weights=each.weights * factors) for each in spec.problems]
        return Solution(*solve(problems, ordered=spec.ordered))


def resample(
    refit: Callable[[Floats], Any], time: Ints, sample: Sample, block: int | None,
    draws: int, seed: Any, n_jobs: int | None,
) -> list[Any]:  # fmt: skip
    """`refit` of random factors on the weights of the rows of `sample`, once for each draw."""
    rows, length = int(sample.observed.sum()), 1 if block is None else as_count(block, "block")
    if length > max(rows // 2, 1):
        raise InputError(f"block must be at most half of the {rows} observations, not {block}")
    return seeded_map(
        lambda rng: refit(random_weights(rng, time.max() + 1, length)[time]),
        as_count(draws, "draws", least=2), seed, "bootstrap", n_jobs,
    )  # fmt: skip


def band_emphasis(spec: Specification) -> float:
    """How much more the data count in the draws behind a smoother's bands."""
    rough = any(_is_rough(problem.system) for problem in spec.problems)
    return ROUGH_EMPHASIS if rough else SMOOTH_EMPHASIS


def _is_rough(system: System) -> bool:
    """Over two steps a random walk varies twice as much as over one; a spline, eight times."""
    if not len(system.kinds):
        return False
    kind = system.kinds[len(system.kinds) // 2]
    z, noise = system.z, system.noises[kind]
    carried = z @ system.moves[kind]
    return bool(carried @ noise @ carried < 3 * z @ noise @ z)


def random_weights(rng: np.random.Generator, count: int, block: int) -> Floats:
    """Standard exponential weights whose correlation at lag k is 1 - k / `block`.

    Every run of `block` rows draws a gamma weight, and a row adds up those of the runs it is in:
    the moving-block bootstrap, with continuous weights for counts.
    """
    return np.convolve(rng.gamma(1 / block, size=count + block - 1), np.ones(block), "valid")


def time_order(sample: Sample) -> Ints:
    """Each sorted row's place in time: by x or y's index if they are dates, else as given."""
    if sample.axis.dates is not None:
        return np.arange(len(sample))
    dates = as_dates(sample.index)
    given = np.arange(len(sample)) if dates is None else np.argsort(dates.argsort(kind="stable"))
    return given[sample.order]


def as_coverage(coverage: Any, draws: Any) -> float:
    """A coverage that `draws` are enough to resolve."""
    coverage = as_level(coverage, "coverage")
    least = int(np.ceil(round(2 / (1 - coverage), 6)))
    if as_count(draws, "draws") < least:
        raise InputError(f"coverage {coverage:g} needs draws of at least {least}, not {draws}")
    return coverage


def local_reach(
    draw: Callable[[int | None], Sequence[Floats]], block: int | None, coverage: float
) -> Floats:
    """`reach` for a fit that smooths. `draw(block)` gives the draws less the fit, held whole.

    Weights that are shared over a whole smoothing window hardly move the fit in it, so blocks
    alone could narrow the bands. They are therefore at least as wide as without blocks.
    """

    def with_block(length: int | None) -> Floats:
        changes = draw(length)
        return reach(lambda rows: np.array([c[rows] for c in changes]), len(changes[0]), coverage)

    return with_block(None) if block is None else np.maximum(with_block(block), with_block(None))


def static_reach(
    bootstrap: Bootstrap, solution: Solution, sample: Sample, coverage: float,
    draws: int, seed: Any, n_jobs: int | None,
) -> Floats:  # fmt: skip
    """`reach` on the rows of `sample` for a regression, whose draws are only its coefficients."""
    spec, rows = bootstrap.spec, Points(len(sample), exog=sample.exog)
    changes = np.array(
        bootstrap.run(lambda draw: _moved(spec, draw, solution), draws, seed, n_jobs)
    )
    matrices = [each.matrix for each in spec.maps(lambda readout: readout.at(rows))]

    def moved(part: slice) -> Floats:
        pairs = zip(matrices, changes.T, strict=True)
        return np.array([matrix[part] @ change for matrix, change in pairs]).T

    return reach(moved, len(sample), coverage)


def _moved(spec: Specification, draw: Solution, solution: Solution) -> Floats:
    return np.subtract(spec.unknowns(draw), spec.unknowns(solution)).T


def reach(changes: Callable[[slice], Floats], rows: int, coverage: float) -> Floats:
    """The distance from the fit within which the share `coverage` of the draws stay.

    `changes` gives the draws less the fit on a few rows at a time, as draws by rows by levels.
    """
    step = max(_CHUNK // changes(slice(1)).size, 1)
    sizes = (np.abs(changes(slice(start, start + step))) for start in range(0, rows, step))
    return np.vstack([np.quantile(size, coverage, axis=0, method="weibull") for size in sizes])
