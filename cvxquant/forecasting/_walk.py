"""The online filter of a smoother that is a random walk along the rows, and nothing else.

Each level's state is a `kfs.Polyline`: the derivative of the least cost so far, as a function of
the walk's present value. Its zero is the filtered quantile, which is also the forecast. A new row
moves the polyline on at constant cost.

Levels that must not cross are still filtered one by one. Their separate paths solve the joint
program for as long as they do not cross, which `OrderProof` shows without going over all the rows.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import Solution, Specification
from cvxquant.sample import Sample, Scaling
from cvxquant.terms import QuantileLoss

if TYPE_CHECKING:
    from cvxquant.kfs import Polyline

# The most vertices that a polyline keeps on each side of its zero, and the number of last rows on
# which an update smooths the paths again. Both bound an update's cost, and were chosen by trial.
_MOST_VERTICES = 2048
_WINDOW = 1024

# A distance below this, in units of the data's scale, is rounding.
_ROUNDING = 1e-10
# Fitted paths that are further apart than this were not held apart by the solver.
_CLEARLY_APART = 100 * _ROUNDING

# A level's polyline after some rows, and the value that it had at each row's y just before the row.
_Filtered: TypeAlias = "tuple[Polyline, Floats]"


@dataclass(frozen=True, eq=False)
class OrderProof:
    """The proof that the levels' separate smoothed paths do not cross.

    The paths are known on a window of the last rows. When new rows arrive, no earlier row of a path
    moves further than the window's first row does, nor the other way. That bounds the gaps before
    the window from below. The bound only ever shrinks, so it can fail for paths that do not cross.

    Attributes
    ----------
    y, weights
        Those of the window's rows, scaled.
    at_y, paths
        Rising levels by the window's rows: what `kfs.smooth_walk` needs, and the paths that it
        gave.
    margins
        For each pair of neighbouring levels, the lower bound on their gap before the window.
    """

    y: Floats
    weights: Floats
    at_y: Floats
    paths: Floats
    margins: Floats

    @classmethod
    def starting_at(cls, paths: Floats, row: int, margins: Floats) -> "OrderProof":
        """Return a proof whose window is empty, and will start at this row of the `paths`."""
        no_rows = np.empty(0)
        return cls(no_rows, no_rows, np.empty((len(paths), 0)), paths[:, [row]], margins)

    def after(
        self, lines: list["Polyline"], y: Floats, weights: Floats, at_y: Floats
    ) -> "OrderProof | None":
        """Return the proof after new rows that led to these `lines`, or None if it fails."""
        y = np.r_[self.y, y]
        weights = np.r_[self.weights, weights]
        at_y = np.ascontiguousarray(np.c_[self.at_y, at_y])
        paths = np.array([_smoothed(line, y, weights, at_y[j]) for j, line in enumerate(lines)])

        # A gap narrows by what the lower path rises, and by what the upper path falls.
        moves = paths[:, 0] - self.paths[:, 0]
        margins = self.margins - moves[:-1].clip(min=0) + moves[1:].clip(max=0)
        gaps = np.diff(paths, axis=0)
        if not min(margins.min(), gaps.min()) > -_ROUNDING:
            return None
        least_gaps_leaving = gaps[:, :-_WINDOW].min(axis=1, initial=np.inf)
        return OrderProof(
            y=y[-_WINDOW:].copy(),
            weights=weights[-_WINDOW:].copy(),
            at_y=at_y[:, -_WINDOW:].copy(),
            paths=paths[:, -_WINDOW:].copy(),
            margins=np.minimum(margins, least_gaps_leaving),
        )


@dataclass(frozen=True, eq=False)
class WalkFilter:
    """A polyline for each level, the lowest first, in scaled units.

    There is a `proof` if the levels must not cross.
    """

    scaling: Scaling
    lines: list["Polyline"]
    proof: OrderProof | None

    @classmethod
    def of(cls, spec: Specification, solution: Solution) -> "WalkFilter | None":
        """Return the filter after a fit's rows, or None if no filter gives the fit's forecasts."""
        if not _is_plain_walk(spec):
            return None
        from cvxquant.kfs import Polyline

        scaling = spec.design.scaling
        y, weights = _scaled_rows(scaling, spec.design.sample)
        rising = np.argsort(spec.levels)
        levels = [spec.levels[j] for j in rising]
        variance_unit = scaling.weight / scaling.scale
        variances = [spec.values[j]["q"] * variance_unit for j in rising]
        paths = np.array([solution.estimates[j].states[:, 0] for j in rising])
        margins = np.diff(paths, axis=0).min(axis=1)

        # From a path that is exactly its level's own, the filter can start just before the window.
        start = len(y) - _WINDOW
        filtered: list[_Filtered] = []
        are_separate = not spec.ordered or margins.min() > _CLEARLY_APART
        if are_separate and solution.report.optimality_error < _ROUNDING:
            for level, variance, path in zip(levels, variances, paths, strict=True):
                resumed = Polyline.from_path(level, variance, y, weights, path, start)
                if resumed is not None:
                    filtered.append(resumed)
        # Otherwise it goes over all the rows, which leaves none before the window.
        if len(filtered) < len(levels):
            start = 0
            margins = np.full(len(margins), np.inf)
            filtered = [
                Polyline.of(level, variance, y, weights, _MOST_VERTICES)
                for level, variance in zip(levels, variances, strict=True)
            ]
        proof = OrderProof.starting_at(paths, start, margins) if spec.ordered else None
        return cls(scaling, [], proof)._moved_to(filtered, y[start:], weights[start:])

    def after(self, new: Sample) -> "WalkFilter | None":
        """Return the filter after these further rows, or None if the fit must be solved again.

        That includes a forecast that is not unique, since each solver then has its own.
        """
        y, weights = _scaled_rows(self.scaling, new)
        moved = self._moved_to([line.after(y, weights) for line in self.lines], y, weights)
        if moved is None:
            return None
        is_unique = all(np.ptp(line.zeros) < _ROUNDING for line in moved.lines)
        return moved if is_unique else None

    def forecast(self, levels: tuple[float, ...]) -> Floats:
        """Return the quantiles of any later row, in the data's units and the order of `levels`."""
        rising = self.scaling.restore(np.array([line.zeros[0] for line in self.lines]))
        if self.proof is not None:
            rising = np.sort(rising)  # the proof allows levels to cross by rounding
        ranks = np.argsort(np.argsort(levels))
        return rising[ranks]

    def _moved_to(
        self, filtered: list[_Filtered], y: Floats, weights: Floats
    ) -> "WalkFilter | None":
        """Return the filter with the polylines that these rows led to.

        The answer is None if a polyline has lost its zero, or if the levels may cross.
        """
        lines = [line for line, _ in filtered]
        if np.isnan([line.zeros for line in lines]).any():
            return None
        if self.proof is None:
            return replace(self, lines=lines)
        at_y = np.array([values for _, values in filtered])
        proof = self.proof.after(lines, y, weights, at_y)
        return None if proof is None else replace(self, lines=lines, proof=proof)


def _is_plain_walk(spec: Specification) -> bool:
    """Return whether each level is one random walk along the rows, under the check loss alone."""
    term, *other_terms = [block.term for block in spec.design.blocks]
    is_lone_walk = term._is_random_walk and not other_terms and not term._columns
    has_check_loss = type(spec.losses[0]) is QuantileLoss  # its subclasses are other losses
    return is_lone_walk and has_check_loss and not spec.is_pooled and not spec.constraints


def _scaled_rows(scaling: Scaling, sample: Sample) -> tuple[Floats, Floats]:
    """Return the sample's y and weights in scaled units."""
    return scaling.y(sample), sample.weights / scaling.weight


def _smoothed(line: "Polyline", y: Floats, weights: Floats, at_y: Floats) -> Floats:
    """Return a level's smoothed path on the last rows, going back from its filtered quantile."""
    from cvxquant.kfs import smooth_walk

    variances = np.full(len(y), line.variance)
    path, *_ = smooth_walk(y, weights, variances, line.level, at_y, line.zeros[0])
    return path
