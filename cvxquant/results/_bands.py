"""A user's request for confidence bands. `inference` makes the draws and the limits."""

from typing import NamedTuple, Self, TypedDict

from cvxquant._arrays import ArrayLike
from cvxquant._parallel import Seed
from cvxquant.inference import Plan
from cvxquant.sample import Sample, as_level


class ResamplingOptions(TypedDict, total=False):
    """The keywords of `Fit.bands`, which other members pass on."""

    block: int | None
    cluster: ArrayLike | str | None
    draws: int
    seed: Seed
    n_jobs: int | None


class Band(NamedTuple):
    """The coverage of some bands, and the plan of the draws behind them."""

    coverage: float
    plan: Plan

    @classmethod
    def of(cls, sample: Sample, coverage: float, options: ResamplingOptions) -> Self:
        """From the user's arguments, for a fit to `sample`."""
        return cls(as_level(coverage, "coverage"), Plan.of(sample, **options))
