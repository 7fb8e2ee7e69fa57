"""A robust first fit of location and scale, and the distribution of its residuals."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from cvxquant._arrays import Floats
from cvxquant._progress import progress
from cvxquant.pooling._pilot import DEVIATION, Pilot, PilotCurve
from cvxquant.pooling._specification import SCORES
from cvxquant.problem import Design, Values
from cvxquant.selection import SerialCorrelation, WeightedRows, WorkingModel
from cvxquant.terms import Loss

_ROUNDS = 6
_INFLATION = 2.0  # of the scale's dispersion: rows whose scale dips are then fitted more closely
_FEW = 40  # the rows that count as much as the normal distribution, to which a sample is drawn
_HUBER, _WINSOR = 2.0, 4.0  # in scales: where a residual loses weight, and where its size is cut
_NO_NOISE = 1e-6  # the least scale, beside that of y
# Beside the typical scale. Where an atom holds most rows, the scale would vanish.
_LEAST_SCALE = {False: 0.02, True: 0.5}


@dataclass(frozen=True, eq=False)
class ErrorDistribution:
    """The standardised residuals of the rows that count, in row order, and their shares of weight.

    `count` is the number of equally weighted rows that would say as much.
    """

    residuals: Floats
    shares: Floats

    @property
    def count(self) -> float:
        return float(1 / (self.shares @ self.shares))

    @property
    def spread(self) -> float:
        """The interquartile range, unless an atom has swallowed it."""
        low, high = self._empirical(np.array([0.25, 0.75]))
        return max(high - low, 0.5)

    def quantiles(self) -> Floats:
        """At `SCORES`: the empirical ones, smoothed by local lines in the normal score.

        An inverse sinh straightens heavy tails first. The last few residuals on each side are left
        out, and the tails go on from there as they came. A small sample is drawn towards
        the normal distribution.
        """
        reach = -scipy.special.ndtri(np.clip(2.5 / self.count, scipy.special.ndtr(SCORES[0]), 0.2))
        scores, size = np.linspace(-reach, reach, 161), 2 * self.spread
        empirical = self._empirical(scipy.special.ndtr(scores))
        centre = empirical[len(scores) // 2]
        apart = scores - SCORES.clip(-reach, reach)[:, None]
        kernel = np.exp(-((apart / (0.6 * self.count**-0.2)) ** 2 + scores**2 / 2) / 2)
        m0, m1, m2 = (np.sum(kernel * apart**j, axis=1, keepdims=True) for j in range(3))
        lines = kernel * (m2 - m1 * apart) / (m0 * m2 - m1**2)
        straight = np.maximum.accumulate(lines @ np.arcsinh((empirical - centre) / size))
        for end in (-reach, reach):
            outer, inner = np.interp([end, end - np.sign(end)], SCORES, straight)
            straight += (outer - inner) * np.maximum((SCORES - end) * np.sign(end), 0)
        own, normal = centre + size * np.sinh(straight), centre + DEVIATION * SCORES
        return own + (normal - own) * max(1 / (1 + (self.count / _FEW) ** 2), 1e-3)

    def expectiles(self) -> Floats:
        """At `SCORES`. Each residual is the expectile at a level that sums give at once."""
        order = np.argsort(self.residuals)
        values, shares = self.residuals[order], self.shares[order]
        below = np.r_[0, np.cumsum(np.cumsum(shares)[:-1] * np.diff(values))]
        above = below + shares @ values - values
        levels = below / np.maximum(below + above, 1e-300)
        return np.interp(scipy.special.ndtr(SCORES), levels, values) + 1e-3 * SCORES

    def _empirical(self, levels: Floats) -> Floats:
        order = np.argsort(self.residuals)
        shares = self.shares[order]
        return np.interp(levels, np.cumsum(shares) - shares / 2, self.residuals[order])


def fit_pilot(
    design: Design, loss: Loss, given: Values, serial: SerialCorrelation, clips: bool
) -> tuple[Pilot, WorkingModel, ErrorDistribution]:
    """Huber's location and a log-linear mean absolute residual, each a sum of the model's terms.

    The location's model is returned too, since the location of the levels goes on from it.
    Atoms of y count as bounds only if the caller `clips` its curves.
    """
    observed, weights = design.sample.observed, design.sample.weights / design.scaling.weight
    y, shares = design.scaling.y(design.sample), weights / weights.sum()
    size = design.basis.shape[1]
    design_effect, count = shares @ weights, observed.sum()  # Kish's, of unequal weights
    start = np.log(_typical(np.abs(y[observed])))
    # Not quite flat, so that the rows at a bound are ranked by their covariates from the start.
    flat = PilotCurve(1e-4 * np.exp(start) * np.cos(np.arange(size)), np.zeros(1), np.zeros(1))
    pilot = Pilot(
        location=flat,
        log_scale=PilotCurve(np.zeros(size), np.zeros(1), np.array([start])),
        level_variance=0.0,
        mean=np.zeros(size),
        covariance=None,
        bounds=_atoms(y[observed]) if clips and loss.power == 1 else (-np.inf, np.inf),
        ranks=np.sort(flat.at(design)),
    )
    location = WorkingModel(design, loss, given, "location")
    scale = WorkingModel(design, loss, {}, "shape")
    unscaled, fitted, scales = WeightedRows(design, weights), np.zeros(len(y)), pilot.scales(design)
    noise = 1.0 if design.is_static else min(design.scaling.noise / np.exp(start), 1.0) ** 2
    ties = np.unique(pilot.latent(design)[observed], return_counts=True)[1]
    has_atom = bool(ties.max() > count / 3)
    for turn in progress(range(_ROUNDS), "pilot fit"):
        search, y = turn % 2 == 0, pilot.latent(design)
        standard = (y - fitted) / scales
        huber_weights = 1 / np.maximum(np.abs(standard) / _HUBER, 1)
        unit = (0.25, 0.7)[loss.power - 1] / (shares @ scales**-loss.power)  # as the loss will have
        rows = WeightedRows(design, unit * weights * huber_weights / scales**2)
        variance = (
            max(shares @ (huber_weights * standard) ** 2 / (shares @ huber_weights), 1e-3) * noise
        )
        clipped = (huber_weights * standard)[observed]
        if serial.is_series and turn:
            correlation = serial.of_noise(clipped, location)
        else:
            correlation = (turn > 1 or serial.is_series) * float(serial.correlation(clipped))
        inflation = serial.inflation(correlation)
        fitted = location.fit(
            rows, y, unit * design_effect * variance, steps=3, search=search, inflation=inflation
        )
        pilot = replace(pilot, location=_curve(location, fitted), ranks=np.sort(fitted))
        edf = min(sum(location.edf().values()) / count, 0.9)
        pilot = _with_leverage(pilot, location, rows, unit, edf)
        unexplained, noise = 1 - pilot.leverages(design), (1 - edf) ** -2
        sizes = np.abs(y - fitted) / np.sqrt(unexplained)
        scales = (scales * _typical((sizes / scales)[observed])).clip(_NO_NOISE)
        start = shares @ np.log(scales)
        for again in range(2):
            # A row that the location has followed says little about its scale.
            change = (np.minimum(sizes / scales, _WINSOR) - 1) * unexplained
            variance = max(shares @ change**2 - (shares @ change) ** 2, 0.1)
            dispersion = _INFLATION * design_effect * variance
            working = np.log(scales) - start + change
            logs = start + scale.fit(
                unscaled, working, dispersion, steps=2, search=search and not again
            )
            typical = np.log(shares @ np.exp(logs)) if has_atom else np.median(logs[observed])
            least = max(typical + np.log(_LEAST_SCALE[has_atom]), np.log(_NO_NOISE))
            limits = max(least, logs[observed].min()), max(least, logs[observed].max())
            pilot = replace(pilot, log_scale=replace(_curve(scale, logs), limits=limits))
            scales = pilot.scales(design)
    standard = (pilot.latent(design) - fitted) / scales / np.sqrt(1 - pilot.leverages(design))
    return pilot, location, ErrorDistribution(standard[observed], shares[observed])


def _typical(sizes: Floats) -> float:
    """The mean, with the largest few cut down to the next."""
    rank = max(len(sizes) - 2 - len(sizes) // 20, 0) if len(sizes) > 2 else len(sizes) - 1
    cut = np.partition(sizes, rank)[rank] or np.median(sizes[sizes >= min(sizes.max(), 1e-12)])
    return max(float(np.minimum(sizes, cut).mean()), _NO_NOISE)


def _atoms(y: Floats) -> tuple[float, float]:
    """The least and the greatest value, if each is so common that it must be a bound."""
    values, counts = np.unique(y, return_counts=True)
    bounds = [-np.inf, np.inf]
    for side, (end, following) in enumerate([(0, 1), (-1, -2)]):
        is_peak = counts[end] >= len(y) / 5 or counts[end] > counts[following]
        if len(values) == 1 or (counts[end] >= max(5, len(y) / 50) and is_peak):
            bounds[side] = float(values[end])
    return bounds[0], bounds[1]


def _curve(model: WorkingModel, fitted: Floats) -> PilotCurve:
    design, rest = model.design, fitted - model.explained
    if design.is_static:
        return PilotCurve(model.coef, np.zeros(1), rest[:1])
    knot = design.sample.knot
    return PilotCurve(
        model.coef, design.sample.knots.x, np.bincount(knot, rest) / np.bincount(knot)
    )


def _with_leverage(
    pilot: Pilot, location: WorkingModel, rows: WeightedRows, unit: float, share: float
) -> Pilot:
    if not location.design.is_static:
        return replace(pilot, level_variance=share)
    prior = location.prior
    return replace(
        pilot,
        level_variance=unit * rows.shares.sum() / rows.precision.sum(),
        mean=rows.shares @ rows.basis,
        covariance=unit * prior.transform @ prior.inverse @ prior.transform.T,
    )
