"""The models that the command line knows by name."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cvxquant as cq
from cvxquant.errors import InputError
from cvxquant.models import Model
from cvxquant.problem import Constraint

_Levels = Sequence[float]

SHAPES: dict[str, type[cq.Increasing | cq.Decreasing | cq.Convex | cq.Concave]] = {
    "increasing": cq.Increasing,
    "decreasing": cq.Decreasing,
    "convex": cq.Convex,
    "concave": cq.Concave,
}
_CONVEX = ("solver", "constraints")


@dataclass(frozen=True)
class _Entry:
    """How to make a model from its levels and options, and the options that it takes."""

    make: Callable[..., Model]
    options: tuple[str, ...]


def _smoother(penalty: Callable[..., cq.Penalty], *parameters: str) -> _Entry:
    def make(
        levels: _Levels,
        expectiles: bool = False,
        solver: str = "auto",
        constraints: Sequence[Constraint] = (),
        **given: list[float],
    ) -> Model:
        values = {name: each[0] if len(each) == 1 else each for name, each in given.items()}
        smoother = cq.ExpectileSmoother if expectiles else cq.QuantileSmoother
        return smoother(levels, penalty(**values), solver=solver, constraints=constraints)

    return _Entry(make, (*parameters, "expectiles", "x", *_CONVEX))


def _public(name: str, *options: str) -> _Entry:
    return _Entry(lambda levels, **given: getattr(cq, name)(levels, **given), options)


def _nonparametric(
    levels: _Levels, lags: int = 1, solver: str = "auto", constraints: Sequence[Constraint] = ()
) -> Model:
    return cq.NonparametricQAR(levels, lags, solver=solver, constraints=constraints)


MODELS = {
    "random-walk": _smoother(cq.RandomWalk, "q"),
    "ar1": _smoother(cq.AR1, "q"),
    "local-linear-trend": _smoother(cq.LocalLinearTrend),
    "spline": _smoother(cq.Spline, "q"),
    "trend-filter": _smoother(cq.TrendFilter, "lam"),
    "kernel": _public("KernelQuantile", "x"),
    "linear": _public("QuantileRegression", "x", *_CONVEX),
    "qar": _public("QAR", "lags", *_CONVEX),
    "nonparametric-qar": _Entry(_nonparametric, ("lags", *_CONVEX)),
    "threshold-qar": _public("ThresholdQAR", "lags", *_CONVEX),
    "caviar": _public("CAViaR", "spec", *_CONVEX),
    "value-at-risk": _public("ValueAtRisk"),
}


def build(names: Sequence[str], arguments: Namespace) -> dict[str, Model]:
    """The named models. Each option that was given must apply to at least one of them."""
    given = options(arguments)
    for option in given:
        takers = [name for name, entry in MODELS.items() if option in entry.options]
        if not set(takers) & set(names):
            what = "a shape or --bounds" if option == "constraints" else f"--{option}"
            raise InputError(f"{what} applies only to --model {', '.join(takers)}")
    if getattr(arguments, "no_pool", False):
        raise InputError("--no-pool applies only with --formula")
    if given.pop("x", None) is None and "linear" in names:
        raise InputError("--model linear is a regression on the column --x, in fit or bench")
    return {
        name: MODELS[name].make(
            arguments.levels, **{k: v for k, v in given.items() if k in MODELS[name].options}
        )
        for name in names
    }


def options(arguments: Namespace) -> dict[str, object]:
    """The models' options that were given."""
    given = vars(arguments) | {"constraints": _constraints(arguments) or None}
    known = dict.fromkeys(option for entry in MODELS.values() for option in entry.options)
    return {option: given[option] for option in known if given[option] is not None}


def _constraints(arguments: Namespace) -> list[Constraint]:
    found: list[Constraint] = [
        shape(term=term, name=term and f"{shape.__name__}({term})")
        for flag, shape in SHAPES.items()
        for term in dict.fromkeys(getattr(arguments, flag) or ())
    ]
    if (ends := arguments.bounds) is None:
        return found
    if len(ends) != 2:
        raise InputError("--bounds takes the least and the most, such as 0 100, or 0 inf")
    return [*found, cq.Bounds(*ends)]
