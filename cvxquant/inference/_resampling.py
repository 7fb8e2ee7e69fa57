"""The weighted bootstrap.

Each draw gives every row, its x and y together, a random weight of mean and variance 1, and solves
again. No row's noise is moved to another row, so the variance may change along the sample. The
weights are exponential: unlike counts they are never zero, so every draw determines the model.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Bools, Floats, Ints
from cvxquant._parallel import Seed, generator, parallel_map, seeds
from cvxquant.errors import InputError
from cvxquant.problem import Specification, System
from cvxquant.sample import Sample, aligned, as_count, as_dates, column_of, only_column, refuse_rows

Result = TypeVar("Result")

# A smoothed curve errs by its bias as well as its noise, and refits at the same smoothing show only
# the noise. So for bands the data count this many times as much. A rough curve hides more between
# the rows than a smooth one. benchmarks/band_coverage.py measures what these values give.
SMOOTH_EMPHASIS = 3.0
ROUGH_EMPHASIS = 10.0

_SMOOTH_GROWTH = 3  # between a random walk's 1 and a cubic spline's 7; see `_is_rough`


@dataclass(frozen=True)
class Plan:
    """How to resample. Equal plans give equal draws.

    Runs of `block` rows share their weights, or else the rows of a `cluster`, which has a number
    for each sorted row. The weights have mean `emphasis`: above 1 the penalty counts for less.
    """

    draws: int = 200
    seed: int = 0
    n_jobs: int | None = None
    block: int | None = None
    cluster: tuple[int, ...] | None = None
    emphasis: float = 1.0

    @classmethod
    def of(
        cls,
        sample: Sample,
        block: int | None = None,
        cluster: ArrayLike | Hashable = None,
        draws: int = 200,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> Self:
        """Check the user's arguments, and return their plan."""
        rows = int(sample.observed.sum())
        if block is not None and as_count(block, "block") > max(rows // 2, 1):
            raise InputError(f"block must be at most half of the {rows} observations, not {block}")
        if block is not None and cluster is not None:
            raise InputError("give block or cluster, not both")
        # A plan needs a whole number as its seed. Making the generator also checks the user's.
        fresh = int(generator(seed).integers(2**63))
        seed = fresh if isinstance(seed, np.random.Generator | None) else int(seed)
        clusters = None if cluster is None else _clusters(sample, cluster)
        return cls(as_count(draws, "draws", least=2), seed, n_jobs, block, clusters)

    @property
    def is_independent(self) -> bool:
        """Whether every row has a weight of its own."""
        return self.block is None and self.cluster is None

    def on(self, rows: Bools | Ints) -> Self:
        """Return the plan for some of the sorted rows."""
        if self.cluster is None:
            return self
        return replace(self, cluster=tuple(np.array(self.cluster)[rows].tolist()))

    def run(self, refit: Callable[[Floats], Result], time: Ints) -> list[Result]:
        """Return `refit` of each draw's factors. `time` is each row's place in time."""
        return self.run_in_batches(lambda factors: list(map(refit, factors)), time, 1)

    def run_in_batches(
        self, refit: Callable[[list[Floats]], list[Result]], time: Ints, size: int
    ) -> list[Result]:
        """The same draws, for a `refit` that takes the factors of up to `size` of them at once."""
        group = time if self.cluster is None else np.array(self.cluster)
        block = self.block or 1

        def draw(streams: list[np.random.SeedSequence]) -> list[Result]:
            factors = []
            for stream in streams:
                by_group = random_weights(np.random.default_rng(stream), group.max() + 1, block)
                factors.append(self.emphasis * by_group[group])
            return refit(factors)

        # Each draw has its own stream, so the result depends on neither the batches nor the
        # workers.
        streams = seeds(self.seed, self.draws)
        batches = [streams[start : start + size] for start in range(0, self.draws, size)]
        return list(chain.from_iterable(parallel_map(draw, batches, "bootstrap", self.n_jobs)))


def _clusters(sample: Sample, cluster: ArrayLike | Hashable) -> tuple[int, ...]:
    """Return each sorted row's cluster as a number, from a column's name or the rows' labels."""
    if isinstance(cluster, str):
        if cluster not in sample.covariates:
            raise InputError(
                f"no term reads a column {cluster!r}; give cluster a label for each row"
            )
        labels = column_of(sample.covariates, cluster)
    else:
        y = sample.series()
        labels = only_column(aligned(y=y, cluster=cluster)["cluster"], "cluster")
        is_unlabelled = labels.isna().to_numpy() & y.notna().to_numpy()
        refuse_rows(is_unlabelled, y.index, "cluster is missing")
        labels = labels.iloc[sample.order]
    codes = pd.factorize(labels, use_na_sentinel=False)[0]
    if len(np.unique(codes[sample.observed])) < 2:
        raise InputError("cluster must put the observations in at least 2 groups")
    return tuple(codes.tolist())


def band_emphasis(spec: Specification) -> float:
    """How much more the data count in the draws behind a fit's bands."""
    if spec.design.is_static and not spec.design.parameters:
        return 1.0
    rough = any(_is_rough(problem.system) for problem in spec.problems)
    return ROUGH_EMPHASIS if rough else SMOOTH_EMPHASIS


def _is_rough(system: System) -> bool:
    """Whether the curve moves more like a random walk than like a spline, at the middle gap.

    One step's noise adds z′Qz to the curve's variance at once, and z′TQT′z a step later. The second
    equals the first for a random walk, and is 7 times as large for a cubic spline.
    """
    if not len(system.gap_kinds):
        return False
    kind = system.gap_kinds[len(system.gap_kinds) // 2]
    z = system.z
    noise = system.noises[kind]
    carried = z @ system.moves[kind]
    return bool(carried @ noise @ carried < _SMOOTH_GROWTH * z @ noise @ z)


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
    if dates is None:
        return sample.order.copy()
    rank = np.argsort(dates.argsort(kind="stable"))
    return rank[sample.order]
