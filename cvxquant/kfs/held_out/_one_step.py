"""Exact filtering for any state: each row's forecast from the fit to all earlier knots.

The rows come in one at a time along a homotopy, which starts afresh from a verified optimum every
hundred rows or so. Nothing reads a later y, so there is no look-ahead, not even in the rounding.
Where the earlier rows leave an interval of forecasts, the result is its middle.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant._parallel import checkpoint
from cvxquant.kfs import _scalar
from cvxquant.kfs._costs import rounding_variance, sharpened
from cvxquant.kfs._homotopy import add_each
from cvxquant.kfs._influence import Influence
from cvxquant.kfs._joint import optimise
from cvxquant.kfs._optimum import Guess, Optimum
from cvxquant.kfs._path import SO_FAR, Path
from cvxquant.kfs._rows import Rows
from cvxquant.problem import Problem

_AHEAD = 128  # observations offered to one homotopy
_CANCELLED = 1e-9
_UNMOVED = 1e-11


def one_step(problem: Problem) -> Floats:
    """The forecasts; NaN where the earlier rows do not determine one."""
    rows = Rows.of([problem])
    if _scalar.applies(rows):
        before = np.r_[np.nan, _scalar.filtered(rows)[:-1]]
        return np.repeat(before, np.diff(rows.last, prepend=-1))
    return _forecasts(rows)[rows.costs.loading == 0]


def filtered(problem: Problem, readout: Floats) -> Floats:
    """`readout` times each knot's state and coefficients, as fitted to the rows up to that knot.

    The result has a row for each knot and a column for each row of `readout`. It is NaN where those
    rows do not determine it. Each entry is the forecast of a row without weight after its knot.
    """
    rows = Rows.of([problem])
    chain, costs, count = rows.chain, rows.costs, len(readout)
    if _scalar.applies(rows):
        return _scalar.filtered(rows)[:, None] * (readout.T / chain.loadings)
    places, m = np.repeat(rows.last + 1, count), len(chain.mean)
    which = np.arange(len(places)) % count
    loadings = np.vstack([chain.loadings, readout[:, :m]])
    chain = chain.with_loadings(loadings, np.r_[chain.is_jump, np.zeros(count, bool)])._replace(
        move=np.insert(chain.move, places, -1),
        loading=np.insert(chain.loading, places, len(chain.loadings) + which),
        exog=np.insert(chain.exog, places, readout[which, m:], axis=0),
    )
    y, weight = np.insert(costs.y, places, 0.0), np.insert(costs.weight, places, 0.0)
    kind = np.insert(costs.loading, places, 0)
    width = np.insert(np.broadcast_to(rows.width, len(rows)), places, 0.0)
    last = rows.last + count * np.arange(len(rows.last))
    last = np.column_stack([last, last + count]).ravel()
    longer = Rows(chain, costs._replace(y=y, weight=weight, loading=kind), last, rows.noise, width)
    return _forecasts(longer)[places + np.arange(len(places))].reshape(-1, count)


def _forecasts(rows: Rows) -> Floats:
    forecasts, design = np.full(len(rows), np.nan), rows.design()
    # Column j of `unknown` is a free direction that neither a ridge nor any row so far determines.
    unknown, known, start = np.eye(design.shape[1]), rows.chain.ridge > 0, 0
    is_data = rows.costs.loading == 0
    while start < len(rows):
        unseen = np.count_nonzero(_product(design[start:], unknown[:, ~known]), axis=1) > 0
        news = np.flatnonzero(unseen & (rows.costs.weight[start:] > 0))
        stop = _knot_end(rows, start + news[0]) if news.size else len(rows)
        if (is_data[start:stop] & ~unseen[: stop - start]).any():
            _filter(rows, known, start, stop, forecasts)
            forecasts[start:stop][unseen[: stop - start]] = np.nan
        for row in start + news[start + news < stop]:
            if not known.all():
                _learn(design[row], unknown, known)
        start = stop
    return forecasts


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
        kind, weight = costs.loading[part], costs.weight[part].copy()
        weight[done - first :] *= kind[done - first :] != 0
        chain = chain._replace(
            move=np.r_[np.int32(-1), chain.move[first + 1 : stop]],
            loading=chain.loading[part],
            exog=np.ascontiguousarray(chain.exog[part, known[starts:]]),
            diffuse=np.ascontiguousarray(chain.diffuse[:, known[:starts]]),
            ridge=chain.ridge[known],
        )
        costs = costs._replace(y=costs.y[part] * (weight > 0), weight=weight, loading=kind)
        last = whole.last[np.searchsorted(whole.last, first) : np.searchsorted(whole.last, stop)]
        width = whole.width[part] if isinstance(whole.width, np.ndarray) else whole.width
        rows = Rows(chain, costs, last - first, whole.noise, width)

        sizes = np.abs(rows.design()[: done - first]).max(axis=0, initial=1e-100)
        sizes[chain.ridge > 0], starts = 1.0, chain.diffuse.shape[1]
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

    def advance(self, whole: Rows, forecasts: Floats) -> tuple[int, int, Guess]:
        """Forecast some rows. Returns where that ended, the first row it moved, and the new fit."""
        optimum, new = self.optimum, self.done - self.first
        part = slice(self.first, self.first + len(self.rows))
        costs = self.rows.costs._replace(y=whole.costs.y[part], weight=whole.costs.weight[part])
        rows = replace(self.rows, costs=costs)
        base, green = Influence.of(rows, optimum, self.rows.costs.weight > 0)
        residuals = sharpened(costs, rounding_variance(rows), optimum.dual).y - optimum.signal
        path, changes = Path.blank(base), np.zeros(len(rows))
        ends = np.r_[new, rows.last[rows.last >= new] + 1]
        # If not even the first knot is followed, the optimum itself is a fit to the rows before it.
        end = max(add_each(costs, base, path, rows.noise, ends, residuals, changes), ends[1])
        forecasts[self.done : self.first + end] = optimum.signal[new:end] + changes[new:end]

        members = path.member[1 : path.used[0]]
        own, corner = slice(1, 1 + len(members)), base.stiffness == np.inf
        pushes = np.zeros(len(rows))
        pushes[members] = path.push[own]
        response = green.to(pushes) + base.reach[:, 2 * len(base.size) :] @ path.coef[SO_FAR]
        side = optimum.side.copy()
        dual = optimum.dual + response * np.where(corner, 1.0, -base.stiffness)
        signal = optimum.signal + np.where(corner, -pushes, response)
        side[members], dual[members] = path.side[own], path.dual[own]
        moved = ~(np.abs(response[:new]) < _UNMOVED)
        reach = self.first + int(np.argmax(np.r_[moved, True]))
        return self.first + end, reach, Guess(side, dual, signal, optimum.free / self.sizes)

    def matches(self, longer: "_Window") -> bool:
        """Whether it agrees with a longer window on its trusted rows, and would go on to."""
        own, other = self.optimum, longer.optimum
        overlap = slice(self.trusted - self.first - len(self.rows), None)
        gaps = own.signal[overlap] - other.signal[overlap]
        if self.rows.chain.is_jump.any():  # then the signals do not imply the dual values
            gaps = np.r_[gaps, own.dual[overlap] - other.dual[overlap]]
        early = slice(self.trusted - self.first)
        design = self.rows.design()[early][self.rows.costs.weight[early] > 0]
        return np.abs(gaps).max() < 1e-10 and np.linalg.matrix_rank(design) == design.shape[1]


def _filter(rows: Rows, known: Bools, done: int, stop: int, forecasts: Floats) -> None:
    """Forecast the rows from `done` to `stop`, over which only the `known` directions are seen.

    Once new rows have stopped moving the distant past, it is left out, which keeps the time
    linear. A shorter window is used only if it reproduces the longer one on all that moves.
    """
    first = trusted = depth = retry = 0
    guess, forgets = None, not (rows.chain.mean.any() or rows.chain.exog.size)
    ahead = _AHEAD * (1 + int(rows.chain.is_jump.sum()))
    while done < stop:
        checkpoint()
        end = min(_knot_end(rows, done + min(ahead, 3 * done)), stop)
        window = _Window.solve(rows, known, first, trusted, done, end, guess)
        if forgets and 0 < 8 * depth < done - first and done >= retry:
            start = _knot_end(rows, done - 3 * depth - _AHEAD)
            shorter = _Window.solve(rows, known, start, done - 2 * depth, done, end)
            window, retry = shorter if shorter.matches(window) else window, done + 4 * depth
        reached, reach, guess = window.advance(rows, forecasts)
        first, trusted = window.first, window.trusted
        if reach < trusted:
            first, trusted, depth, guess = 0, 0, 2 * depth, None
        else:
            depth, done = max(depth, done - reach, _AHEAD) if reach else 0, reached


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    return np.r_[values, np.zeros(max(length - len(values), 0), values.dtype)][:length]
