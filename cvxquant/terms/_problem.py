"""One level's program in scaled units, and its answer: all that the two solution paths share."""

from dataclasses import dataclass

from cvxquant._arrays import Floats, Ints
from cvxquant.terms._losses import Loss


@dataclass(frozen=True, eq=False)
class System:
    """How the state may move along the knots, and at what cost.

    α₀ = mean + diffuse · β + η₀, with β free and η₀ of covariance `cov`;
    αₖ₊₁ = moves[kinds[k]] · αₖ + ηₖ + jumps′ · νₖ, with ηₖ of covariance `noises[kinds[k]]`.

    Each η costs ½ η′Q⁻¹η, and each ν costs `prices` · |ν|. The curve is z′α.
    """

    z: Floats
    moves: Floats
    noises: Floats
    kinds: Ints
    mean: Floats
    cov: Floats
    diffuse: Floats
    jumps: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise Σ weights · loss(y - z′α[knot] - exog · δ) plus the system's cost.

    Rows are sorted by knot, and every knot has at least one. The rows of positive weight
    determine β and δ, whose effects on the curve are of size 1. `noise` is the size of a typical
    residual. `prices`, if given, adds the cost `prices` · |δ|, which then helps to determine δ.
    """

    y: Floats
    weights: Floats
    exog: Floats
    knot: Ints
    noise: float
    loss: Loss
    system: System
    prices: Floats | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """The states at the knots, the regressors' coefficients δ, and the system's cost."""

    states: Floats
    coef: Floats
    penalty: float

    def fitted(self, problem: Problem) -> Floats:
        values = (self.states @ problem.system.z)[problem.knot]
        return values + problem.exog @ self.coef if len(self.coef) else values


@dataclass(frozen=True)
class Report:
    """How a fit was solved.

    Attributes
    ----------
    solver : str
        The cvxpy solver's name, or "KFS".
    status : str
        "optimal": any other outcome raises `SolveError`.
    build_seconds, solve_seconds : float
        The time to state the final program, and to solve and verify it.
    optimality_error : float
        The largest violation of the optimality conditions, in scaled units, as cvxquant measured
        it on the answer returned.
    iterations : int
        The solver's own count.
    """

    solver: str
    status: str
    build_seconds: float
    solve_seconds: float
    optimality_error: float
    iterations: int
