"""Terms laid over a sample: everything about the program but its parameters' values."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvxquant import _memory
from cvxquant._arrays import Floats, Matrix
from cvxquant.errors import InputError
from cvxquant.problem._blocks import (
    Block,
    ColumnBlock,
    StateBlock,
    block_diagonal,
    dense,
    is_identity,
    side_by_side,
    slices,
)
from cvxquant.problem._identify import identify
from cvxquant.problem._layout import Axes, axes_of, lay_out, rows_of, state_block
from cvxquant.problem._problem import Problem, Regressors
from cvxquant.problem._stack import Stack
from cvxquant.sample import Knots, Points, Sample, Scaling
from cvxquant.terms import Exog, Loss, Penalty, Setting, Term

Values = Mapping[str, float]


@dataclass(frozen=True)
class Parameter:
    """A field of the term called `term`. `label` is its name in the results."""

    label: str
    term: str
    field: str
    setting: Setting
    is_variance: bool
    is_l1: bool
    is_relative: bool


@dataclass(frozen=True, eq=False)
class Design:
    """Turns parameter values into scaled problems.

    The blocks with a state come first. `carrier` names the component that carries the level.
    `whitening` makes the free columns orthonormal, if they are nearly collinear. A `timed` design
    gives a constant a knot for each time, as one-step forecasts need. The bases and units are
    those of the `first_rows`, which `over` does not change.
    """

    penalty: Penalty
    sample: Sample
    scaling: Scaling
    blocks: tuple[Block, ...]
    carrier: str | None
    whitening: Floats | None = None
    timed: bool = False
    first_rows: int = 0

    @classmethod
    def of(
        cls,
        penalty: Penalty,
        sample: Sample,
        *,
        strict: bool = True,
        scaling: Scaling | None = None,
    ) -> "Design":
        """Scale the sample, and check that it determines every unpenalised part of the curve.

        The sample's regressors join the terms. Unless `strict`, what is not determined is zero.
        If nothing carries the level, the centre of a given `scaling` is a fixed part of the curve.
        """
        terms = penalty.components
        if sample.exog_names and not any(term._takes_exog for term in terms):
            terms += (Exog(*sample.exog_names, name="exog"),)
        axes = axes_of(terms, sample)
        blocks, carrier = lay_out(terms, sample, axes)
        scaling = scaling or Scaling.of(sample, centred=bool(carrier))
        design = cls(penalty, sample, scaling, tuple(blocks), carrier, first_rows=len(sample))
        vars(design)["axes"] = axes
        # The free curves in a few copies, and T and Q for each distinct gap.
        size = design.state_size
        free = size + sum(int(block.free.sum()) for block in design.column_blocks)
        gaps = max(len(block.knots.distinct_gaps[0]) for block in design.state_blocks)
        need = 32 * (len(sample) * free + gaps * size**2)
        _memory.require(need, f"a state of size {size} on {len(sample):,} rows")
        blocks, whitening = identify(blocks, design._columns, design.rows, sample.observed, strict)
        settled = replace(design, blocks=tuple(blocks), whitening=whitening)
        vars(settled).update(axes=axes, rows=design.rows, _columns=design._columns)
        return settled

    def over(self, sample: Sample) -> "Design":
        """The same model, with the same bases and in the same units, on other rows."""
        old, new = self.sample.knots, sample.knots
        if not sample.axis.positional and new.step != old.step:
            sample = replace(sample, axis=replace(sample.axis, knots=Knots(new.x, old.step)))
        axes = axes_of([block.term for block in self.blocks], sample)
        for key in {key for block in self.column_blocks for key in block.term._axes}:
            was, now = self.axes[key][0], axes[key][0]
            if was.dates is not None and not was.positional and was.labels[0] != now.labels[0]:
                raise InputError(f"the dates must start where the fit's did, at {was.labels[0]}")
        blocks = tuple(
            state_block(b.name, b.term, b.by, sample, axes).keeping(b.kept)
            if isinstance(b, StateBlock)
            else b
            for b in self.blocks
        )
        return replace(self, sample=sample, blocks=blocks)

    def reweighted(self, weights: Floats) -> "Design":
        """The same in all but the rows' weights, which are in sorted order."""
        other = copy(self)
        vars(other).update(sample=self.sample.reweighted(weights))
        vars(other).pop("_data", None)
        return other

    @cached_property
    def axes(self) -> Axes:
        return axes_of([block.term for block in self.blocks], self.sample)

    @cached_property
    def rows(self) -> Points:
        return rows_of(self.sample, self.axes)

    @cached_property
    def state_blocks(self) -> list[StateBlock]:
        return [block for block in self.blocks if isinstance(block, StateBlock)]

    @cached_property
    def column_blocks(self) -> list[ColumnBlock]:
        return [block for block in self.blocks if isinstance(block, ColumnBlock)]

    @cached_property
    def systems(self) -> list[list[StateBlock]]:
        """The blocks that share an axis, starting with the sample's own."""
        groups: dict[Hashable, list[StateBlock]] = {}
        for block in self.state_blocks:
            key = None if block.term.on == self.sample.sorted_by else block.term.on
            groups.setdefault(key, []).append(block)
        return list(groups.values())

    @property
    def state_size(self) -> int:
        return sum(block.size for block in self.state_blocks)

    @property
    def is_static(self) -> bool:
        """Whether no state moves, so that the model is a regression on some columns."""
        return all(block.term._is_constant for block in self.state_blocks)

    @cached_property
    def parameters(self) -> list[Parameter]:
        places = {id(term): i for i, term in enumerate(self.penalty.components)}
        blocks = sorted(self.blocks, key=lambda block: places.get(id(block.term), len(places)))
        pairs = [(block, field) for block in blocks for field in block.term._parameters]
        labels = qualified([(block.name, field) for block, field in pairs])
        return [
            Parameter(
                label=label,
                term=block.name,
                field=field,
                setting=getattr(block.term, field),
                is_variance=field in block.term.variances,
                is_l1=field in block.term._l1,
                is_relative=field in block.term.variances and vars(block.term)["relative"],
            )
            for (block, field), label in zip(pairs, labels, strict=True)
        ]

    def terms(self, values: Values) -> dict[str, Term]:
        """Each block's term, with a number for every parameter; 0 where there is none."""
        fields: dict[str, dict[str, float]] = {block.name: {} for block in self.blocks}
        for each in self.parameters:
            stated = each.setting if isinstance(each.setting, float) else 0.0
            fields[each.term][each.field] = float(values.get(each.label, stated))
        return {block.name: block.term._with(**fields[block.name]) for block in self.blocks}

    def objective_unit(self, loss: Loss) -> float:
        """The objective in the data's units, for a scaled objective of 1."""
        return self.scaling.weight * loss.unit(self.scaling.scale)

    def problem(self, loss: Loss, values: Values) -> Problem:
        terms, scale, unit = self.terms(values), self.scaling.scale, self.objective_unit(loss)
        systems = tuple(stack.system(terms, scale, unit) for stack in self._stacks)
        ridge, l1 = np.zeros((2, self.directions.shape[1]))
        for block, place in zip(self.column_blocks, self.places, strict=True):
            term = terms[block.name]
            for field, weights in block.penalties.items():
                if field in term._l1:
                    l1[place] += weights * term._value(field) * scale / unit
                else:
                    with np.errstate(divide="ignore", over="ignore"):
                        precision = np.divide(scale**2 / unit, term._value(field))
                        ridge[place][weights > 0] += weights[weights > 0] * precision
        moves = ridge < 1e100
        return Problem(
            *self._data,
            self._regressors(moves),
            self.scaling.noise,
            loss.scaled(scale),
            systems,
            l1=l1[moves]
            if any(block.term._l1 and block.penalties for block in self.column_blocks)
            else None,
            ridge=ridge[moves] if ridge[moves].any() else None,
        )

    @cached_property
    def basis(self) -> Matrix:
        """The rows by the columns of all the blocks that have some."""
        basis = side_by_side(self._columns, len(self.sample))
        return basis if self.whitening is None else dense(basis)

    @cached_property
    def directions(self) -> Floats:
        """The columns of `basis` by the directions, in which every penalty is diagonal."""
        return block_diagonal([block.rotation for block in self.column_blocks])

    @cached_property
    def transform(self) -> Floats:
        """`directions`, with the free ones whitened if they are nearly collinear."""
        transform = self.directions.copy()
        if self.whitening is not None:
            free = np.concatenate([block.free for block in self.column_blocks])
            transform[:, free] = transform[:, free] @ self.whitening
        return transform

    @cached_property
    def places(self) -> list[slice]:
        """Where each of `column_blocks` has its directions."""
        return slices([len(block.free) for block in self.column_blocks])

    @cached_property
    def basis_places(self) -> list[slice]:
        """Where each of `column_blocks` has its columns in `basis`."""
        return slices([block.size for block in self.column_blocks])

    @cached_property
    def _columns(self) -> list[Matrix]:
        return [block.at(block.term, self.rows) for block in self.column_blocks]

    @cached_property
    def _data(self) -> tuple[Floats, Floats]:
        return self.scaling.y(self.sample), self.sample.weights / self.scaling.weight

    @cached_property
    def _shared(self) -> dict[bytes, Regressors]:
        """The regressors, by the directions that can move."""
        return {}

    def _regressors(self, moves: np.ndarray) -> Regressors:
        if (key := moves.tobytes()) not in self._shared:
            transform = self.transform[:, moves]
            self._shared[key] = Regressors(
                self.basis, None if is_identity(transform) else transform
            )
        return self._shared[key]

    @cached_property
    def _stacks(self) -> list[Stack]:
        """A `timed` constant has the knots of the sample."""
        sample, stacks = self.sample, []
        for blocks in self.systems:
            own = sample if self.timed and blocks[-1].term._is_constant else blocks[-1]
            stacks.append(Stack(blocks, self.rows, own.knots, own.knot))
        return stacks


def qualified(fields: Sequence[tuple[str, Hashable]]) -> list[str]:
    """The names of (term, field) pairs: the field, with the term in front where two would clash."""
    uses = Counter(field for _, field in fields)
    return [f"{term}.{field}" if uses[field] > 1 else str(field) for term, field in fields]
