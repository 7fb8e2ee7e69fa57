"""What the choice of an ℓ1 weight asks of a fit: when no jump is taken, and how many are."""

from dataclasses import replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.kfs._methods import optimise
from cvxquant.kfs.filtering._rows import ChainRows
from cvxquant.kfs.filtering._smoother import accumulate
from cvxquant.problem import Problem


def largest_useful_l1(problem: Problem) -> Floats:
    """For each kind of jump, the least ℓ1 weight at which none is taken.

    That is the largest dual value |z′ρ| that such a jump would have, in the fit without jumps.
    """
    system = problem.system
    without_jumps = replace(system, jumps=system.jumps[:0], l1=np.empty(0))
    rows = ChainRows.of([replace(problem, systems=(without_jumps,))])
    dual = optimise(rows).optimum.dual
    costates = accumulate(rows.chain, dual)[rows.chain.move >= 0]
    return np.abs(costates @ system.jumps.T).max(axis=0, initial=0.0)


def dimension_and_fit(problem: Problem) -> tuple[int, Floats]:
    """The degrees of freedom and the fitted values, for a state that moves only by jumps.

    The degrees of freedom are the free directions and the jumps taken. A check loss has no more
    than the observations that it fits exactly.
    """
    rows = ChainRows.of([problem])
    optimum = optimise(rows).optimum
    free = len(optimum.free)
    dimension = free + int(np.count_nonzero(optimum.side[~rows.is_observation]))
    if problem.loss.is_quantile:
        sides = optimum.side[rows.is_observation][problem.weights > 0]
        corners = int(np.count_nonzero(sides == 0))
        dimension = min(dimension, max(corners, free))
    return dimension, optimum.signal[rows.is_observation]
