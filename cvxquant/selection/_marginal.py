"""A design fitted to Gaussian working data, with the smoothing that makes those most likely.

A step of Fisher scoring on a smooth loss is a weighted least-squares fit to working data. Their
variance is a dispersion over their precision, and a penalty is the same dispersion times a log
prior. So the parameters that maximise the restricted likelihood (REML) serve the loss itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats, Matrix
from cvxquant.selection._marginal_prior import Part, Prior, Role, parts_of
from cvxquant.selection._ranges import Ranges
from cvxquant.selection._search import GridAxis, Point, Search
from cvxquant.terms._blocks import StateBlock, dense
from cvxquant.terms._component import Constant
from cvxquant.terms._design import Design, Values
from cvxquant.terms._losses import Loss
from cvxquant.terms._problem import System

if TYPE_CHECKING:
    from cvxquant.kfs._gaussian import GaussianSystem

_GRID = GridAxis(size=129, stride=16)
_L1 = 1.0
_TIED = 0.01  # in -2 log likelihood


class Weighted:
    """A design's rows with their precisions, and its constant if it has one that is free."""

    def __init__(self, design: Design, precision: Floats) -> None:
        self.basis, self.precision = design.basis, precision
        first = design.state_blocks[0].term
        self.shares = precision / precision.sum() * (isinstance(first, Constant) and first.free)

    def dual(self, y: Floats) -> Floats:
        """The weighted residuals from the constant."""
        return self.precision * (y - self.shares @ y)

    def signal(self, y: Floats) -> Floats:
        return np.full(len(y), self.shares @ y)

    def states(self, y: Floats) -> Floats:
        return np.full((1, 1), self.shares @ y)

    @cached_property
    def gram(self) -> Floats:
        """That of the basis, less what the constant explains."""
        from cvxquant.kfs._gram import gram

        means = self.shares @ self.basis
        return gram(self.basis, self.precision) - self.precision.sum() * np.outer(means, means)


class Smoother:
    """One curve. Each call of `fit` starts from the parameters that the last one left.

    `values` has those of the terms with a state, and `prior` those of the columns. An ℓ1 norm has a
    Gaussian prior stand in for it, and `jumps` has that variance for each term whose state jumps.
    """

    def __init__(
        self, design: Design, loss: Loss, given: Values, role: Role, extra: Sequence[Part] = ()
    ) -> None:
        self.design, self.loss, self.given = design, loss, given
        self.prior = Prior([*parts_of(design, loss, given, role), *extra], design.basis.shape[1])
        self.values = {p.label: given.get(p.label, 1.0 * p.is_l1) for p in design.parameters}
        for p in design.parameters:  # such as a persistence, for which 0 may mean nothing
            if not (p.is_variance or p.is_l1 or p.label in given):
                self.values[p.label] = Ranges(design, loss).value(p, 0.5, self.values)
        self.jumps = {block.name: 0.0 for block in design.state_blocks if len(block.state.jumps)}
        self.scores: list[tuple[Values, Mapping[str, float], float]] = []
        self.loosest: list[str] = []
        self.signals = np.zeros((len(design.systems), len(design.sample)))
        self.explained = np.zeros(len(design.sample))
        self.rows = Weighted(design, design.sample.weights)
        self.filters: list[Weighted | GaussianSystem] = []

    def fit(
        self,
        rows: Weighted,
        y: Floats,
        dispersion: float,
        *,
        steps: int,
        search: bool,
        inflation: Mapping[str | None, float] | None = None,
    ) -> Floats:
        """The fitted values, after so many steps in the columns' variances.

        The states' parameters move only in a `search`. `inflation` multiplies the dispersion for
        some terms. The columns are fitted with the first system, and the other systems in turn.
        """
        prior, is_new = self.prior, rows is not self.rows
        own = np.full(prior.transform.shape[1], dispersion)
        for part, place in zip(prior.parts, prior.places, strict=True):
            own[place] *= (inflation or {}).get(part.term, 1.0)
        if search and not self.design.is_static:
            if not self.filters and len(own):
                self.fit(rows, y, dispersion, steps=steps, search=False)
            self.scores, self.loosest, is_new = [], [], True
            for j in range(len(self.signals)):
                self._search(j, rows, self._rest(y, j), dispersion)
        if is_new:
            self.rows, self.filters = rows, self._filters(rows, self.values, self.jumps)
            self.gram = prior.transform.T @ gram_of(self.filters[0], rows.basis) @ prior.transform
        for j in reversed(range(len(self.signals))):
            if j == 0:
                dual = self.filters[0].dual(self._rest(y, 0) + self.explained)
                self.moment = dual @ rows.basis @ prior.transform
                prior.fit(self.gram, self.moment, own, steps)
                self.explained = rows.basis @ self.coef
            self.signals[j] = self.filters[j].signal(self._rest(y, j))
        self._y = y
        return self.explained + self.signals.sum(axis=0)

    @property
    def coef(self) -> Floats:
        """On the basis."""
        return self.prior.transform @ self.prior.coef

    @property
    def edf(self) -> float:
        """The trace of the map from the working data to their fit."""
        starts = sum(np.sum(block.kept) for block in self.design.state_blocks)
        return float(self.prior.edf.sum() + starts + self._state_edf(self.design.state_blocks))

    def edf_by_term(self) -> dict[str, float]:
        """Without the constant. A part that spans several terms is left out too."""
        edf = {}
        for block in self.design.state_blocks:
            if not isinstance(block.term, Constant):
                starts = int(np.sum(block.kept)) - block.has_level * (
                    self.design.carrier is not None
                )
                edf[block.name] = max(starts, 0) + self._state_edf([block])
        for part, place in zip(self.prior.parts, self.prior.places, strict=True):
            if part.term is not None:
                edf[part.term] = edf.get(part.term, 0.0) + float(self.prior.edf[place].sum())
        return edf

    def parameters(self) -> dict[str, float]:
        """Every parameter in the data's units.

        A spline whose prior is richer than its own penalty gets the q that has as many edf.
        """
        design, prior, values = self.design, self.prior, dict(self.values)
        unit = design.scaling.scale**2 / design.objective_unit(self.loss)
        blocks, edf = {block.name: block for block in design.column_blocks}, self.edf_by_term()
        for p in design.parameters:
            if p.label in prior.names:
                values[p.label] = unit * np.exp(prior.log_variances[prior.names.index(p.label)])
            elif p.term in blocks and (own := blocks[p.term].penalties[p.field]).any():
                halfway = own[own > 0] / self.rows.precision.sum()
                tried = np.geomspace(1e-3 * halfway.min(), 1e3 * halfway.max(), 200)
                bends = edf[p.term] - min(np.count_nonzero(own == 0), edf[p.term])
                reached = np.sum(tried / (tried + halfway[:, None]), axis=0)
                values[p.label] = unit * np.interp(bends, reached, tried, left=0.0)
        values |= {label: _L1 * pulls.max() for label, pulls in self.multipliers().items()}
        return {label: float(self.given.get(label, value)) for label, value in values.items()}

    def multipliers(self) -> dict[str, Floats]:
        """For each ℓ1 parameter, the value that would balance the data's pull on each jump."""
        design, prior = self.design, self.prior
        unit, found = design.objective_unit(self.loss) / design.scaling.scale, {}
        for part, place in zip(prior.parts, prior.places, strict=True):
            for p in design.parameters:
                if p.is_l1 and p.label in part.weights:
                    pull = (prior.precision * prior.coef)[place]
                    found[p.label] = unit * np.abs(pull) / np.sqrt(part.weights[p.label])
        ones = self.values | {p.label: 1.0 for p in design.parameters if p.is_l1}
        for j, system in enumerate(design.problem(self.loss, ones).systems):
            owners = _owners(design.systems[j])
            for p in design.parameters:
                own = (owners == p.term) & (system.l1 > 0)
                if p.is_l1 and own.any():
                    costates = self.filters[j].costates(self._rest(self._y, j))  # type: ignore[union-attr]
                    found[p.label] = np.abs(costates @ system.jumps[own].T / system.l1[own]).ravel()
        return found

    def _filters(
        self, rows: Weighted, values: Values, jumps: Values
    ) -> "list[Weighted | GaussianSystem]":
        return filters_of(self.design, self.loss, rows, values, jumps)

    def _rest(self, y: Floats, j: int) -> Floats:
        """What the columns and the other systems leave of y."""
        return y - self.explained - (self.signals.sum(axis=0) - self.signals[j])

    def _state_edf(self, blocks: Sequence[StateBlock]) -> float:
        """The derivative of the log determinant in the log of these terms' variances."""
        if self.design.is_static:
            return 0.0
        wider = self._filters(
            self.rows, *scaled(self.design, self.values, self.jumps, blocks, np.exp(0.01))
        )
        pairs = zip(wider, self.filters, strict=True)
        return sum(a.log_determinant - b.log_determinant for a, b in pairs) / 0.01  # type: ignore[union-attr]

    def _search(self, j: int, rows: Weighted, y: Floats, dispersion: float) -> None:
        from cvxquant.kfs._gaussian import GaussianSystem

        design, blocks = self.design, self.design.systems[j]
        names = {block.name for block in blocks}
        free = [p for p in design.parameters if p.term in names and p.label not in self.given]
        # The range of a variance depends on the other parameters, so those come first.
        free = sorted((p for p in free if not p.is_l1), key=lambda p: p.is_variance)
        jumping, ranges = [b for b in blocks if b.name in self.jumps], Ranges(design, self.loss)
        typical = 1 / rows.precision[rows.precision > 0].mean()
        ranges.variance = typical * design.scaling.scale**2 / design.objective_unit(self.loss)

        def at(point: Point) -> tuple[dict[str, float], dict[str, float]]:
            values, places = dict(self.values), np.divide(point, _GRID.size - 1)
            for parameter, place in zip(free, places, strict=False):
                values[parameter.label] = ranges.value(parameter, place, values)
            jumps = dict(self.jumps)
            for block, place in zip(jumping, places[len(free) :], strict=True):
                stiffest = 0.1 / (ranges.rows * len(block.knots) ** (2.0 * len(block.state.z) - 1))
                jumps[block.name] = place and typical * stiffest ** (1 - place) * 100**place
            return values, jumps

        def score(point: Point) -> float:
            values, jumps = at(point)
            system = GaussianSystem(_systems(design, self.loss, values, jumps)[j], rows.precision)
            self.scores.append(
                (values, jumps, y @ system.dual(y) / dispersion + system.log_determinant)
            )
            return self.scores[-1][2]

        if axes := [p.label if p.is_variance else None for p in free] + [b.name for b in jumping]:
            best = Search([_GRID] * len(axes), lambda points: map(score, points), _TIED).run()
            self.values, self.jumps = at(best)
            self.loosest += [
                n for n, i in zip(axes, best, strict=True) if n and i == _GRID.size - 1
            ]


def filters_of(
    design: Design, loss: Loss, rows: Weighted, values: Values, jumps: Values
) -> "list[Weighted | GaussianSystem]":
    """Each system's Gaussian smoother, with these variances in place of the ℓ1 norms on `jumps`."""
    if design.is_static:
        return [rows]
    from cvxquant.kfs._gaussian import GaussianSystem

    return [GaussianSystem(each, rows.precision) for each in _systems(design, loss, values, jumps)]


def scaled(
    design: Design, values: Values, jumps: Values, blocks: Sequence[StateBlock], factor: float
) -> tuple[Values, Values]:
    """`values` and `jumps`, with the variances of these terms multiplied by `factor`."""
    names = {block.name for block in blocks}
    labels = {p.label for p in design.parameters if p.is_variance and p.term in names}
    return (
        {label: value * factor if label in labels else value for label, value in values.items()},
        {name: value * factor if name in names else value for name, value in jumps.items()},
    )


def gram_of(system: "Weighted | GaussianSystem", basis: Matrix) -> Floats:
    """That of the basis, less what the system explains."""
    if isinstance(system, Weighted):
        return system.gram
    gram = np.empty((basis.shape[1],) * 2)
    for j in range(len(gram)):
        gram[j] = system.dual(dense(basis[:, [j]])[:, 0]) @ basis
    return (gram + gram.T) / 2


def _systems(design: Design, loss: Loss, values: Values, jumps: Values) -> list[System]:
    systems = []
    for system, blocks in zip(design.problem(loss, values).systems, design.systems, strict=True):
        variances = np.array([jumps[name] for name in _owners(blocks)])
        noises = system.noises + system.jumps.T * variances @ system.jumps
        systems.append(replace(system, noises=noises, jumps=system.jumps[:0], l1=system.l1[:0]))
    return systems


def _owners(blocks: Sequence[StateBlock]) -> np.ndarray:
    """The name of the term that each kind of jump belongs to."""
    counts = [len(block.state.jumps) * block.by.count for block in blocks]
    return np.repeat([block.name for block in blocks], counts)
