"""What the automatic model found in a series, in words for its summary."""

from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import Block
from cvxquant.terms import CONSTANT

if TYPE_CHECKING:
    from cvxquant.results._pooled import PooledFit

# A term with fewer effective degrees of freedom than this has been shrunk away.
_LEAST_EDF = 0.5
# A trend is flat if its range is within this share of the noise's standard deviation.
_FLAT = 0.5


def in_words(fit: "PooledFit") -> dict[str, str]:
    """A line each for the trend, every season, the spread, the shape and the noise."""
    edf = fit.edf
    middle = int(np.argmin(np.abs(np.array(fit.levels) - 0.5)))
    shares = {name: values[:, middle] for name, values in fit._components().items()}
    blocks = [block for block in fit._spec.design.blocks if block.term._is_structural]
    level = np.sum([shares[name] for name in (CONSTANT, "trend") if name in shares], axis=0)
    noise = float(np.nanstd(fit._sample.y - fit._fitted[:, middle]))
    lines = {}
    for block in blocks:
        freedom = edf.loc["location", block.name]
        if block.term._seasons:
            lines[block.name] = _season(fit, block, freedom, level, shares[block.name])
        else:
            lines[block.name] = _trend(fit._restored(level), noise)
    if not any(block.term._seasons for block in blocks):
        lines["season"] = "none; to impose one, use structural(periods=...)"
    lines["spread"] = _moves_with(edf.columns[edf.loc["spread"] >= _LEAST_EDF].tolist())
    shape = edf.drop(["location", "spread"]).sum()
    lines["shape"] = _moves_with(edf.columns[shape >= _LEAST_EDF].tolist())
    correlation = fit._spec.scores.correlation[0]
    lines["noise"] = (
        f"correlated by about {correlation:.1f} from row to row, which forecasts use"
        if correlation
        else "no correlation from row to row"
    )
    return lines


def _trend(level: Floats, noise: float) -> str:
    if np.ptp(level) <= _FLAT * noise:
        return f"flat, at about {np.median(level):.4g}"
    ends = f"from {level[0]:.4g} to {level[-1]:.4g}"
    changes = np.diff(level)
    if (changes >= 0).all() or (changes <= 0).all():
        return f"{'rises' if level[-1] > level[0] else 'falls'} {ends}"
    return f"moves {ends}, between {level.min():.4g} and {level.max():.4g}"


def _season(fit: "PooledFit", block: Block, freedom: float, level: Floats, share: Floats) -> str:
    """Its size is that of its last cycle, on y's own scale at the last level of the trend."""
    [period] = block.term._seasons
    if freedom < _LEAST_EDF:
        return f"no pattern over {period:.4g} rows"
    sample = fit._sample
    last_cycle = np.flatnonzero(sample.x > sample.x[-1] - period)
    values = fit._restored(level[-1] + share[last_cycle])
    words = f"repeats every {period:.4g} rows, {np.ptp(values):.3g} from its low to its high"
    if sample.axis.dates is None:
        return words
    peak = sample.axis.labels[sample.knot[last_cycle[values.argmax()]]]
    when = {"day": "at %H:%M", "week": "on %A", "year": "in %B"}.get(block.name)
    return (
        f"{words}, highest {peak.strftime(when)}" if when and hasattr(peak, "strftime") else words
    )


def _moves_with(names: list[str]) -> str:
    return f"moves with: {', '.join(names)}" if names else "constant"
