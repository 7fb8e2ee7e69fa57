"""Settle which term keeps a freedom that several have, and refuse what the data leave open."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np

from cvxquant._arrays import Bools, Floats, Matrix
from cvxquant.errors import InputError
from cvxquant.problem._blocks import Block, ColumnBlock, StateBlock, is_identity, slices
from cvxquant.problem._rank import independent_columns, refuse_collinear
from cvxquant.sample import Knots, Points
from cvxquant.terms import Term, stated_values

_WELL_CONDITIONED = 1e3


@dataclass(frozen=True, eq=False)
class _Directions:
    """The directions of one block that the rows must determine, at `places` among all its own."""

    block: Block
    kept: Bools
    places: np.ndarray
    curves: Floats
    optional: Bools
    labels: Sequence[Hashable]


def identify(
    blocks: Sequence[Block], columns: Sequence[Matrix], rows: Points, observed: Bools, strict: bool
) -> tuple[list[Block], Floats | None]:
    """The blocks with their directions `kept`, given the `columns` of those that have some.

    States come first, then the columns that must be determined, and last those that are optional.
    Unless `strict`, all are. If the free columns are nearly collinear, the matrix that makes them
    orthonormal is returned too.
    """
    states = [block for block in blocks if isinstance(block, StateBlock)]
    others = [block for block in blocks if isinstance(block, ColumnBlock)]
    _refuse_repeats(others)
    parts = [_of_state(block, states[:i], rows) for i, block in enumerate(states)]
    first = sum(len(part.places) for part in parts)
    count = int(observed.sum())
    parts += [_of_columns(*pair, count) for pair in zip(others, columns, strict=True)]
    curves = [part.curves if count == len(observed) else part.curves[observed] for part in parts]
    whitening = None
    if not _are_well_conditioned(curves, first):
        whitening = _drop_dependent(parts, np.hstack(curves), first, observed, strict)
    settled = {id(part.block): part.block.keeping(part.kept) for part in parts}
    return [settled[id(block)] for block in blocks], whitening


def _are_well_conditioned(curves: Sequence[Floats], first: int) -> bool:
    """Whether the Gram matrix shows that, as it usually does. The `first` have no given size."""
    places = slices([each.shape[1] for each in curves])
    gram = np.zeros((places[-1].stop,) * 2)
    for (a, left), (b, right) in combinations_with_replacement(zip(places, curves, strict=True), 2):
        gram[b, a] = right.T @ left
    sizes = np.full(len(gram), len(curves[0]) ** 0.5)
    sizes[:first] = np.sqrt(gram.diagonal()[:first]) + 1e-300
    values = np.linalg.eigvalsh(gram / sizes / sizes[:, None])
    return not len(values) or bool(values[0] * _WELL_CONDITIONED**2 > max(values[-1], 1.0))


def _drop_dependent(
    parts: Sequence[_Directions], curves: Floats, first: int, observed: Bools, strict: bool
) -> Floats | None:
    """Update each part's `kept`, and return any whitening."""
    optional = np.concatenate([part.optional for part in parts]) | (not strict)
    triangle = np.linalg.qr(curves, mode="r") / np.sqrt(len(curves))
    triangle[:, first:] *= np.linalg.norm(triangle[:, first:], axis=0) > 1e-9

    order = np.r_[:first, first + np.argsort(optional[first:], kind="stable")].astype(int)
    kept = np.zeros(len(order), bool)
    kept[order[independent_columns(triangle[:, order])]] = True
    if not (kept | optional).all():
        _refuse(parts, triangle, kept, optional, first, observed)
    ends = np.cumsum([len(part.places) for part in parts])
    for part, own in zip(parts, np.split(kept, ends[:-1]), strict=True):
        part.kept[part.places] = own

    columns = [(part.block, part.places) for part in parts if isinstance(part.block, ColumnBlock)]
    is_free = np.concatenate([np.ones(0, bool), *(block.free[own] for block, own in columns)])
    square = np.linalg.qr(triangle[:, first:][:, kept[first:] & is_free], mode="r")
    is_poor = len(square) > 1 and np.linalg.cond(square) > _WELL_CONDITIONED
    return np.linalg.inv(square) if is_poor else None


def _of_state(block: StateBlock, earlier: Sequence[StateBlock], rows: Points) -> _Directions:
    """Where components overlap whatever the data, as two levels do, the first keeps the freedom."""
    term, count = block.stiffest, block.state.diffuse.shape[1]
    kept, curves = np.ones(count, bool), block.free_curves(rows)
    alike = [
        other
        for other in earlier
        if (other.term.on, other.term.by) == (term.on, term.by) and _is_checked(other)
    ]
    if not _is_checked(block):
        kept = block.by.repeated(kept)
        return _Directions(block, kept, np.zeros(0, int), curves[:, :0], kept[:0], ())
    if (count > 1 or alike or not curves.any()) and term._row_loadings(rows) is None:
        steps = np.arange(2 * sum(len(each.state.z) for each in (*alike, block)) + 2)
        regular = Knots(steps.astype(float), 1.0)
        both = np.hstack([each.stiffest._free_curves(regular, steps) for each in (*alike, block)])
        kept = np.bincount(independent_columns(both), minlength=both.shape[1]) > 0
        kept = kept[len(kept) - count :]
    kept = block.by.repeated(kept)
    curves = curves if kept.all() else curves[:, kept]
    optional = np.full(curves.shape[1], block.by.categories is not None)
    if earlier and not block.by.is_numeric:
        optional |= np.ptp(curves, axis=0) == 0
    return _Directions(block, kept, np.flatnonzero(kept), curves, optional, ())


def _is_checked(block: StateBlock) -> bool:
    """A start that enters the user's own penalty is not free."""
    return block.state.level is not None or block.term._cost(block.knots) is None


def _of_columns(block: ColumnBlock, columns: Matrix, rows: int) -> _Directions:
    """Regressors under an ℓ1 norm must differ too, unless there are more of them than rows."""
    basis, term, by = block.basis, block.term, block.by
    checked = block.free
    if basis.labels and tuple(basis.penalties) == term._l1 != ():
        may_be_free = not all(stated_values(getattr(term, term._l1[0])))
        checked = checked | (rows > len(checked) or may_be_free)
    rotation = block.rotation[:, checked]
    is_plain = isinstance(columns, np.ndarray) and is_identity(rotation)
    optional = by.repeated(basis.optional) | (by.categories is not None)
    labels = by.names(basis.labels) or [repr(term)] * len(checked)
    places = np.flatnonzero(checked)
    return _Directions(
        block,
        np.ones(len(checked), bool),
        places,
        columns if is_plain else columns @ rotation,
        optional[checked],
        [labels[place] for place in places],
    )


def _refuse(
    parts: Sequence[_Directions],
    triangle: Floats,
    kept: Bools,
    optional: Bools,
    first: int,
    observed: Bools,
) -> None:
    """Say why a direction that is needed is not determined."""
    states = [part.block for part in parts if isinstance(part.block, StateBlock)]
    moving = [block for block in states if not block.term._is_constant]
    model = " + ".join(block.name for block in moving)
    rows, needed = int(observed.sum()), int((kept | ~optional).sum())
    if rows < needed:
        raise InputError(
            f"y has {rows} usable observation{'s' * (rows > 1)}, but the model has {needed} free "
            f"coefficients, so it needs at least {needed}"
        )
    if not (kept | optional)[:first].all():
        for part in parts[: len(states)]:
            block = part.block
            assert isinstance(block, StateBlock)
            distinct = len(np.unique(block.knot[observed]))
            least = first if len({each.term.on for each in moving}) == 1 else len(part.places)
            if block in moving and block.by.column is None and distinct < least:
                where = "x" if block.term.on is None else f"x column {block.term.on!r}"
                raise InputError(
                    f"{where} has {distinct} distinct values with an observation, too few for the "
                    f"order: the {model} penalty needs at least {least}"
                )
        raise InputError(
            f"the observations in y determine only {kept[:first].sum()} of the {first} free states "
            f"of the {model} penalty; the usual causes are a season that is never observed, and a "
            "term that the others already span"
        )
    labels = [label for part in parts for label in part.labels]
    shown = np.r_[kept[:first], ~optional[first:]]
    own = (
        f"the free part of the {model} penalty"
        if moving
        else "the constant"
        if first
        else "the fit"
    )
    argument = next((p.block.name for p in parts if p.block.term._is_exog), "x")
    names = [label for label, is_shown in zip(labels, shown[first:], strict=True) if is_shown]
    refuse_collinear(triangle[:, shown], names, argument, own)


def _refuse_repeats(blocks: Sequence[ColumnBlock]) -> None:
    """Two terms of one kind on the same columns could share the curve in any way."""
    for one, other in combinations(blocks, 2):
        a, b = one.term, other.term
        if type(a) is type(b) and a._axes and _shape(a) == _shape(b):
            raise InputError(f"the term {b!r} repeats {a!r}, which already spans it; drop one")


def _shape(term: Term) -> dict[str, object]:
    return {k: v for k, v in vars(term).items() if k not in ("name", *term._parameters)}
