"""The working memory of a homotopy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.kfs._influence import Influence

CAPACITY = 96  # members; a longer path is given up, and its row refitted


class Path(NamedTuple):
    """The members, the rows that are watched, and the responses that are stored."""

    counts: Ints
    member: Ints
    side: NDArray[np.int8]
    residual: Floats
    dual: Floats
    coupling: Floats  # the members' responses to each other
    free: Floats  # the change of the free directions so far
    response: Floats  # of each watched row so far; NaN for a member
    rate: Floats
    watched: Ints
    is_watched: Bools
    # Row j's responses over rows first[j] to stop[j] are stored from pool[offset[j]], or -1.
    first: Ints
    stop: Ints
    offset: Ints
    pool: Floats
    matrix: Floats
    slopes: Floats  # of the pushes and free directions, the residuals, and the pulls

    @classmethod
    def blank(cls, influence: Influence) -> "Path":
        (free, rows), blocks = influence.exposure.shape, len(influence.blocks)
        size = CAPACITY + free
        return cls(
            counts=np.zeros(4, np.int64),
            member=np.empty(CAPACITY, np.int64),
            side=np.empty(CAPACITY, np.int8),
            residual=np.empty(CAPACITY),
            dual=np.empty(CAPACITY),
            coupling=np.empty((CAPACITY, CAPACITY)),
            free=np.zeros(free),
            response=np.zeros(rows),
            rate=np.zeros(rows),
            watched=np.empty(blocks, np.int64),
            is_watched=np.zeros(blocks, bool),
            first=np.empty(rows, np.int64),
            stop=np.empty(rows, np.int64),
            offset=np.full(rows, -1),
            pool=np.empty(min(CAPACITY * rows, max(16 * rows, 2**23))),
            matrix=np.empty((size, size + 1)),
            slopes=np.empty((3, size)),
        )
