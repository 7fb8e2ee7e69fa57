"""A design fitted to Gaussian working data, with the smoothing that makes those most likely.

A step of Fisher scoring on a smooth loss is a weighted least-squares fit to working data. Their
variance is a dispersion over their precision, and a penalty is the same dispersion times a log
prior. So the parameters that maximise the restricted likelihood (REML) serve the loss itself.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import Design, Values
from cvxquant.selection._marginal_prior import Prior, RandomEffects
from cvxquant.selection._marginal_states import StateParameters, WeightedRows, gram_of
from cvxquant.selection._marginal_terms import Role, random_effects
from cvxquant.terms import Loss

if TYPE_CHECKING:
    from cvxquant.kfs import GaussianSystem

# An ℓ1 weight is this many times the root mean square of its Gaussian stand-in's multipliers.
_L1 = 2.0


class WorkingModel:
    """The Gaussian model of one curve. Each `fit` starts from the parameters that the last left.

    `prior` has the parameters of the terms with columns, and `states` those of the terms with a
    state. A model in the role "level" is given working data without noise, and maximises the
    likelihood that is expected once noise is added.
    """

    def __init__(
        self,
        design: Design,
        loss: Loss,
        given: Values,
        role: Role,
        extra: Sequence[RandomEffects] = (),
    ) -> None:
        self.design, self.loss, self.given, self._expected = design, loss, given, role == "level"
        groups = [*random_effects(design, loss, given, role), *extra]
        self.prior = Prior(groups, design.basis.shape[1], self._expected)
        self.states = StateParameters.stiffest(design, loss, given)
        self.tried: dict[int, list[tuple[StateParameters, float]]] = {}
        self.signals = np.zeros((len(design.systems), len(design.sample)))
        self.explained = np.zeros(len(design.sample))
        self._smoothers: Sequence[WeightedRows | GaussianSystem] = ()
        self._factored: tuple[WeightedRows, StateParameters] | None = None

    def fit(
        self,
        rows: WeightedRows,
        y: Floats,
        dispersion: float,
        *,
        steps: int = 0,
        search: bool = False,
        inflation: Mapping[str | None, float] | None = None,
    ) -> Floats:
        """The fitted values, after so many steps in the columns' variances.

        The states' parameters move only in a `search`. `inflation` multiplies the dispersion for
        some terms. The columns are fitted with the first system, and the other systems in turn.
        """
        prior, self.rows, self.y, self.dispersion = self.prior, rows, y, dispersion
        own = np.full(prior.transform.shape[1], dispersion)
        for group, place in zip(prior.groups, prior.places, strict=True):
            own[place] *= (inflation or {}).get(group.term, 1.0)
        if search and not self.design.is_static:
            if not self._smoothers and len(own):
                self.fit(rows, y, dispersion, steps=steps)
            for j in range(len(self.signals)):
                self.tried[j] = self.states.search(
                    j, rows, self.rest(j), dispersion, self.given, self._expected
                )
                self.states = self.tried[j][0][0]
                if len(self.signals) > 1:
                    self.fit(rows, y, dispersion)
        if self._factored != (rows, self.states):
            self._factored, self._smoothers = (rows, self.states), self.states.smoothers(rows)
            self._gram = (
                prior.transform.T @ gram_of(self._smoothers[0], rows.basis) @ prior.transform
            )
        for j in reversed(range(len(self.signals))):
            if j == 0:
                dual = self._smoothers[0].dual(self.rest(0) + self.explained)
                prior.fit(self._gram, dual @ rows.basis @ prior.transform, own, steps)
                self.explained = rows.basis @ self.coef
            self.signals[j] = self._smoothers[j].signal(self.rest(j))
        return self.explained + self.signals.sum(axis=0)

    def rest(self, j: int) -> Floats:
        """What the columns and the other systems leave of the working data."""
        return self.y - self.explained - (self.signals.sum(axis=0) - self.signals[j])

    @property
    def coef(self) -> Floats:
        """On the basis."""
        return self.prior.transform @ self.prior.coef

    def edf(self) -> dict[str | None, float]:
        """Each term's share of the trace of the map from the working data to their fit."""
        edf: dict[str | None, float] = {
            block.name: self.states.edf(self.rows, block) for block in self.design.state_blocks
        }
        for group, place in zip(self.prior.groups, self.prior.places, strict=True):
            edf[group.term] = edf.get(group.term, 0.0) + float(self.prior.edf[place].sum())
        return edf

    def parameters(self) -> dict[str, float]:
        """Every parameter in the data's units.

        An ℓ1 weight follows from the multipliers of the Gaussian prior that stands in for it. A
        spline whose prior is richer than its own penalty gets the q that has as many edf.
        """
        design, prior, values = self.design, self.prior, dict(self.states.values)
        scale, unit = design.scaling.scale, design.objective_unit(self.loss)
        blocks, multipliers = {block.name: block for block in design.column_blocks}, {}
        for p in (p for p in design.parameters if p.term in blocks and p.label not in self.given):
            own, weights = prior.columns_of(p.term), blocks[p.term].penalties[p.field]
            if p.label in prior.names and p.is_l1:
                slopes = np.abs(prior.precision * prior.coef)[own & (prior.weights(p.label) > 0)]
                multipliers[p.label] = unit / scale * slopes / weights[weights > 0]
            elif p.label in prior.names:
                values[p.label] = scale**2 / unit * prior.variance(p.label)
            elif weights.any():
                halfway = weights[weights > 0] / self.rows.precision.sum()
                tried = np.geomspace(1e-3 * halfway.min(), 1e3 * halfway.max(), 200)
                reached = np.sum(tried / (tried + halfway[:, None]), axis=0)
                bends = prior.edf[own].sum() - np.count_nonzero(weights == 0)
                values[p.label] = scale**2 / unit * np.interp(bends, reached, tried, left=0.0)
        for j in range(len(self.signals)):
            multipliers |= self.states.multipliers(j, self.rows, self.rest(j))
        values |= {label: _L1 * np.sqrt(np.mean(each**2)) for label, each in multipliers.items()}
        return {label: float(self.given.get(label, value)) for label, value in values.items()}
