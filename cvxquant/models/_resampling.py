"""The weighted bootstrap of a task, and pointwise bands from it.

Each draw gives every row, its x and y together, a random weight of mean and variance 1, and solves
again. No row's noise is moved to another row, so the variance may change along the sample. The
weights are exponential: unlike counts they are never zero, so every draw determines the model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._parallel import seeded_map
from cvxquant.errors import InputError
from cvxquant.models import _paths
from cvxquant.sample._checks import as_count, as_level
from cvxquant.sample._dates import as_dates
from cvxquant.sample._sample import Sample
from cvxquant.terms._task import Answer, Task

_CHUNK = 2_000_000  # values of the draws that are sorted at once


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Refits of `task`. `time` is each of its rows' place in time, for runs of `block` rows.

    The weights have mean `emphasis`: above 1 the data count for more, and the penalty for less.
    """

    task: Task
    solver: str
    options: _paths.Options
    time: Ints
    block: int | None
    emphasis: float = 1.0

    def __post_init__(self) -> None:
        rows = int(self.task.structure.sample.observed.sum())
        if self.block is not None and as_count(self.block, "block") > max(rows // 2, 1):
            raise InputError(
                f"block must be at most half of the {rows} observations, not {self.block}"
            )

    def run(
        self, read: Callable[[Answer], Any], draws: int, seed: Any, n_jobs: int | None
    ) -> list[Any]:
        """What `read` takes from each draw's answer."""
        count = as_count(draws, "draws", least=2)
        return seeded_map(lambda rng: read(self._draw(rng)), count, seed, "bootstrap", n_jobs)

    def _draw(self, rng: np.random.Generator) -> Answer:
        from cvxquant.kfs._solve import solve

        task, sample = self.task, self.task.structure.sample
        factors = self.emphasis * random_weights(rng, self.time.max() + 1, self.block or 1)
        factors = factors[self.time]
        if task.constraints:
            structure = replace(task.structure, sample=sample.reweighted(sample.weights * factors))
            return _paths.solve(replace(task, structure=structure), self.solver, self.options)
        problems = [replace(each, weights=each.weights * factors) for each in task.problems]
        return Answer(*solve(problems, ordered=task.ordered))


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


def reach(changes: Callable[[slice], Floats], rows: int, coverage: float) -> Floats:
    """The distance from the fit within which the share `coverage` of the draws stay.

    `changes` gives the draws less the fit on a few rows at a time, as draws by rows by levels.
    """
    step = max(_CHUNK // changes(slice(1)).size, 1)
    sizes = (np.abs(changes(slice(start, start + step))) for start in range(0, rows, step))
    return np.vstack([np.quantile(size, coverage, axis=0, method="weibull") for size in sizes])
