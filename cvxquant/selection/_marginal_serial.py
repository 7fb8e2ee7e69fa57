"""Serial correlation, which makes a term's scores vary more than independent rows' would."""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import EdgeWarning, _warn
from cvxquant.problem import Design
from cvxquant.selection._marginal import WorkingModel

_FEWEST_TO_WARN = 25  # degrees of freedom

_EM_STEPS = 2
_HIGHEST = 0.95


class SerialCorrelation:
    """Correlation along a design's sorted rows. It counts as zero if they are sorted by y."""

    def __init__(self, design: Design) -> None:
        observed = design.sample.observed
        changes = np.diff(design.sample.y[observed])
        self._is_ordered = bool((changes > 0).any() and (changes < 0).any())
        blocks = design.column_blocks
        self.is_series = any(block.term._is_structural for block in blocks)
        self._trends = [b.name for b in blocks if b.term._is_structural and not b.term._seasons]
        # How the smoothest directions of each term with columns correlate from row to row.
        self._persistence = {
            block.name: self.correlation((design.basis @ design.directions[:, at][:, :3])[observed])
            for block, at in zip(design.column_blocks, design.places, strict=True)
            if len(block.free)
        }

    def of_noise(self, residuals: Floats, location: WorkingModel) -> float:
        """The correlation of the noise, of which `location` has left these `residuals`.

        A trend absorbs the slow part of the noise, so its residuals are less correlated. As in a
        step of the EM algorithm, that part is put back: it is the trend's posterior variance.
        """
        left = float(self.correlation(residuals))
        edf = location.edf()
        slow = sum(edf[name] for name in self._trends if name in edf)
        found = left
        for _ in range(_EM_STEPS):
            absorbed = slow / len(residuals) * (1 + found) / (1 - found)
            found = min((left + absorbed * (left > 0)) / (1 + absorbed), _HIGHEST)
        return found

    def correlation(self, series: Floats) -> Floats:
        """Each column's correlation with its next row, less what chance would give."""
        series = series - series.mean(axis=0)
        lagged = np.sum(series[1:] * series[:-1], axis=0) / (np.sum(series**2, axis=0) + 1e-300)
        return self._is_ordered * np.sqrt((lagged.clip(0) ** 2 - 4 / len(series)).clip(0, 0.9))

    def inflation(self, correlation: float | Floats) -> dict[str | None, float]:
        """The factor on the variance of each term's scores, if they and its columns are AR(1)."""
        products = {name: np.mean(own * correlation) for name, own in self._persistence.items()}
        factors: dict[str | None, float] = {
            name: float((1 + product) / (1 - product)) for name, product in products.items()
        }
        return factors | {None: max(factors.values(), default=1.0)}


def warn_of_roughness(location: WorkingModel) -> None:
    """A state takes correlated noise for signal. That suits a random walk, but no smooth curve."""
    design, edf = location.design, location.edf()
    rows = int(design.sample.observed.sum())
    searched = {p.term for p in design.parameters if p.label not in location.given}
    for block in design.state_blocks:
        most = rows / (8 if block.term._is_smooth_curve else 2)
        if block.name in searched and edf[block.name] > max(most, _FEWEST_TO_WARN):
            _warn(
                f"the term {block.name!r} spends {edf[block.name]:.0f} degrees of freedom on "
                f"{rows:,} rows, so the data may have little noise or be serially correlated; for "
                "a smoother curve give it a number of knots, or add cq.AR1() to take the "
                "correlation",
                EdgeWarning,
            )
