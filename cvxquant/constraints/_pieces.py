"""The control polygon of a spline, which has the spline's shape wherever it has it itself.

On each piece a polynomial is a weighted mean of its Bézier control points. So it lies within their
bounds, and it rises or is convex if the polygon through them is. For the convexity of a cubic the
converse holds too. Otherwise the polygon is a little stricter, the less so the shorter the piece.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb, perm

import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.problem import Block, StateBlock
from cvxquant.terms import Custom, RandomWalk, Spline, SplineBasis, TrendFilter

# A piece is cut into parts no longer than this share of the whole, but into no more than so many.
_LONGEST, _MOST_PARTS = 0.01, 4


@dataclass(frozen=True, eq=False)
class Pieces:
    """A curve that is a polynomial between `breaks`, and is determined by so many `derivatives`.

    With none it is straight there, with one a cubic, and with two a quintic.
    """

    breaks: Floats
    derivatives: int

    @classmethod
    def of(cls, blocks: Sequence[Block], points: Floats) -> "Pieces | None":
        """Those of a sum of terms over the range of the sorted `points`, if they join smoothly."""
        degrees = [_degree(block) for block in blocks]
        if not blocks or min(degrees) < 0 or min(degrees) // 2 != max(degrees) // 2:
            return None
        low, high = points[[0, -1]]
        breaks = [points] * any(isinstance(b, StateBlock) or _degree(b) == 0 for b in blocks)
        for block in blocks:
            if not isinstance(block, StateBlock) and isinstance(block.basis, SplineBasis):
                splines = block.basis.splines
                own = splines.breaks
                if splines.periodic:
                    high = min(high, low + 2 * splines.length) if len(blocks) == 1 else high
                    first, last = (np.array([low, high]) - splines.start) // splines.length
                    own = np.add.outer(np.arange(first, last + 1), own[:-1]).ravel()
                own = splines.start + splines.length * own
                margin = 1e-9 * (high - low)
                breaks.append(own[(low + margin < own) & (own < high - margin)])
        joined, derivatives = np.unique(np.concatenate([[low, high], *breaks])), max(degrees) // 2
        return cls(_cut(joined) if derivatives and low < high else joined, derivatives)

    def polygon(self) -> tuple[Floats, list[sp.csr_array]]:
        """The x of the control points, and what each derivative at the breaks adds to their y.

        An inner break lies on the line between its neighbours, so it is left out.
        """
        count, degree = len(self.breaks), 2 * self.derivatives + 1
        if count == 1 or not self.derivatives:
            return self.breaks, [sp.eye_array(count, format="csr")]
        # Each point is some `steps` of a piece's width over the degree away from the break `near`.
        steps = np.tile(np.r_[1 : self.derivatives + 1, -self.derivatives : 0], count - 1)
        piece = np.repeat(np.arange(count - 1), 2 * self.derivatives)
        near, widths = np.r_[0, piece + (steps < 0), count - 1], np.diff(self.breaks)[piece]
        reach, steps = np.pad(np.sign(steps) * widths, 1), np.pad(np.abs(steps), 1)
        weights = []
        for order in range(self.derivatives + 1):
            shares = np.array([comb(step, order) for step in range(self.derivatives + 1)])[steps]
            entries = shares * reach**order / perm(degree, order), (np.arange(len(near)), near)
            weights.append(sp.csr_array(entries, (len(near), count)))
        return self.breaks[near] + reach * steps / degree, weights


def _cut(breaks: Floats) -> Floats:
    widths = np.diff(breaks)
    parts = np.ceil(widths / (_LONGEST * np.ptp(breaks))).clip(1, _MOST_PARTS).astype(int)
    piece = np.repeat(np.arange(len(parts)), parts)
    within = np.arange(len(piece)) - (np.cumsum(parts) - parts)[piece]
    return np.r_[breaks[piece] + within * (widths / parts)[piece], breaks[-1]]


def _degree(block: Block) -> int:
    """That of a term that is a smooth spline, a broken line or steps; else -1."""
    term = block.term
    if not isinstance(block, StateBlock):
        return block.basis.splines.degree if isinstance(block.basis, SplineBasis) else -1
    if isinstance(term, Spline):
        return 2 * term.order - 1
    if isinstance(term, TrendFilter) and term.order < 3:
        return term.order - 1
    return 1 if isinstance(term, RandomWalk | Custom) else -1
