"""A penalty laid over a sample: everything about the program but its parameters' values."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvxquant import _memory
from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample._knots import Knots
from cvxquant.sample._sample import Sample
from cvxquant.sample._scaling import Scaling
from cvxquant.terms._losses import Loss
from cvxquant.terms._penalty import Component, Penalty, SearchScales, State
from cvxquant.terms._problem import Estimate, Problem, Regressors, System
from cvxquant.terms._rank import independent_columns, refuse_collinear
from cvxquant.terms._settings import Setting

Values = Mapping[str, float]

_GLANCE = 500


@dataclass(frozen=True)
class Parameter:
    """A field of one component. `label` is its name in the results."""

    label: str
    component: int
    field: str
    setting: Setting
    is_variance: bool
    is_price: bool
    is_relative: bool


@dataclass(frozen=True, eq=False)
class Design:
    """Turns parameter values into scaled problems, and their solutions into the data's units."""

    penalty: Penalty
    sample: Sample
    scaling: Scaling

    @classmethod
    def of(cls, penalty: Penalty, sample: Sample) -> "Design":
        """Scale the sample, and check that it determines every unpenalised part of the curve."""
        states = [component._state(sample.knots) for component in penalty.components]
        size, centred = sum(len(s.z) for s in states), any(s.level is not None for s in states)
        # The design in a few copies, and T and Q for each distinct gap.
        columns, gaps = size + len(sample.exog_names), len(sample.knots.distinct_gaps[0])
        need = 32 * (len(sample) * columns + gaps * size**2)
        _memory.require(need, f"a state of size {size} on {len(sample):,} rows")
        design = cls(penalty, sample, Scaling.of(sample, centred=centred))
        design._check_identified()
        return design

    def over(self, sample: Sample) -> "Design":
        """The same model, in the same units, on other rows."""
        old, new = self.sample.knots, sample.knots
        if sample.axis.positional or new.step == old.step:
            return replace(self, sample=sample)
        axis = replace(sample.axis, knots=Knots(new.x, old.step))
        return replace(self, sample=replace(sample, axis=axis))

    @cached_property
    def names(self) -> list[str]:
        """A distinct name for each component."""
        names = [component._name for component in self.penalty.components]
        return [
            f"{name}{names[:i].count(name) + 1}" if names.count(name) > 1 else name
            for i, name in enumerate(names)
        ]

    @cached_property
    def parameters(self) -> list[Parameter]:
        parts = self.penalty.components
        fields = [
            (i, field)
            for i, c in enumerate(parts)
            for field in c._variances + c._prices + c._shapes
        ]
        return [
            Parameter(
                label=label,
                component=i,
                field=field,
                setting=getattr(parts[i], field),
                is_variance=field in parts[i]._variances,
                is_price=field in parts[i]._prices,
                is_relative=field in parts[i]._variances and getattr(parts[i], "relative", False),
            )
            for (i, field), label in zip(fields, self._qualified(fields), strict=True)
        ]

    @property
    def state_size(self) -> int:
        return sum(len(state.z) for state in self._states)

    def rung(
        self, parameter: Parameter, height: float, known: Values, loss: Loss, stiffest: float = 0.0
    ) -> float:
        """A default search's value for `parameter`, given the `known` values of others."""
        residual = self.scaling.noise * self.scaling.scale
        pull = self.scaling.weight * residual ** (loss.power - 1)
        rows = int(self.sample.observed.sum())
        scales = SearchScales(self.sample.knots, rows, pull, residual / pull, stiffest)
        return self._fixed(known)[parameter.component]._rung(parameter.field, height, scales)

    def problem(self, loss: Loss, values: Values) -> Problem:
        knots, scale = self.sample.knots, self.scaling.scale
        examples, kinds = knots.distinct_gaps
        parts = self._fixed(values)
        if len(examples) > 1 and not all(part._depends_on_gap_alone for part in parts):
            examples = kinds = np.arange(len(kinds))
        start, stop = knots.x[examples], knots.x[examples + 1]
        states = [part._state(knots) for part in parts]
        moves, noises = zip(*(part._transition(start, stop, knots) for part in parts), strict=True)
        variance_unit, (kept, sizes) = scale**2 / self.objective_unit(loss), self._free
        jumps = [np.empty((0, len(s.z))) if s.jumps is None else s.jumps for s in states]
        system = System(
            knot=self.sample.knot,
            z=np.concatenate([state.z for state in states]),
            moves=block_diagonal(moves),
            noises=block_diagonal(noises) / variance_unit,
            kinds=kinds,
            mean=np.concatenate([state.mean for state in states]) / scale,
            cov=block_diagonal([state.cov for state in states]) / variance_unit,
            diffuse=block_diagonal([state.diffuse for state in states])[:, kept] / sizes,
            jumps=block_diagonal(jumps),
            l1=np.concatenate([state.l1 for state in states]) * variance_unit / scale,
        )
        y, weights, exog = self._rows
        return Problem(y, weights, Regressors(exog), self.scaling.noise, loss, (system,))

    def objective_unit(self, loss: Loss) -> float:
        """The objective in the data's units, for a scaled objective of 1."""
        return self.scaling.weight * self.scaling.scale**loss.power

    def coef(self, estimate: Estimate) -> Floats:
        return self.scaling.scale * estimate.coef / self.scaling.exog_scale

    def evaluate(self, values: Values, estimate: Estimate, x: Floats, derivative: int) -> Floats:
        """The curve without its regressors, or a derivative of it, at any x."""
        total = np.zeros(len(x))
        for part, block in zip(self._fixed(values), self._blocks, strict=True):
            total += part._evaluate(self.sample.knots, estimate.states[:, block], x, derivative)
        return self.scaling.scale * total + (0.0 if derivative else self._offset(estimate))

    def states(self, estimate: Estimate) -> dict[str, Floats]:
        """Each state at each knot, in the data's units."""
        units = np.concatenate([state.units for state in self._states])
        fields = [(i, name) for i, state in enumerate(self._states) for name in state.names]
        return dict(zip(self._qualified(fields), (self._unscaled(estimate) * units).T, strict=True))

    def components(self, estimate: Estimate) -> dict[str, Floats]:
        """Each component's share of the curve at each knot."""
        states = self._unscaled(estimate)
        return {
            name: states[:, block] @ state.z
            for name, state, block in zip(self.names, self._states, self._blocks, strict=True)
        }

    def changes(self, estimate: Estimate) -> Floats:
        """The trend filters' jump into each knot."""
        pairs = zip(self.penalty.components, self._blocks, strict=True)
        changes = [part._changes(self.sample.knots, estimate.states[:, b]) for part, b in pairs]
        return self.scaling.scale * np.sum(changes, axis=0)

    def _fixed(self, values: Values) -> list[Component]:
        fields: list[dict[str, float]] = [{} for _ in self.names]
        for parameter in self.parameters:
            stated = parameter.setting if isinstance(parameter.setting, float) else None
            if values.get(parameter.label, stated) != stated:
                fields[parameter.component][parameter.field] = values[parameter.label]
        return [
            c._with(**f) if f else c for c, f in zip(self.penalty.components, fields, strict=True)
        ]

    def _qualified(self, fields: Sequence[tuple[int, str]]) -> list[str]:
        """The fields' names, with the component's name in front where two would clash."""
        uses = Counter(name for _, name in fields)
        return [f"{self.names[i]}.{name}" if uses[name] > 1 else name for i, name in fields]

    @cached_property
    def _states(self) -> list[State]:
        return [component._state(self.sample.knots) for component in self.penalty.components]

    @cached_property
    def _blocks(self) -> list[slice]:
        ends = np.cumsum([len(state.z) for state in self._states])
        return [slice(end - len(s.z), end) for s, end in zip(self._states, ends, strict=True)]

    def _offset(self, estimate: Estimate) -> float:
        """What centring took out of the curve."""
        return float(self.scaling.centre - self.scaling.exog_centre @ self.coef(estimate))

    def _unscaled(self, estimate: Estimate) -> Floats:
        states = self.scaling.scale * estimate.states
        for state, block in zip(self._states, self._blocks, strict=True):
            if state.level is not None:
                states[:, block] += self._offset(estimate) * state.level
                break
        return states

    @cached_property
    def _free(self) -> tuple[Ints, Floats]:
        """Which diffuse directions are free, and the sizes of the curves that they give.

        Where components overlap, as two levels do, the first keeps the freedom.
        """
        basis = self._basis(self.sample.knots)
        kept = np.arange(basis.shape[1])
        if len(kept) != 1 or not basis.any():
            regular = Knots(np.arange(2.0 * self.state_size + 2), 1.0)
            kept = independent_columns(self._basis(regular))
        sizes = np.sqrt(np.einsum("ij,ij->j", basis, basis)[kept] / len(basis))
        return kept, np.where(sizes > 0, sizes, 1.0)

    def _basis(self, knots: Knots) -> Floats:
        return np.hstack([part._basis(knots) for part in self.penalty.components])

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        sample, scaling = self.sample, self.scaling
        return scaling.y(sample), sample.weights / scaling.weight, scaling.exog(sample.exog)

    def _check_identified(self) -> None:
        observed, names = self.sample.observed, self.sample.exog_names
        kept, sizes = self._free
        rows = np.flatnonzero(observed)
        if not names and len(rows) > _GLANCE:  # some rows from all over usually settle it
            some = self.sample.knot[rows[:: len(rows) // _GLANCE | 1]]
            if len(independent_columns(self._basis(self.sample.knots)[some][:, kept])) == len(kept):
                return
        curves = self._basis(self.sample.knots)[self.sample.knot[rows]][:, kept] / sizes
        model_matrix = np.hstack([curves, self._rows[2][rows]])
        free, model = len(kept), " + ".join(self.names)
        if len(model_matrix) < model_matrix.shape[1]:
            with_exog = f" with {len(names)} regressors" if names else ""
            raise InputError(
                f"y has {len(model_matrix)} usable observations, but the {model} penalty"
                f"{with_exog} needs at least {model_matrix.shape[1]}"
            )
        if (rank := len(independent_columns(model_matrix[:, :free]))) < free:
            distinct = len(np.unique(self.sample.knot[observed]))
            if distinct < free:
                raise InputError(
                    f"x has {distinct} distinct values with an observation, too few for the "
                    f"order: the {model} penalty needs at least {free}"
                )
            raise InputError(
                f"the observations in y determine only {rank} of the {free} free states of the "
                f"{model} penalty; a season that is never observed is the usual cause"
            )
        if names:
            refuse_collinear(model_matrix, names, "exog", f"the free part of the {model} penalty")


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """Matrices, or equally long stacks of them, along one diagonal."""
    if len(blocks) == 1:
        return np.array(blocks[0], float, order="C")
    rows, columns = (sum(block.shape[axis] for block in blocks) for axis in (-2, -1))
    joined = np.zeros((*blocks[0].shape[:-2], rows, columns))
    top = left = 0
    for block in blocks:
        height, width = block.shape[-2:]
        joined[..., top : top + height, left : left + width] = block
        top, left = top + height, left + width
    return joined
