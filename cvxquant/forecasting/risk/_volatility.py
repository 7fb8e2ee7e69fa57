"""Volatility as the mean of two filters, each a mix of fast and slow averages of past moves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from cvxquant._arrays import Floats

FREEDOM = 6.0  # of the Student t that the filters are fitted by, whatever the true tails are

FILTERS = ("absolute", "square")  # what each averages
_LARGEST_MOVE = 10.0  # volatilities: no move counts for more

# Normal priors, weak beside a few hundred rows, on: the log of the weights' sum; the logs of the
# fast and slow weights over the slowest; the logits of the fast and slow rates; and atanh leverage.
_PRIOR_MEAN = np.array([0.0, 1.0, 1.0, -2.0, -4.0, 0.5])
_PRIOR_SPREAD = np.array([1.0, 1.0, 1.0, 0.5, 0.5, 0.5])
_SLOWEST_RATE = 1e-3


def posterior_mode(
    cost: Callable[[Floats], float], mean: Floats, spread: Floats, rows: int
) -> Floats:
    """Minimise `cost`, a negative log likelihood of `rows`, under independent normal priors."""
    from scipy.optimize import minimize

    def objective(shift: Floats) -> float:
        return (cost(mean + spread * shift) + shift @ shift / 2) / np.sqrt(rows + 1)

    options = {"ftol": 1e-15, "gtol": 1e-7, "maxcor": 20}
    bounds = [(-6.0, 6.0)] * len(mean)
    found = minimize(
        objective, 0 * mean, method="L-BFGS-B", jac="3-point", bounds=bounds, options=options
    )
    return mean + spread * found.x


@dataclass(frozen=True, eq=False)
class VolatilityFilter:
    """One filter, as `_loops.volatility` states it, of a centred series of size about 1."""

    name: str
    weights: Floats
    rates: Floats
    leverage: float

    @classmethod
    def fit(cls, name: str, x: Floats) -> "VolatilityFilter":
        moves = x[x != 0]

        def at(point: Floats) -> "VolatilityFilter":
            shares = np.exp([point[1], point[2], 0.0])
            rates = np.array([*(1 / (1 + np.exp(-point[3:5]))), _SLOWEST_RATE])
            return cls(name, np.exp(point[0]) * shares / shares.sum(), rates, np.tanh(point[5]))

        def cost(point: Floats) -> float:
            sigma = at(point).run(moves[None], np.ones((1, 3)))[0, :-1]
            tails = np.log1p((moves / sigma) ** 2 / (FREEDOM - 2))
            return float(np.log(sigma).sum() + (FREEDOM + 1) / 2 * tails.sum())

        return at(posterior_mode(cost, _PRIOR_MEAN, _PRIOR_SPREAD, len(moves)))

    def run(self, x: Floats, averages: Floats) -> Floats:
        """σ for paths by rows of x, and for the row after. It moves `averages` on in place."""
        from cvxquant.forecasting.caviar._loops import volatility

        squared = self.name == "square"
        unit = mean_news(squared)
        return volatility(
            x, averages, self.weights, self.rates, self.leverage, squared, _LARGEST_MOVE, unit
        )


@cache
def mean_news(squared: bool) -> float:
    """The mean news from a t of variance 1, which makes σ its standard deviation."""
    from scipy.special import stdtrit

    squares = stdtrit(FREEDOM, np.arange(0.5, 2000) / 2000) ** 2 * (FREEDOM - 2) / FREEDOM
    return float(np.mean((squares / (1 + squares / _LARGEST_MOVE**2)) ** (1.0 if squared else 0.5)))
