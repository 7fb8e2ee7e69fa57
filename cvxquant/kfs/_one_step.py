"""Exact filtering for any state: each row's forecast from the fit to all earlier knots.

The rows come in one at a time along a homotopy, which starts afresh from a verified optimum every
few dozen rows. Nothing reads a later y, so there is no look-ahead, not even in the rounding.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.kfs import _scalar
from cvxquant.kfs._homotopy import add_each
from cvxquant.kfs._influence import Influence
from cvxquant.kfs._optimum import Guess, Optimum
from cvxquant.kfs._path import Path
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._solve import optimise
from cvxquant.terms._problem import Problem

_AHEAD = 64  # rows offered to one homotopy
_CANCELLED = 1e-9


def one_step(problem: Problem) -> Floats:
    """The forecasts; NaN where the earlier rows do not determine one."""
    rows = Rows.of([problem])
    if _scalar.applies(rows):
        return _scalar.one_step(rows)
    forecasts, is_data = np.full(len(rows), np.nan), rows.costs.loading == 0
    design = rows.design()
    # Column j of `unknown` is a free direction that no row so far has seen.
    unknown, known, start = np.eye(design.shape[1]), np.zeros(design.shape[1], bool), 0
    while start < len(rows):
        unseen = np.count_nonzero(_product(design[start:], unknown[:, ~known]), axis=1) > 0
        news = np.flatnonzero(unseen & (rows.costs.weight[start:] > 0))
        stop = _knot_end(rows, start + news[0]) if news.size else len(rows)
        if not unseen[: stop - start].all():
            _filter(rows, known, start, stop, forecasts)
            forecasts[start:stop][unseen[: stop - start]] = np.nan
        for row in start + news[start + news < stop]:
            _learn(design[row], unknown, known)
        start = stop
    return forecasts[is_data]


def _product(left: Floats, right: Floats) -> Floats:
    """A matrix product, with zero where the terms cancel. The test needs no common scale."""
    product = left @ right
    return np.where(np.abs(product) > _CANCELLED * (np.abs(left) @ np.abs(right)), product, 0.0)


def _learn(row: Floats, unknown: Floats, known: Bools) -> None:
    """One step of Gaussian elimination: `row` determines a direction, if it sees any."""
    seen = _product(row, unknown) * ~known
    if seen.any():
        pivot = np.flatnonzero(seen)[0]
        step = np.eye(len(seen))
        step[pivot] -= seen / seen[pivot]
        unknown[:], known[pivot] = _product(unknown, step), True


def _knot_end(rows: Rows, row: int) -> int:
    """One past the last row of the knot that `row` is on."""
    return int(rows.last[min(int(np.searchsorted(rows.last, row)), len(rows.last) - 1)]) + 1


@dataclass(frozen=True, eq=False)
class _Window:
    """The rows from `first` on, solved with those before `done` observed.

    A window that does not start the sample is known to match the whole past from `trusted` on.
    """

    first: int
    trusted: int
    done: int
    rows: Rows
    optimum: Optimum
    sizes: Floats  # that the free directions were divided by

    @classmethod
    def solve(
        cls, whole: Rows, known: Bools, first: int, trusted: int, done: int, stop: int,
        guess: Guess | None = None,
    ) -> "_Window":  # fmt: skip
        chain, costs, part = whole.chain, whole.costs, slice(first, stop)
        starts = chain.diffuse.shape[1]
        weight = costs.weight[part].copy()
        weight[done - first :] *= chain.is_jump[chain.loading[done:stop]]
        chain = chain._replace(
            move=np.r_[np.int32(-1), chain.move[first + 1 : stop]],
            loading=chain.loading[part],
            exog=np.ascontiguousarray(chain.exog[part, known[starts:]]),
            diffuse=np.ascontiguousarray(chain.diffuse[:, known[:starts]]),
            ridge=chain.ridge[known],
        )
        costs = costs._replace(
            y=costs.y[part] * (weight > 0), weight=weight, loading=costs.loading[part]
        )
        last = whole.last[np.searchsorted(whole.last, first) : np.searchsorted(whole.last, stop)]
        rows = Rows(chain, costs, last - first, whole.noise)

        sizes = np.abs(rows.design()[: done - first]).max(axis=0, initial=1e-100)
        starts = chain.diffuse.shape[1]
        chain = chain._replace(
            diffuse=chain.diffuse / sizes[:starts], exog=chain.exog / sizes[starts:]
        )
        rows = replace(rows, chain=chain)
        if guess is not None:
            side, dual, signal = (
                _padded(v, len(rows)) for v in (guess.side, guess.dual, guess.signal)
            )
            guess = Guess(side, dual, signal, guess.free * sizes)
        return cls(first, trusted, done, rows, optimise(rows, guess)[0], sizes)

    def advance(self, whole: Rows, forecasts: Floats) -> tuple[int, int, Guess | None]:
        """Forecast some rows. Returns where that ended, the first row it moved, and the new fit."""
        rows, optimum, new = self.rows, self.optimum, self.done - self.first
        if len(rows.chain.loadings) > 1:  # the homotopy knows only observations
            end = _knot_end(whole, self.done)
            forecasts[self.done : end] = optimum.signal[new : end - self.first]
            return end, 0, None
        part = slice(self.first, self.first + len(rows))
        costs = rows.costs._replace(y=whole.costs.y[part], weight=whole.costs.weight[part])
        base = Influence.of(replace(rows, costs=rows.costs._replace(y=costs.y)), optimum)
        path, changes = Path.blank(base), np.empty(len(rows))
        end = add_each(costs, base, path, rows.noise, rows.last[rows.last >= new], new, changes)
        forecasts[self.done : self.first + end] = optimum.signal[new:end] + changes[new:end]

        members: Ints = path.member[: path.counts[0]]
        side, dual, signal = optimum.side.copy(), optimum.dual.copy(), optimum.signal.copy()
        side[members], dual[members] = path.side[: len(members)], path.dual[: len(members)]
        signal[members] = costs.y[members] - path.residual[: len(members)]
        local = np.abs(base.exposure[:, members]).max(initial=0.0) < 1e-11
        reach = self.first + int(path.first[members].min(initial=new)) if local else 0
        guess = Guess(side, dual, signal, (optimum.free + path.free) / self.sizes)
        return self.first + end, reach, guess


def _filter(rows: Rows, known: Bools, done: int, stop: int, forecasts: Floats) -> None:
    """Forecast the rows from `done` to `stop`, over which only the `known` directions are seen.

    Once new rows have stopped moving the distant past, it is left out, which keeps the time
    linear. A shorter window is used only if it reproduces the longer one on all that moves.
    """
    first = trusted = depth = 0
    guess, retry = None, 0
    while done < stop:
        end = min(_knot_end(rows, done + min(_AHEAD, done)), stop)
        window = _Window.solve(rows, known, first, trusted, done, end, guess)
        if 0 < 6 * depth < done - first and done >= retry and not rows.chain.mean.any():
            start = _knot_end(rows, done - 3 * depth - _AHEAD)
            shorter = _Window.solve(rows, known, start, done - 2 * depth, done, end)
            overlap = slice(shorter.trusted - end, None)
            gap = shorter.optimum.signal[overlap] - window.optimum.signal[overlap]
            window, retry = shorter if np.abs(gap).max() < 1e-10 else window, done + depth
        reached, reach, guess = window.advance(rows, forecasts)
        first, trusted = window.first, window.trusted
        if reach < trusted:
            first, trusted, depth, guess = 0, 0, 2 * depth, None
        else:
            depth, done = max(depth, done - reach, _AHEAD) if reach else 0, reached


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    return np.r_[values, np.zeros(max(length - len(values), 0), values.dtype)][:length]
