"""Exact filtering for any state: each row's forecast from the fit to all earlier knots.

The rows come in one at a time along a homotopy, which starts afresh from a verified optimum every
hundred rows or so. Nothing reads a later y, so there is no look-ahead, not even in the rounding.
Where the earlier rows leave an interval of forecasts, the result is its middle.

A free direction is *known* once a ridge or the rows so far determine it. A row that reads one that
is not has no forecast.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant._parallel import checkpoint
from cvxquant.kfs._methods import optimise
from cvxquant.kfs.filtering._chain import NO_MOVE
from cvxquant.kfs.filtering._rows import ChainRows
from cvxquant.kfs.held_out._homotopy import add_each
from cvxquant.kfs.held_out._influence import Influence
from cvxquant.kfs.held_out._path import SO_FAR, Path
from cvxquant.kfs.held_out._responses import Responses
from cvxquant.kfs.program._costs import OBSERVED, rounding_variance, sharpened
from cvxquant.kfs.program._optimum import Candidate, Guess
from cvxquant.kfs.walk import _scalar
from cvxquant.problem import Problem

_CANCELLED = 1e-9  # a sum below this share of its terms is taken to be zero
_UNMOVED = 1e-11  # a response that is only rounding error
_MATCHED = 1e-10  # two fits that differ by less agree, well inside the tolerance of either
_LEAST_SIZE = 1e-100  # of a free direction's effect, so that it can be divided by

# These affect only the time taken, and were chosen by trial.
_AHEAD = 128  # observations offered to one homotopy
_MOST_GROWTH = 3  # at first, at most so many times the rows that are done
# In multiples of the memory: how far back the new rows have been seen to move the fit.
_WORTH_CUTTING = 8  # the length of a window from which a shorter one is tried
_KEPT = 3  # how far back the shorter one starts
_TRUSTED = 2  # how far back it must match the longer one
_RETRY = 4  # how long to go on before the next try


def one_step(problem: Problem) -> Floats:
    """Each observation's forecast; NaN where the earlier rows do not determine one."""
    rows = ChainRows.of([problem])
    if _scalar.applies(rows):
        by_knot = np.r_[np.nan, _scalar.filtered(rows)[:-1]]
        return np.repeat(by_knot, np.diff(rows.last, prepend=-1))
    return _forecasts(rows)[rows.is_observation]


def filtered(problem: Problem, readout: Floats) -> Floats:
    """`readout` times each knot's state and coefficients, as fitted to the rows up to that knot.

    The result has a row for each knot and a column for each row of `readout`. It is NaN where those
    rows do not determine it. Each entry is the forecast of a row without weight after its knot.
    """
    rows = ChainRows.of([problem])
    if _scalar.applies(rows):
        return _scalar.filtered(rows)[:, None] * (readout.T / rows.chain.loadings)
    chain = rows.chain
    count = len(readout)
    m = len(chain.mean)
    places = np.repeat(rows.last + 1, count)  # the rows before which the readouts are inserted
    which = np.arange(len(places)) % count

    loadings = np.vstack([chain.loadings, readout[:, :m]])
    is_jump = np.r_[chain.is_jump, np.zeros(count, bool)]
    chain = chain.with_loadings(loadings, is_jump)._replace(
        move=np.insert(chain.move, places, NO_MOVE),
        loading=np.insert(chain.loading, places, len(chain.loadings) + which),
        exog=np.insert(chain.exog, places, readout[which, m:], axis=0),
    )
    costs = rows.costs._replace(
        y=np.insert(rows.costs.y, places, 0.0),
        weight=np.insert(rows.costs.weight, places, 0.0),
        kind=np.insert(rows.costs.kind, places, OBSERVED),
    )
    width = np.insert(np.broadcast_to(rows.width, len(rows)), places, 0.0)
    # Each knot's readouts count as a knot of their own, so that its observations come before them.
    last_observed = rows.last + count * np.arange(len(rows.last))
    last = np.column_stack([last_observed, last_observed + count]).ravel()
    forecasts = _forecasts(ChainRows(chain, costs, last, rows.noise, width))
    return forecasts[places + np.arange(len(places))].reshape(-1, count)


def _forecasts(rows: ChainRows) -> Floats:
    """Each row's forecast, or NaN, in stretches that end where a direction becomes known."""
    forecasts = np.full(len(rows), np.nan)
    design = rows.design()
    is_observation = rows.is_observation
    is_known = rows.chain.ridge > 0
    # Unless j is known, column j is a combination of the free directions that no row so far reads.
    unread = np.eye(design.shape[1])
    start = 0
    while start < len(rows):
        reads_unknown = np.count_nonzero(_product(design[start:], unread[:, ~is_known]), axis=1) > 0
        informative = start + np.flatnonzero(reads_unknown & (rows.costs.weight[start:] > 0))
        stop = _knot_end(rows, informative[0]) if informative.size else len(rows)
        has_no_forecast = reads_unknown[: stop - start]
        if (is_observation[start:stop] & ~has_no_forecast).any():
            _filter(rows, is_known, start, stop, forecasts)
            forecasts[start:stop][has_no_forecast] = np.nan
        for row in informative[informative < stop]:
            if not is_known.all():
                _learn(design[row], unread, is_known)
        start = stop
    return forecasts


def _product(left: Floats, right: Floats) -> Floats:
    """A matrix product, with zero where the terms cancel. The test needs no common scale."""
    product = left @ right
    return np.where(np.abs(product) > _CANCELLED * (np.abs(left) @ np.abs(right)), product, 0.0)


def _learn(row: Floats, unread: Floats, is_known: Bools) -> None:
    """One step of Gaussian elimination, in place, for a `row` of the design.

    The first column of `unread` that the row reads becomes known, and is subtracted from the others
    so that the row reads none of them.
    """
    reads = _product(row, unread) * ~is_known
    if reads.any():
        pivot = np.flatnonzero(reads)[0]
        elimination = np.eye(len(reads))
        elimination[pivot] -= reads / reads[pivot]
        unread[:] = _product(unread, elimination)
        is_known[pivot] = True


def _knot_end(rows: ChainRows, row: int) -> int:
    """One past the last row of the knot that `row` is on."""
    knot = min(int(np.searchsorted(rows.last, row)), len(rows.last) - 1)
    return int(rows.last[knot]) + 1


def _filter(rows: ChainRows, is_known: Bools, done: int, stop: int, forecasts: Floats) -> None:
    """Fill in the forecasts from `done` to `stop`, where only the known directions are observed.

    Once new rows have stopped moving the distant past, it is left out, which keeps the time
    linear. A shorter window is used only if it reproduces the longer one on all that moves.

    Each round either brings in at least one knot, or goes back to the whole past, from which the
    next round is sure to. `first` and `trusted` are as in `_Span`.
    """
    # A prior mean or a coefficient ties every row to the start, so then nothing is left out.
    can_forget = not (rows.chain.mean.any() or rows.chain.exog.size)
    ahead = _AHEAD * (1 + int(rows.chain.is_jump.sum()))  # jumps are rows too
    first = trusted = 0
    memory = 0  # the most rows back that new rows have moved; 0 while they move the very first
    next_try = 0
    guess = None
    while done < stop:
        checkpoint()
        end = min(_knot_end(rows, done + min(ahead, _MOST_GROWTH * done)), stop)
        window = _Window.solve(rows, is_known, _Span(first, trusted, done, end), guess)
        if can_forget and 0 < _WORTH_CUTTING * memory < done - first and done >= next_try:
            start = _knot_end(rows, done - _KEPT * memory - _AHEAD)
            span = _Span(start, done - _TRUSTED * memory, done, end)
            shorter = _Window.solve(rows, is_known, span)
            if shorter.matches(window):
                window = shorter
            next_try = done + _RETRY * memory

        progress = window.advance(rows, forecasts)
        if progress.first_moved < window.span.trusted:  # redo these rows on the whole past
            first = trusted = 0
            memory *= 2
            guess = None
        else:
            first = window.span.first
            trusted = window.span.trusted
            moved_back = done - progress.first_moved
            memory = max(memory, moved_back, _AHEAD) if progress.first_moved else 0
            guess = progress.fit
            done = progress.done


class _Span(NamedTuple):
    """A window has the rows from `first` to `stop`, of which those before `done` are observed.

    If it does not start the sample, its fit is known to match the whole past's from `trusted` on.
    """

    first: int
    trusted: int
    done: int
    stop: int

    @property
    def part(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def observed(self) -> int:
        """How many of the window's rows are observed."""
        return self.done - self.first


class _Progress(NamedTuple):
    """Where a homotopy ended, the first row that it moved, and the fit that it reached."""

    done: int
    first_moved: int
    fit: Guess


@dataclass(frozen=True, eq=False)
class _Window:
    """The rows of a `span`, and their optimum. The free directions are divided by `sizes`."""

    span: _Span
    rows: ChainRows
    optimum: Candidate
    sizes: Floats

    @classmethod
    def solve(
        cls, whole: ChainRows, is_known: Bools, span: _Span, guess: Guess | None = None
    ) -> "_Window":
        """`guess` may be the fit of a window with the same first row."""
        rows = _cut(whole, is_known, span)
        # Scale each free direction to an effect of size 1 on the rows that are observed.
        chain = rows.chain
        sizes = np.abs(rows.design()[: span.observed]).max(axis=0, initial=_LEAST_SIZE)
        sizes[chain.ridge > 0] = 1.0
        starts = chain.diffuse.shape[1]
        chain = chain._replace(
            diffuse=chain.diffuse / sizes[:starts], exog=chain.exog / sizes[starts:]
        )
        rows = replace(rows, chain=chain)
        if guess is not None:
            guess = Guess(
                side=_resized(guess.side, len(rows)),
                dual=_resized(guess.dual, len(rows)),
                signal=_resized(guess.signal, len(rows)),
                free=guess.free * sizes,
            )
        return cls(span, rows, optimise(rows, guess).optimum, sizes)

    def advance(self, whole: ChainRows, forecasts: Floats) -> _Progress:
        """Bring in as many new rows as one homotopy can follow, and fill in their forecasts."""
        optimum = self.optimum
        span = self.span
        new = span.observed  # the first new row, counted within the window
        costs = self.rows.costs._replace(
            y=whole.costs.y[span.part], weight=whole.costs.weight[span.part]
        )
        rows = replace(self.rows, costs=costs)
        base, green = Influence.of(rows, optimum, in_fit=self.rows.costs.weight > 0)
        residuals = sharpened(costs, rounding_variance(rows), optimum.dual).y - optimum.signal
        path = Path.blank(base)
        changes = np.zeros(len(rows))
        knot_ends = np.r_[new, rows.last[rows.last >= new] + 1]
        end = add_each(costs, base, path, rows.noise, knot_ends, residuals, changes)
        # If not even the first knot is followed, the optimum itself is a fit to the rows before it.
        end = max(end, knot_ends[1])
        forecasts[span.done : span.first + end] = optimum.signal[new:end] + changes[new:end]

        fit, response = self._fit_at(base, green, path)
        has_moved = ~(np.abs(response[:new]) < _UNMOVED)  # NaN counts as moved
        first_moved = int(np.argmax(np.r_[has_moved, True]))
        return _Progress(span.first + end, span.first + first_moved, fit)

    def matches(self, longer: "_Window") -> bool:
        """Whether it agrees with a longer window on its trusted rows, and would go on to.

        For the second, the rows before the trusted ones must determine its free directions.
        """
        trusted = slice(self.span.trusted - self.span.stop, None)  # the two end together
        gaps = self.optimum.signal[trusted] - longer.optimum.signal[trusted]
        if self.rows.has_jumps:  # then the signals do not imply the dual values
            gaps = np.r_[gaps, self.optimum.dual[trusted] - longer.optimum.dual[trusted]]
        early = slice(self.span.trusted - self.span.first)
        design = self.rows.design()[early][self.rows.costs.weight[early] > 0]
        return np.abs(gaps).max() < _MATCHED and np.linalg.matrix_rank(design) == design.shape[1]

    def _fit_at(self, base: Influence, green: Responses, path: Path) -> tuple[Guess, Floats]:
        """The fit where the homotopy stands, and every row's response on the way there."""
        optimum = self.optimum
        positions = slice(1, path.tracked[0])  # the first is the last row that was forecast
        tracked = path.row[positions]
        perturbations = np.zeros(len(self.rows))
        perturbations[tracked] = path.perturbation[positions]
        to_coefficients = base.sensitivity[:, 2 * len(base.state_entries) :]
        response = green.to(perturbations) + to_coefficients @ path.coef[SO_FAR]

        is_corner = base.curvature == np.inf
        signal = optimum.signal + np.where(is_corner, -perturbations, response)
        dual = optimum.dual + response * np.where(is_corner, 1.0, -base.curvature)
        dual[tracked] = path.dual[positions]
        side = optimum.side.copy()
        side[tracked] = path.side[positions]
        return Guess(side, dual, signal, optimum.free / self.sizes), response


def _cut(whole: ChainRows, is_known: Bools, span: _Span) -> ChainRows:
    """The rows of a span, on the known directions. New observations have no weight, and no y."""
    part = span.part
    chain = whole.chain
    starts = chain.diffuse.shape[1]
    chain = chain._replace(
        move=np.r_[np.int32(NO_MOVE), chain.move[span.first + 1 : span.stop]],
        loading=chain.loading[part],
        exog=np.ascontiguousarray(chain.exog[part, is_known[starts:]]),
        diffuse=np.ascontiguousarray(chain.diffuse[:, is_known[:starts]]),
        ridge=chain.ridge[is_known],
    )
    kind = whole.costs.kind[part]
    weight = whole.costs.weight[part].copy()
    new = slice(span.observed, None)
    weight[new] *= kind[new] != OBSERVED  # the new jumps keep their cost
    costs = whole.costs._replace(y=whole.costs.y[part] * (weight > 0), weight=weight, kind=kind)
    first_knot, stop_knot = np.searchsorted(whole.last, [span.first, span.stop])
    last = whole.last[first_knot:stop_knot] - span.first
    width = whole.width[part] if isinstance(whole.width, np.ndarray) else whole.width
    return ChainRows(chain, costs, last, whole.noise, width)


def _resized(values: np.ndarray, length: int) -> np.ndarray:
    """Cut to that length, or padded to it with zeros."""
    padding = np.zeros(max(length - len(values), 0), values.dtype)
    return np.r_[values, padding][:length]
